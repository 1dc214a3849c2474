"""Reads SEG-2, the one-shot format of engineering seismographs, as SEG-Y header words and samples.

Samples are as stored: no descaling factor is applied, since picking does not depend on scale.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.gather import MAX_SAMPLES
from fbpick.io.layout import Findings, Layout, ordered_type
from fbpick.io.peek import Peek, opened, unpacked_name
from fbpick.io.samples import plain_values
from fbpick.traces.batch import Columns, Samples
from fbpick.traces.segy_fields import TRACE_WORDS

MARKS = {b"\x55\x3a": "little", b"\x3a\x55": "big"}
_TRACE_MARK = 0x4422
_FORMATS = {
    1: ("int16", 2),
    2: ("int32", 4),
    3: ("float20", 2.5),
    4: ("ieee32", 4),
    5: ("ieee64", 8),
}
_KINDS = {"DEAD": 2, "TEST_DATA": 3, "UPHOLE": 5}
_LOCATIONS = ("SOURCE_LOCATION", "RECEIVER_LOCATION")
_LONE_COMMA = re.compile(r"[-+]?\d+,\d+")
_FEET = ("FEET", "FOOT", "FT")
_METRES = {"CENTIMETERS": 0.01, "INCHES": 0.0254}
# Positions become whole numbers of this many to a unit, as under a SEG-Y scalar.
_PER_UNIT = 10_000


class _Trace(NamedTuple):
    data_start: int
    samples: int
    code: int
    keys: dict[str, str]

    def numbers(self, key: str) -> list[float]:
        text = self.keys.get(key, "")
        if key in _LOCATIONS and self._has_separating_commas(text):
            text = text.replace(",", " ")
        found = re.findall(r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)
        values = [float(text.replace(",", ".")) for text in found]
        return [value if abs(value) < 1e12 else 0.0 for value in values]

    def number(self, key: str, otherwise: float = 0.0) -> float:
        return (self.numbers(key) or [otherwise])[0]

    @property
    def has_decimal_commas(self) -> bool:
        return "," in self.keys.get("SAMPLE_INTERVAL", "")

    def _has_separating_commas(self, text: str) -> bool:
        """As in `1.5,2.5` and `1,2,3`, but not `1,5 2,5`. A lone `1,5` follows the interval."""
        if _LONE_COMMA.fullmatch(text):
            return not self.has_decimal_commas
        return "." in text or re.search(r"\d,[-+]?\d+,[-+]?\d", text) is not None


def is_seg2(peek: Peek) -> bool:
    """By its mark, and a revision or first trace that tells it from an SU trace number."""
    order = MARKS.get(peek.read(0, 2))
    if order is None:
        return False
    mark = "<" if order == "little" else ">"
    (first,) = struct.unpack(mark + "I", peek.read(32, 4).ljust(4))
    has_trace = peek.read(first, 2) == struct.pack(mark + "H", _TRACE_MARK)
    return has_trace or peek.read(2, 2) in (b"\1\0", b"\0\1")


def probe_seg2(peek: Peek, settings: Input, findings: Findings) -> Layout:
    """The layout of a SEG-2 file."""
    order, traces = _directory(peek)
    first = traces[0]
    lengths = [trace.samples for trace in traces]
    if min(lengths) < max(lengths):
        findings.warnings.append(
            f"traces differ in length, from {min(lengths):,} to {max(lengths):,} samples. Shorter "
            "ones are padded with zeros."
        )
    places = (trace.keys.get(key, "") for trace in traces for key in _LOCATIONS)
    if not first.has_decimal_commas and any(map(_LONE_COMMA.fullmatch, places)):
        findings.warnings.append(
            "positions such as 12,5 are read as x and y, since SAMPLE_INTERVAL has no decimal "
            "comma. If they are single numbers, give the positions in input.geometry_csv."
        )
    intervals = {trace.number("SAMPLE_INTERVAL") for trace in traces}
    dt_ms = settings.dt_ms
    if dt_ms == "auto":
        if len(intervals) > 1 or not 1e-9 <= min(intervals) <= 1e3:
            raise InputError(
                f"{peek.path}: its traces do not give one SAMPLE_INTERVAL (found "
                f"{sorted(intervals)[:4]} s). Set input.dt_ms, as in --set input.dt_ms=0.25."
            )
        dt_ms = float(f"{1e3 * intervals.pop():.12g}")
    findings.reasons.append(f"SEG-2, {order}-endian: its first two bytes say so")
    if settings.delay_ms == "header" and (delay_s := first.number("DELAY")) > 0:
        findings.warnings.append(
            f"DELAY puts the first sample {1e3 * delay_s:g} ms after the shot. Some seismographs "
            f"write a pre-trigger so; if this is one, set input.delay_ms = {-1e3 * delay_s:g}."
        )
    unit = "ft" if first.keys.get("UNITS", "").upper() in _FEET else "m"
    sample_format = _FORMATS[first.code][0]
    return Layout(
        peek.path, "seg2", order, sample_format, max(lengths), len(traces), dt_ms, 0, 0, 0, unit
    )


class Seg2Reader:
    """One thread's access to a SEG-2 file."""

    def __init__(self, layout: Layout, settings: Input) -> None:
        self.layout = layout
        with opened(layout.path) as peek:
            self.traces = _directory(peek)[1]
        longest = max(trace.samples for trace in self.traces)
        if (len(self.traces), longest) != (layout.traces, layout.samples):
            raise InputError(f"{layout.path}: it changed while it was being read. Run again.")

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The SEG-Y header words that these traces' keys stand for."""
        rows = [self._words(index) for index in range(start, stop)]
        return {name: np.array([row[name] for row in rows]) for name in names}

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""
        count = self.layout.samples
        order = self.layout.byte_order
        out = np.zeros((stop - start, count), np.float32)
        with opened(self.layout.path) as peek, np.errstate(over="ignore", invalid="ignore"):
            for row, trace in enumerate(self.traces[start:stop]):
                data = peek.read(trace.data_start, _data_bytes(trace)).ljust(
                    _data_bytes(trace), b"\0"
                )
                name = _FORMATS[trace.code][0]
                if name == "float20":
                    out[row, : trace.samples] = _unpack_float20(data, order)[: trace.samples]
                else:
                    out[row, : trace.samples] = plain_values(
                        np.frombuffer(data, np.uint8), name, order
                    )
        return Samples.of(out)

    def _words(self, index: int) -> dict[str, float]:
        trace = self.traces[index]
        # With no shot number inside, the number in the file's name is the one on the field log.
        named = int((re.findall(r"\d+", unpacked_name(self.layout.path).stem) or ["0"])[-1][-9:])
        words: dict[str, float] = dict.fromkeys(TRACE_WORDS, 0) | {
            "ffid": int(trace.number("SHOT_SEQUENCE_NUMBER")) or named,
            "channel": int(trace.number("CHANNEL_NUMBER", index + 1)),
            "kind": _KINDS.get(trace.keys.get("TRACE_TYPE", "").upper(), 1),
            "delay": round(1e3 * trace.number("DELAY"), 9),
            "coordinate_scalar": -_PER_UNIT,
            "elevation_scalar": -_PER_UNIT,
        }
        scale = _PER_UNIT * _METRES.get(trace.keys.get("UNITS", "").upper(), 1)
        for end in ("source", "receiver"):
            place = [round(value * scale) for value in trace.numbers(f"{end.upper()}_LOCATION")]
            # A lone number is a distance along the line. What is not given is unknown.
            unstated = [np.nan, 0.0 if place else np.nan, np.nan]
            for axis, value in zip("xyz", [*place, *unstated[len(place) :]], strict=False):
                words[f"{end}_{axis}"] = float(value)
        return words


def _directory(peek: Peek) -> tuple[str, list[_Trace]]:
    """The byte order, and each trace's descriptor with the file's own keys as defaults."""
    head = peek.read(0, 32)
    if head[:2] not in MARKS or len(head) < 32:
        raise InputError(f"{peek.path}: it does not begin as SEG-2 does. Check input.container.")
    order = MARKS[head[:2]]
    mark = "<" if order == "little" else ">"
    pointer_bytes, count = struct.unpack_from(mark + "2H", head, 4)
    pointers = peek.read(32, 4 * count)
    if not count or 4 * count > pointer_bytes or len(pointers) < 4 * count:
        raise _damaged(peek, f"its list of {count:,} traces does not fit")
    starts = struct.unpack(f"{mark}{count}I", pointers)
    end = head[9 : 9 + head[8]] if head[8] in (1, 2) else b""
    shared = _keys(
        peek.read(32 + pointer_bytes, min(starts[0] - 32 - pointer_bytes, 1 << 16)), mark, end
    )
    traces = []
    claimed = 0
    for index, start in enumerate(starts):
        found, size, _, samples, code = struct.unpack(
            mark + "2H2IB", peek.read(start, 13).ljust(13)
        )
        if found != _TRACE_MARK or size < 32:
            raise _damaged(peek, f"trace {index:,} is not where its list says")
        if code not in _FORMATS or not 0 < samples <= MAX_SAMPLES:
            raise _damaged(peek, f"trace {index:,} claims {samples:,} samples in format {code}")
        trace = _Trace(
            start + size, samples, code, shared | _keys(peek.read(start + 32, size - 32), mark, end)
        )
        claimed += size + int(samples * _FORMATS[code][1])
        if max(claimed, trace.data_start + int(samples * _FORMATS[code][1])) > peek.size:
            raise _damaged(peek, f"it is cut in trace {index:,}")
        traces.append(trace)
    return order, traces


def _keys(data: bytes, mark: str, end: bytes) -> dict[str, str]:
    """Strings such as `DELAY 0.0`, each led by its length and closed by the file's `end`."""
    keys = {}
    at = 0
    while at + 2 < len(data) and (size := struct.unpack_from(mark + "H", data, at)[0]) > 2:
        text = data[at + 2 : at + size].split(b"\0")[0]
        text = text.rstrip().removesuffix(end.split(b"\0")[0].rstrip())
        key, *value = text.decode("latin-1").split() or [""]
        keys[key.upper()] = " ".join(value)
        at = at + size
    return keys


def _data_bytes(trace: _Trace) -> int:
    samples = -(-trace.samples // 4) * 4 if trace.code == 3 else trace.samples
    return int(samples * _FORMATS[trace.code][1])


def _unpack_float20(data: bytes, order: str) -> np.ndarray:
    """Each ten bytes hold four 4-bit exponents, then four ones'-complement mantissas."""
    groups = np.frombuffer(data, ordered_type("int16", order)).reshape(-1, 5).astype(np.int64)
    exponents = groups[:, :1] >> np.arange(0, 16, 4) & 15
    return ((groups[:, 1:] + (groups[:, 1:] < 0)) << exponents).ravel()


def _damaged(peek: Peek, cause: str) -> InputError:
    return InputError(
        f"{peek.path}: a damaged SEG-2 file: {cause}. Copy it again from the seismograph."
    )
