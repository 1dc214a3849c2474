"""The Akaike information criterion of a change in variance, up to just past the largest amplitude."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.lanes import (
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
from fbpick.kernels.methods import Options
from fbpick.kernels.rows import logarithm

WINDOW_PERIODS = 1.0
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
    first, low, high = load(spans, 0, 0), load(limits, 0, 0), load(limits, 1, 0)
    top = top_row = splat(0.0)
    for row in range(len(tile)):
        size = where((low <= row) & (high >= row), magnitude(load(tile, row, 0)), 0.0)
        top_row, top = where(size > top, row, top_row), larger(size, top)
    stop = smaller(top_row + (window // 2 + 1), load(spans, 1, 0))
    sums = np.empty((2 * len(tile), LANES), np.float64)
    summed = squares = to_float64(splat(0.0))
    for row in range(len(tile)):
        store(sums, 2 * row, 0, summed)
        store(sums, 2 * row + 1, 0, squares)
        value = to_float64(where((first <= row) & (stop > row), load(tile, row, 0), 0.0))
        summed, squares = summed + value, squares + value * value
    whole = _variance(summed, squares, stop - first) + 1e-30
    for row in range(len(tile)):
        before, after = row - first, stop - row
        head, head_squares = load(sums, 2 * row, 0), load(sums, 2 * row + 1, 0)
        early = _variance(head, head_squares, before) / whole + _FLOOR
        late = _variance(summed - head, squares - head_squares, after) / whole + _FLOOR
        criterion = before * logarithm(early) + after * logarithm(late)
        # Only a rise is an arrival.
        is_split = (before >= FEWEST_SAMPLES) & (after >= FEWEST_SAMPLES) & (late > early)
        store(out, row, 0, where(is_split, larger(0.0 - criterion, 0.0), 0.0))


@kernel
def attribute(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """How far `k log var(x[:k]) + (n - k) log var(x[k:n])` lies under `n log var(x[:n])`."""
    for index in prange(len(tiles)):
        _gain(tiles[index], spans[index], limits[index], options.window, out[index])
