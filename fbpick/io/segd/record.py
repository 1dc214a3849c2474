"""The headers at the start of a SEG-D record, up to its first trace."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from fbpick.gather import MAX_GATHER_TRACES
from fbpick.io.peek import Peek
from fbpick.io.segd.block import BLOCK_BYTES, Block, UnreadableRecordError, split_blocks
from fbpick.io.segd.samples import FORMATS

MOST_GENERAL_HEADERS = 1024
MOST_CHANNEL_SETS = 1024
_EXTENDED_BYTES = 1024  # as far as any maker's fields that are read
_SEISMIC_TYPE = 1

_DECIMAL = b"[%s]" % b"".join(rb"\x%d0-\x%d9" % (tens, tens) for tens in range(10))
_FORMAT = rb"[\x15\x22\x24\x36\x38\x42\x44\x48\x58\x80]"
# From byte 3 of general header 1: the format code, six bytes of any kind, and the year.
DEMULTIPLEXED = re.compile(rb"(?:\x80%s|\x90\x58).{6}%s" % (_FORMAT, _DECIMAL), re.DOTALL)
MULTIPLEXED = re.compile(rb"\x00%s.{6}%s" % (_FORMAT, _DECIMAL), re.DOTALL)
_FILE_NUMBER = re.compile(rb"%s{2}|\xff\xff" % _DECIMAL)


class ChannelSet(NamedTuple):
    """Channels that were recorded alike."""

    numbers: tuple[int, int]  # its own, and its place among the sets; its traces repeat either
    channels: int
    is_seismic: bool
    start_ms: float
    end_ms: float
    dt_ms: float
    skew_step_ms: float  # what one count of a trace's skew is worth
    samples: int  # 0 before revision 3, where only the traces say
    descaling: float  # to millivolts


@dataclass(frozen=True)
class Record:
    """What a record's headers say. Places are bytes of the file, counted from 0."""

    ffid: int
    code: int  # of the sample format
    revision: float
    general: list[Block]
    extended: Block
    sets: list[ChannelSet]  # those that have channels
    traces_start: int
    trailer_bytes: int | None  # None where it is unknown


def begins_record(head: bytes, kind: re.Pattern[bytes] = DEMULTIPLEXED) -> bool:
    """Whether these bytes begin as general header 1 does, with one scan type or a few."""
    has_scan_types = len(head) >= BLOCK_BYTES and 1 <= head[27] <= 9
    return has_scan_types and bool(_FILE_NUMBER.match(head) and kind.match(head, 2))


def read_record(peek: Peek, start: int) -> Record:
    """The headers of the record that begins at byte `start`."""
    general = _general_headers(peek, start)
    first = general[0]
    second = general[1] if len(general) > 1 else Block(b"")
    revision = second.byte(11) + min(second.byte(12), 9) / 10
    code = first.decimal(3, 4)
    if code not in FORMATS or revision >= 4:
        raise UnreadableRecordError(f"format {code:04} of revision {revision:g} is unknown")
    if first.decimal(28, 28) != 1:
        raise UnreadableRecordError("it has several scan types, so its sampling changes on the way")
    sets = first.decimal(29, 29, second.unsigned(4, 5))
    if sets > MOST_CHANNEL_SETS:
        raise past_limit(sets, "channel sets", MOST_CHANNEL_SETS)

    if revision >= 3:
        descriptor_bytes = 3 * BLOCK_BYTES
        skew_blocks = first.decimal(30, 30, second.unsigned(9, 10))
        extended_blocks = first.decimal(31, 31, second.unsigned(6, 8))
        external_blocks = first.decimal(32, 32, second.unsigned(28, 30))
        trailer_blocks = second.signed(13, 16)
    else:
        descriptor_bytes = BLOCK_BYTES
        skew_blocks = first.decimal(30, 30)
        extended_blocks = first.decimal(31, 31, second.unsigned(6, 7))
        external_blocks = first.decimal(32, 32, second.unsigned(8, 9))
        trailer_blocks = second.unsigned(13, 14)
    sets_start = start + len(general) * BLOCK_BYTES
    extended_start = sets_start + sets * descriptor_bytes + skew_blocks * BLOCK_BYTES
    traces_start = extended_start + (extended_blocks + external_blocks) * BLOCK_BYTES
    if traces_start > peek.size:
        raise UnreadableRecordError("it is cut in its headers")

    descriptors = peek.read(sets_start, sets * descriptor_bytes)
    extended = peek.read(extended_start, min(extended_blocks * BLOCK_BYTES, _EXTENDED_BYTES))
    return Record(
        first.decimal(1, 2, second.unsigned(1, 3)),
        code,
        revision,
        general,
        Block(extended, _EXTENDED_BYTES),
        _channel_sets(descriptors, descriptor_bytes, revision, first.byte(23) / 16),
        traces_start,
        trailer_blocks * BLOCK_BYTES if trailer_blocks >= 0 else None,
    )


def past_limit(count: int, what: str, limit: int) -> UnreadableRecordError:
    """The refusal of a count that no sound record has."""
    return UnreadableRecordError(f"it claims {count:,} {what}, past the limit of {limit:,}")


def _general_headers(peek: Peek, start: int) -> list[Block]:
    both = Block(peek.read(start, 2 * BLOCK_BYTES), 2 * BLOCK_BYTES)
    count = 1 + both.high(12)
    if both.high(12) == 15 and both.byte(BLOCK_BYTES + 11) >= 3:
        count = 1 + both.unsigned(BLOCK_BYTES + 23, BLOCK_BYTES + 24)
    if count > MOST_GENERAL_HEADERS:
        raise past_limit(count, "general headers", MOST_GENERAL_HEADERS)
    if start + count * BLOCK_BYTES > peek.size:
        raise UnreadableRecordError("it is cut in its headers")
    return split_blocks(peek.read(start, count * BLOCK_BYTES))


def _channel_sets(data: bytes, size: int, revision: float, base_ms: float) -> list[ChannelSet]:
    sets = []
    for at in range(0, len(data), size):
        descriptor = data[at : at + size]
        if not descriptor.strip(b"\0"):  # recorders keep spare ones
            continue
        block = Block(descriptor, size)
        place = at // size + 1
        if revision >= 3:
            channel_set = _revision_3_set(block, place)
        else:
            channel_set = _older_set(block, place, revision, base_ms)
        if channel_set.channels:
            sets.append(channel_set)
    traces = sum(channel_set.channels for channel_set in sets)
    if traces > MAX_GATHER_TRACES:
        raise past_limit(traces, "traces", MAX_GATHER_TRACES)
    if not traces:
        raise UnreadableRecordError("it has no channels")
    return sets


def _older_set(block: Block, place: int, revision: float, base_ms: float) -> ChannelSet:
    # The power of two is a sign and a magnitude. Revision 0 has only its upper byte.
    power = (block.byte(8) & 127) / 4
    if revision > 0:
        power += block.byte(7) / 1024
    if block.byte(8) & 128:
        power = -power
    return ChannelSet(
        numbers=(block.decimal(2, 2, block.unsigned(27, 28)), place),
        channels=block.decimal(9, 10),
        is_seismic=block.high(11) == _SEISMIC_TYPE,
        start_ms=2.0 * block.unsigned(3, 4),
        end_ms=2.0 * block.unsigned(5, 6),
        dt_ms=base_ms / 2 ** block.high(12),
        skew_step_ms=base_ms / 256,
        samples=0,
        descaling=2.0**power,
    )


def _revision_3_set(block: Block, place: int) -> ChannelSet:
    dt_ms = block.unsigned(24, 26) / 1e3
    return ChannelSet(
        numbers=(block.unsigned(2, 3), place),
        channels=block.unsigned(21, 23),
        is_seismic=block.high(4) == _SEISMIC_TYPE,
        start_ms=block.signed(5, 8) / 1e3,
        end_ms=block.signed(9, 12) / 1e3,
        dt_ms=dt_ms,
        skew_step_ms=dt_ms / 256,
        samples=block.unsigned(13, 16),
        descaling=abs(block.real(17, 20)),
    )
