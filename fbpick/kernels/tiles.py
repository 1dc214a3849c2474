"""Tiles: 16 traces laid out `[sample][trace]`, so that one SIMD value is one sample of each."""

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.simd import LANES, Lanes, bits_of, from_bits, to_float32, transpose_block

# A tile's `spans` hold, for each trace, its first recorded sample, one past its last, and the
# sample of the shot instant. Its `limits` hold the first and last sample that may be picked.
FIRST, STOP, SHOT = range(3)
LOW, HIGH = range(2)

_ROOT_TWO = 1.41421356
_LOG_TWO = 0.69314718


def empty_tiles(count: int, length: int) -> np.ndarray:
    """Tiles whose samples each fill one cache line, rather than straddle two."""
    room = np.empty((count * length + 1) * LANES, np.float32)
    start = -room.ctypes.data % (4 * LANES) // 4
    return room[start : start + count * length * LANES].reshape(count, length, LANES)


def by_lane(values: np.ndarray) -> np.ndarray:
    """One value for each trace as `[tile, lane]`; spare lanes repeat the last trace."""
    spare = -len(values) % LANES
    return np.concatenate([values, values[-1:].repeat(spare)]).reshape(-1, LANES)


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


@leaf
def tile_to_traces(tile: np.ndarray, traces: np.ndarray, trace: int, start: int) -> None:
    """Copy a tile of 8 samples or more into 16 traces, from `traces[trace, start]`."""
    for sample in range(0, len(tile), 8):
        at = min(sample, len(tile) - 8)
        transpose_block(tile, at, 0, traces, trace, start + at)
        transpose_block(tile, at, 8, traces, trace + 8, start + at)


@leaf
def traces_to_tile(traces: np.ndarray, trace: int, start: int, tile: np.ndarray) -> None:
    """Fill a tile of 8 samples or more from 16 traces, from `traces[trace, start]`."""
    for sample in range(0, len(tile), 8):
        at = min(sample, len(tile) - 8)
        transpose_block(traces, trace, start + at, tile, at, 0)
        transpose_block(traces, trace + 8, start + at, tile, at, 8)
