"""The Akaike information criterion of a change in variance, up to just past the largest amplitude."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.numerics import TINY
from fbpick.kernels.simd import (
    LANES,
    Lanes,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    to_float32,
    to_float64,
    where,
)
from fbpick.kernels.tiles import FIRST, HIGH, LOW, STOP, aligned_tile, logarithm
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.extrema import largest_in_tile

WINDOW = "window"
# Fewer samples than this can have almost no variance by chance.
FEWEST_SAMPLES = 3
_FLOOR = 1e-10


@helper
def _variance(summed: Lanes, squares: Lanes, count: Lanes) -> Lanes:
    wide = to_float64(larger(count, 1.0))
    return larger(to_float32((squares - summed * summed / wide) / wide), 0.0)


@helper
def _gain(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, window: int, out: np.ndarray
) -> None:
    first = load(spans, FIRST, 0)
    low = load(limits, LOW, 0)
    high = load(limits, HIGH, 0)
    top = top_sample = splat(0.0)
    for sample in range(len(tile)):
        size = where((low <= sample) & (high >= sample), magnitude(load(tile, sample, 0)), 0.0)
        top_sample = where(size > top, sample, top_sample)
        top = larger(size, top)
    stop = smaller(top_sample + (window // 2 + 1), load(spans, STOP, 0))
    sums = np.empty((2 * len(tile), LANES), np.float64)
    summed = squares = to_float64(splat(0.0))
    for sample in range(len(tile)):
        store(sums, 2 * sample, 0, summed)
        store(sums, 2 * sample + 1, 0, squares)
        value = to_float64(where((first <= sample) & (stop > sample), load(tile, sample, 0), 0.0))
        summed = summed + value
        squares = squares + value * value
    whole = _variance(summed, squares, stop - first) + TINY
    for sample in range(len(tile)):
        before = sample - first
        after = stop - sample
        head = load(sums, 2 * sample, 0)
        head_squares = load(sums, 2 * sample + 1, 0)
        early = _variance(head, head_squares, before) / whole + _FLOOR
        late = _variance(summed - head, squares - head_squares, after) / whole + _FLOOR
        criterion = before * logarithm(early) + after * logarithm(late)
        # Only a rise is an arrival.
        is_split = (before >= FEWEST_SAMPLES) & (after >= FEWEST_SAMPLES) & (late > early)
        store(out, sample, 0, where(is_split, larger(0.0 - criterion, 0.0), 0.0))


@helper
def attribute(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """How far `k log var(x[:k]) + (n - k) log var(x[k:n])` lies under `n log var(x[:n])`."""
    _gain(tile, spans, limits, options.window, out)


@kernel
def pick(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, picks: np.ndarray
) -> None:
    """Pick each trace where the attribute is largest."""
    for index in prange(len(tiles)):
        values = aligned_tile(tiles.shape[1])
        attribute(tiles[index], spans[index], limits[index], options, values)
        largest_in_tile(values, limits[index], index, picks)
