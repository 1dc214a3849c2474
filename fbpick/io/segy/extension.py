"""Revision 2's trace header extension 1, whose non-zero values override the standard header."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.io.layout import word_column
from fbpick.traces.batch import Columns
from fbpick.traces.segy_fields import TRACE_HEADER_BYTES, TRACE_WORDS, Word

EXTENDED_BYTES = 2 * TRACE_HEADER_BYTES
_NAMES = [np.frombuffer("SEG00001".encode(code), np.uint8) for code in ("ascii", "cp037")]
# Bytes count from the start of the extension.
_WORDS = {
    "ffid": Word(17, "int64"),
    "ensemble": Word(25, "int64"),
    "receiver_z": Word(33, "float64"),
    "source_z": Word(49, "float64"),
    "source_depth": Word(57, "float64"),
    "source_x": Word(97, "float64"),
    "source_y": Word(105, "float64"),
    "receiver_x": Word(113, "float64"),
    "receiver_y": Word(121, "float64"),
    "offset": Word(129, "float64"),
    "samples": Word(137, "uint32"),
    "interval": Word(145, "float64"),
    "extensions": Word(157, "uint16"),
}
_SCALAR_OF = {
    **dict.fromkeys(("source_x", "source_y", "receiver_x", "receiver_y"), "coordinate_scalar"),
    **dict.fromkeys(("source_z", "receiver_z", "source_depth"), "elevation_scalar"),
}


def extension_word(headers: np.ndarray, name: str, byte_order: str) -> np.ndarray:
    """A word from rows of both headers' bytes; 0 where it is junk or the extension is another."""
    extension = headers[:, TRACE_HEADER_BYTES:EXTENDED_BYTES]
    is_named = np.logical_or.reduce([(extension[:, -8:] == mark).all(axis=1) for mark in _NAMES])
    values = word_column(extension, _WORDS[name], byte_order)
    if values.dtype.kind != "f":
        return np.where(is_named, values, 0).astype(np.int64)
    with np.errstate(invalid="ignore"):
        return np.where(is_named & (np.abs(values) < 1e12) & (np.abs(values) > 1e-12), values, 0.0)


def first_extension_word(data: bytes, name: str, byte_order: str) -> float:
    """The same, from the bytes at the start of one trace."""
    row = np.frombuffer(data.ljust(EXTENDED_BYTES, b"\0"), np.uint8)[None]
    return extension_word(row, name, byte_order)[0].item()


def overridden(words: Columns, headers: np.ndarray, byte_order: str, settings: Input) -> Columns:
    """The words with the extension's values, but for those that `input.header_bytes` moves.

    No scalar applies to the extension, so its lengths are put on the standard words' scale.
    """
    places = settings.words()
    out = dict(words)
    for name in words.keys() & _WORDS.keys():
        if places[name] != TRACE_WORDS[name]:
            continue
        values = extension_word(headers, name, byte_order)
        if key := _SCALAR_OF.get(name):
            scalar = getattr(settings, key)
            if scalar == "header":
                scalar = np.nan_to_num(word_column(headers, places[key], byte_order).astype(float))
            values = values * np.maximum(-scalar, 1) / np.maximum(scalar, 1)
        out[name] = np.where(values != 0, values, words[name])
    return out
