"""What a probe found out about a file."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fbpick.segy_fields import Word, sample_bytes


@dataclass
class Findings:
    """The reasons behind each guess, and whatever looks suspect."""

    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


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
    interval_word: int = 0
    is_correlated: bool = False  # vibroseis, as far as the headers can be believed

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its headers."""
        return self.header_bytes + self.samples * sample_bytes(self.sample_format)

    def byte_of(self, trace: int) -> int:
        """Where a trace's header starts in the file, counted from 0."""
        return self.data_start + trace * self.trace_bytes


def ordered_type(name: str, byte_order: str) -> np.dtype:
    """A NumPy type in the file's byte order."""
    return np.dtype(name).newbyteorder(">" if byte_order == "big" else "<")


def word_column(headers: np.ndarray, word: Word, byte_order: str) -> np.ndarray:
    """A view of one word in rows of header bytes."""
    part = headers[:, word.byte - 1 : word.byte - 1 + word.size]
    return part.view(ordered_type(word.type, byte_order))[:, 0]
