"""Finds the corridors of later arrivals, such as S after P: the strongest paths that remain."""

import numpy as np

from fbpick.picking.by_order import follow_order
from fbpick.picking.recording import Recording, usable
from fbpick.picking.scout import scout
from fbpick.picking.state import Settings

# Arrivals closer than this are one wave train.
_APART_PERIODS = 2.5
# The best path through noise and coda averages less than this.
_LEAST_SCORE = 0.4
# A slower wave crosses the same levels more steeply: a guess for where it is too faint to follow.
_MOVEOUT_RATIO = 1.4


def later_centres(recording: Recording, lines: np.ndarray, settings: Settings) -> np.ndarray:
    """A row of times for each arrival after the first, in order; NaN where a gather has no more."""
    batch, state, apart_ms = recording.batch, recording.state, _APART_PERIODS * settings.period_ms
    centres_ms = np.full((settings.config.pick.arrivals - 1, len(batch)), np.nan)
    first_ms = np.where(np.isnan(state.centre_ms), state.time_ms, state.centre_ms)
    traces = np.flatnonzero(usable(state, settings) & np.isfinite(first_ms))
    if not len(traces):
        return centres_ms
    bounds, runs = np.searchsorted(traces, batch.bounds), np.unique(np.searchsorted(traces, lines))
    evidence = scout(recording, traces, bounds, settings, is_first=False)
    cell_ms = evidence.start_ms[:, None] + evidence.cell_ms * np.arange(evidence.scores.shape[1])
    evidence.scores[cell_ms < first_ms[traces, None] + apart_ms] = -1
    step_ms = _MOVEOUT_RATIO * np.diff(first_ms[traces], prepend=0)
    for centre_ms in centres_ms:
        time_ms = follow_order(evidence, runs, step_ms, is_first=False)
        is_clear = evidence.by_gather(evidence.score_near(time_ms)) > _LEAST_SCORE * np.diff(bounds)
        is_clear = np.repeat(is_clear, np.diff(bounds)) & (
            time_ms > first_ms[traces] + apart_ms / 2
        )
        centre_ms[traces] = np.where(is_clear, time_ms, np.nan)
        evidence.scores[np.abs(cell_ms - time_ms[:, None]) < apart_ms] = -1
    return np.sort(centres_ms, axis=0)
