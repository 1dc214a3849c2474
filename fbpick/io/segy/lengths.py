"""Follows each trace's own sample count through a file whose traces differ in length."""

import numpy as np

from fbpick.errors import InputError
from fbpick.gather import MAX_SAMPLES
from fbpick.io.foreign import refuse_joined
from fbpick.io.layout import Run, word_column
from fbpick.io.segy.framing import Framing, Walk
from fbpick.traces.segy_fields import Word

MOST_RUNS = 50_000
_MOST_READ_BYTES = 4 << 20


def walk_lengths(frame: Framing, interval_word: Word) -> Walk | None:
    """The whole traces of the file, or None where a count leads to something that is no header.

    `frame` has the first trace's length.
    """
    # Where every sampled header is in its place, only the file's end is in doubt.
    trace = max(frame.traces - 1, 0) if frame.is_echoed else 0
    position = frame.start + trace * frame.trace_bytes
    samples = frame.samples
    runs = [Run(0, frame.start, samples)]
    interval = frame.word_at(frame.start, interval_word)
    while position + frame.header_bytes <= frame.end:
        count = frame.word_at(position, frame.count_word)
        if count != samples:
            refuse_joined(frame.peek, position, trace, frame.byte_order)
        if count not in (samples, 0):  # a blank header, as on a dead trace, keeps the length
            if not _is_header(frame, position, count, interval_word, interval):
                return None
            samples = count
        is_empty = count == 0 and is_empty_trace(frame, position, samples, interval_word)
        length = 0 if is_empty else samples
        if length != runs[-1].samples:
            if runs[-1].trace == trace:
                runs.pop()
            runs.append(Run(trace, position, length))
            if len(runs) > MOST_RUNS:
                raise InputError(
                    f"{frame.peek.path}: its trace length changes more than {MOST_RUNS:,} times, "
                    "which is the limit. Pad the traces to one length, or split the file."
                )
        size = frame.header_bytes + length * frame.sample_bytes
        if position + size > frame.end:
            break
        # Reading as far ahead as the run is long keeps short runs cheap.
        most = min(trace - runs[-1].trace, _MOST_READ_BYTES // size, (frame.end - position) // size)
        step = _equal_traces(frame, position, size, most, count) if most > 1 and count else 1
        trace = trace + step
        position = position + step * size
    return Walk(tuple(run for run in runs if run.trace < trace), trace, position)


def is_empty_trace(frame: Framing, position: int, samples: int, interval_word: Word) -> bool:
    """Whether a header that counts no samples has none: the next header follows at once."""
    after = position + frame.header_bytes
    if after == frame.end:
        return True
    count = frame.word_at(after, frame.count_word)
    interval = frame.word_at(after, interval_word)
    usual = (frame.word_at(position, interval_word), frame.word_at(frame.start, interval_word))
    return count in (samples, 0) and interval != 0 and interval in usual


def _equal_traces(frame: Framing, position: int, size: int, most: int, count: int) -> int:
    """How many traces in a row have this count, up to `most`."""
    data = frame.peek.read(position, most * size).ljust(most * size, b"\0")
    rows = np.frombuffer(data, np.uint8).reshape(most, size)
    differs = word_column(rows, frame.count_word, frame.byte_order) != count
    return max(int(np.argmax(differs)), 1) if differs.any() else most


def _is_header(frame: Framing, position: int, count: int, word: Word, interval: int) -> bool:
    """Sample bytes give a count too, but neither the file's interval nor a like header after."""
    if not 0 < count <= MAX_SAMPLES:
        return False
    own = frame.word_at(position, word)
    after = position + frame.header_bytes + count * frame.sample_bytes
    next_count = frame.word_at(after, frame.count_word)
    next_interval = frame.word_at(after, word)
    if own == interval or (next_count == count and next_interval == own):
        return True
    # A lone auxiliary trace may differ in both its length and its interval.
    return interval != 0 and own != 0 and next_count != 0 and next_interval == interval
