"""Reads picks off attributes, and measures the waveform at a pick."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import unrecorded_share
from fbpick.kernels.jit import helper, kernel, leaf, serial_kernel
from fbpick.kernels.lanes import LANES, larger, load, splat, store, where

# Rows of the result of `measure_picks`.
SNR_DB, PEAK_ROW, TROUGH_ROW, CROSSING_ROW, MEASURES = range(5)
_LARGEST_RATIO = 1e10
# A swing smaller than this share of the largest in the period after the pick is a ripple.
_LOBE_SHARE = 0.2


@kernel
def best_rows(attribute: np.ndarray, limits: np.ndarray, out: np.ndarray) -> None:
    """Each lane's row of the largest positive value within its limits, or NaN."""
    for index in prange(len(attribute)):
        tile = attribute[index]
        low, high = load(limits[index], 0, 0), load(limits[index], 1, 0)
        best, best_row, place = splat(0.0), splat(np.nan), splat(0.0)
        for row in range(len(tile)):
            value = where((low <= place) & (high >= place), load(tile, row, 0), 0.0)
            best_row, best = where(value > best, place, best_row), larger(value, best)
            place = place + 1.0
        store(out, index, 0, best_row)


@helper
def vertex(before: float, at: float, after: float) -> float:
    """How far from the middle point a parabola through three points turns, within half a step."""
    bend = before - 2 * at + after
    return min(max(0.5 * (before - after) / bend, -0.5), 0.5) if bend != 0 else 0.0


@leaf
def _energy(tile: np.ndarray, lane: int, start: int, stop: int) -> float:
    energy = 0.0
    for row in range(start, min(stop, len(tile))):
        energy += np.float64(tile[np.uint64(row), np.uint64(lane)]) ** 2
    return energy


@leaf
def _snr_db(tile: np.ndarray, lane: int, row: int, first: int, window: int) -> float:
    start = min(max(row - window, first), row)
    before, recorded = _energy(tile, lane, start, row + 1), row + 1 - start
    if recorded <= window:
        opening = _energy(tile, lane, first, first + window + 1) / (window + 1)
        floor = opening * unrecorded_share(1 - recorded / (window + 1))
        before += (window + 1 - recorded) * max(before / recorded, floor)
    after = _energy(tile, lane, row, row + window + 1)
    ratio = after / before if before > 0 else _LARGEST_RATIO
    return 20 * np.log10(min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO))


@leaf
def _next_lobe(
    tile: np.ndarray, lane: int, row: int, stop: int, sign: float, least: float
) -> float:
    """The top of the first lobe of this sign that reaches `least`."""
    top, height = -1, least
    for at in range(max(row, 1), stop):
        value = sign * tile[at, lane]
        if value > height:
            top, height = at, value
        elif top >= 0 and value < 0.5 * height:
            break
    if top < 0:
        return np.nan
    return top + vertex(tile[top - 1, lane], tile[top, lane], tile[top + 1, lane])


@leaf
def _lobes(tile: np.ndarray, lane: int, row: int, period: float) -> tuple[float, float, float]:
    stop = min(row + int(2 * period) + 2, len(tile) - 1)
    least = 0.0
    for at in range(row, min(row + int(period) + 1, stop)):
        least = max(least, _LOBE_SHARE * abs(tile[at, lane]))
    peak = _next_lobe(tile, lane, row, stop, 1.0, least)
    trough = _next_lobe(tile, lane, row, stop, -1.0, least)
    crossing = np.nan
    if np.isfinite(peak + trough):
        for at in range(int(min(peak, trough) + 0.5), stop):
            here, after = tile[at, lane], tile[at + 1, lane]
            if here * after <= 0 and here != after:
                crossing = at + here / (here - after)
                break
    return peak, trough, crossing


@serial_kernel
def measure_picks(
    tiles: np.ndarray,
    spans: np.ndarray,
    rows: np.ndarray,
    window: int,
    period: float,
    lobes_below_db: float,
    out: np.ndarray,
) -> None:
    """Wong's SNR at each pick and, below an SNR, the peak, trough and zero crossing after it.

    The SNR is `20 log10 er`: twice the usual decibel figure for a ratio of energies.
    """
    out[:] = np.nan
    for index in range(len(tiles)):
        tile = tiles[index]
        for lane in range(LANES):
            trace = index * LANES + lane
            if trace < len(rows) and 0 <= rows[trace] + 0.5 < len(tile):
                row = int(rows[trace] + 0.5)
                out[SNR_DB, trace] = _snr_db(tile, lane, row, int(spans[index, 0, lane]), window)
                if out[SNR_DB, trace] <= lobes_below_db:
                    peak, trough, crossing = _lobes(tile, lane, row, period)
                    out[PEAK_ROW, trace], out[TROUGH_ROW, trace] = peak, trough
                    out[CROSSING_ROW, trace] = crossing
