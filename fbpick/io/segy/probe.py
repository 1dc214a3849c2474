"""Settles a SEG-Y or SU file's byte order, sample format and time axis before any trace is read.

segyio guesses silently where headers are wrong. The probe checks them against each other and
against the file's size, and names the setting to use where they leave a doubt.
"""

import re
import struct
from dataclasses import replace
from itertools import product

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.foreign import NotThisContainerError, text_header
from fbpick.io.layout import Findings, Layout
from fbpick.io.peek import Peek
from fbpick.io.samples import checked_float_format
from fbpick.io.segy.choose_framing import choose_framing
from fbpick.io.segy.extension import EXTENDED_BYTES, first_extension_word
from fbpick.io.segy.framing import Framing
from fbpick.io.segy.lags import check_time_zero
from fbpick.io.segy.lengths import walk_lengths
from fbpick.io.segy.stanzas import location_unit
from fbpick.traces.segy_fields import FORMAT_CODES, TRACE_HEADER_BYTES, sample_bytes

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
_LABEL_BYTES = 128
_MOST_TEXT_HEADERS = 1000
_MOST_EXTRA_TRACE_HEADERS = 255
_ENCODINGS = ("latin-1", "cp037")
_LARGEST_INTERVAL_US = 32767


class _BinaryHeader:
    """Words of the file header, by their byte counted from 1."""

    def __init__(self, data: bytes, byte_order: str) -> None:
        self.data = data
        self.mark = ">" if byte_order == "big" else "<"

    def get(self, byte: int, code: str) -> int:
        return struct.unpack_from(self.mark + code, self.data, byte - 1)[0]

    @property
    def revision(self) -> int:
        """Writers disagree on the order of the two bytes; anything else is junk, so revision 0."""
        known = {b"\1\0": 1, b"\0\1": 1, b"\2\0": 2, b"\0\2": 2, b"\2\1": 2, b"\1\2": 2}
        return known.get(self.data[3500:3502], 0)


def probe_segy(peek: Peek, settings: Input, findings: Findings) -> Layout:
    """The layout of a SEG-Y file."""
    if peek.size < FILE_HEADER_BYTES:
        raise NotThisContainerError(
            f"{peek.path}: at {peek.size:,} bytes it is shorter than a SEG-Y file header, and it "
            "is not SU, SEG-2 or SEG-D. Check that this is the right file and was copied whole."
        )
    label = _label_bytes(peek)
    data = peek.read(label, FILE_HEADER_BYTES)
    byte_order = _byte_order(peek, data, settings, findings)
    binary = _BinaryHeader(data, byte_order)
    sample_format = settings.sample_format
    if sample_format == "auto":
        sample_format = FORMAT_CODES[binary.get(3225, "H")]

    if label:
        findings.reasons.append(f"a tape label of {label} bytes comes before the file header")
    frames = [
        frame
        for start in _data_starts(peek, binary, label + FILE_HEADER_BYTES)
        for frame in _frames(peek, binary, byte_order, start, sample_bytes(sample_format))
    ]
    frame = choose_framing(frames, settings, findings)
    stated = binary.get(3513, "Q")
    if binary.revision == 2 and frame.traces < stated:
        findings.warnings.append(
            f"the binary header counts {stated:,} traces (byte 3513), but the file holds "
            f"{frame.traces:,}. Unless it is an extract, it is cut short: copy it again."
        )
    layout = replace(
        _framed_layout(frame, "segy", sample_format, binary, settings, findings),
        revision=binary.revision,
        label_bytes=label,
        length_unit=_length_unit(frame, binary, label + FILE_HEADER_BYTES, settings, findings),
    )
    check_time_zero(frame, layout, settings, findings)
    if settings.sample_format == "auto":
        text = text_header(data[:TEXT_BYTES]) or ""
        layout = replace(layout, sample_format=checked_float_format(peek, layout, text, findings))
    return layout


def probe_su(peek: Peek, settings: Input, findings: Findings, is_expected: bool) -> Layout:
    """The layout of an SU file: bare traces of IEEE floats, in the writer's byte order."""
    sample_format = "ieee32" if settings.sample_format == "auto" else settings.sample_format
    orders = ["little", "big"] if settings.byte_order == "auto" else [settings.byte_order]
    size = sample_bytes(sample_format)
    frames = [Framing(peek, order, 0, peek.size, TRACE_HEADER_BYTES, size, 0) for order in orders]
    counted = [frame.candidates(settings)[:1] for frame in frames]
    likely = [
        frame
        for best in counted
        for frame in best
        if frame.is_confirmed or frame.fits or (is_expected and frame.traces)
    ]
    if not is_expected:
        likely = [frame for frame in likely if frame.is_steady and _has_plain_floats(frame)]
    if not likely:
        likely = [frame for best in counted for frame in best if _has_own_lengths(frame, settings)]
    if not likely:
        raise NotThisContainerError(
            f"{peek.path}: its sample count (trace header byte 115) does not match its size in "
            "either byte order, so it is not a whole SU file. If it is SEG-Y, set "
            'input.container = "segy"; otherwise set input.samples and input.byte_order.'
        )
    likely.sort(key=lambda frame: (frame.rank, _has_plain_floats(frame)), reverse=True)
    findings.reasons.append(
        f"SU, {likely[0].byte_order}-endian: the trace headers line up that way"
    )
    frame = choose_framing(likely[:1], settings, findings)
    layout = _framed_layout(frame, "su", sample_format, None, settings, findings)
    check_time_zero(frame, layout, settings, findings)
    return layout


def _length_unit(
    frame: Framing, binary: _BinaryHeader, after: int, settings: Input, findings: Findings
) -> str:
    """A Location Data stanza overrules the binary header, which ends at byte `after`."""
    unit = "ft" if binary.get(3255, "H") == 2 else "m"
    size = min(frame.start - after, _MOST_TEXT_HEADERS * TEXT_BYTES)
    stated = location_unit(frame.peek.read(after, size))
    if stated and stated != unit and settings.length_unit == "auto":
        findings.warnings.append(
            f"lengths are read in {stated}, as the Location Data stanza says, though byte 3255 "
            "does not. input.length_unit overrides this."
        )
    return stated or unit


def _has_own_lengths(frame: Framing, settings: Input) -> bool:
    """Whether the traces' own sample counts lead exactly to the file's end."""
    if not frame.traces or not _has_plain_floats(frame):
        return False
    walk = walk_lengths(frame, settings.words()["interval"])
    return walk is not None and len(walk.runs) > 1 and walk.end == frame.end


def _has_plain_floats(frame: Framing) -> bool:
    """Floats read in the wrong byte order have exponents from all over the range."""
    data = frame.peek.read(frame.header_bytes, 4 * min(frame.samples, 1000))
    words = np.frombuffer(data, ">u4" if frame.byte_order == "big" else "<u4", len(data) // 4)
    exponents = words[words << 1 != 0] >> 23 & 0xFF
    return not len(exponents) or bool(np.mean((exponents > 40) & (exponents < 190)) > 0.95)


def _byte_order(peek: Peek, data: bytes, settings: Input, findings: Findings) -> str:
    orders = ["big", "little"] if settings.byte_order == "auto" else [settings.byte_order]
    codes = {order: _BinaryHeader(data, order).get(3225, "H") for order in orders}
    for order, code in codes.items():
        if code in FORMAT_CODES:
            findings.reasons.append(f"{order}-endian: the sample format code reads {code} that way")
            return order
    # With no usable code, the smaller reading of the other words is the likelier one.
    order = min(
        orders, key=lambda order: sum(_BinaryHeader(data, order).get(b, "H") for b in (3217, 3221))
    )
    if settings.sample_format != "auto":
        findings.reasons.append(f"{order}-endian: the interval and sample count are smaller so")
        return order
    formats = ", ".join(FORMAT_CODES.values())
    if text_header(data[:TEXT_BYTES]) is None or data[3224:3226].decode("latin-1").isprintable():
        raise NotThisContainerError(
            f"{peek.path}: not a SEG-Y, SEG-D, SEG-2 or SU file: it has no valid sample format "
            "code at byte 3225. Check the file; if it is SEG-Y with a damaged header, set "
            f"input.sample_format to one of {formats}."
        )
    raise NotThisContainerError(
        f"{peek.path}: unknown SEG-Y sample format code {min(codes.values())} at byte 3225. If you "
        f"know the format, set input.sample_format to one of {formats}."
    )


def _label_bytes(peek: Peek) -> int:
    """The size of a tape label: known by its revision field, or by where the format code is."""
    head = peek.read(0, _LABEL_BYTES + FILE_HEADER_BYTES)
    if len(head) < _LABEL_BYTES + FILE_HEADER_BYTES:
        return 0

    def has_code(start: int) -> bool:
        headers = (_BinaryHeader(head[start:], order) for order in ("big", "little"))
        return any(header.get(3225, "H") in FORMAT_CODES for header in headers)

    if has_code(0):
        return 0
    is_named = any(re.match(r".{4}SY\d\.\d", head[:9].decode(code)) for code in _ENCODINGS)
    is_shifted = has_code(_LABEL_BYTES) and b"\0" not in head[TEXT_BYTES:][:_LABEL_BYTES]
    return _LABEL_BYTES if is_named or is_shifted else 0


def _frames(
    peek: Peek, binary: _BinaryHeader, byte_order: str, start: int, size: int
) -> list[Framing]:
    """Each layout that the headers allow for traces from `start`, the likeliest first."""
    claimed = binary.get(3221, "H")
    if binary.revision != 2:
        return [Framing(peek, byte_order, start, peek.size, TRACE_HEADER_BYTES, size, claimed)]
    claimed = max(binary.get(3269, "i"), 0) or claimed
    first = peek.read(start, EXTENDED_BYTES)
    extras = _extra_trace_headers(peek, binary)
    if own := int(first_extension_word(first, "extensions", byte_order)):
        extras.append(min(own, _MOST_EXTRA_TRACE_HEADERS))
    claims = [int(first_extension_word(first, "samples", byte_order)) or claimed, claimed]
    ends = _data_ends(peek, binary, start)
    frames = []
    for extra, samples in product(dict.fromkeys(extras), dict.fromkeys(claims)):
        header_bytes = TRACE_HEADER_BYTES * (1 + extra)
        frame = Framing(peek, byte_order, start, peek.size, header_bytes, size, samples)
        counted = start + binary.get(3513, "Q") * frame.trace_bytes
        has_trailers = start < counted <= peek.size and (peek.size - counted) % TEXT_BYTES == 0
        is_counted = binary.get(3529, "i") == -1 and has_trailers
        frames += [replace(frame, end=end) for end in ([counted] if is_counted else ends)]
    return frames


def _extra_trace_headers(peek: Peek, binary: _BinaryHeader) -> list[int]:
    """Revision 2.0 counts them in four bytes. Revision 2.1 uses two, and then a survey type."""
    counts = [binary.get(3507, "I"), binary.get(3507, "H")]
    if 1 in binary.data[3500:3502]:
        counts.reverse()
    if min(counts) > _MOST_EXTRA_TRACE_HEADERS:
        raise InputError(
            f"{peek.path}: byte 3507 claims {counts[0]:,} extra headers for each trace; the limit "
            f"is {_MOST_EXTRA_TRACE_HEADERS}. The binary header is damaged: export the file again."
        )
    return [count for count in counts if count <= _MOST_EXTRA_TRACE_HEADERS]


def _data_ends(peek: Peek, binary: _BinaryHeader, start: int) -> list[int]:
    """Where the traces may end and revision 2's trailer begin. A count of -1 means unknown."""
    count = binary.get(3529, "i")
    room = (peek.size - start - 1) // TEXT_BYTES
    if count != -1:
        return [peek.size - count * TEXT_BYTES if 0 < count <= room else peek.size]
    stanza = text = peek.size
    for blocks in range(1, min(room, _MOST_TEXT_HEADERS) + 1):
        place = peek.size - blocks * TEXT_BYTES
        lines = [peek.read(place, 80).decode(code) for code in _ENCODINGS]
        if any(re.match(r"\(\([ -~]{3}", line) for line in lines):
            stanza = place
        if text == place + TEXT_BYTES and any(re.fullmatch(r"[ -~\r\n]+", line) for line in lines):
            text = place
    return list(dict.fromkeys([stanza, text, peek.size]))


def _data_starts(peek: Peek, binary: _BinaryHeader, after: int) -> list[int]:
    """Where the first trace may start, the likeliest first. The file header ends at `after`."""
    count = binary.get(3505, "h")
    if count == -1:
        count = _count_text_headers(peek, after)
    starts = [after + count * TEXT_BYTES, after]
    if binary.revision == 2:
        starts.insert(0, after - FILE_HEADER_BYTES + binary.get(3521, "Q"))
    starts = [start for start in dict.fromkeys(starts) if after <= start <= peek.size]
    after_header = text_header(peek.read(after, TRACE_HEADER_BYTES)) or "\0"
    # Text after the file header bears the count out; otherwise the count may be junk.
    return starts[:-1] if len(starts) > 1 and "\0" not in after_header else starts


def _count_text_headers(peek: Peek, start: int) -> int:
    for index in range(min(_MOST_TEXT_HEADERS, (peek.size - start) // TEXT_BYTES)):
        block = peek.read(start + index * TEXT_BYTES, TEXT_BYTES)
        for encoding in _ENCODINGS:
            if "((seg:endtext))" in block.decode(encoding).lower().replace(" ", ""):
                return index + 1
    return 0


def _framed_layout(
    frame: Framing,
    container: str,
    sample_format: str,
    binary: _BinaryHeader | None,
    settings: Input,
    findings: Findings,
) -> Layout:
    intervals = frame.sampled_word(settings.words()["interval"])
    if not frame.is_steady:  # later headers are junk, so only the first is believed
        intervals = intervals[:1]
    # An auxiliary trace may have an interval of its own.
    kinds = frame.sampled_word(settings.words()["kind"])
    pairs = zip(intervals, kinds, strict=False)
    intervals = [value for value, kind in pairs if kind in settings.trace_kinds] or intervals
    in_traces = next((value for value in intervals if value), 0)
    extended = _extension_interval_us(frame, settings)
    if extended and settings.dt_ms == "auto":
        findings.reasons.append(f"interval {extended:g} us: from trace header extension 1")
        dt_ms = extended / 1e3
    else:
        dt_ms = _interval_ms(frame.peek, binary, in_traces, settings, findings)
    is_believed = extended or _is_interval(in_traces) or in_traces == round(1e3 * dt_ms)
    is_checked = settings.dt_ms == "auto" and frame.is_steady and is_believed
    is_counted = frame.is_confirmed and settings.samples == "auto" and not frame.walk
    return Layout(
        frame.peek.path,
        container,
        frame.byte_order,
        sample_format,
        frame.samples,
        frame.traces,
        dt_ms,
        frame.start,
        frame.header_bytes,
        samples_word=frame.samples if is_counted else 0,
        interval_word=(extended or in_traces) if is_checked else 0,
        runs=frame.walk.runs if frame.walk else (),
    )


def _extension_interval_us(frame: Framing, settings: Input) -> float:
    """The interval in the first trace's header extension 1, or 0."""
    if frame.header_bytes < EXTENDED_BYTES or "interval" in dict(settings.header_bytes):
        return 0
    first = frame.peek.read(frame.start, EXTENDED_BYTES)
    interval_us = first_extension_word(first, "interval", frame.byte_order)
    return interval_us if 1e-3 <= interval_us <= 1e9 else 0


def _is_interval(microseconds: float) -> bool:
    return 0 < microseconds <= _LARGEST_INTERVAL_US


def _interval_ms(
    peek: Peek, binary: _BinaryHeader | None, in_traces: int, settings: Input, findings: Findings
) -> float:
    if settings.dt_ms != "auto":
        if (
            binary
            and binary.get(3217, "H") == in_traces > 0
            and abs(in_traces - 1e3 * settings.dt_ms) > 1
        ):
            findings.warnings.append(
                f"input.dt_ms is {settings.dt_ms:g}, but both headers say {in_traces / 1e3:g}. "
                'If the config is another file\'s run record, set input.dt_ms = "auto".'
            )
        return settings.dt_ms
    extended = binary.get(3273, "d") if binary and binary.revision == 2 else 0
    if 1e-3 <= extended <= 1e9:
        findings.reasons.append(f"interval {extended:g} us: from the revision 2 binary header")
        return extended / 1e3
    claims = {"binary header": binary.get(3217, "H")} if binary else {}
    claims["trace header"] = in_traces
    valid = {value for value in claims.values() if _is_interval(value)}
    # Past 32,767 a lone value may be a negative one. Headers that agree are read as unsigned.
    if set(claims.values()) == {in_traces} and in_traces > 0:
        valid = {in_traces}
    said = " and ".join(f"the {place} says {value}" for place, value in claims.items())
    if len(valid) != 1:
        raise InputError(
            f"{peek.path}: the sample interval is {'ambiguous' if valid else 'unknown'}: {said} "
            "(microseconds). Set input.dt_ms, as in --set input.dt_ms=2."
        )
    interval_us = valid.pop()
    findings.reasons.append(f"interval {interval_us} us: {said}")
    for exact in (15.625, 125 / 6, 31.25, 125 / 3, 62.5):
        if abs(exact - interval_us) < 1:
            findings.warnings.append(
                f"the interval of {interval_us} us may be a rounded {exact:.6g} us. If so, set "
                f"input.dt_ms = {exact / 1e3:.6g}."
            )
    return interval_us / 1e3
