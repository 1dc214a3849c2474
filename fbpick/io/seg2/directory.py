"""Finds the traces of a SEG-2 file, the one-shot format of engineering seismographs."""

import struct
from typing import NamedTuple

from fbpick.errors import InputError
from fbpick.gather import MAX_SAMPLES
from fbpick.io.peek import Peek
from fbpick.io.seg2.keys import LOCATIONS, Keys, read_keys
from fbpick.traces.segy_fields import DEAD, DUMMY, SEISMIC, UPHOLE

MARKS = {b"\x55\x3a": "little", b"\x3a\x55": "big"}
_TRACE_MARK = 0x4422
# Each format code's name, and the bytes that a sample takes.
_FORMATS = {
    1: ("int16", 2),
    2: ("int32", 4),
    3: ("float20", 2.5),
    4: ("ieee32", 4),
    5: ("ieee64", 8),
}
_KINDS = {"DEAD": DEAD, "TEST_DATA": DUMMY, "UPHOLE": UPHOLE}
_CHANNEL_KEYS = ("SHOT_SEQUENCE_NUMBER", "CHANNEL_NUMBER", "SAMPLE_INTERVAL", *LOCATIONS)


class Block(NamedTuple):
    """Stored samples: their first byte counted from 0, and how many there are."""

    byte: int
    samples: int
    sample_format: str


class Trace(NamedTuple):
    """One channel's strings, and its blocks, which follow each other in time."""

    keys: Keys
    blocks: list[Block]

    @property
    def samples(self) -> int:
        """How many there are in all."""
        return sum(block.samples for block in self.blocks)

    @property
    def kind(self) -> int:
        """The SEG-Y trace identification code for its `TRACE_TYPE`."""
        return _KINDS.get(self.keys.word("TRACE_TYPE"), SEISMIC)


def is_seg2(peek: Peek) -> bool:
    """By its mark, and a revision or first trace that tells it from an SU trace number."""
    order = MARKS.get(peek.read(0, 2))
    if order is None:
        return False
    mark = "<" if order == "little" else ">"
    (first,) = struct.unpack(mark + "I", peek.read(32, 4).ljust(4))
    has_trace = peek.read(first, 2) == struct.pack(mark + "H", _TRACE_MARK)
    return has_trace or peek.read(2, 2) in (b"\1\0", b"\0\1")


def read_directory(peek: Peek) -> tuple[str, list[Trace]]:
    """The byte order, and each trace, with the file's own strings as defaults."""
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
    terminator = head[9 : 9 + head[8]] if head[8] in (1, 2) else b""
    shared_start = 32 + pointer_bytes
    shared_bytes = min(starts[0] - shared_start, 1 << 16)
    shared = read_keys(peek.read(shared_start, shared_bytes), mark, terminator)
    traces = []
    claimed = 0
    for index, start in enumerate(starts):
        fixed = peek.read(start, 13).ljust(13)
        found, size, _, samples, code = struct.unpack(mark + "2H2IB", fixed)
        if found != _TRACE_MARK or size < 32:
            raise _damaged(peek, f"trace {index:,} is not where its list says")
        if code not in _FORMATS or not 0 < samples <= MAX_SAMPLES:
            raise _damaged(peek, f"trace {index:,} claims {samples:,} samples in format {code}")
        sample_format, sample_bytes = _FORMATS[code]
        block_bytes = size + int(samples * sample_bytes)
        claimed += block_bytes
        if max(claimed, start + block_bytes) > peek.size:
            raise _damaged(peek, f"it is cut in trace {index:,}")
        own = read_keys(peek.read(start + 32, size - 32), mark, terminator)
        traces.append(Trace(Keys(shared | own), [Block(start + size, samples, sample_format)]))
    return order, _with_blocks_joined(peek, traces)


def channel_of(trace: Trace) -> tuple[str, ...]:
    """Equal for the blocks of one channel of one shot."""
    return tuple(trace.keys.get(key, "") for key in _CHANNEL_KEYS)


def _with_blocks_joined(peek: Peek, blocks: list[Trace]) -> list[Trace]:
    """The standard lets a channel go on in a further block, which begins where the last ended."""
    traces = []
    latest: dict[tuple[str, ...], tuple[Trace, int]] = {}
    for block in blocks:
        channel = channel_of(block)
        trace, samples = latest.get(channel, (block, 0))
        if samples and _goes_on(trace.keys, samples, block.keys):
            trace.blocks.extend(block.blocks)
            latest[channel] = (trace, samples + block.samples)
            if samples + block.samples > MAX_SAMPLES:
                raise _damaged(peek, f"a channel is past the limit of {MAX_SAMPLES:,} samples")
        else:
            traces.append(block)
            latest[channel] = (block, block.samples)
    return traces


def _goes_on(first: Keys, samples: int, later: Keys) -> bool:
    interval_s = first.number("SAMPLE_INTERVAL")
    gap_s = later.number("DELAY") - first.number("DELAY") - samples * interval_s
    return "CHANNEL_NUMBER" in first and abs(gap_s) < interval_s / 2


def _damaged(peek: Peek, cause: str) -> InputError:
    return InputError(
        f"{peek.path}: a damaged SEG-2 file: {cause}. Copy it again from the seismograph."
    )
