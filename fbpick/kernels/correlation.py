"""Lines waveforms up by cross-correlation. Lengths are in samples."""

import numpy as np

from fbpick.kernels.jit import leaf
from fbpick.kernels.numerics import TINY, nearest, vertex
from fbpick.kernels.simd import (
    LANES,
    lane_numbers,
    larger,
    largest,
    load,
    magnitude,
    root,
    splat,
    store,
    where,
)
from fbpick.kernels.waveforms import window_energy


@leaf
def correlate(
    traces: np.ndarray,
    trace: int,
    start: int,
    pilots: np.ndarray,
    pilot: int,
    length: int,
    out: np.ndarray,
) -> None:
    """`out[0, k]` is the correlation coefficient of a pilot with the trace from `start + k` on."""
    pilot_energy = window_energy(pilots, pilot, 0, length)
    for lag in range(0, out.shape[1], LANES):
        # Even and odd samples have sums of their own, so that no step waits for the one before.
        product = odd_product = energy = odd_energy = splat(0.0)
        for sample in range(0, length - 1, 2):
            even = load(traces, trace, start + lag + sample)
            odd = load(traces, trace, start + lag + sample + 1)
            product = product + even * pilots[np.uint64(pilot), np.uint64(sample)]
            odd_product = odd_product + odd * pilots[np.uint64(pilot), np.uint64(sample + 1)]
            energy = energy + even * even
            odd_energy = odd_energy + odd * odd
        if length % 2:
            last = load(traces, trace, start + lag + length - 1)
            product = product + last * pilots[np.uint64(pilot), np.uint64(length - 1)]
            energy = energy + last * last
        product = product + odd_product
        energy = energy + odd_energy
        store(out, 0, lag, product / root(energy * pilot_energy + TINY))


@leaf
def best_lag(
    correlation: np.ndarray, sign: float, expected: float, max_lag: float, penalty: float
) -> tuple[float, float, float]:
    """The fractional lag, within `max_lag` of the expected one, that has the highest merit.

    The merit is `c - penalty (lag - expected)^2`, for the correlation `c` times `sign`.
    Returns the lag, its correlation and its merit.
    """
    best = splat(-np.inf)
    best_lag = splat(0.0)
    for first in range(0, correlation.shape[1], LANES):
        lag = lane_numbers() + first
        away = magnitude(lag - expected)
        value = load(correlation, 0, first) * sign - away * away * penalty
        value = where(away <= max_lag, value, -np.inf)
        best_lag = where(value > best, lag, best_lag)
        best = larger(value, best)
    top = largest(best)
    at = min(max(int(largest(where(best == top, best_lag, 0.0))), 1), correlation.shape[1] - 2)
    before = sign * correlation[0, at - 1]
    peak = sign * correlation[0, at]
    after = sign * correlation[0, at + 1]
    return at + (vertex(before, peak, after) if 2 * peak > before + after else 0.0), peak, top


@leaf
def match(
    traces: np.ndarray,
    trace: int,
    start: float,
    pilots: np.ndarray,
    pilot: int,
    length: int,
    correlation: np.ndarray,
) -> float:
    """Correlate at lags on both sides of `start`; return the lag that stands for `start`."""
    last = traces.shape[1] - correlation.shape[1] - length
    first = min(max(nearest(start) - correlation.shape[1] // 2, 0), last)
    correlate(traces, trace, first, pilots, pilot, length, correlation)
    return min(max(start - first, 0.0), correlation.shape[1] - 1.0)
