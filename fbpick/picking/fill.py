"""Stage 7: smooth chosen picks and interpolate over gaps. Both are marked as not measured."""

import numpy as np

from fbpick.batch import Batch
from fbpick.kernels.neighbours import interpolate_gaps, running_mean
from fbpick.picking.state import Settings, State
from fbpick.picks import Flag, Status

# How fast the error of a line across a gap grows, in periods over one trace.
_GAP_ERROR_PERIODS = 0.1


def fill(batch: Batch, state: State, lines: np.ndarray, settings: Settings) -> None:
    """Work along each receiver line, on times less the corridor's, so that its bends are kept."""
    options, bounds = settings.config.fill, batch.bounds
    has_trend = np.logical_and.reduceat(
        np.isfinite(state.centre_ms) | np.isnan(state.time_ms), bounds[:-1]
    )
    trend_ms = np.where(np.repeat(has_trend, np.diff(bounds)), state.centre_ms, 0)
    found_ms = np.empty(len(batch))
    if options.smooth != "none":
        running_mean(state.time_ms - trend_ms, lines, options.smooth_traces // 2, np.inf, found_ms)
        is_chosen = np.abs(found_ms + trend_ms - state.time_ms) > 1e-9
        if options.smooth == "doubtful":
            is_chosen &= state.status == Status.DOUBTFUL
        _replace(state, is_chosen, found_ms + trend_ms)
    if options.interpolate:
        reach = np.zeros(len(batch))
        uncertainty_ms = np.where(np.isnan(state.time_ms), np.nan, state.uncertainty_ms)
        interpolate_gaps(uncertainty_ms, lines, options.max_gap_traces, found_ms, reach)
        uncertainty_ms = np.hypot(
            found_ms, _GAP_ERROR_PERIODS * settings.period_ms * np.sqrt(reach)
        )
        interpolate_gaps(state.time_ms - trend_ms, lines, options.max_gap_traces, found_ms, reach)
        found_ms += trend_ms
        is_barred = (found_ms < state.earliest_ms) | (found_ms > state.latest_ms)
        is_gap = np.isfinite(found_ms) & ~state.has(Flag.EXCLUDED) & ~is_barred
        _replace(state, is_gap, found_ms)
        state.uncertainty_ms[is_gap] = uncertainty_ms[is_gap]


def _replace(state: State, is_chosen: np.ndarray, time_ms: np.ndarray) -> None:
    state.time_ms[is_chosen] = time_ms[is_chosen]
    state.status[is_chosen] = Status.INTERPOLATED
    state.snr_db[is_chosen] = np.nan
