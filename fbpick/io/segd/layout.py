"""Where the seismic traces of a SEG-D file are."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbpick.io.layout import Layout
from fbpick.io.segd.samples import data_bytes


class Stretch(NamedTuple):
    """Consecutive traces of one channel set and one size, with all that they have in common."""

    byte: int  # of the first trace's header, counted from 0
    traces: int
    header_bytes: int
    samples: int
    code: int  # of the sample format
    revision: float
    dt_ms: float
    delay_ms: float
    skew_step_ms: float
    descaling: float
    position_byte: int  # of the receiver's position in each trace's headers; 0 if there is none
    ffid: int
    is_test: bool
    source_line: float
    source_point: float
    source_index: int
    source_x: float
    source_y: float
    source_z: float
    source_depth: float
    uphole_ms: float
    first_channel: int = 0  # 0 where the traces' own numbers are their channels
    record: int = 0  # counted from 0 in the file
    trace: int = 0  # the first one's index among the file's seismic traces

    @property
    def trace_bytes(self) -> int:
        """The size of one trace with its headers."""
        return self.header_bytes + data_bytes(self.code, self.samples)


STRETCH_TYPE = np.dtype(list(Stretch.__annotations__.items()))


@dataclass(frozen=True)
class SegdLayout(Layout):
    """Auxiliary traces are not counted, so the traces here need not be adjacent in the file."""

    # The rows of `table`. As bytes, thousands of records are quick to hash and to send to a worker.
    packed_stretches: bytes = b""
    codes: frozenset[int] = frozenset()  # of the sample formats in it
    records: int = 0
    auxiliary_traces: int = 0
    has_positions: bool = False

    @property
    def table(self) -> np.ndarray:
        """A row for each `Stretch`, in file order."""
        return np.frombuffer(self.packed_stretches, STRETCH_TYPE)

    @property
    def trace_bytes(self) -> int:
        """The size of the longest trace with its headers."""
        return self.header_bytes + max(data_bytes(code, self.samples) for code in self.codes)

    @property
    def ffids(self) -> np.ndarray:
        """Each record's file number."""
        table = self.table
        is_first = np.append(True, table["record"][1:] != table["record"][:-1])
        return np.array(table["ffid"][is_first])

    def traits(self) -> tuple[object, ...]:
        """Equal for files whose `auto` input settings come to the same."""
        table = self.table
        has_holes = table["source_depth"].max() > 0 or table["uphole_ms"].max() > 0
        has_sources = np.isfinite(table["source_x"]).all()
        return self.codes, self.samples, self.dt_ms, self.has_positions, has_sources, has_holes

    def byte_of(self, trace: int) -> int:
        """Where a trace's header starts in the file, counted from 0."""
        return next(self.stretches(trace, trace + 1)).byte

    def stretches(self, start: int, stop: int) -> Iterator[Stretch]:
        """The stretches of these traces, cut to fit."""
        table = self.table
        row = int(table["trace"].searchsorted(start, side="right")) - 1
        while start < stop:
            whole = Stretch._make(table[row].item())
            skipped = start - whole.trace
            count = min(whole.traces - skipped, stop - start)
            yield whole._replace(
                byte=whole.byte + skipped * whole.trace_bytes,
                traces=count,
                first_channel=whole.first_channel + skipped if whole.first_channel else 0,
                trace=start,
            )
            start += count
            row += 1
