"""A guess at how long a file's traces are, and how well the whole file bears it out."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from fbpick.config.schema import Input
from fbpick.gather import MAX_SAMPLES
from fbpick.io.layout import Run, ordered_type
from fbpick.io.peek import Peek
from fbpick.traces.segy_fields import TRACE_WORDS, Word

_SAMPLED_HEADERS = 12
# A two-byte count wraps round at this many samples.
_WRAP = 1 << 16


class Walk(NamedTuple):
    """The runs of equal traces that were found, their traces in all, and where the last ends."""

    runs: tuple[Run, ...]
    traces: int
    end: int


@dataclass(frozen=True)
class Framing:
    """One guess at how the bytes from `start` to `end` divide into traces."""

    peek: Peek
    byte_order: str
    start: int
    end: int
    header_bytes: int
    sample_bytes: int
    samples: int
    count_word: Word = TRACE_WORDS["samples"]
    walk: Walk | None = None  # only where lengths differ; `samples` is then the longest

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its headers."""
        return self.header_bytes + self.samples * self.sample_bytes

    @property
    def traces(self) -> int:
        """How many whole traces there are."""
        if self.walk:
            return self.walk.traces
        return max(self.end - self.start, 0) // self.trace_bytes

    @property
    def spare_bytes(self) -> int:
        """How many bytes follow the last whole trace."""
        if self.walk:
            return self.end - self.walk.end
        return (self.end - self.start) % self.trace_bytes

    @property
    def fits(self) -> bool:
        """Whether the traces fill the file exactly."""
        return self.traces > 0 and self.spare_bytes == 0

    def word_at(self, position: int, word: Word) -> int:
        """A word of the header that starts at `position`, or 0 past the file's end."""
        data = self.peek.read(position + word.byte - 1, word.size).ljust(word.size, b"\0")
        value = np.frombuffer(data, ordered_type(word.type, self.byte_order))[0]
        return int(value) if np.isfinite(value) else 0

    @cached_property
    def sampled_traces(self) -> list[int]:
        """The first few traces and some from all through the file."""
        last = max(self.traces - 1, 0)
        spread = {last * step // _SAMPLED_HEADERS for step in range(_SAMPLED_HEADERS + 1)}
        return sorted(spread | {min(1, last), min(2, last)})

    def sampled_word(self, word: Word) -> list[int]:
        """A header word on each of the sampled traces."""
        if self.walk:
            # Runs are taken in pairs, since auxiliary and seismic ones may alternate.
            step = ceil(len(self.walk.runs) / _SAMPLED_HEADERS)
            runs = sorted({*self.walk.runs[::step], *self.walk.runs[1::step]})
            return [self.word_at(run.byte, word) for run in runs]
        return [self.word_at(self.start + i * self.trace_bytes, word) for i in self.sampled_traces]

    @cached_property
    def counts(self) -> list[int]:
        """The sample counts in the sampled trace headers."""
        return self.sampled_word(self.count_word)

    @property
    def is_steady(self) -> bool:
        """Whether those agree with each other. A blank header, as on a dead trace, may pass."""
        return bool(self.walk) or set(self.counts) <= {self.counts[0], 0}

    @property
    def is_echoed(self) -> bool:
        """Whether several headers all give one count, be it right or stale."""
        return len(self.counts) > 1 and self.counts[0] != 0 and len(set(self.counts)) == 1

    @property
    def is_confirmed(self) -> bool:
        """Whether later headers are where this guess puts them, and give its sample count."""
        agreeing = self.counts.count(
            self.samples % _WRAP if self.count_word.size == 2 else self.samples
        )
        return self.is_steady and agreeing >= max(2, len(self.counts) / 2)

    @property
    def rank(self) -> tuple[int, ...]:
        """Orders guesses from the least to the best supported."""
        has_echo = self.counts[0] != 0 and self.counts[1:2] == self.counts[:1]
        # A guess that steps over every other header fits too, so the one with more traces wins.
        proven = self.traces if self.fits and self.is_echoed else 0
        is_whole = self.fits and self.is_steady
        return proven, self.is_confirmed, is_whole, has_echo, self.fits, self.traces > 0

    def candidates(self, settings: Input) -> list["Framing"]:
        """This start with each claimed sample count, the best supported first."""
        word = settings.words()["samples"]
        stated = self.word_at(self.start, word)
        claims = [self.samples, stated]
        for count in range(stated % _WRAP + _WRAP, MAX_SAMPLES + 1, _WRAP):
            if self._has_wrapped(count, stated, word):
                claims.append(count)
        if settings.samples != "auto":
            claims = [settings.samples]
        guesses = [
            replace(self, samples=count, count_word=word)
            for count in dict.fromkeys(claims)
            if 0 < count <= MAX_SAMPLES
        ]
        return sorted(guesses, key=lambda guess: guess.rank, reverse=True)

    def _has_wrapped(self, samples: int, stated: int, word: Word) -> bool:
        """Whether the first trace may be this long, though its header holds only `stated`."""
        after = self.start + self.header_bytes + samples * self.sample_bytes
        return stated != 0 and (after == self.end or self.word_at(after, word) == stated)
