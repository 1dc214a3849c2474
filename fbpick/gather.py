"""A gather in memory: the unit of the Python API."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from fbpick.errors import InputError
from fbpick.traces.holes import counted_depth

MAX_SAMPLES = 1_000_000
MAX_GATHER_TRACES = 500_000

POSITION_COLUMNS = ("source_x", "source_y", "source_z", "receiver_x", "receiver_y", "receiver_z")
GEOMETRY_COLUMNS = (*POSITION_COLUMNS, "offset")
HOLE_COLUMNS = ("source_depth", "uphole_ms")
IDENTITY_COLUMNS = ("trace", "ffid", "channel")


@dataclass(frozen=True, eq=False)
class Gather:
    """Traces that share a source or a receiver, with their time axis and geometry.

    Each keyword takes one value for all traces or one for each, and reads back as an array of
    shape (traces,). Unknown geometry is NaN. Lengths are metres, or the file's unit in a gather
    from `read_gathers`.

    Parameters
    ----------
    traces
        The samples, of shape (traces, samples).
    dt_ms
        The sample interval.
    delay_ms
        The time of the first sample after the shot instant.
    trace, ffid, channel
        The index in the file from 0, the field record number, and the channel number.
    kind
        The SEG-Y trace identification code.
    source_x, source_y, source_z, receiver_x, receiver_y, receiver_z
        Positions, with z the elevation.
    offset
        The source-receiver distance; by default, from the positions.
    source_depth, uphole_ms
        How far a buried shot lies below `source_z`, and its wave's time to the surface.
    descaling
        The factor that undoes a channel's gain. It matters only where components are joined.
    """

    traces: np.ndarray
    dt_ms: float
    _: KW_ONLY
    delay_ms: Any = 0.0
    trace: Any = None
    ffid: Any = 0
    channel: Any = None
    kind: Any = 1
    source_x: Any = None
    source_y: Any = None
    source_z: Any = None
    receiver_x: Any = None
    receiver_y: Any = None
    receiver_z: Any = None
    offset: Any = None
    source_depth: Any = None
    uphole_ms: Any = None
    descaling: Any = 1.0
    # Set by the reader, so that a gather is picked as it is within its file.
    _origin: Any = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        traces = _as_array("traces", self.traces, np.float32)
        if traces.ndim != 2 or not traces.size:
            raise InputError(
                f"Gather: traces has shape {traces.shape}. Give a 2-D array, one row a trace."
            )
        count, samples = traces.shape
        if count > MAX_GATHER_TRACES or samples > MAX_SAMPLES:
            raise InputError(
                f"Gather: {count:,} traces of {samples:,} samples is past the limit of "
                f"{MAX_GATHER_TRACES:,} traces or {MAX_SAMPLES:,} samples. Split it."
            )
        dt_ms = _as_array("dt_ms", self.dt_ms, np.float64)
        if dt_ms.ndim or not 0 < dt_ms < np.inf:
            raise InputError(f"Gather: dt_ms is {self.dt_ms}. Give one positive interval.")
        store = vars(self)
        store.update(traces=np.ascontiguousarray(traces), dt_ms=float(dt_ms))
        defaults = {"trace": np.arange(count), "channel": np.arange(1, count + 1)}
        for name in (*IDENTITY_COLUMNS, "kind"):
            value = defaults.get(name, 0) if store[name] is None else store[name]
            store[name] = _per_trace(name, value, count, np.int64)
        for name in ("delay_ms", "descaling", *GEOMETRY_COLUMNS, *HOLE_COLUMNS):
            store[name] = _per_trace(name, store[name], count, np.float64)
        if not np.isfinite(self.delay_ms).all():
            raise InputError("Gather: delay_ms is not a finite number. Give 0 for no delay.")
        if np.isnan(self.offset).all():
            across = np.nan_to_num(self.receiver_y - self.source_y)
            horizontal = np.hypot(self.receiver_x - self.source_x, across)
            depth = counted_depth(store, horizontal, np.array([0, count]))
            store["offset"] = np.hypot(horizontal, depth)

    def __len__(self) -> int:
        return len(self.traces)


def _as_array(name: str, value: Any, dtype: type) -> np.ndarray:
    try:
        return np.asarray(value, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"Gather: {name} must hold numbers ({error}).") from None


def _per_trace(name: str, value: Any, count: int, dtype: type) -> np.ndarray:
    array = _as_array(name, value, dtype)
    if array.shape not in ((), (count,)):
        raise InputError(
            f"Gather: {name} has shape {array.shape}. Give one value, or {count}: one a trace."
        )
    return np.broadcast_to(array, count).copy()
