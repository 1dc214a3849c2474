"""Akram's moving standard deviation: from its maximum, back to where it falls to `Y` times its mean."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.simd import (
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
from fbpick.kernels.tiles import FIRST, HIGH, LOW, STOP, aligned_tile
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.extrema import largest_in_tile

WINDOW = "window"


@helper
def _moving_deviation(tile: np.ndarray, spans: np.ndarray, window: int, out: np.ndarray) -> None:
    """Over the window that ends at each sample, so that it does not lead the arrival."""
    first = load(spans, FIRST, 0)
    summed = squares = to_float64(splat(0.0))
    for sample in range(len(tile)):
        value = to_float64(where(first <= sample, load(tile, sample, 0), 0.0))
        summed = summed + value
        squares = squares + value * value
        if sample >= window:
            gone = to_float64(where(first <= sample - window, load(tile, sample - window, 0), 0.0))
            summed = summed - gone
            squares = squares - gone * gone
        count = to_float64(smaller(larger((sample + 1) - first, 1.0), window))
        store(
            out,
            sample,
            0,
            root(larger(to_float32((squares - summed * summed / count) / count), 0.0)),
        )


@helper
def _mark_pick(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, akram: Options, out: np.ndarray
) -> None:
    """`Y` grows with the noise: on a noisy trace the mean deviation is the noise's, and must be cleared."""
    first = load(spans, FIRST, 0)
    stop = load(spans, STOP, 0)
    low = load(limits, LOW, 0)
    high = load(limits, HIGH, 0)
    summed = early = loudest = top = top_sample = splat(0.0)
    for sample in range(len(tile)):
        is_live = (first <= sample) & (stop > sample)
        deviation = load(out, sample, 0)
        size = where(is_live, magnitude(load(tile, sample, 0)), 0.0)
        summed = summed + where(is_live, deviation, 0.0)
        loudest = larger(size, loudest)
        early = where(
            first + (stop - first) * akram.early_share > sample, larger(size, early), early
        )
        is_top = (low <= sample) & (high >= sample) & (deviation > top)
        top = where(is_top, deviation, top)
        top_sample = where(is_top, sample, top_sample)
    share = smaller(early / loudest * akram.per_noise + akram.clean, akram.noisy)
    # In a corridor the signal fills much of the window, and the mean is near the maximum.
    level = smaller(share * summed / (stop - first), top * akram.highest_level)
    pick = low
    for sample in range(len(tile)):
        pick = where(
            (low <= sample) & (top_sample > sample) & (load(out, sample, 0) <= level), sample, pick
        )
    for sample in range(len(tile)):
        store(out, sample, 0, where(pick == sample, top, 0.0))


@helper
def attribute(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """Zero but at the pick. The paper's scaling to unit variance does not move it."""
    _moving_deviation(tile, spans, max(options.window, 2), out)
    _mark_pick(tile, spans, limits, options, out)


@kernel
def pick(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, picks: np.ndarray
) -> None:
    """Pick each trace where the attribute is largest."""
    for index in prange(len(tiles)):
        values = aligned_tile(tiles.shape[1])
        attribute(tiles[index], spans[index], limits[index], options, values)
        largest_in_tile(values, limits[index], index, picks)
