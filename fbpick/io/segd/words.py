"""The SEG-Y header words that a SEG-D trace's headers stand for."""

import numpy as np

from fbpick.io.segd.layout import Stretch
from fbpick.io.segd.traces import HEADER_BYTES
from fbpick.traces.batch import Columns
from fbpick.traces.segy_fields import CROSSLINE, DEAD, DUMMY, HYDROPHONE, INLINE, SEISMIC, VERTICAL

# By sensor type: a hydrophone, then geophones and accelerometers in four directions each.
_KINDS = np.full(256, SEISMIC)
_KINDS[1] = HYDROPHONE
_KINDS[2:6] = _KINDS[6:10] = (VERTICAL, INLINE, CROSSLINE, CROSSLINE)
_DECIMAL = 10 * (np.arange(256) >> 4) + (np.arange(256) & 15)
_RECEIVER_AXES = ("receiver_x", "receiver_y", "receiver_z")


def common_words(stretch: Stretch) -> dict[str, float]:
    """The words that are the same all through a stretch."""
    return {
        "ffid": stretch.ffid,
        "ensemble": stretch.record,
        "source_line": stretch.source_line,
        "source_point": stretch.source_point,
        "source_index": stretch.source_index,
        "source_x": stretch.source_x,
        "source_y": stretch.source_y,
        "source_z": stretch.source_z,
        "source_depth": stretch.source_depth,
        "uphole": stretch.uphole_ms,
        "descaling": stretch.descaling,
    }


def own_words(headers: np.ndarray, stretch: Stretch) -> Columns:
    """The words of each trace, from rows of header bytes."""
    if stretch.first_channel:
        channel = stretch.first_channel + np.arange(len(headers))
    else:
        channel = 100 * _DECIMAL[headers[:, 4]] + _DECIMAL[headers[:, 5]]
    # Revision 0 has no extension, and reads as if it had a blank one.
    extension = headers[:, HEADER_BYTES:]
    if not extension.size:
        extension = np.zeros((len(headers), 32), np.uint8)
    line = _station(extension, 1, 11)
    point = _station(extension, 4, 16)
    return {
        "channel": channel,
        "kind": _kinds(headers, extension, stretch),
        "delay": stretch.delay_ms + stretch.skew_step_ms * headers[:, 10],
        "receiver_line": line,
        "receiver_point": point,
        "receiver_index": np.where((line != 0) | (point != 0), np.maximum(extension[:, 6], 1), 0),
        **dict(zip(_RECEIVER_AXES, _position(headers, stretch), strict=True)),
    }


def _kinds(headers: np.ndarray, extension: np.ndarray, stretch: Stretch) -> np.ndarray:
    if stretch.is_test:
        return np.full(len(headers), DUMMY)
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
