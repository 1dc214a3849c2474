"""An index of a survey's gathers, for those whose traces do not lie together in one file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from fbpick.gather import MAX_GATHER_TRACES
from fbpick.io.container import check_time_axis
from fbpick.io.gathers.grouping import too_large
from fbpick.io.gathers.repeats import shot_points, stacked
from fbpick.io.gathers.shots import in_ffid_order, shot_labels, shot_words
from fbpick.io.source import WORD_NAMES, Source
from fbpick.picks import join_columns
from fbpick.traces.batch import PIECE_BYTES, Batch, Samples, decoded

MAX_INDEXED_TRACES = 5_000_000
# Reading through a gap this small is quicker than starting another read.
_GAP_BYTES = 256 << 10


@dataclass(frozen=True)
class Selection:
    """Whole gathers, by where their traces are. It holds nothing open, so workers can share it."""

    sources: tuple[Source, ...]
    files: np.ndarray  # each trace's place in `sources`
    traces: np.ndarray  # and its index in that file
    bounds: np.ndarray
    points: np.ndarray | None = None  # each gather's shot point, where repeats are stacked

    def batch(self) -> Batch:
        """The gathers, as if they lay together."""
        # One reader at a time, since each holds its file open.
        reader = lru_cache(maxsize=1)(lambda file: self.sources[file].reader())
        parts = []
        places = []
        for file, start, stop, rows in self._spans(0, len(self.traces)):
            words = reader(file).words(start, stop, WORD_NAMES)
            check_time_axis(self.sources[file].layout, words, start, self.sources[file].settings)
            parts.append({name: words[name][self.traces[rows] - start] for name in words})
            places.append(rows)
        order = np.argsort(np.concatenate(places))
        words = {name: column[order] for name, column in join_columns(parts).items()}
        # Each file's settings apply to its own traces, but a blank is judged by the whole gather.
        headers = self.sources[0].headers(words, self.bounds, self.traces)
        for file, source in enumerate(self.sources[1:], 1):
            for name, column in source.headers(words, self.bounds, self.traces).items():
                headers[name] = np.where(self.files == file, column, headers[name])
        first = self.sources[0]

        @lru_cache(maxsize=1)
        def read(first_row: int, last_row: int) -> Samples:
            out = np.empty((last_row - first_row, first.layout.samples), np.float32)
            for file, start, stop, rows in self._spans(first_row, last_row):
                samples = reader(file).samples(start, stop).chosen(self.traces[rows] - start)
                out[rows - first_row] = decoded(samples)
            return Samples.of(out)

        batch = Batch(
            headers,
            self.bounds,
            first.layout.dt_ms,
            first.layout.samples,
            read,
            first.metres_per_unit,
        )
        return batch if self.points is None else stacked(batch, self.points)

    def _spans(self, first_row: int, last_row: int) -> Iterator[tuple[int, int, int, np.ndarray]]:
        """Stretches to read for these rows: the file, its traces from and to, and the rows there."""
        chosen = slice(first_row, last_row)
        rows = first_row + np.lexsort((self.traces[chosen], self.files[chosen]))
        files = self.files[rows]
        traces = self.traces[rows]
        size = 4 * self.sources[0].layout.samples + 240
        is_cut = (np.diff(files) != 0) | ((np.diff(traces) - 1) * size > _GAP_BYTES)
        is_cut |= np.diff(traces * size // PIECE_BYTES) != 0
        cuts = (np.flatnonzero(is_cut) + 1).tolist()
        for low, high in pairwise([0, *cuts, len(rows)]):
            yield int(files[low]), int(traces[low]), int(traces[high - 1]) + 1, rows[low:high]


@dataclass(frozen=True)
class GatherIndex:
    """Gather `g` is the traces `members[bounds[g]:bounds[g + 1]]`, counted through all files."""

    sources: list[Source]
    members: np.ndarray
    bounds: np.ndarray
    is_regrouped: bool  # whether any gather is other than a run in one file
    points: np.ndarray | None = None

    @cached_property
    def file_starts(self) -> np.ndarray:
        """Where each file's traces begin in the count through all files, and where they end."""
        return np.cumsum([0, *(source.layout.traces for source in self.sources)])

    @cached_property
    def places(self) -> np.ndarray:
        """Each trace's place in `members`."""
        return np.argsort(self.members).astype(np.int32)

    def gather_of(self, trace: int) -> int:
        """The gather that holds a trace."""
        return int(np.searchsorted(self.bounds, self.places[trace], side="right")) - 1

    def selection(self, first: int, last: int) -> Selection:
        """The gathers from `first` up to `last`."""
        members = self.members[self.bounds[first] : self.bounds[last]]
        files = np.searchsorted(self.file_starts, members, side="right") - 1
        used, places = np.unique(files, return_inverse=True)
        return Selection(
            tuple(self.sources[file] for file in used),
            places,
            members - self.file_starts[files],
            self.bounds[first : last + 1] - self.bounds[first],
            None if self.points is None else self.points[first:last],
        )

    def gather(self, gather: int) -> Batch:
        """One gather, stacked with its repeats as it is in a run."""
        first = gather
        last = gather + 1
        if self.points is not None:
            blows = np.flatnonzero(self.points == self.points[gather])
            first = int(blows[0])
            last = int(blows[-1]) + 1
        batch = self.selection(first, last).batch()
        start, stop = batch.bounds[gather - first : gather - first + 2].tolist()
        return batch.part(slice(start, stop))

    @cached_property
    def cuts(self) -> list[int]:
        """The first gather of each unit of work, and the count of gathers."""
        firsts = np.searchsorted(self.file_starts, self.members[self.bounds[:-1]], side="right") - 1
        axes = _time_axes(self.sources)[firsts]
        steps = np.array([source.ranges().step for source in self.sources])[firsts]
        points = np.arange(len(axes)) if self.points is None else self.points
        cuts = [0]
        for gather in (np.flatnonzero(np.diff(points)) + 1).tolist():
            is_full = self.bounds[gather] - self.bounds[cuts[-1]] >= steps[gather]
            if is_full or axes[gather] != axes[gather - 1]:
                cuts.append(gather)
        return [*cuts, len(axes)]

    def selections(self) -> Iterator[Selection]:
        """All gathers, a unit of work at a time."""
        return (self.selection(first, last) for first, last in pairwise(self.cuts))

    def by_shot_point(self) -> "GatherIndex":
        """The index with the gathers of each shot point side by side, to be stacked."""
        found: dict[object, int] = {}
        keys = [key for part in self.selections() for key in shot_points(part.batch())]
        points = np.array([found.setdefault(key, len(found)) for key in keys])
        if len(found) == len(keys):
            return self
        order = np.argsort(points, kind="stable")
        sizes = np.diff(self.bounds)
        members = self.members[np.argsort(np.repeat(points, sizes), kind="stable")]
        bounds = np.append(0, np.cumsum(sizes[order]))
        return replace(self, members=members, bounds=bounds, points=points[order])


def build_index(sources: list[Source], regroups: bool) -> GatherIndex:
    """Read every header. Without `regroups`, the gathers are the runs in each file."""
    parts = []
    for source, axis in zip(sources, _time_axes(sources), strict=True):
        reader = source.reader()
        ranges = source.ranges()
        for start in ranges:
            # One more trace tells whether a run begins at the range's first.
            first = max(start - 1, 0)
            stop = min(start + ranges.step, ranges.stop)
            words = shot_words(reader.words(first, stop, WORD_NAMES), source.grouping, first)
            words["axis"] = np.full(stop - first, axis, np.int32)
            parts.append({name: column[start - first :] for name, column in words.items()})
    words = join_columns(parts)
    parts.clear()
    begins = words["begins"]
    if regroups:
        labels = shot_labels(words, any(source.grouping.is_by_receiver for source in sources))
    else:
        labels = in_ffid_order(np.cumsum(begins) - 1, words["ffid"])
    sizes = np.bincount(labels)
    label_changes = np.diff(labels) != 0
    is_regrouped = len(sizes) != begins.sum() or bool(np.any(label_changes != begins[1:]))
    sort_keys = (words["channel"], labels) if is_regrouped else (labels,)
    members = np.lexsort(sort_keys).astype(np.int32)
    index = GatherIndex(sources, members, np.append(0, np.cumsum(sizes)), is_regrouped)
    if sizes.max() > MAX_GATHER_TRACES:
        largest = index.selection(int(sizes.argmax()), int(sizes.argmax()) + 1)
        raise too_large(largest.sources[largest.files[0]].layout, int(largest.traces[0]))
    return index


def _time_axes(sources: list[Source]) -> np.ndarray:
    """A number for each file. Only files with the same one can share a batch."""
    found: dict[object, int] = {}
    axes = [(each.layout.samples, each.layout.dt_ms, each.metres_per_unit) for each in sources]
    return np.array([found.setdefault(axis, len(found)) for axis in axes])
