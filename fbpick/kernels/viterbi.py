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

# Columns of `steps`. State `j` expects to follow state `j * SCALE + SHIFT` of the trace before, and
# pays `COST` for each state that it is off. Only states from `LOW` to `HIGH` may be chosen.
SCALE, SHIFT, COST, LOW, HIGH, STEP_COLUMNS = range(6)
_BARRED = -4096.0
# Scores and costs are rounded to these steps, in which float32 sums are exact. Paths through noise
# tie, and rounding errors must not choose between them.
_SCORE_STEP = 1 / 64
_COST_STEP = 1 / 1024
# Adding and subtracting this rounds a float32 to a multiple of the score step.
_ROUNDER = _SCORE_STEP * 3 * 2**22
_FEW_STATES = 128


@leaf
def _best_state(totals: np.ndarray, trace: int, expected: float, cost: float, cap: float) -> int:
    best, best_state = splat(-np.inf), splat(0.0)
    for column in range(0, totals.shape[1], LANES):
        state = lane_numbers() + column
        value = load(totals, trace, column) - smaller(magnitude(state - expected) * cost, cap)
        best_state = where(value > best, state, best_state)
        best = larger(value, best)
    return int(-largest(where(best == largest(best), 0.0 - best_state, -np.inf)))


@leaf
def _distance_transform(totals: np.ndarray, trace: int, cost: float, work: np.ndarray) -> float:
    """`work[0, j] = max(totals[trace, k] - cost * |j - k|)` over `k`; returns the largest total."""
    rising, falling, best = splat(-np.inf), splat(-np.inf), splat(-np.inf)
    for column in range(0, totals.shape[1], LANES):
        tilt, value = (lane_numbers() + column) * cost, load(totals, trace, column)
        store(work, 0, column, larger(largest_up_to(value + tilt), rising) - tilt)
        rising, best = larger(rising, largest(value + tilt)), larger(value, best)
    for column in range(totals.shape[1] - LANES, -1, -LANES):
        tilt, value = (lane_numbers() + column) * cost, load(totals, trace, column)
        from_later = larger(largest_from(value - tilt), falling) + tilt
        store(work, 0, column, larger(load(work, 0, column), from_later))
        falling = larger(falling, largest(value - tilt))
    return largest(best)


@leaf
def _cost(steps: np.ndarray, trace: int) -> float:
    return nearest(steps[trace, COST] / _COST_STEP) * _COST_STEP


@leaf
def _step(steps: np.ndarray, trace: int) -> tuple[int, int]:
    """The scale and shift in fixed point, which makes a loop over states several times quicker."""
    return nearest(steps[trace, SCALE] * 65536), int(
        np.floor((steps[trace, SHIFT] + 0.501) * 65536)
    )


@leaf
def _expected(step: tuple[int, int], state: int) -> int:
    return (state * step[0] + step[1]) >> 16


@leaf
def _follow_step(step: tuple[int, int], cost: float, work: np.ndarray) -> None:
    """`work[1, j]` becomes `work[0]` at the state that `j` expects, less the cost if that is outside."""
    last = work.shape[1] - 1
    for column in range(0, last, LANES):
        first, final = _expected(step, column), _expected(step, column + LANES - 1)
        is_inside = 0 <= first <= final <= last
        if is_inside and final - first == LANES - 1:
            store(work, 1, column, load(work, 0, first))
        elif is_inside:
            for lane in range(LANES):
                state = column + lane
                work[1, np.uint64(state)] = work[0, np.uint64(_expected(step, state))]
        else:
            for state in range(column, column + LANES):
                expected = _expected(step, state)
                inside = min(max(expected, 0), last)
                work[1, state] = work[0, inside] - np.float32(cost) * abs(expected - inside)


@leaf
def _useful_states(scores: np.ndarray, steps: np.ndarray) -> int:
    """How many states to search: trailing ones that only one trace could use are dropped."""
    lowest = 0.0
    for trace in range(len(steps)):
        lowest = max(lowest, steps[trace, LOW])
    for column in range(scores.shape[1] - 2 * LANES, int(lowest), -LANES):
        gaining = 0
        for trace in range(len(steps)):
            gaining += (
                largest(larger(load(scores, trace, column), load(scores, trace, column + LANES)))
                > 0
            )
        if gaining > (len(steps) > 8):
            return min(column + 3 * LANES, scores.shape[1])
    return min((int(lowest) // LANES + 3) * LANES, scores.shape[1])


@helper
def best_path(scores: np.ndarray, steps: np.ndarray, cap: float, path: np.ndarray) -> None:
    """The states, one for each of `steps`, with the most score less the cost of each jump.

    No jump costs more than `cap`. `scores` is `[trace, state]`, padded to a multiple of 16 states.
    """
    count, states = len(steps), scores.shape[1]
    if states > _FEW_STATES:
        states = _useful_states(scores, steps)
    totals, work = np.empty((count, states), np.float32), np.zeros((2, states), np.float32)
    best = 0.0
    for trace in range(count):
        source = 0
        if trace:
            best = _distance_transform(totals, trace - 1, _cost(steps, trace), work)
            if steps[trace, SCALE] != 1 or steps[trace, SHIFT] != 0:
                source = 1
                _follow_step(_step(steps, trace), _cost(steps, trace), work)
        low, high = splat(steps[trace, LOW]), splat(steps[trace, HIGH])
        for column in range(0, states, LANES):
            state_number = lane_numbers() + column
            score = where(
                (state_number >= low) & (state_number <= high), load(scores, trace, column), _BARRED
            )
            score = (score + _ROUNDER) - _ROUNDER
            store(totals, trace, column, score + larger(load(work, source, column) - best, -cap))
    expected, cost = 0, 0.0
    for trace in range(count - 1, -1, -1):
        state = _best_state(totals, trace, expected, cost, cap)
        path[trace] = state
        expected, cost = _expected(_step(steps, trace), state), _cost(steps, trace)


@kernel
def best_paths(
    scores: np.ndarray, steps: np.ndarray, bounds: np.ndarray, cap: float, path: np.ndarray
) -> None:
    """One best path through each run of traces."""
    for run in prange(len(bounds) - 1):
        start, stop = bounds[run], bounds[run + 1]
        best_path(scores[start:stop], steps[start:stop], cap, path[start:stop])
