"""Stage 3: lay a corridor around the first picks, and drop those outside it."""

import numpy as np

from fbpick.batch import Batch
from fbpick.kernels.hyperbola import FEWEST_PICKS, fit_hyperbolas
from fbpick.kernels.neighbours import running_median
from fbpick.picking.state import Settings, State
from fbpick.picks import Flag

# Without offsets, the corridor follows the median of this many traces on either side.
_TRACE_ORDER_REACH = 7
_MEDIAN_REACH = 2


def trusted_times(state: State, bounds: np.ndarray, settings: Settings) -> np.ndarray:
    """The high-SNR picks; in a gather that has too few, all that pass the cutoff."""
    quality = settings.config.quality
    is_high = state.snr_db >= quality.good_snr_db
    has_few = np.add.reduceat(is_high, bounds[:-1]) < FEWEST_PICKS
    cutoff_db = -np.inf if quality.min_snr_db == "none" else quality.min_snr_db
    is_trusted = is_high | (np.repeat(has_few, np.diff(bounds)) & (state.snr_db >= cutoff_db))
    return np.where(is_trusted, state.time_ms, np.nan)


def hyperbolas(
    batch: Batch, time_ms: np.ndarray, snr_db: np.ndarray, settings: Settings
) -> np.ndarray:
    """`t0**2` in ms² and `1 / v0**2` in (ms/m)² for each gather, or NaN."""
    fits = np.empty((len(batch.bounds) - 1, 2))
    tolerance_ms = min(2 * settings.period_ms, settings.width_ms / 2)
    fit_hyperbolas(batch.offset_m, time_ms, snr_db, batch.bounds, tolerance_ms, fits)
    return fits


def fit_corridor(batch: Batch, state: State, settings: Settings) -> None:
    """Centre the corridor on each gather's hyperbola or, without one, on a running median."""
    if settings.config.corridor.shape == "median":
        _median_window(batch, state, settings)
        return
    time_ms, sizes = trusted_times(state, batch.bounds, settings), np.diff(batch.bounds)
    intercept, slope = np.repeat(
        hyperbolas(batch, time_ms, state.snr_db, settings), sizes, axis=0
    ).T
    state.centre_ms[:] = np.sqrt(np.maximum(intercept + slope * batch.offset_m**2, 0))
    has_enough = np.add.reduceat(np.isfinite(time_ms), batch.bounds[:-1]) >= FEWEST_PICKS
    follows_order = np.isnan(state.centre_ms) & np.repeat(has_enough, sizes)
    if follows_order.any():
        median_ms = np.empty(len(batch))
        running_median(time_ms, batch.bounds, _TRACE_ORDER_REACH, median_ms)
        state.centre_ms[follows_order] = median_ms[follows_order]


def _median_window(batch: Batch, state: State, settings: Settings) -> None:
    """One window for each gather, around all its median-filtered picks (Han et al., 2009)."""
    running_median(state.time_ms, batch.bounds, _MEDIAN_REACH, state.centre_ms)
    if settings.config.pick.method != "coherent":  # which steers by each trace's own centre
        ends = (
            reduce.reduceat(state.centre_ms, batch.bounds[:-1]) for reduce in (np.fmin, np.fmax)
        )
        first_ms, last_ms = (np.repeat(end_ms, np.diff(batch.bounds)) for end_ms in ends)
        state.centre_ms[:] = (first_ms + last_ms) / 2
        state.half_width_ms[:] += (last_ms - first_ms) / 2


def drop_outside(state: State) -> None:
    """Discard first picks that lie outside the corridor, and mark traces that have none."""
    state.mark(Flag.NO_FIT, np.isnan(state.centre_ms) & np.isfinite(state.time_ms))
    is_outside = np.abs(state.time_ms - state.centre_ms) > state.half_width_ms
    state.mark(Flag.OUTSIDE_CORRIDOR, is_outside)
    state.time_ms[is_outside] = np.nan
