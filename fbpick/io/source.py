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
from fbpick.io.segd.layout import SegdLayout
from fbpick.io.segd.probe import SEGD_SUFFIXES
from fbpick.io.segd.reader import SegdReader
from fbpick.picks import join_columns
from fbpick.traces.batch import PIECE_BYTES, Batch, Columns, Samples, piece_traces
from fbpick.traces.segy_fields import SEISMIC, TRACE_WORDS
from fbpick.traces.units import METRES_PER_UNIT

SEISMIC_SUFFIXES = (".sgy", ".segy", ".seg", ".su", ".seg2", ".sg2", ".dat", *SEGD_SUFFIXES)
WORD_NAMES = (*TRACE_WORDS, *OTHER_WORDS)
# A SEG-D reader gives each record of a file its own ensemble number.
_RECORD_KEYS = ("ffid", "ensemble")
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
    component: int | None = None  # the kind of its seismic traces, where its name tells that

    @property
    def metres_per_unit(self) -> float:
        """The file's unit of length."""
        return METRES_PER_UNIT[self.settings.length_unit]

    def ranges(self) -> range:
        """The first trace of each range. A range owns the gathers that begin within it."""
        # In shorter ranges, the fixed steps of picking would take a quarter of the time.
        step = min(max(2 * PIECE_BYTES // (4 * self.layout.samples + 240), 1), _MOST_RANGE_TRACES)
        return range(0, self.layout.traces, step)

    def reader(self, window_traces: int = 0) -> Reader:
        """A reader for one thread, which maps at least so many traces at a time."""
        reader = _reader(self.layout, self.settings, window_traces)
        if self.ffid is None and self.component is None:
            return reader
        return _Relabelled(reader, self)

    def batch(self, start: int, stop: int) -> Batch | None:
        """The gathers that begin from trace `start` up to `stop`, or None where none does.

        Traces count from 0 in the file. The last gather is whole, so it may run past `stop`.
        Header columns have shape (traces,), with times in ms and lengths in the file's unit.
        """
        count = self.layout.traces
        stop = min(stop, count)
        slack = piece_traces(self.layout.samples)
        start = self.grouping.next_start(self.reader(slack), start, stop)
        if start == stop:
            return None
        # One window serves the range and its last gather, which runs on past it. A first read
        # starts that window here.
        reader = self.reader(min(stop - start, self.ranges().step) + slack)
        reader.words(start, start + 1, ("ffid",))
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
class _Relabelled:
    """A reader of a file that was given a new FFID, or is one component of its shot."""

    reader: Reader
    source: Source

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        source = self.source
        words = self.reader.words(start, stop, names)
        if source.ffid is not None and "ffid" in words:
            words["ffid"] = np.full(stop - start, source.ffid)
        if source.counts_channels and "channel" in words:
            words["channel"] = np.arange(start, stop) + 1
        if source.component is not None and "kind" in words:
            is_seismic = np.isin(words["kind"], (0, SEISMIC))
            words["kind"] = np.where(is_seismic, source.component, words["kind"])
        return words

    def samples(self, start: int, stop: int) -> Samples:
        return self.reader.samples(start, stop)


def open_source(path: Path, settings: Input, settled: dict[object, Input] | None = None) -> Source:
    """Probe a file and settle every `auto` of the input settings.

    Parameters
    ----------
    path
        A seismic file in any format that fbpick reads, gzipped or not.
    settings
        The `[input]` table of the config.
    settled
        Shared by the files of one folder. It keeps the settings that SEG-D files came to, so that
        thousands of like records need not each be examined.

    Returns
    -------
    The file's layout, resolved settings and gather key. Only a sample of it has been read.
    """
    findings = Findings()
    layout = probe_file(path, settings, findings)
    if not isinstance(layout, SegdLayout) or settings.gather_key not in ("auto", _RECORD_KEYS):
        return _examined(layout, settings, findings)
    settled = {} if settled is None else settled
    traits = layout.traits()
    if traits in settled:
        resolved = settled[traits]
    else:
        warnings = len(findings.warnings)
        resolved = _examined(layout, replace(settings, gather_key=_RECORD_KEYS), findings).settings
        if len(findings.warnings) == warnings:
            settled[traits] = resolved
    sampled = SampledRuns.of_records(layout.ffids, layout.traces)
    return Source(layout, resolved, Grouping(_RECORD_KEYS), findings, sampled)


def _examined(layout: Layout, settings: Input, findings: Findings) -> Source:
    """Settle the gathers and the geometry from a sample of the headers."""
    reader = _reader(layout, settings)
    length = min(max(PIECE_BYTES // 2 // layout.trace_bytes, 2), 3000)
    starts = np.linspace(0, layout.traces - length, _SAMPLED_RUNS).astype(np.int64).tolist()
    if layout.traces <= length * _SAMPLED_RUNS:
        starts = [0]
        length = layout.traces
    sample = [reader.words(start, start + length, WORD_NAMES) for start in starts]
    grouping = choose_grouping(sample, layout, settings, findings)
    begins = [np.append(True, grouping.changes(words, 0, length)) for words in sample]
    # SEG-2 states a format for each trace, and SEG-D for each record.
    has_one_format = layout.container in ("segy", "su")
    settings = replace(
        resolve_geometry(join_columns(sample), np.concatenate(begins), layout, settings, findings),
        container=layout.container,
        byte_order=layout.byte_order,
        sample_format=layout.sample_format if has_one_format else settings.sample_format,
        samples=layout.samples,
        dt_ms=layout.dt_ms,
        gather_key=grouping.keys,
    )
    return Source(layout, settings, grouping, findings, SampledRuns.of(sample, grouping))


def _reader(layout: Layout, settings: Input, window_traces: int = 0) -> Reader:
    if isinstance(layout, SegdLayout):
        return SegdReader([layout])
    if layout.container == "seg2":
        return Seg2Reader(layout)
    kind = SegyioReader if settings.reader == "segyio" else DirectReader
    return kind(layout, settings, window_traces)
