"""Where SEG-Y keeps things: trace header words and sample formats, as data."""

from typing import NamedTuple

import numpy as np


class Word(NamedTuple):
    """A header word: its first byte, counted from 1, and its NumPy type name."""

    byte: int
    type: str

    @property
    def size(self) -> int:
        """Its length in bytes."""
        return int(self.type[-2:]) // 8

    def overlaps(self, other: "Word") -> bool:
        """Whether the two share a byte."""
        return self.byte < other.byte + other.size and other.byte < self.byte + self.size


TRACE_HEADER_BYTES = 240
POWERS_OF_TEN = (1, 10, 100, 1000, 10_000)
WORD_TYPES = ("int16", "uint16", "int32", "uint32", "float32")

TRACE_WORDS = {
    "ffid": Word(9, "int32"),
    "channel": Word(13, "int32"),
    "source_point": Word(17, "int32"),
    "ensemble": Word(21, "int32"),
    "kind": Word(29, "int16"),
    "data_use": Word(35, "int16"),
    "offset": Word(37, "int32"),
    "receiver_z": Word(41, "int32"),
    "source_z": Word(45, "int32"),
    "source_depth": Word(49, "int32"),
    "elevation_scalar": Word(69, "int16"),
    "coordinate_scalar": Word(71, "int16"),
    "source_x": Word(73, "int32"),
    "source_y": Word(77, "int32"),
    "receiver_x": Word(81, "int32"),
    "receiver_y": Word(85, "int32"),
    "coordinate_unit": Word(89, "int16"),
    "uphole": Word(95, "int16"),
    "delay": Word(109, "int16"),
    "samples": Word(115, "uint16"),
    "interval": Word(117, "uint16"),
    "time_scalar": Word(215, "int16"),
}

# Trace identification codes, in which the other formats' kinds of trace are given too.
SEISMIC = 1
DEAD = 2
DUMMY = 3
UPHOLE = 5
HYDROPHONE = 11
VERTICAL = 12
CROSSLINE = 13
INLINE = 14

FORMAT_CODES = {
    1: "ibm32",
    2: "int32",
    3: "int16",
    4: "gain32",
    5: "ieee32",
    6: "ieee64",
    7: "int24",
    8: "int8",
    9: "int64",
    10: "uint32",
    11: "uint16",
    12: "uint64",
    15: "uint24",
    16: "uint8",
}


def scaled(values: np.ndarray, scalar: np.ndarray | int) -> np.ndarray:
    """Apply a SEG-Y scalar: negative divides, and 0 means 1."""
    return values * np.maximum(scalar, 1) / np.maximum(np.negative(scalar), 1)


def sample_bytes(sample_format: str) -> int:
    """The size of one sample."""
    return int("".join(filter(str.isdigit, sample_format))) // 8


def parse_word(name: str, place: object) -> Word | None:
    """The word at `place`, which is a byte such as 17 or text such as "17:int16"."""
    byte, _, word_type = str(place).lower().replace(" ", "").partition(":")
    word_type = word_type or TRACE_WORDS[name].type
    if not byte.isdecimal() or word_type not in WORD_TYPES:
        return None
    word = Word(int(byte), word_type)
    return word if 1 <= word.byte <= TRACE_HEADER_BYTES + 1 - word.size else None
