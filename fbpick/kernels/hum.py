"""Removes a steady sinusoid, fitted where a trace holds only noise. Unlike a notch, it cannot ring."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.lanes import largest, load, splat, store, where

# Band-limited noise a few periods long seldom gives a sinusoid this share of its energy.
_HUM_SHARE = 0.75
_FEWEST_CYCLES = 1.25


@helper
def _cancel(
    tile: np.ndarray,
    quiet: np.ndarray,
    waves: np.ndarray,
    cycle: float,
    found: np.ndarray,
    index: int,
) -> None:
    start, stop = load(quiet, 0, 0), load(quiet, 1, 0)
    energy = with_cosine = with_sine = cosines = sines = crossed = splat(0.0)
    for row in range(min(int(largest(stop)) + 1, len(tile))):
        inside = where((start <= row) & (stop > row), splat(1.0), 0.0)
        value, cosine, sine = load(tile, row, 0) * inside, waves[row, 0], waves[row, 1]
        energy = energy + value * value
        with_cosine, with_sine = with_cosine + value * cosine, with_sine + value * sine
        cosines, sines = cosines + inside * (cosine * cosine), sines + inside * (sine * sine)
        crossed = crossed + inside * (cosine * sine)
    determinant = cosines * sines - crossed * crossed
    in_phase = (with_cosine * sines - with_sine * crossed) / determinant
    across = (with_sine * cosines - with_cosine * crossed) / determinant
    explained = in_phase * with_cosine + across * with_sine
    is_hum = (explained > energy * _HUM_SHARE + 1e-30) & (stop - start >= _FEWEST_CYCLES * cycle)
    has_hum = where(is_hum, splat(1.0), 0.0)
    store(found, index, 0, has_hum)
    if largest(has_hum) > 0:
        for row in range(len(tile)):
            hum = where(
                is_hum & (start <= row), in_phase * waves[row, 0] + across * waves[row, 1], 0.0
            )
            store(tile, row, 0, load(tile, row, 0) - hum)


@kernel
def cancel_hum(
    tiles: np.ndarray, quiet: np.ndarray, waves: np.ndarray, cycle: float, found: np.ndarray
) -> None:
    """Subtract hum of `cycle` rows from the lanes that have it, and set `found` to 1 for those.

    `quiet[t]` holds each lane's first row of noise and one past its last. `waves` has the hum's
    cosine and sine for each row.
    """
    for index in prange(len(tiles)):
        _cancel(tiles[index], quiet[index], waves, cycle, found, index)
