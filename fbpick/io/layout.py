"""What a probe found out about a file."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.traces.segy_fields import Word, sample_bytes


@dataclass
class Findings:
    """The reasons behind each guess, and whatever looks suspect."""

    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)  # parts that are lost, though the rest is read
    refusal: str = ""  # why a file that can be described cannot be picked


class Run(NamedTuple):
    """Consecutive traces of one length: the first, its byte counted from 0, and their samples."""

    trace: int
    byte: int
    samples: int


@dataclass(frozen=True)
class Layout:
    """Where a file's traces are and how their samples are stored."""

    path: Path
    container: str
    byte_order: str
    sample_format: str
    samples: int
    traces: int
    dt_ms: float
    data_start: int = 0
    header_bytes: int = 240
    revision: int = 0
    length_unit: str = "m"
    # What the sampled trace headers all say, so that a trace that differs can be caught; or 0.
    samples_word: int = 0
    interval_word: float = 0
    is_correlated: bool = False  # vibroseis, as far as the headers can be believed
    label_bytes: int = 0  # a tape label before the file header
    is_gzipped: bool = False
    runs: tuple[Run, ...] = ()  # only where lengths differ; `samples` is then the longest

    @property
    def trace_bytes(self) -> int:
        """The size of the longest trace with its headers."""
        return self.header_bytes + self.samples * sample_bytes(self.sample_format)

    def byte_of(self, trace: int) -> int:
        """Where a trace's header starts in the file, counted from 0."""
        run = self.runs[self._run_of(trace)] if self.runs else Run(0, self.data_start, self.samples)
        size = self.header_bytes + run.samples * sample_bytes(self.sample_format)
        return run.byte + (trace - run.trace) * size

    def equal_stretches(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """These traces, cut wherever their length changes."""
        for run in self.runs[self._run_of(start) + 1 : self._run_of(stop - 1) + 1]:
            yield start, run.trace
            start = run.trace
        yield start, stop

    def _run_of(self, trace: int) -> int:
        return bisect_right(self.runs, trace, key=lambda run: run.trace) - 1


def ordered_type(name: str, byte_order: str) -> np.dtype:
    """A NumPy type in the file's byte order."""
    return np.dtype(name).newbyteorder(">" if byte_order == "big" else "<")


def word_column(headers: np.ndarray, word: Word, byte_order: str) -> np.ndarray:
    """A view of one word in rows of header bytes."""
    part = headers[:, word.byte - 1 : word.byte - 1 + word.size]
    return part.view(ordered_type(word.type, byte_order))[:, 0]
