"""Settles what is to be picked of a SEG-D file, and names what is not."""

from collections import Counter

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.layout import Findings
from fbpick.io.peek import Peek
from fbpick.io.segd.layout import STRETCH_TYPE, SegdLayout, Stretch
from fbpick.io.segd.record import MULTIPLEXED, begins_record
from fbpick.io.segd.samples import FORMATS, byte_order_of
from fbpick.io.segd.walk import CONTENTS_MARK, LABEL, LABEL_BYTES, Found, walk_records
from fbpick.traces.segy_fields import DUMMY

SEGD_SUFFIXES = (".segd", ".sgd", ".fcnt")
# Padding to the longest trace may multiply a file's samples by this much at most.
_MOST_PADDING = 16
_NODAL = (
    "it is a node's continuous recording or receiver gather, with no shot record to pick. Cut it "
    "into shot gathers with the maker's software first."
)


def is_segd(peek: Peek) -> bool:
    """Whether a file begins with a label, a table of contents or a demultiplexed record."""
    head = peek.read(0, LABEL_BYTES)
    return begins_record(head) or bool(LABEL.match(head)) or head.startswith(CONTENTS_MARK)


def is_multiplexed(peek: Peek) -> bool:
    """Whether a file begins with a multiplexed record. An SU file can look so too."""
    start = LABEL_BYTES if LABEL.match(peek.read(0, LABEL_BYTES)) else 0
    return begins_record(peek.read(start, LABEL_BYTES), MULTIPLEXED)


def probe_segd(peek: Peek, settings: Input, findings: Findings) -> SegdLayout:
    """The layout of a SEG-D file. Every trace header is checked, so that damage is known now."""
    if is_multiplexed(peek):
        raise InputError(
            f"{peek.path}: it is multiplexed SEG-D, which fbpick cannot read. Demultiplex it first."
        )
    found = walk_records(peek, settings.allow_cut)
    if not found.stretches:
        raise _nothing_to_pick(peek, found)
    stretches = _at_usual_interval(found)
    table = np.array(stretches, STRETCH_TYPE)
    table["trace"] = np.cumsum(table["traces"]) - table["traces"]
    first = stretches[0]
    traces = sum(stretch.traces for stretch in stretches)
    records = len({stretch.record for stretch in stretches})
    findings.reasons.append(
        f"SEG-D in format {first.code}: its headers say so. A gather is a record, without its "
        "auxiliary traces"
    )
    findings.warnings += found.warnings
    if found.is_nodal:
        findings.refusal = _NODAL
    _report_damage(found, settings, findings)
    _report_tests(stretches, settings, findings)
    return SegdLayout(
        peek.path,
        "segd",
        byte_order_of(first.code),
        FORMATS[first.code][0],
        _longest(peek, stretches, findings),
        traces,
        _interval_ms(first, settings, findings),
        first.byte,
        max(stretch.header_bytes for stretch in stretches),
        int(first.revision),
        is_correlated=2 * found.correlated_traces > traces,
        is_gzipped=peek.gzip is not None,
        packed_stretches=table.tobytes(),
        codes=frozenset(stretch.code for stretch in stretches),
        records=records,
        auxiliary_traces=found.auxiliary_traces,
        has_positions=found.has_positions,
    )


def _nothing_to_pick(peek: Peek, found: Found) -> InputError:
    if found.is_nodal:
        return InputError(f"{peek.path}: {_NODAL}")
    if found.damage:
        return InputError(f"{peek.path}: {_with_remedy(found.damage[0])}")
    return InputError(f"{peek.path}: it has no SEG-D record with seismic channels. Leave it out.")


def _with_remedy(damage: str) -> str:
    remedy = "Copy it again from the recorder, or convert it to SEG-Y"
    if "its trace" in damage or "last trace" in damage:
        remedy = "Copy it again, or set input.allow_cut = true to pick the traces before that"
    return f"in this SEG-D file, {damage}. {remedy}."


def _report_damage(found: Found, settings: Input, findings: Findings) -> None:
    if settings.allow_cut:
        findings.warnings += [f"{damage}. Only whole traces are read." for damage in found.damage]
    else:
        findings.damage += map(_with_remedy, found.damage)


def _at_usual_interval(found: Found) -> list[Stretch]:
    """A file has one sample interval. Channel sets with another are named and left out."""
    traces: Counter[float] = Counter()
    for stretch in found.stretches:
        traces[stretch.dt_ms] += stretch.traces
    usual_ms = traces.most_common(1)[0][0]
    others = {(each.ffid, each.dt_ms): None for each in found.stretches if each.dt_ms != usual_ms}
    found.damage += [
        f"record {ffid} has channels at {dt_ms:g} ms, which are left out, since most of the file "
        f"is at {usual_ms:g} ms"
        for ffid, dt_ms in others
    ]
    return [stretch for stretch in found.stretches if stretch.dt_ms == usual_ms]


def _report_tests(stretches: list[Stretch], settings: Input, findings: Findings) -> None:
    tests = [stretch.ffid for stretch in stretches if stretch.is_test]
    if tests and DUMMY not in settings.trace_kinds:
        findings.warnings.append(
            f"test records, such as {tests[0]}, get no picks. If they are shots, add {DUMMY} to "
            "input.trace_kinds."
        )


def _longest(peek: Peek, stretches: list[Stretch], findings: Findings) -> int:
    shortest = min(stretch.samples for stretch in stretches)
    longest = max(stretch.samples for stretch in stretches)
    if shortest == longest:
        return longest
    lengths = f"traces differ in length, from {shortest:,} to {longest:,} samples"
    stored = sum(stretch.traces * stretch.samples for stretch in stretches)
    if longest * sum(stretch.traces for stretch in stretches) > _MOST_PADDING * stored:
        raise InputError(
            f"{peek.path}: its {lengths}, and the longest is past the limit of {_MOST_PADDING} "
            "times their mean. Put the long records in a file of their own."
        )
    findings.warnings.append(f"{lengths}. Shorter ones are padded with zeros.")
    return longest


def _interval_ms(first: Stretch, settings: Input, findings: Findings) -> float:
    if settings.dt_ms == "auto":
        return first.dt_ms
    if abs(settings.dt_ms - first.dt_ms) > 1e-3:
        findings.warnings.append(
            f"input.dt_ms is {settings.dt_ms:g}, but the headers say {first.dt_ms:g}. If the "
            'config is another file\'s run record, set input.dt_ms = "auto".'
        )
    return settings.dt_ms
