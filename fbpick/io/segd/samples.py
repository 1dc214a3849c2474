"""SEG-D's sample formats, by their format code."""

from functools import cache
from math import ceil
from typing import NamedTuple

import numpy as np

from fbpick.io.samples import samples_in_rows
from fbpick.traces.batch import Samples

# Each code's name, and the bits of one sample. 9058 is in no revision, but some recorders use it
# for little-endian floats.
FORMATS = {
    8015: ("binary20", 20),
    8022: ("quaternary8", 8),
    8024: ("quaternary16", 16),
    8036: ("int24", 24),
    8038: ("int32", 32),
    8042: ("hexadecimal8", 8),
    8044: ("hexadecimal16", 16),
    8048: ("ibm32", 32),
    8058: ("ieee32", 32),
    8080: ("ieee64", 64),
    9058: ("ieee32", 32),
}


class _ShortFloat(NamedTuple):
    """A sign, an exponent and a fraction. The value is `fraction * base**exponent`."""

    exponent_bits: int
    fraction_bits: int
    base: float
    is_complemented: bool  # whether a negative sample's fraction has its bits inverted


_SHORT_FLOATS = {
    8022: _ShortFloat(3, 4, 4.0, True),
    8024: _ShortFloat(3, 12, 4.0, True),
    8042: _ShortFloat(2, 5, 16.0, False),
    8044: _ShortFloat(2, 13, 16.0, False),
}


def byte_order_of(code: int) -> str:
    """The byte order of the samples. Headers are always big-endian."""
    return "little" if code == 9058 else "big"


def data_bytes(code: int, samples: int) -> int:
    """The size of one trace's samples."""
    if code == 8015:
        return 10 * ceil(samples / 4)
    return samples * FORMATS[code][1] // 8


def segd_samples(rows: np.ndarray, header_bytes: int, samples: int, code: int) -> Samples:
    """The samples in rows of trace bytes, without descaling."""
    data = rows[:, header_bytes:]
    if code == 8015:
        return Samples.of(_unpack_20_bits(data)[:, :samples])
    if code in _SHORT_FLOATS:
        patterns = data.view(">u2") if FORMATS[code][1] == 16 else data
        return Samples.of(_all_values(code)[patterns])
    return samples_in_rows(rows, header_bytes, FORMATS[code][0], byte_order_of(code))


@cache
def _all_values(code: int) -> np.ndarray:
    """The value of every bit pattern, so that decoding is one look-up."""
    form = _SHORT_FLOATS[code]
    patterns = np.arange(2 << (form.exponent_bits + form.fraction_bits))
    is_negative = patterns >= len(patterns) // 2
    exponent = (patterns >> form.fraction_bits) % 2**form.exponent_bits
    if form.is_complemented:
        patterns = np.where(is_negative, ~patterns, patterns)
    fraction = patterns % 2**form.fraction_bits / 2**form.fraction_bits
    size = fraction * form.base**exponent
    return np.where(is_negative, -size, size).astype(np.float32)


def _unpack_20_bits(data: np.ndarray) -> np.ndarray:
    """Ten bytes hold four exponents, the first in the top bits, then four signed fractions."""
    groups = data.view(">i2").astype(np.int32).reshape(len(data), -1, 5)
    exponents = groups[..., :1] >> np.array([12, 8, 4, 0], np.int32) & 15
    # Adding 1 to a negative number turns one's complement into two's.
    fractions = groups[..., 1:] + (groups[..., 1:] < 0)
    return np.ldexp(fractions.astype(np.float32), exponents - 15).reshape(len(data), -1)
