"""Akram's moving standard deviation: from its maximum, back to where it falls to `Y` times its mean."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.lanes import (
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    to_float32,
    to_float64,
    where,
)
from fbpick.kernels.methods import Options

WINDOW_PERIODS = 1.0
# `Y` rises with the largest early amplitude over the largest of all. In a noisy trace the mean is
# the noise's own deviation, which `Y` must clear; in a clean one it is mostly signal.
CLEAN_Y, Y_PER_RATIO, NOISY_Y = 0.3, 8.0, 1.3
EARLY_SHARE = 0.1


@helper
def _moving_deviation(tile: np.ndarray, spans: np.ndarray, window: int, out: np.ndarray) -> None:
    """Over the window that ends at each row, so that it does not lead the arrival."""
    first = load(spans, 0, 0)
    summed = squares = to_float64(splat(0.0))
    for row in range(len(tile)):
        value = to_float64(where(first <= row, load(tile, row, 0), 0.0))
        summed, squares = summed + value, squares + value * value
        if row >= window:
            gone = to_float64(where(first <= row - window, load(tile, row - window, 0), 0.0))
            summed, squares = summed - gone, squares - gone * gone
        count = to_float64(smaller(larger((row + 1) - first, 1.0), window))
        store(
            out, row, 0, root(larger(to_float32((squares - summed * summed / count) / count), 0.0))
        )


@helper
def _mark_pick(tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, out: np.ndarray) -> None:
    first, stop, low, high = (
        load(spans, 0, 0),
        load(spans, 1, 0),
        load(limits, 0, 0),
        load(limits, 1, 0),
    )
    summed = early = loudest = top = top_row = splat(0.0)
    for row in range(len(tile)):
        is_live, deviation = (first <= row) & (stop > row), load(out, row, 0)
        size = where(is_live, magnitude(load(tile, row, 0)), 0.0)
        summed, loudest = summed + where(is_live, deviation, 0.0), larger(size, loudest)
        early = where(first + (stop - first) * EARLY_SHARE > row, larger(size, early), early)
        is_top = (low <= row) & (high >= row) & (deviation > top)
        top, top_row = where(is_top, deviation, top), where(is_top, row, top_row)
    share = smaller(early / loudest * Y_PER_RATIO + CLEAN_Y, NOISY_Y)
    # In a corridor the signal fills much of the window, and the mean is near the maximum.
    level, pick = smaller(share * summed / (stop - first), top * 0.4), low
    for row in range(len(tile)):
        pick = where((low <= row) & (top_row > row) & (load(out, row, 0) <= level), row, pick)
    for row in range(len(tile)):
        store(out, row, 0, where(pick == row, top, 0.0))


@kernel
def attribute(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """Zero but at the pick. The paper's scaling to unit variance does not move it."""
    for index in prange(len(tiles)):
        _moving_deviation(tiles[index], spans[index], max(options.window, 2), out[index])
        _mark_pick(tiles[index], spans[index], limits[index], out[index])
