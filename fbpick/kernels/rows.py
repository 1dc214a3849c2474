"""Work on traces laid out one to a row, where the lanes run along time.

A row's length is a multiple of 16, so that no loop needs a scalar tail.
"""

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.lanes import (
    LANES,
    Lanes,
    bits_of,
    from_bits,
    lane_numbers,
    load,
    splat,
    store,
    to_float32,
    total,
    transpose_block,
    where,
)


@helper
def whole_lanes(count: int) -> int:
    """`count` rounded up to a multiple of 16."""
    return (count + LANES - 1) // LANES * LANES


@helper
def logarithm(values: Lanes) -> Lanes:
    """Natural logarithms of positive, normal numbers."""
    bits = bits_of(values)
    mantissa = from_bits(bits & 0x007FFFFF | 0x3F800000)
    ratio = (mantissa - 1.41421356) / (mantissa + 1.41421356)
    squared = ratio * ratio
    series = ratio * (2.0 + squared * (2 / 3 + squared * (2 / 5 + squared * (2 / 7))))
    return (to_float32(bits >> 23) - 126.5) * 0.69314718 + series


@leaf
def tile_to_rows(tile: np.ndarray, rows: np.ndarray, row: int, column: int) -> None:
    """Copy a tile of 8 samples or more into 16 rows, from `rows[row, column]`."""
    for sample in range(0, len(tile), 8):
        at = min(sample, len(tile) - 8)
        transpose_block(tile, at, 0, rows, row, column + at)
        transpose_block(tile, at, 8, rows, row + 8, column + at)


@leaf
def rows_to_tile(rows: np.ndarray, row: int, column: int, tile: np.ndarray) -> None:
    """Fill a tile of 8 samples or more from 16 rows, from `rows[row, column]`."""
    for sample in range(0, len(tile), 8):
        at = min(sample, len(tile) - 8)
        transpose_block(rows, row, column + at, tile, at, 0)
        transpose_block(rows, row + 8, column + at, tile, at, 8)


@leaf
def row_energy(rows: np.ndarray, row: int, start: int, stop: int) -> float:
    """The energy of columns `start` up to `stop`, which must be 15 short of the row's end."""
    energy = splat(0.0)
    for column in range(start, stop, LANES):
        values = where(lane_numbers() < stop - column, load(rows, row, column), 0.0)
        energy = energy + values * values
    return total(energy)


@leaf
def resample(
    rows: np.ndarray, row: int, start: float, gain: float, out: np.ndarray, out_row: int
) -> None:
    """Fill a row of `out` from a fractional column on, by cubic Lagrange interpolation."""
    start = min(max(start, 1.0), rows.shape[1] - out.shape[1] - 3.0)
    whole = int(start)
    part = start - whole
    outer, inner = gain * part * (part - 1) / 6, gain * (part + 1) * (part - 2) / 2
    first, second = splat(outer * (2 - part)), splat(inner * (part - 1))
    third, fourth = splat(-inner * part), splat(outer * (part + 1))
    for column in range(0, out.shape[1], LANES):
        at = whole + column
        values = load(rows, row, at - 1) * first + load(rows, row, at) * second
        values = values + load(rows, row, at + 1) * third + load(rows, row, at + 2) * fourth
        store(out, out_row, column, values)


@helper
def mix(
    rows: np.ndarray, weights: np.ndarray, clear_reach: float, noisy_reach: float, out: np.ndarray
) -> None:
    """Each row's weighted mean with the others, whose share fades with distance.

    It fades by `reach / (reach + 1)` at each step. The reach runs from `clear_reach` between rows of
    weight 1 to `noisy_reach` between rows of weight 0, so a faint arrival gets a wider stack.
    """
    count = len(weights)
    shares, fading, running = np.empty(count), np.zeros(count + 1), 0.0
    for row in range(1, count):
        reach = noisy_reach + (clear_reach - noisy_reach) * max(weights[row - 1], weights[row])
        fading[row] = reach / (reach + 1)
    for row in range(count):
        running = running * fading[row] + weights[row]
        shares[row] = running
    running = 0.0
    for row in range(count - 1, -1, -1):
        shares[row] = 1 / (shares[row] + running)
        running = (running + weights[row]) * fading[row]
    for column in range(0, rows.shape[1], LANES):
        summed = splat(0.0)
        for row in range(count):
            summed = summed * fading[row] + load(rows, row, column) * weights[row]
            store(out, row, column, summed)
        summed = splat(0.0)
        for row in range(count - 1, -1, -1):
            store(out, row, column, (load(out, row, column) + summed) * shares[row])
            summed = (summed + load(rows, row, column) * weights[row]) * fading[row]
