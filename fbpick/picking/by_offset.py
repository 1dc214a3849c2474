"""Follows the first arrival by offset, and fits a trend to it."""

import numpy as np

from fbpick.kernels.neighbours import running_median
from fbpick.kernels.scouts import FEWEST_ON_A_SIDE
from fbpick.kernels.trend import fit_trends
from fbpick.picking.faint import first_path
from fbpick.picking.scout import Evidence

# What a path pays for each period that it strays from one trace to the next, and at most: first
# from a guess, and then from the trend of that first path.
_GUESS_COST = 1.4
_GUESS_CAP = 12.0
_FAINT_STIFFNESS = 2.0
_TREND_COST = 1.9
_TREND_CAP = 40.0
# The guess is that time grows as this power of offset. A long step is foreseen less well.
_OFFSET_POWER = 0.5
_WEIGHT_POWER = 1.6
_LEAST_WEIGHT = 0.017
_STRAY_PERIODS = 0.75
_FEWEST_IN_SPREAD = 6


def follow_offsets(
    evidence: Evidence, offset_m: np.ndarray, sides: np.ndarray, centre_ms: np.ndarray
) -> np.ndarray:
    """Fit trends to the best path; return the score that it collects away from them, by gather."""
    traces, sizes = evidence.traces, np.diff(evidence.bounds)
    offset = offset_m[traces]
    # The cushion keeps the ratio finite at the source.
    offset = offset + np.repeat(0.02 * evidence.by_gather(offset) / np.maximum(sizes, 1), sizes)
    ratio = np.roll(offset, 1) / offset
    trust = 1 / (1 + np.abs(np.log(ratio))) ** 2
    time_ms = first_path(
        evidence,
        evidence.bounds,
        _GUESS_COST * trust,
        _GUESS_CAP,
        ratio**_OFFSET_POWER,
        0.0,
        _FAINT_STIFFNESS,
    )
    step_ms = np.diff(_trend(evidence, time_ms, offset_m, sides)[traces], prepend=0)
    trust /= 1 + np.abs(step_ms) / evidence.period_ms
    time_ms = evidence.best_path(evidence.bounds, _TREND_COST * trust, _TREND_CAP, step_ms=step_ms)
    trend_ms = _trend(evidence, time_ms, offset_m, sides)
    np.copyto(centre_ms, trend_ms, where=np.isfinite(trend_ms))
    has_strayed = np.abs(time_ms - trend_ms[traces]) > _STRAY_PERIODS * evidence.period_ms
    return evidence.by_gather(evidence.score_near(time_ms) * has_strayed)


def _trend(
    evidence: Evidence, time_ms: np.ndarray, offset_m: np.ndarray, sides: np.ndarray
) -> np.ndarray:
    periods, weight = np.zeros((2, len(offset_m)))
    periods[evidence.traces] = time_ms / evidence.period_ms
    weight[evidence.traces] = evidence.score_near(time_ms) ** _WEIGHT_POWER + _LEAST_WEIGHT
    trend = np.full(len(offset_m), np.nan)
    fit_trends(offset_m, periods, weight, sides, trend)
    return trend * evidence.period_ms


def guess_spreads(evidence: Evidence, time_ms: np.ndarray, centre_ms: np.ndarray) -> None:
    """Give gathers with no offsets the trend of an even spread, shot at the likelier of two places.

    Those are the trace with the earliest time, and the loudest.
    """
    traces, sizes = evidence.traces, np.diff(evidence.bounds)
    starts, counts = evidence.bounds[:-1][sizes > 0], sizes[sizes > 0]
    is_blind = np.isnan(centre_ms[traces]) & np.repeat(counts >= _FEWEST_IN_SPREAD, counts)
    best = np.full(len(sizes), -1.0)
    loudness = np.empty(len(traces))
    running_median(evidence.energy, evidence.bounds, 1, loudness)
    for farness in (time_ms, -loudness):
        is_nearest = farness == np.repeat(np.minimum.reduceat(farness, starts), counts)
        source = np.add.reduceat(traces * is_nearest, starts) / np.add.reduceat(is_nearest, starts)
        offset, trend_ms = np.zeros(len(centre_ms)), np.full(len(centre_ms), np.nan)
        offset[traces] = np.abs(traces - np.repeat(source, counts)) + 0.25
        is_split = (
            np.minimum(source - traces[starts], traces[starts + counts - 1] - source)
            >= FEWEST_ON_A_SIDE
        )
        sides = np.concatenate([traces[starts], np.ceil(source[is_split]), [len(centre_ms)]])
        follow_offsets(evidence, offset, np.sort(sides).astype(np.int64), trend_ms)
        collected = evidence.by_gather(evidence.score_near(trend_ms[traces]))
        is_better = is_blind & np.repeat(collected > best, sizes)
        centre_ms[traces[is_better]], best = (
            trend_ms[traces[is_better]],
            np.maximum(collected, best),
        )
