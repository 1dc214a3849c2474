"""Settles a SEG-Y or SU file's byte order, sample format and time axis before any trace is read.

segyio guesses silently where headers are wrong. The probe checks them against each other and
against the file's size, and names the setting to use where they leave a doubt.
"""

import re
import struct
from dataclasses import replace

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.seismic.framing import Framing, Peek, choose_framing
from fbpick.io.seismic.layout import Findings, Layout
from fbpick.io.seismic.samples import check_float_label
from fbpick.segy_fields import FORMAT_CODES, TRACE_HEADER_BYTES, sample_bytes

TEXT_BYTES = 3200
FILE_HEADER_BYTES = 3600
_MOST_TEXT_HEADERS = 1000
_MOST_EXTRA_TRACE_HEADERS = 255
_LARGEST_INTERVAL_US = 32767


class NotThisContainerError(InputError):
    """The file does not begin like the container that was tried."""


class _BinaryHeader:
    """Words of the file header, by their byte counted from 1."""

    def __init__(self, data: bytes, byte_order: str) -> None:
        self.data, self.mark = data, ">" if byte_order == "big" else "<"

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
            "is not SU or SEG-2 either. Check that this is the right file and was copied whole."
        )
    data = peek.read(0, FILE_HEADER_BYTES)
    byte_order = _byte_order(peek, data, settings, findings)
    binary = _BinaryHeader(data, byte_order)
    sample_format = settings.sample_format
    if sample_format == "auto":
        sample_format = FORMAT_CODES[binary.get(3225, "H")]

    claimed, header_bytes, end = binary.get(3221, "H"), TRACE_HEADER_BYTES, peek.size
    if binary.revision == 2:
        claimed = max(binary.get(3269, "i"), 0) or claimed
        header_bytes *= 1 + _extra_trace_headers(peek, binary)
        trailers = binary.get(3529, "i") * TEXT_BYTES
        end -= trailers if 0 < trailers < peek.size - FILE_HEADER_BYTES else 0
    frames = [
        Framing(peek, byte_order, start, end, header_bytes, sample_bytes(sample_format), claimed)
        for start in _data_starts(peek, binary)
    ]
    frame = choose_framing(frames, settings, findings)
    layout = replace(
        _framed_layout(frame, "segy", sample_format, binary, settings, findings),
        revision=binary.revision,
        length_unit="ft" if binary.get(3255, "H") == 2 else "m",
    )
    if settings.sample_format == "auto":
        check_float_label(peek, layout, findings)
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
    return _framed_layout(frame, "su", sample_format, None, settings, findings)


def text_header(data: bytes) -> str | None:
    """The text of a 3200-byte header in ASCII or EBCDIC, or None where it is not text."""

    def legibility(text: str) -> int:
        return len(re.findall(r"[A-Za-z0-9 .,:\0\r\n-]", text))

    text = max(data.decode("latin-1"), data.decode("cp037"), key=legibility)
    return text if legibility(text) > 0.6 * len(data) else None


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
            f"{peek.path}: not a SEG-Y, SU or SEG-2 file: it has no valid sample format code at "
            "byte 3225. Check the file; if it is SEG-Y with a damaged header, set "
            f"input.sample_format to one of {formats}."
        )
    raise NotThisContainerError(
        f"{peek.path}: unknown SEG-Y sample format code {min(codes.values())} at byte 3225. If you "
        f"know the format, set input.sample_format to one of {formats}."
    )


def _extra_trace_headers(peek: Peek, binary: _BinaryHeader) -> int:
    """Revision 2.0 counts them in four bytes, and 2.1 in two."""
    for count in (binary.get(3507, "i"), binary.get(3507, "h")):
        if 0 <= count <= _MOST_EXTRA_TRACE_HEADERS:
            return count
    raise InputError(
        f"{peek.path}: byte 3507 claims {count:,} extra headers for each trace; the limit is "
        f"{_MOST_EXTRA_TRACE_HEADERS}. The binary header is damaged: export the file again."
    )


def _data_starts(peek: Peek, binary: _BinaryHeader) -> list[int]:
    """Where the first trace may start, the likeliest first."""
    count = binary.get(3505, "h")
    if count == -1:
        count = _count_text_headers(peek)
    starts = [FILE_HEADER_BYTES + count * TEXT_BYTES, FILE_HEADER_BYTES]
    if binary.revision == 2:
        starts.insert(0, binary.get(3521, "Q"))
    starts = [start for start in dict.fromkeys(starts) if FILE_HEADER_BYTES <= start <= peek.size]
    after_header = text_header(peek.read(FILE_HEADER_BYTES, TRACE_HEADER_BYTES)) or "\0"
    # Text after the file header bears the count out; otherwise the count may be junk.
    return starts[:-1] if len(starts) > 1 and "\0" not in after_header else starts


def _count_text_headers(peek: Peek) -> int:
    for index in range(min(_MOST_TEXT_HEADERS, (peek.size - FILE_HEADER_BYTES) // TEXT_BYTES)):
        block = peek.read(FILE_HEADER_BYTES + index * TEXT_BYTES, TEXT_BYTES)
        for encoding in ("latin-1", "cp037"):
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
    # Where later headers are junk, only the first is believed.
    in_traces = next((value for value in intervals[: None if frame.is_steady else 1] if value), 0)
    is_checked = settings.dt_ms == "auto" and frame.is_steady and _is_interval(in_traces)
    return Layout(
        frame.peek.path,
        container,
        frame.byte_order,
        sample_format,
        frame.samples,
        frame.traces,
        _interval_ms(frame.peek, binary, in_traces, settings, findings),
        frame.start,
        frame.header_bytes,
        samples_word=frame.samples if frame.is_confirmed and settings.samples == "auto" else 0,
        interval_word=in_traces if is_checked else 0,
    )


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
    if binary and binary.revision == 2 and 1e-3 <= (extended := binary.get(3273, "d")) <= 1e9:
        findings.reasons.append(f"interval {extended:g} us: from the revision 2 binary header")
        return extended / 1e3
    claims = {"binary header": binary.get(3217, "H")} if binary else {}
    claims["trace header"] = in_traces
    valid = {value for value in claims.values() if _is_interval(value)}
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
