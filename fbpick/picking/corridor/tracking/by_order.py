"""Follows an arrival from trace to trace along receiver lines, whatever their offsets."""

import numpy as np

from fbpick.kernels.numerics import NEGLIGIBLE
from fbpick.kernels.running import running_mean, running_median
from fbpick.picking.corridor.tracking.score_panel import ScorePanel


def follow_order(panel: ScorePanel, lines: np.ndarray, expected_ms: np.ndarray) -> np.ndarray:
    """The best path along each line, given the steps in time that are expected.

    A supple path gives the local dip for a stiffer one, which is then smoothed along its own dip.
    """
    rule, sizes = panel.parameters.by_order, np.diff(lines)
    time_ms = panel.best_path(
        lines, rule.first_cost, panel.parameters.panel.jump_cap, step_ms=expected_ms
    )
    step_ms = _dips(time_ms, lines, rule.half_window + 1)
    time_ms = panel.best_path(
        lines, rule.second_cost, panel.parameters.panel.jump_cap, step_ms=step_ms
    )
    # Whole eighths of a bin keep the sum exact, so one gather's result does not depend on another's.
    ramp = np.cumsum(np.rint(8 * _dips(time_ms, lines, rule.half_window + 1) / panel.bin_ms))
    ramp_ms = (ramp - np.repeat(ramp[lines[:-1]], sizes)) * panel.bin_ms / 8
    median_ms, smooth_ms = np.empty((2, len(time_ms)))
    running_median(time_ms - ramp_ms, lines, rule.half_window, median_ms)
    running_mean(median_ms, lines, rule.half_window, panel.period_ms / 2, smooth_ms)
    return np.where(np.repeat(sizes > 3, sizes), ramp_ms + smooth_ms, time_ms)


def _dips(time_ms: np.ndarray, lines: np.ndarray, half_window: int) -> np.ndarray:
    """The usual step in time from the trace before."""
    step_ms = np.diff(time_ms, prepend=np.nan)
    step_ms[lines[:-1]] = np.nan
    usual_ms, smooth_ms = np.empty((2, len(time_ms)))
    running_median(step_ms, lines, half_window, usual_ms)
    running_mean(usual_ms, lines, 1, np.inf, smooth_ms)
    return np.nan_to_num(smooth_ms)


def better_of(
    panel: ScorePanel,
    lines: np.ndarray,
    path_ms: np.ndarray,
    curve_ms: np.ndarray,
    is_guessed: np.ndarray,
) -> np.ndarray:
    """On each trace, the time of the traveltime curve, or of the path where that scores better."""
    rule, path, curve = panel.parameters.by_order, *map(panel.score_near, (path_ms, curve_ms))
    path_around, curve_around = np.empty((2, len(path)))
    for scores, means in ((path, path_around), (curve, curve_around)):
        running_mean(scores.astype(np.float64), lines, 2 * rule.half_window + 1, np.inf, means)
    later, sizes = (path_ms - curve_ms) / panel.period_ms, np.diff(panel.bounds)
    # A stronger event far behind is no evidence against a curve that has an arrival of its own.
    is_empty = np.repeat(panel.by_gather(curve) < rule.weak_score * sizes, sizes)
    is_first = (
        (later < rule.longest_static) | is_empty | is_guessed & (curve_around < rule.weak_score)
    )
    share = np.repeat(
        panel.by_gather(curve) / (panel.by_gather(path * is_first) + NEGLIGIBLE), sizes
    )
    is_better = is_first & (path_around > curve_around + rule.better)
    is_better |= (share < rule.rough_share) & (np.abs(later) < rule.longest_static / 2)
    is_better |= share < rule.worthless_share
    return np.where(is_better | np.isnan(curve_ms), path_ms, curve_ms)


def is_divided(panel: ScorePanel, time_ms: np.ndarray, curve_ms: np.ndarray) -> np.ndarray:
    """Whether each trace's gather has a good part on its curve, and another on some other event."""
    apart_ms, sizes = (
        2 * panel.parameters.by_order.longest_static * panel.period_ms,
        np.diff(panel.bounds),
    )
    away = panel.by_gather(np.abs(time_ms - curve_ms) > apart_ms)
    kept = panel.by_gather(time_ms == curve_ms)
    return np.repeat(4 * np.minimum(away, kept) > sizes, sizes)
