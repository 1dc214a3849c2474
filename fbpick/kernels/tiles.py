"""Tiles: 16 traces laid out `[sample][trace]`, so that one SIMD value is one sample of each."""

import numpy as np

from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.simd import LANES, Lanes, bits_of, from_bits, to_float32, transpose_block

# A tile's `spans` hold, for each trace, its first recorded sample, one past its last, and the
# sample of the shot instant. Its `limits` hold the first and last sample that may be picked.
FIRST, STOP, SHOT = range(3)
LOW, HIGH = range(2)

_ROOT_TWO = 1.41421356
_LOG_TWO = 0.69314718


def empty_tiles(count: int, length: int) -> np.ndarray:
    """Tiles whose samples each fill one cache line, rather than straddle two."""
    return aligned_row(count * length * LANES).reshape(count, length, LANES)


@helper
def aligned_row(length: int) -> np.ndarray:
    """An unfilled float32 array `[1, length]` that starts on a cache line."""
    room = np.empty(length + LANES, np.float32)
    start = -np.int64(room.ctypes.data) % (4 * LANES) // 4
    return room[start : start + length].reshape(1, length)


@helper
def aligned_tile(length: int) -> np.ndarray:
    """One unfilled tile that starts on a cache line."""
    return aligned_row(length * LANES).reshape(length, LANES)


def by_lane(values: np.ndarray) -> np.ndarray:
    """One value for each trace as `[tile, lane]`; spare lanes repeat the last trace."""
    lanes = np.empty(whole_lanes(len(values)), values.dtype)
    lanes[: len(values)] = values
    lanes[len(values) :] = values[-1:]
    return lanes.reshape(-1, LANES)


@helper
def whole_lanes(count: int) -> int:
    """`count` rounded up to a multiple of 16."""
    return (count + LANES - 1) // LANES * LANES


@helper
def logarithm(values: Lanes) -> Lanes:
    """Natural logarithms of positive, normal numbers.

    For `x = m 2^e`, `ln x = (e + 1/2) ln 2 + 2 atanh((m - √2) / (m + √2))`, by its Taylor series.
    """
    bits = bits_of(values)
    mantissa = from_bits(bits & 0x007FFFFF | 0x3F800000)
    ratio = (mantissa - _ROOT_TWO) / (mantissa + _ROOT_TWO)
    squared = ratio * ratio
    series = ratio * (2.0 + squared * (2 / 3 + squared * (2 / 5 + squared * (2 / 7))))
    return (to_float32(bits >> 23) - 126.5) * _LOG_TWO + series


@serial_kernel
def tiles_to_traces(tiles: np.ndarray, margin: int, traces: np.ndarray) -> None:
    """Copy tiles of 8 samples or more into `[trace, sample]`, between margins of zeros."""
    length = tiles.shape[1]
    for index in range(len(tiles)):
        tile = tiles[index]
        for trace in range(index * LANES, (index + 1) * LANES):
            for sample in range(margin):
                traces[trace, np.uint64(sample)] = 0.0
            for sample in range(margin + length, 2 * margin + length):
                traces[trace, np.uint64(sample)] = 0.0
        for sample in range(0, length, 8):
            at = min(sample, length - 8)
            transpose_block(tile, at, 0, traces, index * LANES, margin + at)
            transpose_block(tile, at, 8, traces, index * LANES + 8, margin + at)
