"""Measures Wong's signal-to-noise ratio at each pick."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import unrecorded_share
from fbpick.kernels.jit import kernel, leaf, signed
from fbpick.kernels.numerics import nearest
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import FIRST

_LARGEST_RATIO = 1e10


@leaf
def _energy(tile: np.ndarray, lane: int, start: int, stop: int) -> float:
    energy = 0.0
    for sample in range(start, min(stop, len(tile))):
        energy += np.float64(tile[np.uint64(sample), np.uint64(lane)]) ** 2
    return energy


@leaf
def _snr_db(tile: np.ndarray, lane: int, sample: int, first: int, window: int) -> float:
    start = min(max(sample - window, first), sample)
    before = _energy(tile, lane, start, sample + 1)
    recorded = sample + 1 - start
    if recorded <= window:
        opening = _energy(tile, lane, first, first + window + 1) / (window + 1)
        floor = opening * unrecorded_share(1 - recorded / (window + 1))
        before += (window + 1 - recorded) * max(before / recorded, floor)
    after = _energy(tile, lane, sample, sample + window + 1)
    ratio = after / before if before > 0 else _LARGEST_RATIO
    return 20 * np.log10(min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO))


@leaf
def _measure_tile(
    tiles: np.ndarray,
    spans: np.ndarray,
    picks: np.ndarray,
    window: int,
    index: int,
    out: np.ndarray,
) -> None:
    tile = tiles[index]
    for trace in range(index * LANES, min((index + 1) * LANES, len(picks))):
        lane = trace - index * LANES
        out[trace] = np.nan
        if picks[trace] >= 0 and nearest(picks[trace]) < len(tile):
            first = int(spans[index, FIRST, lane])
            out[trace] = _snr_db(tile, lane, nearest(picks[trace]), first, window)


@kernel
def measure_snr(
    tiles: np.ndarray, spans: np.ndarray, picks: np.ndarray, window: int, out: np.ndarray
) -> None:
    """`20 log10 er` at each pick, in samples: twice the usual decibels for a ratio of energies."""
    for index in prange(len(tiles)):
        _measure_tile(tiles, spans, picks, window, signed(index), out)
