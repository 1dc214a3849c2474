"""Empirical Bayes shrinkage of each pick toward its neighbours, which keeps real statics.

With `m` the time predicted by the neighbours, `v` the pick's variance and `s` that of the statics:

    time = m + (pick - m) s / (s + v)
"""

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.picking.parameters import Group

_HALF_WINDOW = 4


@leaf
def _predict(
    time: np.ndarray, weight: np.ndarray, nearness: np.ndarray, damping: float, out: np.ndarray
) -> None:
    """Each time from a line through its neighbours alone."""
    for trace in range(len(time)):
        total = sum_x = sum_xx = sum_y = sum_xy = 0.0
        for other in range(max(trace - _HALF_WINDOW, 0), min(trace + _HALF_WINDOW + 1, len(time))):
            x = other - trace
            share = weight[np.uint64(other)] * nearness[np.uint64(x + _HALF_WINDOW)]
            y = share * time[np.uint64(other)]
            total, sum_x, sum_xx = total + share, sum_x + share * x, sum_xx + share * x * x
            sum_y, sum_xy = sum_y + y, sum_xy + y * x
        sum_xx += damping * total
        out[trace] = (sum_y * sum_xx - sum_x * sum_xy) / (total * sum_xx - sum_x * sum_x)


@helper
def shrink_to_neighbours(
    time: np.ndarray, variance: np.ndarray, shrinkage: Group, misfit: np.ndarray
) -> None:
    """Move each time (in periods) toward its neighbours' by the share that its error explains.

    The statics' variance is that of the line's misfits, less the picks' own. `variance` is reduced
    to match, and `misfit` gets each pick's distance from its neighbours in standard deviations.
    """
    count = len(time)
    misfit[:] = 0.0
    if count < 3:
        return
    nearness, weight, expected = np.empty(2 * _HALF_WINDOW + 1), np.empty(count), np.empty(count)
    for index in range(len(nearness)):
        nearness[index] = np.exp(-(((index - _HALF_WINDOW) / shrinkage.width) ** 2) / 2) * (
            index != _HALF_WINDOW
        )
    for trace in range(count):
        weight[trace] = 1 / (variance[trace] + shrinkage.least_static**2)
    _predict(time, weight, nearness, shrinkage.slope_damping, expected)
    for trace in range(count):
        weight[trace] /= 1 + ((time[trace] - expected[trace]) / shrinkage.outlier) ** 2
    _predict(time, weight, nearness, shrinkage.slope_damping, expected)
    total = spread = own = 0.0
    for trace in range(count):
        total += weight[trace]
        spread += weight[trace] * (time[trace] - expected[trace]) ** 2
        own += weight[trace] * variance[trace]
    # The outlier weights hide about half of the spread.
    static_variance = max((2 * spread - own) / total, shrinkage.least_static**2)
    for trace in range(count):
        away, both = time[trace] - expected[trace], static_variance + variance[trace]
        misfit[trace] = abs(away) / np.sqrt(both)
        # Statics have long tails: a clear pick far from its neighbours is on a step or a bend.
        kept = 1 - variance[trace] / (both + away * away * static_variance / both)
        time[trace] = expected[trace] + away * kept
        variance[trace] *= kept
