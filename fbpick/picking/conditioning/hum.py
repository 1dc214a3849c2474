"""Removes a steady sinusoid, fitted where a trace holds only noise. Unlike a notch, it cannot ring."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.numerics import TINY
from fbpick.kernels.simd import largest, load, splat, store, where
from fbpick.kernels.tiles import FIRST, STOP


@helper
def _cancel(
    tile: np.ndarray,
    quiet: np.ndarray,
    waves: np.ndarray,
    shortest: float,
    least_share: float,
    found: np.ndarray,
    index: int,
) -> None:
    start = load(quiet, FIRST, 0)
    stop = load(quiet, STOP, 0)
    energy = with_cosine = with_sine = cosines = sines = crossed = splat(0.0)
    for sample in range(min(int(largest(stop)) + 1, len(tile))):
        inside = where((start <= sample) & (stop > sample), splat(1.0), 0.0)
        value = load(tile, sample, 0) * inside
        cosine = waves[sample, 0]
        sine = waves[sample, 1]
        energy = energy + value * value
        with_cosine = with_cosine + value * cosine
        with_sine = with_sine + value * sine
        cosines = cosines + inside * (cosine * cosine)
        sines = sines + inside * (sine * sine)
        crossed = crossed + inside * (cosine * sine)
    determinant = cosines * sines - crossed * crossed
    in_phase = (with_cosine * sines - with_sine * crossed) / determinant
    across = (with_sine * cosines - with_cosine * crossed) / determinant
    explained = in_phase * with_cosine + across * with_sine
    is_hum = (explained > energy * least_share + TINY) & (stop - start >= shortest)
    has_hum = where(is_hum, splat(1.0), 0.0)
    store(found, index, 0, has_hum)
    if largest(has_hum) > 0:
        for sample in range(len(tile)):
            hum = where(
                is_hum & (start <= sample),
                in_phase * waves[sample, 0] + across * waves[sample, 1],
                0.0,
            )
            store(tile, sample, 0, load(tile, sample, 0) - hum)


@kernel
def cancel_hum(
    tiles: np.ndarray,
    quiet: np.ndarray,
    waves: np.ndarray,
    shortest: float,
    least_share: float,
    found: np.ndarray,
) -> None:
    """Subtract the least-squares sinusoid from the traces that hum, and set their `found` to 1.

    It is fitted on the span `quiet[t]`, which must be `shortest` samples long, and must explain
    `least_share` of the energy there. `waves` has the hum's cosine and sine for each sample.
    """
    for index in prange(len(tiles)):
        _cancel(tiles[index], quiet[index], waves, shortest, least_share, found, index)
