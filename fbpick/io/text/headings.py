"""What a table's headings mean: other names for fbpick's columns, and units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.traces.units import METRES_PER_UNIT

_ALIASES = {
    "trace": ("trace_index",),
    "ffid": ("shot", "record", "field_record", "fieldrecord", "fldr"),
    "channel": ("chan", "ch", "tracf"),
    "time_ms": ("pick_ms", "fb_ms", "first_break_ms"),
    "source_x": ("sx", "shot_x", "src_x", "sou_x", "sourcex"),
    "source_y": ("sy", "shot_y", "src_y", "sou_y", "sourcey"),
    "source_z": ("sz", "shot_z", "src_z", "sou_z", "sourcez", "selev", "source_elevation"),
    "receiver_x": ("gx", "rx", "rec_x", "group_x", "groupx", "receiverx"),
    "receiver_y": ("gy", "ry", "rec_y", "group_y", "groupy", "receivery"),
    "receiver_z": ("gz", "rz", "rec_z", "receiverz", "gelev", "receiver_elevation"),
}
# These name a column of times only together with a unit, as in `t (s)`.
_TIME_ALIASES = {
    "time_ms": ("time", "t", "tt", "traveltime", "travel_time", "pick", "fb", "first_break"),
    "uncertainty_ms": ("uncertainty",),
    "uphole_ms": ("uphole", "uphole_time"),
    "static_ms": ("static",),
}
_UNIT_SPELLINGS = {
    "m": ("m", "metre", "metres", "meter", "meters", "masl"),
    "km": ("km",),
    "cm": ("cm",),
    "ft": ("ft", "foot", "feet"),
    "yd": ("yd", "yard", "yards"),
    "s": ("s", "sec", "second", "seconds"),
    "ms": ("ms", "msec", "millisecond", "milliseconds"),
    "us": ("us", "usec", "microsecond", "microseconds"),
    "samples": ("samples",),
    "degrees": ("deg", "degrees"),
    "dB": ("db",),
}
METRES = METRES_PER_UNIT | {"km": 1000.0, "cm": 0.01, "yd": 0.9144}
MILLISECONDS = {"s": 1000.0, "ms": 1.0, "us": 0.001}
LENGTH_COLUMNS = (
    *GEOMETRY_COLUMNS,
    "source_depth",
    "x",
    "y",
    "z",
    "distance",
    "elevation",
    "height",
)


def _by_spelling(spellings: dict[str, tuple[str, ...]]) -> dict[str, str]:
    return {spelling: name for name in spellings for spelling in spellings[name]}


_NAMES = _by_spelling(_ALIASES)
_TIME_NAMES = _by_spelling(_TIME_ALIASES)
_UNITS = _by_spelling(_UNIT_SPELLINGS)


class Heading(NamedTuple):
    """A column's name in fbpick's spelling, and the units that the table states for it."""

    name: str
    unit: str = ""  # in the heading itself
    row_unit: str = ""  # in a row of units under the headings


def unit_named(text: str) -> str:
    """The unit that a text such as `(Feet)` names; empty for any other text."""
    return _UNITS.get("_".join(_words(text)), "")


def read_headings(cells: Sequence[str], units_row: Sequence[str]) -> list[Heading]:
    """The meaning of each cell of a header row. `units_row` is empty where there is none."""
    row_units = dict(enumerate(map(unit_named, units_row)))
    plain_names = [_plain_name(cell) for cell in cells]
    headings = []
    for column, cell in enumerate(cells):
        heading = _heading(cell, row_units.get(column, ""))
        # A table may give one quantity twice, as `time_ms` and `time_s`. The plain name counts.
        if heading.name != plain_names[column] and heading.name in plain_names:
            heading = Heading(plain_names[column])
        headings.append(heading)
    return headings


def _heading(cell: str, row_unit: str) -> Heading:
    words = _words(cell)
    unit = ""
    if len(words) > 1 and words[-1] in _UNITS:
        unit = _UNITS[words.pop()]
    stem = "_".join(words).removesuffix("_in")
    if (unit or row_unit) in MILLISECONDS and stem in _TIME_NAMES:
        return Heading(_TIME_NAMES[stem], unit, row_unit)
    name = _NAMES.get(stem, stem)
    if (unit or row_unit) in METRES and name in LENGTH_COLUMNS:
        return Heading(name, unit, row_unit)
    return Heading(_plain_name(cell))


def _plain_name(cell: str) -> str:
    name = "_".join(_words(cell)).removesuffix("_m")
    return _NAMES.get(name, name)


def _words(text: str) -> list[str]:
    text = re.sub("[\u00b5\u03bc]", "u", text.lower())  # the micro sign, and Greek mu
    return re.findall(r"[a-z0-9]+", text)
