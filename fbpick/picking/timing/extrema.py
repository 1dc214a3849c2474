"""Finds maxima on tiles: of an attribute, and of the lobes that follow a pick."""

import numpy as np

from fbpick.kernels.jit import leaf, serial_kernel
from fbpick.kernels.numerics import nearest, vertex
from fbpick.kernels.simd import LANES, larger, load, splat, store, where
from fbpick.kernels.tiles import HIGH, LOW


@leaf
def largest_in_tile(tile: np.ndarray, limits: np.ndarray, index: int, out: np.ndarray) -> None:
    """Put each trace's sample of the largest positive value within its limits, or NaN, in `out[index]`."""
    low = load(limits, LOW, 0)
    high = load(limits, HIGH, 0)
    best = splat(0.0)
    best_sample = splat(np.nan)
    place = splat(0.0)
    for sample in range(len(tile)):
        value = where((low <= place) & (high >= place), load(tile, sample, 0), 0.0)
        best_sample = where(value > best, place, best_sample)
        best = larger(value, best)
        place = place + 1.0
    store(out, index, 0, best_sample)


@leaf
def _next_lobe(
    tile: np.ndarray, lane: int, start: int, stop: int, sign: float, least: float
) -> float:
    """The top of the first lobe of this sign that reaches `least`."""
    top = -1
    height = least
    for at in range(max(start, 1), stop):
        value = sign * tile[at, lane]
        if value > height:
            top = at
            height = value
        elif top >= 0 and value < height / 2:
            break
    if top < 0:
        return np.nan
    return top + vertex(tile[top - 1, lane], tile[top, lane], tile[top + 1, lane])


@leaf
def _lobes(
    tile: np.ndarray, lane: int, start: int, period: float, ripple: float
) -> tuple[float, float, float]:
    stop = min(start + int(2 * period) + 2, len(tile) - 1)
    least = 0.0
    for at in range(start, min(start + int(period) + 1, stop)):
        least = max(least, ripple * abs(tile[at, lane]))
    peak = _next_lobe(tile, lane, start, stop, 1.0, least)
    trough = _next_lobe(tile, lane, start, stop, -1.0, least)
    crossing = np.nan
    if np.isfinite(peak + trough):
        for at in range(nearest(min(peak, trough)), stop):
            here = tile[at, lane]
            after = tile[at + 1, lane]
            if here * after <= 0 and here != after:
                crossing = at + here / (here - after)
                break
    return peak, trough, crossing


@serial_kernel
def find_lobes(
    tiles: np.ndarray, picks: np.ndarray, period: float, ripple: float, out: np.ndarray
) -> None:
    """Put the peak, the trough and the zero crossing after each pick in `out[:, trace]`.

    Lengths are in samples. A swing under `ripple` times the largest in the next period is skipped.
    """
    for trace in range(len(picks)):
        if picks[trace] >= 0:
            tile = tiles[trace // LANES]
            lane = trace % LANES
            lobes = _lobes(tile, lane, nearest(picks[trace]), period, ripple)
            out[0, trace], out[1, trace], out[2, trace] = lobes
