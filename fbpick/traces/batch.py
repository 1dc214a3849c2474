"""Whole gathers on their way from a reader to the pipeline.

A batch holds header columns, and fetches samples only on request and in bounded pieces, so a
gather larger than memory allows is picked like any other.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from fbpick.gather import GEOMETRY_COLUMNS, HOLE_COLUMNS, IDENTITY_COLUMNS, Gather

Columns = dict[str, np.ndarray]
HEADER_COLUMNS = (
    *IDENTITY_COLUMNS,
    "kind",
    "delay_ms",
    *GEOMETRY_COLUMNS,
    *HOLE_COLUMNS,
    "descaling",
)
PIECE_BYTES = 32 << 20  # of one gather at a time
# A piece is the traces that are in memory together. It has room for a range and the gather that ends it.
_PARTS_IN_A_PIECE = 3
# Kernels load this many words at once, so shorter rows are padded.
SHORTEST_ROW = 16


def piece_traces(samples: int) -> int:
    """A gather of more traces than this is cut into parts. A piece holds a few such parts."""
    return min(max(PIECE_BYTES // (4 * samples), 16), 8192)


@dataclass(frozen=True)
class Samples:
    """Undecoded 32-bit samples: columns `first_word` onward of `words`, one row a trace."""

    words: np.ndarray
    first_word: int
    count: int
    is_ibm: bool = False
    is_swapped: bool = False

    @classmethod
    def of(cls, traces: np.ndarray) -> "Samples":
        """Wrap decoded traces."""
        count = traces.shape[1]
        if count < SHORTEST_ROW:
            traces = np.pad(traces, ((0, 0), (0, SHORTEST_ROW - count)))
        with np.errstate(over="ignore", invalid="ignore"):
            words = np.ascontiguousarray(traces, np.float32).view(np.uint32)
        # Mapped files are read-only too, so one compiled signature serves both.
        words.flags.writeable = False
        return cls(words, 0, count)

    @classmethod
    def joined(cls, parts: Iterable["Samples"], traces: int, count: int) -> "Samples":
        """A copy of parts that are stored alike and make `traces` traces, still undecoded.

        Each is padded with zeros to `count` samples. Only one part is held at a time.
        """
        out = cls(np.empty((traces, max(count, SHORTEST_ROW)), np.uint32), 0, count)
        row = 0
        for part in parts:
            out = replace(out, is_ibm=part.is_ibm, is_swapped=part.is_swapped)
            rows = out.words[row : row + len(part.words)]
            rows[:, : part.count] = part.words[:, part.first_word : part.first_word + part.count]
            rows[:, part.count :] = 0
            row += len(rows)
        out.words.flags.writeable = False
        return out

    def chosen(self, rows: np.ndarray) -> "Samples":
        """A copy of some of the traces."""
        words = self.words[rows]
        words.flags.writeable = False
        return replace(self, words=words)

    @property
    def raw(self) -> tuple[np.ndarray, int, int, bool, bool]:
        """The fields as the decoding kernels take them."""
        return self.words, self.first_word, self.count, self.is_ibm, self.is_swapped


@dataclass(frozen=True)
class Batch:
    """Consecutive gathers: gather `g` is rows `bounds[g]` up to `bounds[g + 1]`.

    `headers` has the `HEADER_COLUMNS`, each of shape (traces,), with times in ms and lengths in the
    file's unit. `read(start, stop)` fetches those rows, each of `samples` samples.
    """

    headers: Columns
    bounds: np.ndarray
    dt_ms: float
    samples: int
    read: Callable[[int, int], Samples]
    metres_per_unit: float = 1.0

    @classmethod
    def of(cls, gather: Gather, metres_per_unit: float = 1.0) -> "Batch":
        """A batch of one gather that is in memory."""
        return cls(
            {name: getattr(gather, name) for name in HEADER_COLUMNS},
            np.array([0, len(gather)]),
            gather.dt_ms,
            gather.traces.shape[1],
            lambda start, stop: Samples.of(gather.traces[start:stop]),
            metres_per_unit,
        )

    def __len__(self) -> int:
        return int(self.bounds[-1])

    def part(self, rows: slice) -> "Batch":
        """The gathers that fill these rows."""
        bounds = self.bounds[(self.bounds >= rows.start) & (self.bounds <= rows.stop)]
        return Batch(
            {name: column[rows] for name, column in self.headers.items()},
            bounds - rows.start,
            self.dt_ms,
            self.samples,
            lambda start, stop: self.read(rows.start + start, rows.start + stop),
            self.metres_per_unit,
        )

    @cached_property
    def offset_m(self) -> np.ndarray:
        """Unsigned offsets in metres, NaN where unknown."""
        return np.abs(self.headers["offset"]) * self.metres_per_unit

    def pieces(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield rows that fit in memory, with the bounds of their gathers from the first row.

        Only a gather too large for one piece is cut, at places that depend on it alone, so picks
        do not depend on which gathers share a batch.
        """
        most = piece_traces(self.samples)
        cuts = [self.bounds]
        for gather in np.flatnonzero(np.diff(self.bounds) > most):
            start, stop = self.bounds[gather : gather + 2]
            parts = ceil((stop - start) / most)
            cuts.append(start + np.arange(1, parts) * (stop - start) // parts)
        edges = np.sort(np.concatenate(cuts))
        chosen = [0]
        while chosen[-1] < len(edges) - 1:
            reach = edges[chosen[-1]] + _PARTS_IN_A_PIECE * most
            chosen.append(int(np.searchsorted(edges, reach, side="right")) - 1)
        for first, last in pairwise(chosen):
            yield slice(int(edges[first]), int(edges[last])), edges[first : last + 1] - edges[first]


def decoded(samples: Samples) -> np.ndarray:
    """The samples as float32, one row a trace."""
    from fbpick.kernels.decode import decode_traces

    out = np.empty((len(samples.words), max(samples.count, SHORTEST_ROW)), np.float32)
    decode_traces(samples.raw, out)
    return np.ascontiguousarray(out[:, : samples.count])


def decoded_rows(batch: Batch, start: int, stop: int, step: int = 1) -> np.ndarray:
    """Some of a batch's traces as float32, fetched a piece at a time."""
    out = np.empty((len(range(start, stop, step)), batch.samples), np.float32)
    most = max(piece_traces(batch.samples) // step, 1)
    for row in range(0, len(out), most):
        first = start + row * step
        last = min(first + (most - 1) * step + 1, stop)
        out[row : row + most] = decoded(batch.read(first, last))[::step]
    return out
