"""Finds the records of a SEG-D file, and goes on past those that are cut or damaged."""

import re
from dataclasses import dataclass, field

from fbpick.errors import InputError
from fbpick.io.peek import Peek
from fbpick.io.segd.block import BLOCK_BYTES, UnreadableRecordError
from fbpick.io.segd.layout import Stretch
from fbpick.io.segd.record import DEMULTIPLEXED, begins_record, read_record
from fbpick.io.segd.shot import Shot, is_marked_nodal, read_shot
from fbpick.io.segd.traces import MOST_STRETCHES, Traces, follow_traces

MOST_DAMAGED_RECORDS = 1000
LABEL = re.compile(rb".{4}SD\d\.\d", re.DOTALL)
LABEL_BYTES = 128
CONTENTS_MARK = b"SEGD TOC FILE"
_SEARCH_BYTES = 1 << 16


@dataclass
class Found:
    """What a file holds."""

    stretches: list[Stretch] = field(default_factory=list)
    records: int = 0  # that have a stretch
    auxiliary_traces: int = 0
    correlated_traces: int = 0
    has_positions: bool = False
    is_nodal: bool = False
    warnings: dict[str, None] = field(default_factory=dict)  # in order, and each once
    damage: list[str] = field(default_factory=list)


def walk_records(peek: Peek, keeps_cut: bool) -> Found:
    """All records. With `keeps_cut`, a damaged one keeps the traces before its damage."""
    return _Walk(peek, keeps_cut).all_records()


class _Walk:
    def __init__(self, peek: Peek, keeps_cut: bool) -> None:
        self.peek = peek
        self.keeps_cut = keeps_cut
        self.found = Found()
        self.runs = 0
        label = peek.read(0, LABEL_BYTES)
        self.label_bytes = LABEL_BYTES if LABEL.match(label) else 0
        is_blocked = (
            self.label_bytes and label[9:15] == b"FIXREC" and label[19:29].strip().isdigit()
        )
        self.block_bytes = int(label[19:29]) if is_blocked else 0

    def all_records(self) -> Found:
        start = self._next_record(self.label_bytes)
        self._check_gap(self.label_bytes, start, _SEARCH_BYTES)
        while start < self.peek.size:
            start = self._read(start)
            if len(self.found.damage) > MOST_DAMAGED_RECORDS:
                raise self._past_limit(f"{MOST_DAMAGED_RECORDS:,} damaged records", "Copy it again")
            if self.runs > MOST_STRETCHES:
                raise self._past_limit(f"{MOST_STRETCHES:,} channel sets", "Split it")
        return self.found

    def _read(self, start: int) -> int:
        """Take in the record at `start`, and return where the next begins."""
        try:
            record = read_record(self.peek, start)
        except UnreadableRecordError as error:
            self.found.damage.append(f"the record at byte {start:,} cannot be read: {error}")
            return self._next_record(start + 1)
        shot = read_shot(record)
        traces = follow_traces(self.peek, record, shot)
        self.runs += traces.runs
        is_nodal = is_marked_nodal(record) or (not shot.point and traces.is_one_station)
        self.found.is_nodal |= is_nodal

        end = traces.end + (record.trailer_bytes or 0)
        if traces.damage:
            following = self._next_record(traces.last_start if traces.runs else start + 1)
        elif end == self.peek.size or begins_record(self.peek.read(end, BLOCK_BYTES)):
            following = end
        else:
            following = self._next_record(traces.last_start)
            if following < traces.end:
                traces.drop_last()
                traces.damage = "it is cut in its last trace"
            elif record.trailer_bytes is not None:
                self._check_gap(end, following, end - start)
        if traces.damage:
            name = f"record {record.ffid}, at byte {start:,},"
            self.found.damage.append(f"{name} cannot be read: {traces.damage}")
        if self.keeps_cut or is_nodal or not traces.damage:
            self._keep(traces, shot)
        return following

    def _keep(self, traces: Traces, shot: Shot) -> None:
        found = self.found
        found.auxiliary_traces += traces.auxiliary
        if not traces.stretches:
            return
        found.stretches += [each._replace(record=found.records) for each in traces.stretches]
        found.records += 1
        found.warnings.update(dict.fromkeys(shot.warnings))
        if shot.is_correlated:
            found.correlated_traces += traces.seismic
        at = traces.stretches[0].position_byte
        found.has_positions |= at > 0 and any(traces.end_headers[0].data[at : at + 16])

    def _next_record(self, start: int) -> int:
        """The first byte from `start` on at which a record begins, or else the file's end."""
        if begins_record(self.peek.read(start, BLOCK_BYTES)):
            return start
        for first in range(start, self.peek.size, _SEARCH_BYTES):
            data = self.peek.read(first, _SEARCH_BYTES + BLOCK_BYTES)
            match = DEMULTIPLEXED.search(data, 2)
            while match:
                at = match.start() - 2
                if at < _SEARCH_BYTES and _is_dated_record(data[at : at + BLOCK_BYTES]):
                    return first + at
                match = DEMULTIPLEXED.search(data, match.start() + 1)
        return self.peek.size

    def _check_gap(self, start: int, stop: int, longest_padding: int) -> None:
        """Report bytes between records, unless they are padding or a table of contents."""
        size = stop - start
        if size <= 0 or size < self.block_bytes:
            return
        data = self.peek.read(start, min(size, self.block_bytes + _SEARCH_BYTES))
        is_padding = size < longest_padding and not data.strip(b"\0 \xff\r\n\x1a")
        if not is_padding and CONTENTS_MARK not in data:
            self.found.damage.append(
                f"the {size:,} bytes from byte {start:,} cannot be read: they are not a record, "
                "or its first header is damaged"
            )

    def _past_limit(self, limit: str, remedy: str) -> InputError:
        return InputError(f"{self.peek.path}: it is past the limit of {limit} in a file. {remedy}.")


def _is_dated_record(head: bytes) -> bool:
    """Samples may begin as a record does, but seldom go on with a decimal day, time and maker."""
    return begins_record(head) and head[12:17].hex().isdecimal()
