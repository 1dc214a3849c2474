"""The best path across traces, by the Viterbi algorithm.

A path takes one state (a time) on each trace, and maximises the sum over traces of

    score[trace, state] - min(cost * |expected - state on the trace before|, cap)

The cost is linear, so each trace's step is an L1 distance transform: two running maxima
(Felzenszwalb and Huttenlocher, 2012).
"""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.numerics import nearest
from fbpick.kernels.simd import (
    LANES,
    lane_numbers,
    larger,
    largest,
    largest_from,
    largest_up_to,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)

# Columns of `steps`. State `j` expects to follow state `j + SHIFT` of the trace before, and
# pays `COST` for each state that it is off. Only states from `LOW` to `HIGH` may be chosen.
SHIFT, COST, LOW, HIGH, STEP_COLUMNS = range(5)
_BARRED = -4096.0
# Scores and costs are rounded to these steps, in which float32 sums are exact. Paths through noise
# tie, and rounding errors must not choose between them.
_SCORE_STEP = 1 / 64
_COST_STEP = 1 / 1024
# Adding and subtracting this rounds a float32 to a multiple of the score step.
_ROUNDER = _SCORE_STEP * 3 * 2**22


@leaf
def _best_state(totals: np.ndarray, trace: int, expected: float, cost: float, cap: float) -> int:
    best = splat(-np.inf)
    best_state = splat(0.0)
    for column in range(0, totals.shape[1], LANES):
        state = lane_numbers() + column
        value = load(totals, trace, column) - smaller(magnitude(state - expected) * cost, cap)
        best_state = where(value > best, state, best_state)
        best = larger(value, best)
    return int(-largest(where(best == largest(best), 0.0 - best_state, -np.inf)))


@leaf
def _distance_transform(totals: np.ndarray, trace: int, cost: float, work: np.ndarray) -> float:
    """`work[0, j] = max(totals[trace, k] - cost * |j - k|)` over `k`; returns the largest total."""
    rising = splat(-np.inf)
    falling = splat(-np.inf)
    best = splat(-np.inf)
    for column in range(0, totals.shape[1], LANES):
        tilt = (lane_numbers() + column) * cost
        value = load(totals, trace, column)
        store(work, 0, column, larger(largest_up_to(value + tilt), rising) - tilt)
        rising = larger(rising, largest(value + tilt))
        best = larger(value, best)
    for column in range(totals.shape[1] - LANES, -1, -LANES):
        tilt = (lane_numbers() + column) * cost
        value = load(totals, trace, column)
        from_later = larger(largest_from(value - tilt), falling) + tilt
        store(work, 0, column, larger(load(work, 0, column), from_later))
        falling = larger(falling, largest(value - tilt))
    return largest(best)


@leaf
def _cost(steps: np.ndarray, trace: int) -> float:
    return nearest(steps[trace, COST] / _COST_STEP) * _COST_STEP


@leaf
def _shift(steps: np.ndarray, trace: int) -> int:
    return int(np.floor(steps[trace, SHIFT] + 0.501))


@leaf
def _follow_step(shift: int, cost: float, work: np.ndarray) -> None:
    """`work[1, j]` becomes `work[0, j + shift]`, or the nearest state's less the cost of getting there."""
    last = work.shape[1] - 1
    for column in range(0, last, LANES):
        if 0 <= column + shift <= last + 1 - LANES:
            store(work, 1, column, load(work, 0, column + shift))
            continue
        for state in range(column, column + LANES):
            inside = min(max(state + shift, 0), last)
            work[1, state] = work[0, inside] - np.float32(cost) * abs(state + shift - inside)


@helper
def best_path(scores: np.ndarray, steps: np.ndarray, cap: float, path: np.ndarray) -> None:
    """The states, one for each of `steps`, with the most score less the cost of each jump.

    No jump costs more than `cap`. `scores` is `[trace, state]`, padded to a multiple of 16 states.
    """
    count = len(steps)
    states = scores.shape[1]
    totals = np.empty((count, states), np.float32)
    work = np.zeros((2, states), np.float32)
    best = 0.0
    for trace in range(count):
        source = 0
        if trace:
            best = _distance_transform(totals, trace - 1, _cost(steps, trace), work)
            if _shift(steps, trace):
                source = 1
                _follow_step(_shift(steps, trace), _cost(steps, trace), work)
        low = splat(steps[trace, LOW])
        high = splat(steps[trace, HIGH])
        for column in range(0, states, LANES):
            state_number = lane_numbers() + column
            is_allowed = (state_number >= low) & (state_number <= high)
            score = where(is_allowed, load(scores, trace, column), _BARRED)
            score = (score + _ROUNDER) - _ROUNDER
            store(totals, trace, column, score + larger(load(work, source, column) - best, -cap))
    expected = 0
    cost = 0.0
    for trace in range(count - 1, -1, -1):
        state = _best_state(totals, trace, expected, cost, cap)
        path[trace] = state
        expected = state + _shift(steps, trace)
        cost = _cost(steps, trace)


@kernel
def best_paths(
    scores: np.ndarray, steps: np.ndarray, bounds: np.ndarray, cap: float, path: np.ndarray
) -> None:
    """One best path through each run of traces."""
    for run in prange(len(bounds) - 1):
        start = bounds[run]
        stop = bounds[run + 1]
        best_path(scores[start:stop], steps[start:stop], cap, path[start:stop])
