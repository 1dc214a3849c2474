"""Reads SEG-2 traces as SEG-Y header words, and samples as they are stored."""

import re
from collections import defaultdict
from math import ceil

import numpy as np

from fbpick.errors import InputError
from fbpick.io.layout import Layout, ordered_type
from fbpick.io.peek import Peek, number_in_name, opened
from fbpick.io.samples import plain_values
from fbpick.io.seg2.directory import Block, Trace, read_directory
from fbpick.io.seg2.keys import LOCATIONS, Keys
from fbpick.traces.batch import Columns, Samples
from fbpick.traces.segy_fields import CROSSLINE, INLINE, SEISMIC, VERTICAL, sample_bytes

_METRES = {"CENTIMETERS": 0.01, "INCHES": 0.0254}
# Positions become whole numbers of this many to a unit, as under a SEG-Y scalar.
_PER_UNIT = 10_000
# The standard gives the names under RECEIVER only as examples. The first that matches counts.
_COMPONENTS = (
    (r"VERT|^[VZ](_|$)", VERTICAL),
    (r"^SV|RADIAL|IN_?LINE|LONGI|EAST|^[XE](_|$)", INLINE),
    (r"^SH|TRANS|CROSS|HORIZ|NORTH|^[YN](_|$)", CROSSLINE),
)


class Seg2Reader:
    """One thread's access to a SEG-2 file."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        with opened(layout.path) as peek:
            self.traces = read_directory(peek)[1]
        longest = max(trace.samples for trace in self.traces)
        if (len(self.traces), longest) != (layout.traces, layout.samples):
            raise InputError(f"{layout.path}: it changed while it was being read. Run again.")
        self.kinds = _kinds(self.traces)

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The SEG-Y header words that these traces' strings stand for."""
        rows = [self._words(index) for index in range(start, stop)]
        return {name: np.array([row.get(name, 0) for row in rows]) for name in names}

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""
        out = np.zeros((stop - start, self.layout.samples), np.float32)
        with opened(self.layout.path) as peek, np.errstate(over="ignore", invalid="ignore"):
            for row, trace in enumerate(self.traces[start:stop]):
                parts = [_values(peek, block, self.layout.byte_order) for block in trace.blocks]
                out[row, : trace.samples] = np.concatenate(parts)
        return Samples.of(out)

    def _words(self, index: int) -> dict[str, float]:
        keys = self.traces[index].keys
        return {
            # With no shot number inside, the one in the file's name is that of the field log.
            "ffid": int(keys.number("SHOT_SEQUENCE_NUMBER")) or number_in_name(self.layout.path),
            "channel": int(keys.number("CHANNEL_NUMBER", index + 1)),
            "kind": self.kinds[index],
            "delay": round(1e3 * keys.number("DELAY"), 9),
            "descaling": abs(keys.number("DESCALING_FACTOR")),
            "coordinate_scalar": -_PER_UNIT,
            "elevation_scalar": -_PER_UNIT,
            **_position(keys, "source"),
            **_position(keys, "receiver"),
        }


def _position(keys: Keys, end: str) -> dict[str, float]:
    """A lone number is a distance along the line. What is not given is unknown."""
    given = keys.numbers(f"{end.upper()}_LOCATION")
    place = {
        "x": given[0] if given else np.nan,
        "y": given[1] if len(given) > 1 else np.nan,
        "z": given[2] + keys.number("DATUM") if len(given) > 2 else np.nan,
    }
    if len(given) == 1:
        place["y"] = 0.0
    scale = _PER_UNIT * _METRES.get(keys.word("UNITS"), 1)
    # Adding 0 clears the sign of a negative zero.
    return {f"{end}_{axis}": round(value * scale, 0) + 0.0 for axis, value in place.items()}


def _kinds(traces: list[Trace]) -> list[int]:
    """A sensor's direction makes it a component only where its station has another direction."""
    directions = [_direction(trace) for trace in traces]
    stations = [tuple(trace.keys.get(key) for key in LOCATIONS) for trace in traces]
    at_station = defaultdict(set)
    for station, direction in zip(stations, directions, strict=True):
        if direction:
            at_station[station].add(direction)
    return [
        direction if direction and len(at_station[station]) > 1 else trace.kind
        for trace, station, direction in zip(traces, stations, directions, strict=True)
    ]


def _direction(trace: Trace) -> int | None:
    name = trace.keys.word("RECEIVER")
    if not name or trace.kind != SEISMIC:
        return None
    return next((kind for pattern, kind in _COMPONENTS if re.search(pattern, name)), None)


def _values(peek: Peek, block: Block, order: str) -> np.ndarray:
    if block.sample_format == "float20":
        size = 10 * ceil(block.samples / 4)
        data = peek.read(block.byte, size).ljust(size, b"\0")
        return _unpack_float20(data, order)[: block.samples]
    size = block.samples * sample_bytes(block.sample_format)
    data = peek.read(block.byte, size).ljust(size, b"\0")
    return plain_values(np.frombuffer(data, np.uint8), block.sample_format, order)


def _unpack_float20(data: bytes, order: str) -> np.ndarray:
    """Each ten bytes hold four 4-bit exponents, then four ones'-complement mantissas."""
    groups = np.frombuffer(data, ordered_type("int16", order)).reshape(-1, 5).astype(np.int64)
    exponents = groups[:, :1] >> np.arange(0, 16, 4) & 15
    return ((groups[:, 1:] + (groups[:, 1:] < 0)) << exponents).ravel()
