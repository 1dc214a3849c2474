"""One probed input file, and the batches of whole gathers that it yields."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fbpick.config.schema import Input
from fbpick.gather import MAX_GATHER_TRACES
from fbpick.io.container import check_time_axis, probe_file
from fbpick.io.gathers.grouping import Grouping, choose_grouping, too_large
from fbpick.io.gathers.shots import SampledRuns
from fbpick.io.geometry import geometry
from fbpick.io.geometry.geometry_probe import resolve_geometry
from fbpick.io.geometry.trace_geometry import trace_geometry
from fbpick.io.layout import Findings, Layout
from fbpick.io.readers import OTHER_WORDS, DirectReader, Reader, SegyioReader
from fbpick.io.seg2.reader import Seg2Reader
from fbpick.picks import join_columns
from fbpick.traces.batch import PIECE_BYTES, Batch, Columns, Samples
from fbpick.traces.segy_fields import TRACE_WORDS
from fbpick.traces.units import METRES_PER_UNIT

SEISMIC_SUFFIXES = (".sgy", ".segy", ".seg", ".su", ".seg2", ".sg2", ".dat")
WORD_NAMES = (*TRACE_WORDS, *OTHER_WORDS)
_SAMPLED_RUNS = 4
_MOST_RANGE_TRACES = 16_384


@dataclass(frozen=True)
class Source:
    """A file with every guess settled. It holds nothing open, so workers can share it."""

    layout: Layout
    settings: Input
    grouping: Grouping
    findings: Findings
    sampled: SampledRuns | None = None  # until the survey is arranged
    ffid: int | None = None  # in place of one that other files have too
    counts_channels: bool = False  # from 1, where such a file has none

    @property
    def metres_per_unit(self) -> float:
        """The file's unit of length."""
        return METRES_PER_UNIT[self.settings.length_unit]

    def ranges(self) -> range:
        """The first trace of each range. A range owns the gathers that begin within it."""
        step = min(max(PIECE_BYTES // (4 * self.layout.samples + 240), 1), _MOST_RANGE_TRACES)
        return range(0, self.layout.traces, step)

    def reader(self) -> Reader:
        """A reader for one thread."""
        reader = _reader(self.layout, self.settings)
        return reader if self.ffid is None else _Numbered(reader, self.ffid, self.counts_channels)

    def batch(self, start: int, stop: int) -> Batch | None:
        """The gathers that begin from trace `start` up to `stop`, or None where none does.

        Traces count from 0 in the file. The last gather is whole, so it may run past `stop`.
        Header columns have shape (traces,), with times in ms and lengths in the file's unit.
        """
        reader = self.reader()
        count = self.layout.traces
        stop = min(stop, count)
        start = self.grouping.next_start(reader, start, stop)
        if start == stop:
            return None
        stop = self.grouping.next_start(reader, stop, min(stop + MAX_GATHER_TRACES, count))
        words = reader.words(start, stop, WORD_NAMES)
        begins = np.flatnonzero(self.grouping.changes(words, start, stop)) + 1
        bounds = np.concatenate([[0], begins, [stop - start]])
        if bounds[-1] - bounds[-2] > MAX_GATHER_TRACES:
            raise too_large(self.layout, start + int(bounds[-2]))
        check_time_axis(self.layout, words, start, self.settings)
        return Batch(
            self.headers(words, bounds, np.arange(start, stop)),
            bounds,
            self.layout.dt_ms,
            self.layout.samples,
            lambda first, last: reader.samples(start + first, start + last),
            self.metres_per_unit,
        )

    def batches(self) -> Iterator[Batch]:
        """All gathers, in file order."""
        ranges = self.ranges()
        return filter(None, (self.batch(start, start + ranges.step) for start in ranges))

    def gather_at(self, trace: int) -> Batch:
        """The gather that holds a trace."""
        start = self.grouping.last_start(self.reader(), trace, trace - MAX_GATHER_TRACES)
        batch = self.batch(start, start + 1)
        if batch is None:
            raise too_large(self.layout, start)
        return batch

    def headers(self, words: Columns, bounds: np.ndarray, traces: np.ndarray) -> Columns:
        """The header columns of whole gathers, from their words and their indices in the file."""
        headers = {
            "trace": traces,
            **{
                name: words[name].astype(np.int64, copy=False)
                for name in ("ffid", "channel", "kind")
            },
            "delay_ms": geometry.delays_ms(words, self.layout, self.settings),
            "descaling": np.where(words["descaling"] > 0, words["descaling"], 1.0),
        }
        return headers | trace_geometry(headers, words, bounds, self.layout, self.settings)


@dataclass(frozen=True)
class _Numbered:
    """A reader of a file whose shot was given a new FFID."""

    reader: Reader
    ffid: int
    counts_channels: bool

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        given = {"ffid": np.full(stop - start, self.ffid)}
        if self.counts_channels:
            given["channel"] = np.arange(start, stop) + 1
        words = self.reader.words(start, stop, names)
        return {name: given.get(name, column) for name, column in words.items()}

    def samples(self, start: int, stop: int) -> Samples:
        return self.reader.samples(start, stop)


def open_source(path: Path, settings: Input) -> Source:
    """Probe a file and settle every `auto` of the input settings.

    Parameters
    ----------
    path
        A seismic file in any format that fbpick reads, gzipped or not.
    settings
        The `[input]` table of the config.

    Returns
    -------
    The file's layout, resolved settings and gather key. Only a sample of it has been read.
    """
    findings = Findings()
    layout = probe_file(path, settings, findings)
    reader = _reader(layout, settings)
    length = min(max(PIECE_BYTES // 2 // layout.trace_bytes, 2), 3000)
    starts = np.linspace(0, layout.traces - length, _SAMPLED_RUNS).astype(np.int64).tolist()
    if layout.traces <= length * _SAMPLED_RUNS:
        starts = [0]
        length = layout.traces
    sample = [reader.words(start, start + length, WORD_NAMES) for start in starts]
    grouping = choose_grouping(sample, layout, settings, findings)
    begins = [np.append(True, grouping.changes(words, 0, length)) for words in sample]
    settings = replace(
        resolve_geometry(join_columns(sample), np.concatenate(begins), layout, settings, findings),
        container=layout.container,
        byte_order=layout.byte_order,
        # SEG-2 states each trace's own format.
        sample_format=settings.sample_format
        if layout.container == "seg2"
        else layout.sample_format,
        samples=layout.samples,
        dt_ms=layout.dt_ms,
        gather_key=grouping.keys,
    )
    return Source(layout, settings, grouping, findings, SampledRuns.of(sample, grouping))


def _reader(layout: Layout, settings: Input) -> Reader:
    if layout.container == "seg2":
        return Seg2Reader(layout)
    return (SegyioReader if settings.reader == "segyio" else DirectReader)(layout, settings)
