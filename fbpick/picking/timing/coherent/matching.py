"""Finds each trace's arrival by matching it to its pilot, along the best path through a line.

For a correlation `c` over `n` independent samples, the log likelihood that the trace holds the
pilot at that lag is `-n/2 ln(1 - c^2)`. A Viterbi path through these scores keeps a faint trace
near its neighbours, and lets a clear one keep its own static. All times are in fractional samples.
"""

import numpy as np
from numba import prange

from fbpick.kernels.correlation import correlate
from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.numerics import TINY, nearest, vertex
from fbpick.kernels.simd import (
    LANES,
    lane_numbers,
    larger,
    largest,
    load,
    magnitude,
    smaller,
    splat,
    store,
    where,
)
from fbpick.kernels.tiles import logarithm
from fbpick.kernels.viterbi import COST, HIGH, LOW, SHIFT, STEP_COLUMNS, best_path
from fbpick.kernels.waveforms import fetch_around, window_energy
from fbpick.picking.parameters import Group

# The rows of the result.
TIME, CORRELATION, MARGIN, NOISE, MATCH_ROWS = range(5)
# No pilot explains all of a trace's energy, however clear it is.
_LEAST_MISFIT = 0.02
_FETCHED_AHEAD = 4  # traces


@leaf
def _score(correlation: np.ndarray, trace: int, rule: Group, scores: np.ndarray) -> None:
    for lag in range(0, scores.shape[1], LANES):
        fit = load(correlation, trace, lag)
        score = logarithm(larger(1.0 - fit * fit, _LEAST_MISFIT)) * (-rule.freedom / 2)
        store(scores, trace, lag, where(fit < 0.0, larger(score - rule.reversed_cost, 0.0), score))


@leaf
def _margin(
    scores: np.ndarray, trace: int, chosen: float, expected: float, period: float, rule: Group
) -> float:
    """The log odds of the chosen lobe against the best other, given the neighbours' static."""
    inside = splat(-np.inf)
    outside = splat(-np.inf)
    for first in range(0, scores.shape[1], LANES):
        lag = lane_numbers() + first
        cost = smaller(magnitude(lag - expected) * (rule.step_cost / period), rule.jump_cap)
        merit = load(scores, trace, first) - cost
        is_inside = magnitude(lag - chosen) <= period / 4
        inside = larger(where(is_inside, merit, -np.inf), inside)
        outside = larger(where(is_inside, -np.inf, merit), outside)
    return largest(inside) - largest(outside)


@helper
def _match_line(
    traces: np.ndarray,
    search: np.ndarray,
    pilots: np.ndarray,
    pilot_of: np.ndarray,
    lengths: tuple[float, float, int, int],
    rule: Group,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    period, before, length, lags = lengths
    count = stop - start
    correlation = np.empty((count, lags), np.float32)
    scores = np.empty((count, lags), np.float32)
    steps = np.empty((count, STEP_COLUMNS))
    origins = np.empty(count)
    for index in range(count):
        trace = start + index
        coming = min(trace + _FETCHED_AHEAD, len(traces) - 1)
        fetch_around(traces, coming, search[0, coming], length + lags / 2)
        first = max(nearest((search[1, trace] + search[2, trace]) / 2 - before) - lags // 2, 0)
        first = min(first, traces.shape[1] - lags - length - LANES)
        origins[index] = first + before
        correlate(traces, trace, first, pilots, pilot_of[trace], length, correlation[index:])
        _score(correlation, index, rule, scores)
        steps[index, SHIFT] = 0.0
        if index:
            moved = origins[index] - origins[index - 1]
            steps[index, SHIFT] = moved - (search[0, trace] - search[0, trace - 1])
        steps[index, COST] = rule.step_cost / period
        steps[index, LOW] = min(search[1, trace] - origins[index], lags - 2)
        steps[index, HIGH] = max(search[2, trace] - origins[index], steps[index, LOW] + 1, 1)
    path = np.empty(count)
    best_path(scores, steps, rule.jump_cap, path)
    for index in range(count):
        trace = start + index
        lag = min(max(int(path[index]), 1), lags - 2)
        sign = np.sign(correlation[index, lag])
        # The path stops short of the top of the correlation, by what the neighbours hold it back.
        for step in (-1, 1):
            is_higher = sign * correlation[index, lag + step] > sign * correlation[index, lag]
            if is_higher and 0 < lag + step < lags - 1:
                lag += step
                break
        earlier = correlation[index, lag - 1]
        later = correlation[index, lag + 1]
        top = correlation[index, lag]
        is_top = sign * top >= max(sign * earlier, sign * later)
        out[TIME, trace] = origins[index] + lag + (vertex(earlier, top, later) if is_top else 0.0)
        out[CORRELATION, trace] = top
        first = nearest(origins[index] - before) + lag
        noise = window_energy(traces, trace, max(first - length, 0), first)
        out[NOISE, trace] = noise / (window_energy(traces, trace, first, first + length) + TINY)
    for index in range(count):
        trace = start + index
        left = trace - 1 if index else min(trace + 1, stop - 1)
        right = trace + 1 if index < count - 1 else left
        static = (out[TIME, left] - search[0, left] + out[TIME, right] - search[0, right]) / 2
        expected = search[0, trace] + static - origins[index]
        chosen = out[TIME, trace] - origins[index]
        out[MARGIN, trace] = _margin(scores, index, chosen, expected, period, rule)


@kernel
def match_lines(
    traces: np.ndarray,
    search: np.ndarray,
    pilots: np.ndarray,
    pilot_of: np.ndarray,
    lines: np.ndarray,
    lengths: tuple[float, float, int, int],
    rule: Group,
    out: np.ndarray,
) -> None:
    """Match each trace to its pilot.

    Parameters
    ----------
    traces : float32 `[trace, sample]`
        With margins wide enough for every lag.
    search : `[3, trace]`
        The corridor's centre, and the earliest and latest time for a pick.
    pilots : float32 `[pilot, sample]`
        Each starts `before` samples ahead of its first break, and has 15 spare samples.
    pilot_of : int64 `[trace]`
    lines : int64 `[line + 1]`
        Bounds of the runs of neighbours.
    lengths
        The period, `before`, the pilots' length, and the count of lags: a multiple of 16.
    out : `[MATCH_ROWS, trace]`
        The first break, the signed correlation there, the log odds of its lobe, and the energy
        of the window before the match over that of the match.
    """
    for line in prange(len(lines) - 1):
        _match_line(
            traces, search, pilots, pilot_of, lengths, rule, lines[line], lines[line + 1], out
        )
