"""Fits `t**2 = t0**2 + offset**2 / v0**2` to first picks, some of which are wild (Wong, 2014)."""

import numpy as np

from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.numerics import (
    NEGLIGIBLE,
)

FEWEST_PICKS = 4
_MOST_VOTERS = 96
_TRIALS = 64
# The R2 low-discrepancy sequence spreads the trial pairs evenly, with no random state.
_STRIDE_ONE = 0.7548776662
_STRIDE_TWO = 0.569840291


@helper
def _curve_ms(intercept: float, slope: float, offset: float) -> float:
    """A negative `t0**2` is allowed: refractions over a fast layer can fit best that way."""
    return np.sqrt(max(intercept + slope * offset * offset, 0.0))


@helper
def _best_pair(offset: np.ndarray, time_ms: np.ndarray, tolerance_ms: float) -> tuple[float, float]:
    """The curve through two picks that passes near most of the others (RANSAC)."""
    count = len(offset)
    best = (np.nan, np.nan)
    best_cost = np.inf
    for trial in range(min(_TRIALS, count * count)):
        one = int(trial * _STRIDE_ONE % 1 * count)
        two = int((0.5 + trial * _STRIDE_TWO) % 1 * count)
        slope = (time_ms[one] ** 2 - time_ms[two] ** 2) / (offset[one] ** 2 - offset[two] ** 2)
        if not 0 <= slope < np.inf:
            continue
        intercept = time_ms[one] ** 2 - slope * offset[one] ** 2
        cost = 0.0
        for voter in range(0, count, count // _MOST_VOTERS + 1):
            cost += min(
                abs(time_ms[voter] - _curve_ms(intercept, slope, offset[voter])), tolerance_ms
            )
        if cost < best_cost:
            best = (intercept, slope)
            best_cost = cost
    return best


@helper
def _polish(
    offset: np.ndarray, time_ms: np.ndarray, start: tuple[float, float], tolerance_ms: float
) -> tuple[float, float]:
    """Least squares, linear in the squares, over the picks near the curve."""
    intercept, slope = start
    for _ in range(3):
        weights = sum_x = sum_y = sum_xx = sum_xy = 0.0
        for pick in range(len(offset)):
            misfit = (time_ms[pick] - _curve_ms(intercept, slope, offset[pick])) / tolerance_ms
            if abs(misfit) < 1:
                # Squaring stretches errors by 2t; undo that, or far picks would set t0.
                weight = (1 - misfit * misfit) ** 2 / (time_ms[pick] + tolerance_ms) ** 2
                x = offset[pick] ** 2
                y = time_ms[pick] ** 2
                weights = weights + weight
                sum_x = sum_x + weight * x
                sum_y = sum_y + weight * y
                sum_xx = sum_xx + weight * x * x
                sum_xy = sum_xy + weight * x * y
        spread = weights * sum_xx - sum_x * sum_x
        if spread > NEGLIGIBLE * weights * sum_xx and weights * sum_xy >= sum_x * sum_y:
            slope = (weights * sum_xy - sum_x * sum_y) / spread
            intercept = (sum_y - slope * sum_x) / weights
    return intercept, slope


@helper
def _select(
    offset: np.ndarray, time_ms: np.ndarray, snr_db: np.ndarray, least_db: float, out: np.ndarray
) -> tuple[int, float]:
    """Gather the usable picks of at least this SNR; return their count and mean SNR."""
    count = 0
    summed_db = 0.0
    for trace in range(len(offset)):
        if time_ms[trace] >= 0 and offset[trace] >= 0 and snr_db[trace] >= least_db:
            out[0, count] = offset[trace]
            out[1, count] = time_ms[trace]
            count = count + 1
            summed_db = summed_db + snr_db[trace]
    return count, summed_db / count


@serial_kernel
def fit_hyperbolas(
    offset: np.ndarray,
    time_ms: np.ndarray,
    snr_db: np.ndarray,
    bounds: np.ndarray,
    tolerance_ms: float,
    clear_db: float,
    out: np.ndarray,
) -> None:
    """Put each gather's `t0**2` and `1 / v0**2` in a row of `out`, or NaN.

    Time weighting lets noise near the shot instant win on weak traces, and those picks line up.
    They barely pass the SNR cutoff, so only picks above `clear_db`, or the mean, choose the curve.
    """
    chosen = np.empty((2, len(offset)))
    best = np.empty((2, len(offset)))
    for gather in range(len(out)):
        traces = slice(bounds[gather], bounds[gather + 1])
        count, mean_db = _select(offset[traces], time_ms[traces], snr_db[traces], -np.inf, chosen)
        least_db = min(mean_db, clear_db)
        few, _ = _select(offset[traces], time_ms[traces], snr_db[traces], least_db, best)
        out[gather, 0] = np.nan
        out[gather, 1] = np.nan
        if count >= FEWEST_PICKS:
            voters = best[:, :few] if few >= 2 * FEWEST_PICKS else chosen[:, :count]
            start = _best_pair(voters[0], voters[1], tolerance_ms)
            fit = _polish(chosen[0, :count], chosen[1, :count], start, tolerance_ms)
            out[gather, 0], out[gather, 1] = fit
