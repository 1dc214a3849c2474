"""The steepest rise of short-term over long-term average energy (Han, Wong and Bancroft, 2009)."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import cumulative_energy, energy_between, energy_floor, opening_power
from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.simd import larger, load, splat, store, where
from fbpick.kernels.tiles import FIRST, aligned_tile
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.extrema import largest_in_tile

WINDOW = "window"


@helper
def _rise(tile: np.ndarray, spans: np.ndarray, short: int, long: int, out: np.ndarray) -> None:
    first = load(spans, FIRST, 0)
    sums = cumulative_energy(tile, first)
    opening = opening_power(sums, spans[FIRST], short)
    floor = energy_floor(sums)
    previous = splat(1.0)
    for sample in range(len(tile)):
        # Before the record begins, both windows are made up at the first window's level.
        recorded = (sample + 1) - first
        near = (
            energy_between(sums, sample + 1 - short, sample + 1)
            + larger(short - recorded, 0.0) * opening
        )
        far = (
            energy_between(sums, sample + 1 - long, sample + 1)
            + larger(long - recorded, 0.0) * opening
        )
        ratio = where(recorded > 0.0, (near / short + floor) / (far / long + floor), 1.0)
        store(out, sample, 0, larger(ratio - previous, 0.0))
        previous = ratio


@helper
def attribute(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """The step in STA/LTA from the sample before. Both windows end at the sample."""
    _rise(tile, spans, options.window, options.long_window, out)


@kernel
def pick(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, picks: np.ndarray
) -> None:
    """Pick each trace where the attribute is largest."""
    for index in prange(len(tiles)):
        values = aligned_tile(tiles.shape[1])
        attribute(tiles[index], spans[index], limits[index], options, values)
        largest_in_tile(values, limits[index], index, picks)
