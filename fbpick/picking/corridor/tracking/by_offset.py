"""Follows the first arrival by offset, and fits a traveltime curve to it."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.kernels.running import running_median
from fbpick.picking.corridor.tracking.score_panel import Moveout, ScorePanel
from fbpick.picking.corridor.tracking.trace_selection import FEWEST_ON_A_SIDE
from fbpick.picking.corridor.tracking.traveltime_fit import fit_traveltimes

_FEWEST_IN_SPREAD = 6
# In trace spacings: keeps a guessed offset above zero at the source.
_NEAREST_OFFSET = 0.25


class Curve(NamedTuple):
    """A traveltime curve for each gather of a panel."""

    time_ms: np.ndarray  # at every trace of the batch; NaN in other gathers
    strayed: np.ndarray  # by gather: the score that the best path collects away from the curve


def follow_offsets(
    panel: ScorePanel, offset_m: np.ndarray, sides: np.ndarray, fastest_ms: np.ndarray
) -> Curve:
    """Find a path and fit it, then do both again along that fit.

    Each row of `sides` has a gather's first trace, the first past its source, and its end.
    """
    traces, sizes, rule = panel.traces, np.diff(panel.bounds), panel.parameters.by_offset
    cushion = rule.source_cushion * panel.by_gather(offset_m[traces]) / np.maximum(sizes, 1)
    offset = offset_m[traces] + np.repeat(cushion, sizes)
    ratio, cap = np.roll(offset, 1) / offset, panel.parameters.panel.jump_cap
    # The longer a step in offset or time, the less well it is predicted.
    trust, scale = 1 / (1 + np.abs(np.log(ratio))) ** 2, ratio**rule.offset_power
    time_ms = panel.best_path(panel.bounds, rule.first_cost * trust, cap, scale)
    step_ms = np.diff(_fitted(panel, time_ms, offset_m, sides, fastest_ms)[traces], prepend=0)
    trust /= 1 + np.abs(step_ms) / panel.period_ms
    time_ms = panel.best_path(panel.bounds, rule.second_cost * trust, cap, 1.0, step_ms)
    curve_ms = _fitted(panel, time_ms, offset_m, sides, fastest_ms)
    has_strayed = np.abs(time_ms - curve_ms[traces]) > rule.stray * panel.period_ms
    return Curve(curve_ms, panel.by_gather(panel.score_near(time_ms) * has_strayed))


def _fitted(
    panel: ScorePanel,
    time_ms: np.ndarray,
    offset_m: np.ndarray,
    sides: np.ndarray,
    fastest_ms: np.ndarray,
) -> np.ndarray:
    """The curve rises, so fitting it to times less `fastest_ms` caps its apparent speed."""
    (periods, weight), rule = np.zeros((2, len(offset_m))), panel.parameters.by_offset
    periods[panel.traces] = (time_ms - fastest_ms[panel.traces]) / panel.period_ms
    weight[panel.traces] = panel.score_near(time_ms) ** rule.weight_power + rule.least_weight
    curve, fit = np.full(len(offset_m), np.nan), panel.parameters.traveltime_fit
    fit_traveltimes(offset_m, periods, weight, sides, fit, curve)
    return curve * panel.period_ms + fastest_ms


def offset_moveout(offset_m: np.ndarray, bounds: np.ndarray) -> Moveout:
    """Dips that rise with offset, for traces with these offsets in gathers with these bounds."""
    lines = np.unique(bounds)
    step_m = np.diff(offset_m, prepend=0)
    step_m[lines[:-1]] = 0
    usual_m = np.add.reduceat(np.abs(step_m), lines[:-1]) / np.diff(lines)
    return Moveout(lines, 0.0, step_m / np.repeat(usual_m + TINY, np.diff(lines)))


def guess_spreads(panel: ScorePanel, time_ms: np.ndarray, batch_traces: int) -> np.ndarray:
    """For gathers with no offsets, the curve of an even spread at each of the panel's traces.

    The source is tried at the trace with the earliest time and at the loudest one.
    """
    traces, sizes = panel.traces, np.diff(panel.bounds)
    starts, counts = panel.bounds[:-1][sizes > 0], sizes[sizes > 0]
    is_long = np.repeat(counts >= _FEWEST_IN_SPREAD, counts)
    best, (guess_ms, loudness) = np.full(len(sizes), -1.0), np.full((2, len(traces)), np.nan)
    running_median(panel.energy, panel.bounds, 1, loudness)
    for farness in (time_ms, -loudness):
        is_nearest = farness == np.repeat(np.minimum.reduceat(farness, starts), counts)
        source = np.add.reduceat(traces * is_nearest, starts) / np.add.reduceat(is_nearest, starts)
        offset = np.zeros(batch_traces)
        offset[traces] = np.abs(traces - np.repeat(source, counts)) + _NEAREST_OFFSET
        shorter_side = np.minimum(source - traces[starts], traces[starts + counts - 1] - source)
        first, stop = traces[starts], traces[starts + counts - 1] + 1
        splits = np.where(shorter_side >= FEWEST_ON_A_SIDE, np.ceil(source), stop)
        sides = np.stack([first, splits, stop], axis=1).astype(np.int64)
        curve_ms = follow_offsets(panel, offset, sides, np.zeros(batch_traces)).time_ms
        collected = panel.by_gather(panel.score_near(curve_ms[traces]))
        is_better = is_long & np.repeat(collected > best, sizes)
        guess_ms, best = (
            np.where(is_better, curve_ms[traces], guess_ms),
            np.maximum(collected, best),
        )
    return guess_ms
