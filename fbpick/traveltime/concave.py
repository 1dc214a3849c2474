"""Fits a rising, concave, piecewise-linear curve of time against offset.

Each deeper refractor is faster, so first arrivals bend that way, and a stretch of picks on a later
event cannot pull the curve up to meet it. For knots `x_k`, the curve is

    t(x) = a_0 + sum(a_k min(x, x_k)),    a_k >= 0

and is fitted in the L1 norm by iteratively reweighted least squares.
"""

from typing import Any

import numpy as np

from fbpick.kernels.jit import helper, leaf, serial_kernel
from fbpick.kernels.numerics import (
    NEGLIGIBLE,
)

Group = Any  # a named tuple with `late_discount`, `other_side` and `other_event`
_MOST_KNOTS = 8
_PICKS_PER_KNOT = 3
_ROUNDS = 6
_WEIGHT, _OFFSET, _SQUARE, _TIME, _PRODUCT, _SUMS = range(6)


def curve_times(offset: np.ndarray, knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The times of a line through knots of rising offset. Its end segments run on."""
    knot = (np.searchsorted(knots, offset) - 1).clip(0, len(knots) - 2)
    slopes = np.diff(times) / np.diff(knots)
    return times[knot] + slopes[knot] * (offset - knots[knot])


@leaf
def _solve(system: np.ndarray, is_free: np.ndarray, work: np.ndarray, terms: np.ndarray) -> None:
    """Solve the normal equations `[A | b]` for the free terms; the others are zero."""
    size = len(terms)
    for row in range(size):
        for column in range(row, size + 1):
            work[row, column] = system[row, column]
    for pivot in range(size):
        if is_free[pivot]:
            for row in range(pivot + 1, size):
                if is_free[row]:
                    factor = work[pivot, row] / work[pivot, pivot]
                    for column in range(np.uint64(row), np.uint64(size + 1)):
                        work[row, column] -= factor * work[pivot, column]
    for row in range(size - 1, -1, -1):
        rest = work[row, size]
        for column in range(row + 1, size):
            rest -= work[row, column] * terms[column]
        terms[row] = rest / work[row, row] if is_free[row] else 0.0


@leaf
def _concave_terms(
    system: np.ndarray, is_free: np.ndarray, work: np.ndarray, terms: np.ndarray
) -> None:
    """Least squares, dropping the most convex bend until none is left."""
    for term in range(len(terms)):
        is_free[term] = True
    for _ in range(len(terms)):
        _solve(system, is_free, work, terms)
        worst = 0
        lowest = 0.0
        for term in range(1, len(terms)):
            if terms[term] < lowest:
                worst = term
                lowest = terms[term]
        if not worst:
            return
        is_free[worst] = False


@leaf
def _curve(terms: np.ndarray, knots: np.ndarray, offset: float) -> float:
    time = terms[0]
    for knot in range(1, len(terms)):
        time += terms[knot] * min(offset, knots[knot])
    return time


@leaf
def _normal_equations(sums: np.ndarray, knots: np.ndarray, system: np.ndarray) -> None:
    """The upper half of `[A | b]`, from the weighted sums over the picks up to each knot.

    Term `k` is the offset up to its knot and the knot beyond, so a pick need only add to five sums.
    """
    size = len(knots)
    for knot in range(1, size):
        for kind in range(_SUMS):
            sums[knot, kind] += sums[knot - 1, kind]
    for row in range(size):
        # Term 0 is the constant. Nothing lies beyond the last knot.
        level = 1.0 if row == 0 else knots[row] if row < size - 1 else 0.0
        for column in range(row, size):
            other = 1.0 if column == 0 else knots[column] if column < size - 1 else 0.0
            between = sums[column, _OFFSET] - sums[row, _OFFSET]
            beyond = sums[size - 1, _WEIGHT] - sums[column, _WEIGHT]
            system[row, column] = sums[row, _SQUARE] + level * (between + other * beyond)
        system[row, size] = sums[row, _PRODUCT] + level * (sums[size - 1, _TIME] - sums[row, _TIME])


@helper
def _fit(picks: np.ndarray, count: int, knots: np.ndarray, rule: Group, terms: np.ndarray) -> None:
    """Reweighted least squares over `picks`: rows of offset, time and weight."""
    size = len(terms)
    system = np.empty((size, size + 1))
    work = np.empty((size, size + 1))
    sums = np.empty((size, _SUMS))
    is_free = np.empty(size, np.bool_)
    for fit in range(_ROUNDS):
        sums[:] = 0.0
        for pick in range(count):
            offset = picks[pick, 0]
            time = picks[pick, 1]
            weight = picks[pick, 2]
            if fit:
                misfit = time - _curve(terms, knots, offset)
                weight /= max(misfit * rule.late_discount, -misfit, 1 / 4)  # a time bin
                if fit > _ROUNDS // 2:  # Cauchy weights, once the curve is near
                    weight /= 1 + (misfit / rule.other_event) ** 2
            knot = 1
            while offset > knots[knot]:
                knot += 1
            sums[knot, _WEIGHT] += weight
            sums[knot, _OFFSET] += weight * offset
            sums[knot, _SQUARE] += weight * offset * offset
            sums[knot, _TIME] += weight * time
            sums[knot, _PRODUCT] += weight * offset * time
        _normal_equations(sums, knots, system)
        for row in range(1, size):
            system[row, row] += NEGLIGIBLE * system[0, 0]
        _concave_terms(system, is_free, work, terms)


@helper
def _fit_side(
    offset: np.ndarray,
    time: np.ndarray,
    weight: np.ndarray,
    start: int,
    stop: int,
    rule: Group,
    out: np.ndarray,
) -> None:
    """Fit the traces `start` up to `stop` of a gather. The others count for `other_side` of theirs."""
    picks = np.empty((len(offset), 3))
    count = 0
    nearest = np.inf
    farthest = 0.0
    for trace in range(start, stop):
        if weight[trace] > 0:
            count = count + 1
            nearest = min(nearest, offset[trace])
            farthest = max(farthest, offset[trace])
    if count < _PICKS_PER_KNOT:
        # A side with no times of its own follows the other.
        for trace in range(len(offset)):
            if weight[trace] > 0:
                count += 1
                nearest = min(nearest, offset[trace])
                farthest = max(farthest, offset[trace])
    if not count:
        return
    scale = 1 / (farthest - nearest) if farthest > nearest else 0.0
    size = 1 + min(max(count // _PICKS_PER_KNOT, 1), _MOST_KNOTS)
    count = 0
    for trace in range(len(offset)):
        if weight[trace] > 0 and nearest <= offset[trace] <= farthest:
            picks[count, 0] = (offset[trace] - nearest) * scale
            picks[count, 1] = time[trace]
            picks[count, 2] = weight[trace] * (1.0 if start <= trace < stop else rule.other_side)
            count += 1
    knots = np.empty(size)
    terms = np.empty(size)
    for knot in range(size):
        # Shallow layers are thin, so the bends crowd toward the source.
        knots[knot] = (knot / (size - 1)) ** 2 if knot < size - 1 else np.inf
    _fit(picks, count, knots, rule, terms)
    for trace in range(start, stop):
        out[trace] = _curve(terms, knots, (offset[trace] - nearest) * scale)


@serial_kernel
def fit_traveltimes(
    offset: np.ndarray,
    time: np.ndarray,
    weight: np.ndarray,
    sides: np.ndarray,
    rule: Group,
    out: np.ndarray,
) -> None:
    """A curve for each side of each gather, through the times (in periods) that have a weight.

    A row of `sides` has a gather's first trace, the first past its source, and its end. The two
    sides are roughly alike, so where one has no clear times it follows the other.
    """
    for gather in range(len(sides)):
        traces = slice(sides[gather, 0], sides[gather, 2])
        for side in range(2):
            start = sides[gather, side] - traces.start
            stop = sides[gather, side + 1] - traces.start
            _fit_side(offset[traces], time[traces], weight[traces], start, stop, rule, out[traces])


def concave_curve(
    offset: np.ndarray, time: np.ndarray, wanted_offset: np.ndarray, rule: Group
) -> np.ndarray:
    """One curve through times of equal weight, in periods, at each of the wanted offsets."""
    unknown = np.zeros(len(wanted_offset))
    count = len(offset) + len(unknown)
    curve = np.empty(count)
    fit_traveltimes(
        np.concatenate([offset, wanted_offset]),
        np.concatenate([time, unknown]),
        np.concatenate([np.ones(len(offset)), unknown]),
        np.array([[0, count, count]]),
        rule,
        curve,
    )
    return curve[len(offset) :]
