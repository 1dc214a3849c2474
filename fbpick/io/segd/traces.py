"""Follows the traces of one record, and checks that every header is where it should be."""

import math
from dataclasses import dataclass, field

import numpy as np

from fbpick.gather import MAX_SAMPLES
from fbpick.io.peek import Peek
from fbpick.io.segd.block import BLOCK_BYTES, Block, UnreadableRecordError, split_blocks
from fbpick.io.segd.layout import Stretch
from fbpick.io.segd.positions import coordinate_block
from fbpick.io.segd.record import ChannelSet, Record, begins_record, past_limit
from fbpick.io.segd.samples import data_bytes
from fbpick.io.segd.shot import Shot
from fbpick.traces.batch import PIECE_BYTES

HEADER_BYTES = 20
MOST_STRETCHES = 200_000
_ESCAPE = b"\xff\xff"
# One station has at most this many channels: three components and a hydrophone.
_STATION_CHANNELS = 4


@dataclass
class Traces:
    """A record's traces, as far as they are sound."""

    end: int  # the byte after the last of them
    last_start: int  # and that trace's first byte
    stretches: list[Stretch] = field(default_factory=list)  # the seismic ones
    auxiliary: int = 0
    runs: int = 0  # of equal traces, be they seismic or auxiliary
    # The first and the last trace's headers, for each stretch.
    end_headers: list[Block] = field(default_factory=list)
    damage: str = ""

    @property
    def seismic(self) -> int:
        """How many seismic traces there are."""
        return sum(stretch.traces for stretch in self.stretches)

    @property
    def is_one_station(self) -> bool:
        """Whether more traces than a station has channels all name one receiver point."""
        stations = {header.data[20:26] + header.data[30:40] for header in self.end_headers}
        if len(stations) != 1 or self.seismic <= _STATION_CHANNELS:
            return False
        extension = Block(self.end_headers[0].data[HEADER_BYTES:])
        point = extension.signed(4, 6)
        return (extension.station(16) if point == -1 else point) > 0

    def drop_last(self) -> None:
        """Leave out the last trace, whose samples may not be its own."""
        if self.stretches:
            last = self.stretches[-1]
            if last.byte + last.traces * last.trace_bytes == self.end:
                self.stretches[-1] = last._replace(traces=last.traces - 1)
            if not self.stretches[-1].traces:
                self.stretches.pop()


def follow_traces(peek: Peek, record: Record, shot: Shot) -> Traces:
    """Walk from the first trace to the last, or to the first that is cut or out of place."""
    found = Traces(record.traces_start, record.traces_start)
    try:
        for index in range(len(record.sets)):
            _follow_set(peek, record, index, shot, found)
    except UnreadableRecordError as error:
        found.damage = str(error)
    _number_channels(found)
    return found


def _follow_set(peek: Peek, record: Record, index: int, shot: Shot, found: Traces) -> None:
    channel_set = record.sets[index]
    if channel_set.is_seismic and channel_set.dt_ms <= 0:
        raise UnreadableRecordError("it has no sample interval")
    left = channel_set.channels
    ahead = left
    samples = 0
    while left:
        header = _trace_header(peek, record, channel_set, found)
        header_bytes = len(header.data)
        samples = _stated_samples(header, record) or channel_set.samples or samples
        if not samples:
            samples = _samples_by_duration(peek, record, index, found.end + header_bytes, left)
        if samples > MAX_SAMPLES:
            raise past_limit(samples, "samples in a trace", MAX_SAMPLES)
        size = header_bytes + data_bytes(record.code, samples)
        whole = min(left, (peek.size - found.end) // size)
        if not whole:
            raise UnreadableRecordError(f"it is cut in {_place(found)}")
        most = min(whole, ahead, max(PIECE_BYTES // size, 1))
        rows = peek.rows(found.end, most, size)
        count = _count_alike(rows, header_bytes, record)
        if channel_set.is_seismic:
            found.stretches.append(
                _stretch(record, channel_set, shot, header, found.end, count, samples)
            )
            found.end_headers += [header, Block(rows[count - 1, :header_bytes].tobytes())]
        else:
            found.auxiliary += count
        found.end += count * size
        found.last_start = found.end - size
        found.runs += 1
        if found.runs > MOST_STRETCHES:
            raise past_limit(found.runs, "changes of trace size", MOST_STRETCHES)
        left -= count
        # Looking only twice as far ahead as the last run was long keeps short runs cheap.
        ahead = 2 * count


def _place(found: Traces) -> str:
    return f"its trace {found.seismic + found.auxiliary + 1:,}"


def _trace_header(peek: Peek, record: Record, channel_set: ChannelSet, found: Traces) -> Block:
    """The header that comes next, with its extensions."""
    data = peek.read(found.end, HEADER_BYTES)
    if len(data) < HEADER_BYTES:
        raise UnreadableRecordError(f"it is cut in {_place(found)}")
    if not _is_header(data, record, channel_set):
        place = _place(found)
        found.drop_last()
        raise UnreadableRecordError(f"the header of {place} is damaged or out of place")
    extensions = data[9] if record.revision > 0 else 0
    size = HEADER_BYTES + extensions * BLOCK_BYTES
    return Block(peek.read(found.end, size), size)


def _is_header(data: bytes, record: Record, channel_set: ChannelSet) -> bool:
    """A trace repeats its record's file number, and its set's number."""
    if len(data) < HEADER_BYTES:
        return False
    if data[:2] == _ESCAPE:
        is_of_record = int.from_bytes(data[17:20]) == record.ffid
    else:
        is_of_record = data[:2].hex() == f"{record.ffid % 10_000:04}"
    if data[3] == 0xFF:
        is_of_set = int.from_bytes(data[15:17]) in channel_set.numbers
    else:
        is_of_set = any(data[3:4].hex() == f"{number:02}" for number in channel_set.numbers)
    return is_of_record and is_of_set and any(data[2:4])


def _count_bytes(record: Record) -> slice:
    """Where a trace's first extension has its sample count."""
    if record.revision >= 3:
        return slice(HEADER_BYTES + 24, HEADER_BYTES + 28)
    return slice(HEADER_BYTES + 7, HEADER_BYTES + 10)


def _stated_samples(header: Block, record: Record) -> int:
    return int.from_bytes(header.data[_count_bytes(record)])


def _samples_by_duration(peek: Peek, record: Record, index: int, first_byte: int, left: int) -> int:
    """Some recorders keep a sample at both ends, so the count is that which leads to what follows."""
    channel_set = record.sets[index]
    duration_ms = channel_set.end_ms - channel_set.start_ms
    if channel_set.dt_ms <= 0 or duration_ms < channel_set.dt_ms:
        raise UnreadableRecordError("a channel set has no samples")
    plain = round(duration_ms / channel_set.dt_ms)
    candidates = [plain, plain + 1]
    if record.code == 8015:  # whose samples come in fours
        candidates = [4 * math.ceil(count / 4) for count in candidates]
    next_set = index if left > 1 else index + 1
    for samples in candidates:
        after = first_byte + data_bytes(record.code, samples)
        if next_set < len(record.sets):
            fits = _is_header(peek.read(after, HEADER_BYTES), record, record.sets[next_set])
        else:
            after += record.trailer_bytes or 0
            fits = after == peek.size or begins_record(peek.read(after, BLOCK_BYTES))
        if fits:
            return samples
    return candidates[0]


def _count_alike(rows: np.ndarray, header_bytes: int, record: Record) -> int:
    """How many traces from the first have its record, its set and its size."""
    columns = [0, 1, 2, 3]
    if record.revision > 0:
        columns.append(9)
    if header_bytes > HEADER_BYTES:
        columns += range(header_bytes)[_count_bytes(record)]
    marks = rows[:, columns]
    differs = marks != marks[0]
    return int(differs.any(axis=1).argmax()) if differs.any() else len(rows)


def _stretch(
    record: Record,
    channel_set: ChannelSet,
    shot: Shot,
    header: Block,
    byte: int,
    traces: int,
    samples: int,
) -> Stretch:
    return Stretch(
        byte=byte,
        traces=traces,
        header_bytes=len(header.data),
        samples=samples,
        code=record.code,
        revision=record.revision,
        dt_ms=channel_set.dt_ms,
        delay_ms=channel_set.start_ms - shot.firing_ms,
        skew_step_ms=channel_set.skew_step_ms,
        descaling=channel_set.descaling if math.isfinite(channel_set.descaling) else 0.0,
        position_byte=_position_byte(header, record, shot),
        ffid=record.ffid,
        is_test=shot.is_test,
        source_line=shot.line,
        source_point=shot.point,
        source_index=shot.index,
        source_x=shot.x,
        source_y=shot.y,
        source_z=shot.z,
        source_depth=shot.depth,
        uphole_ms=shot.uphole_ms,
    )


def _position_byte(header: Block, record: Record, shot: Shot) -> int:
    second_extension = HEADER_BYTES + BLOCK_BYTES
    if len(header.data) <= second_extension:
        return 0
    if record.revision < 3:
        return second_extension if shot.has_sercel_fields else 0
    blocks = split_blocks(header.data[second_extension:])
    located = coordinate_block(blocks)
    if located is None:  # the first trace was not surveyed, but others may have been
        located = next((at for at, block in enumerate(blocks) if block.byte(32) == 0x51), None)
    return 0 if located is None else second_extension + located * BLOCK_BYTES


def _number_channels(found: Traces) -> None:
    """Trace numbers restart in each set. Unless they rise all through, the channels are counted."""
    numbers = [header.data[4:6].hex() for header in found.end_headers]
    last = 0
    for stretch, first, final in zip(found.stretches, numbers[::2], numbers[1::2], strict=False):
        is_number = first.isdecimal() and final.isdecimal()
        if not (is_number and last < int(first) <= int(final) - stretch.traces + 1):
            break
        last = int(final)
    else:
        return
    channel = 1
    for index, stretch in enumerate(found.stretches):
        found.stretches[index] = stretch._replace(first_channel=channel)
        channel += stretch.traces
