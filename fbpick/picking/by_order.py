"""Follows an arrival from trace to trace, whatever their offsets."""

import numpy as np

from fbpick.kernels.neighbours import running_mean, running_median
from fbpick.picking.faint import first_path
from fbpick.picking.scout import Evidence

# What a path pays for each period that it strays from one trace to the next, and at most.
_GUIDED_COST = 0.36
_STEERED_COST = 3.3
_CAP = 24.0
_FAINT_STIFFNESS = 3.0
_SLOPE_REACH = 3
_SMOOTHING_REACH = 2
# The path overrules a trend where it scores this much more, over so many traces on either side.
_CLEARLY_BETTER = 0.12
_JUDGING_REACH = 5
# Where the trend collects under this share of the path's score, the ground is rough, and the path
# also stands wherever it is this close to the trend. Under the last share, the offsets are wrong.
_ROUGH_SHARE = 0.92
_ROUGH_PERIODS = 1.5
_WORTHLESS_SHARE = 0.6
# A path this much later is on another event, unless the ground is rough and the trend this faint.
_LONGEST_STATIC_PERIODS = 2.8
_FAINT_SCORE = 0.15


def follow_order(
    evidence: Evidence, runs: np.ndarray, guide_ms: np.ndarray, is_first: bool = True
) -> np.ndarray:
    """A path steered by the steps `guide_ms`, then a stiffer one by its dip, smoothed along that."""
    if is_first:
        time_ms = first_path(evidence, runs, _GUIDED_COST, _CAP, 1.0, guide_ms, _FAINT_STIFFNESS)
    else:
        time_ms = evidence.best_path(runs, _GUIDED_COST, _CAP, step_ms=guide_ms)
    step_ms = _dips(time_ms, runs)
    time_ms = evidence.best_path(runs, _STEERED_COST, _CAP, step_ms=step_ms)
    # Whole cells keep the sum exact, so that one gather's result does not depend on another's.
    ramp = np.cumsum(np.rint(8 * _dips(time_ms, runs) / evidence.cell_ms))
    ramp_ms = (ramp - np.repeat(ramp[runs[:-1]], np.diff(runs))) * evidence.cell_ms / 8
    middle_ms, smooth_ms = np.empty((2, len(time_ms)))
    running_median(time_ms - ramp_ms, runs, _SMOOTHING_REACH, middle_ms)
    running_mean(middle_ms, runs, _SMOOTHING_REACH, evidence.period_ms / 2, smooth_ms)
    return np.where(np.repeat(np.diff(runs) > 3, np.diff(runs)), ramp_ms + smooth_ms, time_ms)


def _dips(time_ms: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The usual step in time from the row before."""
    step_ms = np.diff(time_ms, prepend=np.nan)
    step_ms[runs[:-1]] = np.nan
    usual_ms, smooth_ms = np.empty((2, len(time_ms)))
    running_median(step_ms, runs, _SLOPE_REACH, usual_ms)
    running_mean(usual_ms, runs, 1, np.inf, smooth_ms)
    return np.nan_to_num(smooth_ms)


def keep_better(
    evidence: Evidence,
    runs: np.ndarray,
    time_ms: np.ndarray,
    is_guessed: np.ndarray,
    centre_ms: np.ndarray,
) -> None:
    """Replace the trend in `centre_ms` with a path's times wherever those are better.

    A trend from guessed offsets is trusted no more than one over rough ground.
    """
    trend_ms = centre_ms[evidence.traces]
    own, trend = evidence.score_near(time_ms), evidence.score_near(trend_ms)
    own_around, trend_around = np.empty((2, len(own)))
    for scores, means in ((own, own_around), (trend, trend_around)):
        running_mean(scores.astype(np.float64), runs, _JUDGING_REACH, np.inf, means)
    share = evidence.by_gather(trend) / (evidence.by_gather(own) + 1e-9)
    share = np.repeat(share, np.diff(evidence.bounds))
    later, is_rough = (time_ms - trend_ms) / evidence.period_ms, share < _ROUGH_SHARE
    is_first = (later < _LONGEST_STATIC_PERIODS) | (is_rough | is_guessed) & (
        trend_around < _FAINT_SCORE
    )
    is_better = is_first & (own_around > trend_around + _CLEARLY_BETTER)
    is_better |= is_rough & (np.abs(later) < _ROUGH_PERIODS) | (share < _WORTHLESS_SHARE)
    centre_ms[evidence.traces] = np.where(is_better | np.isnan(trend_ms), time_ms, trend_ms)
