"""A value that holds 16 numbers and compiles to SIMD instructions.

Filters, running sums and argmax are serial in time but independent across traces. A *tile* is 16
traces laid out `[sample][trace]`, so one `Lanes` value is one sample of each. LLVM's own vectoriser
keeps a filter's state in memory and gives up on selects; this type keeps it in registers.

Each function's body says in NumPy what it does. `simd_codegen` holds the compiled forms.
Arithmetic, comparison and bit operators work too, with plain numbers on either side; `+=` and its
kin do not.
"""

from typing import Any

import numpy as np

from fbpick.kernels.simd_codegen import register

LANES = 16
Lanes = Any


def load(array: np.ndarray, row: int, column: int) -> Lanes:
    """`array[row, column : column + 16]` of a C-contiguous array."""
    return array[row, np.arange(column, column + LANES)]


def store(array: np.ndarray, row: int, column: int, values: Lanes) -> None:
    """Write to `array[row, column : column + 16]`."""
    array[row, np.arange(column, column + LANES)] = values


def prefetch(array: np.ndarray, row: int, column: int) -> None:
    """Have `array[row, column]` fetched into the cache, without waiting for it."""


def splat(value: float) -> Lanes:
    """One number in every lane, as float32."""
    return np.full(LANES, value, np.float32)


def lane_numbers() -> Lanes:
    """0 to 15 as float32."""
    return np.arange(LANES, dtype=np.float32)


def to_float32(values: Lanes) -> Lanes:
    """Convert; integers must be under 2**31."""
    return values.astype(np.float32)


def to_float64(values: Lanes) -> Lanes:
    """Convert, for sums that must not lose a quiet window after loud samples."""
    return values.astype(np.float64)


def bits_of(values: Lanes) -> Lanes:
    """The float32 lanes' bits as uint32."""
    return values.view(np.uint32)


def from_bits(values: Lanes) -> Lanes:
    """The float32 lanes that have these bits."""
    return values.view(np.float32)


def swap_bytes(values: Lanes) -> Lanes:
    """Reverse the bytes of each uint32."""
    return values.byteswap()


def magnitude(values: Lanes) -> Lanes:
    """Absolute values."""
    return np.abs(values)


def root(values: Lanes) -> Lanes:
    """Square roots."""
    return np.sqrt(values)


def larger(first: Lanes, second: Lanes) -> Lanes:
    """The larger in each lane; `second` where either is NaN."""
    return np.where(first > second, first, second)


def smaller(first: Lanes, second: Lanes) -> Lanes:
    """The smaller in each lane; `second` where either is NaN."""
    return np.where(first < second, first, second)


def where(mask: Lanes, if_true: Lanes, if_false: Lanes) -> Lanes:
    """Choose in each lane. One of the two may be a plain number."""
    return np.where(mask, if_true, if_false)


def total(values: Lanes) -> float:
    """The sum of the lanes."""
    return values.sum()


def largest(values: Lanes) -> float:
    """The maximum of the lanes."""
    return values.max()


def largest_up_to(values: Lanes) -> Lanes:
    """In each lane, the maximum of it and those before it."""
    return np.maximum.accumulate(values)


def largest_from(values: Lanes) -> Lanes:
    """In each lane, the maximum of it and those after it."""
    return np.maximum.accumulate(values[::-1])[::-1]


def transpose_block(
    source: np.ndarray, row: int, column: int, target: np.ndarray, to_row: int, to_column: int
) -> None:
    """Copy 8 by 8 float32 values from `source[row, column]` onward, transposed."""
    span = np.arange(8)
    target[np.ix_(to_row + span, to_column + span)] = source[np.ix_(row + span, column + span)].T


def gather_words(
    words: np.ndarray,
    traces: np.ndarray,
    starts: np.ndarray,
    shift: int,
    tile: np.ndarray,
    sample: int,
) -> None:
    """Copy the bits of 16 words of each of 16 traces into a float32 tile, from `sample` on."""
    columns = starts + shift + np.arange(LANES)[:, None]
    tile[sample : sample + LANES] = words[traces, columns].view(np.float32)


register(globals())
