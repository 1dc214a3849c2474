"""The steepest rise of short-term over long-term average energy (Han, Wong and Bancroft, 2009)."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import (
    STABILISER,
    cumulative_energy,
    energy_between,
    opening_power,
)
from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.lanes import larger, load, splat, store, where
from fbpick.kernels.methods import Options

WINDOW_PERIODS = 1.0


@helper
def _rise(tile: np.ndarray, spans: np.ndarray, short: int, long: int, out: np.ndarray) -> None:
    first = load(spans, 0, 0)
    sums = cumulative_energy(tile, first)
    opening = opening_power(sums, spans[0], short)
    floor, previous = energy_between(sums, 0, len(tile)) * STABILISER + 1e-37, splat(1.0)
    for row in range(len(tile)):
        # Before the record begins, both windows are made up at the first window's level.
        recorded = (row + 1) - first
        near = (
            energy_between(sums, row + 1 - short, row + 1) + larger(short - recorded, 0.0) * opening
        )
        far = energy_between(sums, row + 1 - long, row + 1) + larger(long - recorded, 0.0) * opening
        ratio = where(recorded > 0.0, (near / short + floor) / (far / long + floor), 1.0)
        store(out, row, 0, larger(ratio - previous, 0.0))
        previous = ratio


@kernel
def attribute(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """The step in STA/LTA from the sample before. Both windows end at the sample."""
    for index in prange(len(tiles)):
        _rise(tiles[index], spans[index], options.window, options.long_window, out[index])
