"""Settles a SEG-2 file's time axis and unit, and warns of strings that may move its picks."""

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.layout import Findings, Layout
from fbpick.io.peek import Peek
from fbpick.io.seg2.directory import Trace, channel_of, read_directory
from fbpick.io.seg2.keys import LOCATIONS, LONE_COMMA
from fbpick.io.segy.lags import applied_static

_FEET = ("FEET", "FOOT", "FT")
_OTHER_UNITS = ("METERS", "METRES", "METER", "METRE", "M", "CENTIMETERS", "INCHES")
# Most seismographs state some skew. Under this it is less than a pick's own error.
_NOTABLE_SKEW_MS = 0.25


def probe_seg2(peek: Peek, settings: Input, findings: Findings) -> Layout:
    """The layout of a SEG-2 file."""
    order, traces = read_directory(peek)
    # An auxiliary trace may have a time axis of its own.
    picked = [trace for trace in traces if trace.kind in settings.trace_kinds] or traces
    lengths = [trace.samples for trace in traces]
    if min(lengths) < max(lengths):
        findings.warnings.append(
            f"traces differ in length, from {min(lengths):,} to {max(lengths):,} samples. Shorter "
            "ones are padded with zeros."
        )
    places = (trace.keys.get(key, "") for trace in traces for key in LOCATIONS)
    if not traces[0].keys.has_decimal_commas and any(map(LONE_COMMA.fullmatch, places)):
        findings.warnings.append(
            "positions such as 12,5 are read as x and y, since SAMPLE_INTERVAL has no decimal "
            "comma. If they are single numbers, give the positions in input.geometry_csv."
        )
    dt_ms = _interval_ms(peek, picked) if settings.dt_ms == "auto" else settings.dt_ms
    findings.reasons.append(f"SEG-2, {order}-endian: its first two bytes say so")
    if settings.delay_ms == "header":
        _check_time_zero(picked, findings)
    _check_repeated_channels(picked, findings)
    return Layout(
        peek.path,
        "seg2",
        order,
        traces[0].blocks[0].sample_format,
        max(lengths),
        len(traces),
        dt_ms,
        header_bytes=0,
        length_unit=_length_unit(traces[0], settings, findings),
    )


def _interval_ms(peek: Peek, traces: list[Trace]) -> float:
    intervals = {trace.keys.number("SAMPLE_INTERVAL") for trace in traces}
    if len(intervals) > 1 or not 1e-9 <= min(intervals) <= 1e3:
        raise InputError(
            f"{peek.path}: its traces do not give one SAMPLE_INTERVAL (found "
            f"{sorted(intervals)[:4]} s). Set input.dt_ms, as in --set input.dt_ms=0.25."
        )
    return float(f"{1e3 * intervals.pop():.12g}")


def _length_unit(trace: Trace, settings: Input, findings: Findings) -> str:
    name = trace.keys.word("UNITS")
    if name in _FEET:
        return "ft"
    if settings.length_unit == "auto" and not name:
        findings.reasons.append("lengths are taken as metres: it has no UNITS")
    elif settings.length_unit == "auto" and name not in _OTHER_UNITS:
        findings.warnings.append(
            f'UNITS is {name[:20]}, so metres are assumed. For feet, set input.length_unit = "ft".'
        )
    return "m"


def _check_time_zero(traces: list[Trace], findings: Findings) -> None:
    delay_ms = 1e3 * traces[0].keys.number("DELAY")
    if delay_ms > 0:
        findings.warnings.append(
            f"DELAY puts the first sample {delay_ms:g} ms after the shot. Some seismographs "
            f"write a pre-trigger so; if this is one, set input.delay_ms = {-delay_ms:g}."
        )
    # Makers may not all mean by SKEW what the standard does, so it is only reported.
    skew_ms = max((1e3 * trace.keys.number("SKEW") for trace in traces), key=abs)
    if abs(skew_ms) >= _NOTABLE_SKEW_MS:
        findings.warnings.append(
            f"a SKEW of {skew_ms:.3g} ms is not applied. If the first sample is at DELAY plus "
            f"SKEW, as the standard says, set input.delay_ms = {delay_ms + skew_ms:.6g}."
        )
    elif skew_ms:
        findings.reasons.append(f"a SKEW of up to {skew_ms:.3g} ms is not applied")
    for trace in traces:
        statics_s = trace.keys.numbers("STATIC_CORRECTIONS")  # source, receiver, and applied
        if len(statics_s) >= 3 and statics_s[2]:
            findings.warnings.append(applied_static(1e3 * statics_s[2], "STATIC_CORRECTIONS"))
            break


def _check_repeated_channels(traces: list[Trace], findings: Findings) -> None:
    delays_s: dict[tuple[str, ...], float] = {}
    for trace in traces:
        delay_s = trace.keys.number("DELAY")
        first_s = delays_s.setdefault(channel_of(trace), delay_s)
        if first_s != delay_s and "CHANNEL_NUMBER" in trace.keys:
            findings.warnings.append(
                f"channel {trace.keys['CHANNEL_NUMBER'][:20]} has several blocks that do not join "
                "in time. Each is picked alone, so use only the picks of the earliest."
            )
            return
