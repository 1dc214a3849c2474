"""Weighs each pick against its neighbours' without smoothing away the statics that are real."""

import numpy as np

from fbpick.kernels.jit import helper, leaf

_REACH = 4
_REACH_TRACES = 2.4
# In periods: the least static that is assumed, and the misfit that halves a neighbour's weight.
_LEAST_STATIC = 0.027
_WILD_MISFIT = 0.1
_SLOPE_DAMPING = 0.32
_TAIL_SHARE = 0.75
# The weights discount wild misfits, and so understate the spread by about this factor.
_STATIC_GAIN = 2.1


@leaf
def _predict(time: np.ndarray, weight: np.ndarray, nearness: np.ndarray, out: np.ndarray) -> None:
    """Each time from a line through its neighbours alone."""
    for trace in range(len(time)):
        total = sum_x = sum_xx = sum_y = sum_xy = 0.0
        for other in range(max(trace - _REACH, 0), min(trace + _REACH + 1, len(time))):
            x = other - trace
            share = weight[np.uint64(other)] * nearness[np.uint64(x + _REACH)]
            y = share * time[np.uint64(other)]
            total, sum_x, sum_xx = total + share, sum_x + share * x, sum_xx + share * x * x
            sum_y, sum_xy = sum_y + y, sum_xy + y * x
        sum_xx += _SLOPE_DAMPING * total
        out[trace] = (sum_y * sum_xx - sum_x * sum_xy) / (total * sum_xx - sum_x * sum_x)


@helper
def shrink_to_neighbours(time: np.ndarray, variance: np.ndarray, misfit: np.ndarray) -> None:
    """Move each time (in periods) toward its neighbours' by the share that its error explains.

    The statics' variance is what the line's misfits hold beyond the picks' own, so a clear pick on
    a rough line stays where it is. `misfit` is how far each was off, in standard deviations.
    """
    count = len(time)
    misfit[:] = 0.0
    if count < 3:
        return
    nearness, weight, expected = np.empty(2 * _REACH + 1), np.empty(count), np.empty(count)
    for index in range(len(nearness)):
        nearness[index] = np.exp(-0.5 * ((index - _REACH) / _REACH_TRACES) ** 2) * (index != _REACH)
    for trace in range(count):
        weight[trace] = 1 / (variance[trace] + _LEAST_STATIC**2)
    _predict(time, weight, nearness, expected)
    for trace in range(count):
        weight[trace] /= 1 + ((time[trace] - expected[trace]) / _WILD_MISFIT) ** 2
    _predict(time, weight, nearness, expected)
    total = spread = own = 0.0
    for trace in range(count):
        total += weight[trace]
        spread += weight[trace] * (time[trace] - expected[trace]) ** 2
        own += weight[trace] * variance[trace]
    statics = max((_STATIC_GAIN * spread - own) / total, _LEAST_STATIC**2)
    for trace in range(count):
        away, both = time[trace] - expected[trace], statics + variance[trace]
        misfit[trace] = abs(away) / np.sqrt(both)
        # Statics have long tails: a clear pick far from its neighbours is on a step or a bend.
        kept = 1 - variance[trace] / (both + _TAIL_SHARE * away * away * statics / both)
        time[trace] = expected[trace] + away * kept
        variance[trace] *= kept
