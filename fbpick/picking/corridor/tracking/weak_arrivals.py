"""Keeps a path off a strong event when a weak arrival runs ahead of it.

A weak arrival shows as a small but steady score over many traces. Where one is found, the scores of
all later bins are set to zero at most.
"""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import FLOAT32_SLACK
from fbpick.kernels.running import running_mean
from fbpick.picking.corridor.tracking.score_panel import ScorePanel
from fbpick.picking.corridor.tracking.weak_search import find_parallel_events, scores_between
from fbpick.picking.parameters import Group


class Path(NamedTuple):
    """Times across a panel's traces, and the panel with what follows weak arrivals ruled out."""

    time_ms: np.ndarray
    panel: ScorePanel


def first_path(
    panel: ScorePanel,
    lines: np.ndarray,
    cost: np.ndarray | float,
    cap: float,
    scale: np.ndarray | float,
    step_ms: np.ndarray | float,
    stiffness: float,
) -> Path:
    """As `ScorePanel.best_path`, but prefer a weak path of any dip that runs steadily ahead.

    The weak path's steps cost `stiffness` times more, or it would string noise together. A still
    weaker event that is parallel to the result changes only the returned panel.
    """
    time_ms, weak = panel.best_path(lines, cost, cap, scale, step_ms), panel.parameters.weak
    # Traffic before the shot is coherent too, and so is what remains of a subtracted pulse.
    earliest, latest_ms = panel.bins_at(np.array(panel.shot_ms)), time_ms - panel.gap_ms
    after, before = np.fmax(earliest, panel.bins_at(panel.cancelled_ms)), panel.bins_at(latest_ms)
    ahead = panel.with_scores(np.empty_like(panel.scores))
    scores_between(
        panel.scores, after, before, lines, weak.steady_score, weak.half_window, ahead.scores
    )
    earlier_ms = ahead.best_path(lines, cost * stiffness, cap, scale, step_ms)
    steady = _steady_traces(ahead.score_near(earlier_ms), earlier_ms < latest_ms, lines, weak)
    if len(steady):
        panel = _ruled_out_after(panel, steady, panel.bins_at(earlier_ms))
        time_ms = panel.best_path(lines, cost, cap, scale, step_ms)
    latest, event = panel.nearest_bins(time_ms - panel.gap_ms), np.empty(len(time_ms))
    own = panel.score_near(time_ms)
    find_parallel_events(panel.scores, latest, earliest, own, lines, weak, event)
    return Path(time_ms, _ruled_out_after(panel, np.flatnonzero(np.isfinite(event)), event))


def _steady_traces(
    scores: np.ndarray, is_ahead: np.ndarray, lines: np.ndarray, weak: Group
) -> np.ndarray:
    capped, means = np.minimum(scores, weak.score_cap, dtype=np.float64), np.empty(len(scores))
    running_mean(capped, lines, weak.half_window, np.inf, means)
    is_steady = (means > weak.steady_score) & is_ahead
    running_mean(is_steady.astype(np.float64), lines, weak.half_window, np.inf, means)
    traces = np.flatnonzero(is_steady & (2 * means > 1))
    # Counted by line, so that one gather's result does not depend on another's.
    line = np.searchsorted(lines, traces, side="right")
    return traces[np.bincount(line)[line] > weak.half_window]


def _ruled_out_after(panel: ScorePanel, traces: np.ndarray, bins: np.ndarray) -> ScorePanel:
    if not len(traces):
        return panel
    scores, first = panel.scores.copy(), bins[traces, None] + panel.gap_ms / 2 / panel.bin_ms
    is_later = np.arange(scores.shape[1]) >= first - FLOAT32_SLACK
    scores[traces] = np.where(is_later, np.minimum(scores[traces], 0), scores[traces])
    return panel.with_scores(scores)
