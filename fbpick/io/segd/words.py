"""The SEG-Y header words that a SEG-D trace's headers stand for."""

import numpy as np

from fbpick.io.segd.layout import STRETCH_TYPE, Stretch
from fbpick.io.segd.traces import HEADER_BYTES
from fbpick.traces.batch import Columns
from fbpick.traces.segy_fields import CROSSLINE, DEAD, DUMMY, HYDROPHONE, INLINE, SEISMIC, VERTICAL

# By sensor type: a hydrophone, then geophones and accelerometers in four directions each.
_KINDS = np.full(256, SEISMIC)
_KINDS[1] = HYDROPHONE
_KINDS[2:6] = _KINDS[6:10] = (VERTICAL, INLINE, CROSSLINE, CROSSLINE)
_DECIMAL = 10 * (np.arange(256) >> 4) + (np.arange(256) & 15)
_RECEIVER_AXES = ("receiver_x", "receiver_y", "receiver_z")
# The words that are the same all through a stretch, and the field that holds each.
_STRETCH_WORDS = {
    "ffid": "ffid",
    "ensemble": "record",
    "source_line": "source_line",
    "source_point": "source_point",
    "source_index": "source_index",
    "source_x": "source_x",
    "source_y": "source_y",
    "source_z": "source_z",
    "source_depth": "source_depth",
    "uphole": "uphole_ms",
    "descaling": "descaling",
}


def header_shape(stretch: Stretch) -> tuple[int, int, float]:
    """Equal for the stretches whose headers `trace_words` can take together."""
    return stretch.header_bytes, stretch.position_byte, stretch.revision


def trace_words(headers: np.ndarray, stretches: list[Stretch]) -> Columns:
    """The words of these stretches' traces, whose `headers` have shape (traces, header bytes)."""
    table = np.array(stretches, STRETCH_TYPE)

    def each_trace(name: str) -> np.ndarray:
        return table[name].repeat(table["traces"])

    first_rows = np.cumsum(table["traces"]) - table["traces"]
    counted = np.arange(len(headers)) + (table["first_channel"] - first_rows).repeat(
        table["traces"]
    )
    numbered = 100 * _DECIMAL[headers[:, 4]] + _DECIMAL[headers[:, 5]]
    # Revision 0 has no extension, and reads as if it had a blank one.
    extension = headers[:, HEADER_BYTES:]
    if not extension.size:
        extension = np.zeros((len(headers), 32), np.uint8)
    line = _station(extension, 1, 11)
    point = _station(extension, 4, 16)
    return {
        **{word: each_trace(name) for word, name in _STRETCH_WORDS.items()},
        "channel": np.where(each_trace("first_channel") > 0, counted, numbered),
        "kind": np.where(each_trace("is_test"), DUMMY, _kinds(headers, extension)),
        "delay": each_trace("delay_ms") + each_trace("skew_step_ms") * headers[:, 10],
        "receiver_line": line,
        "receiver_point": point,
        "receiver_index": np.where((line != 0) | (point != 0), np.maximum(extension[:, 6], 1), 0),
        **dict(zip(_RECEIVER_AXES, _position(headers, stretches[0]), strict=True)),
    }


def _kinds(headers: np.ndarray, extension: np.ndarray) -> np.ndarray:
    edit = headers[:, 11]
    is_zeroed = (edit == 1) | (edit == 2)
    return np.where(is_zeroed, DEAD, _KINDS[extension[:, 20]])


def _station(extension: np.ndarray, byte: int, extended_byte: int) -> np.ndarray:
    """A line or point number in three bytes. FFFFFF leads to five, of which two are a fraction."""
    whole = _column(extension, byte, ">i4") >> 8
    is_extended = whole == -1
    if not is_extended.any():
        return whole.astype(np.float64)
    extended = _column(extension, extended_byte, ">i8") >> 24
    is_blank = extended >> 16 == -1
    return np.where(is_extended, np.where(is_blank, 0, extended / 65_536), whole)


def _position(headers: np.ndarray, stretch: Stretch) -> np.ndarray:
    """Easting, northing and elevation, of shape (3, traces); NaN where they are not given."""
    place = np.full((3, len(headers)), np.nan)
    if not stretch.position_byte:
        return place
    block = headers[:, stretch.position_byte :]
    with np.errstate(invalid="ignore"):
        place[0] = _column(block, 1, ">f8")
        place[1] = _column(block, 9, ">f8")
        if stretch.revision >= 3:
            place[2] = _column(block, 17, ">f8")
            is_given = block[:, 26] == 1
        else:  # Sercel's own fields, which are zeros unless they are used
            place[2] = _column(block, 17, ">f4")
            is_given = (place[0] != 0) | (place[1] != 0)
        return np.where(is_given & (np.abs(place) < 1e12), place, np.nan)


def _column(block: np.ndarray, byte: int, kind: str) -> np.ndarray:
    """The field that starts at a byte, counted from 1."""
    size = np.dtype(kind).itemsize
    return block[:, byte - 1 : byte - 1 + size].view(kind)[:, 0]
