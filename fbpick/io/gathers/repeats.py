"""Stacks repeated blows at one shot point."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fbpick.io.gathers.blows import Blow, stacks_of
from fbpick.io.gathers.shots import hashed
from fbpick.traces.batch import Batch, Samples, decoded_rows, piece_traces

_RECEIVER_COLUMNS = ("receiver_x", "receiver_y", "receiver_z", "channel", "kind", "delay_ms")


def shot_points(batch: Batch) -> list[object]:
    """A key for each gather, equal for those at one known source position with one time axis."""
    keys: list[object] = []
    for start, stop in pairwise(batch.bounds.tolist()):
        names = ("source_x", "source_y", "source_z", "source_depth")
        places = np.transpose([batch.headers[name][start:stop] for name in names])
        places = np.unique(np.nan_to_num(places[np.isfinite(places[:, 0])]).round(7), axis=0)
        if len(places) == 1 and stop - start <= piece_traces(batch.samples):
            keys.append((*places[0].tolist(), batch.samples, batch.dt_ms, batch.metres_per_unit))
        else:
            keys.append(object())
    return keys


def stacked(batch: Batch, points: np.ndarray) -> Batch:
    """The batch with each live trace replaced by its receiver's mean over its point's blows."""
    gathers = _point_bounds(points)
    edges = batch.bounds[gathers]

    @lru_cache(maxsize=1)
    def point_traces(point: int) -> np.ndarray:
        return _stack(batch, batch.bounds[gathers[point] : gathers[point + 1] + 1])

    @lru_cache(maxsize=1)
    def read(start: int, stop: int) -> Samples:
        parts = []
        for point in np.flatnonzero((edges[1:] > start) & (edges[:-1] < stop)).tolist():
            first = max(start, edges[point])
            last = min(stop, edges[point + 1])
            if gathers[point + 1] - gathers[point] == 1:
                parts.append(decoded_rows(batch, first, last))
            else:
                parts.append(point_traces(point)[first - edges[point] : last - edges[point]])
        return Samples.of(np.concatenate(parts))

    return replace(batch, read=read)


def odd_blows(batch: Batch, points: np.ndarray) -> tuple[list[str], list[str]]:
    """Name the blows that are moved in time to be stacked, and those left out of their stack."""
    moved = []
    apart = []
    for first, last in pairwise(_point_bounds(points).tolist()):
        if last - first == 1:
            continue
        bounds = batch.bounds[first : last + 1]
        _, _, stacks = _sorted_blows(batch, bounds)
        for rank, blows in enumerate(stacks):
            for blow in blows:
                name = f"FFID {batch.headers['ffid'][bounds[0] + blow.first_row]}"
                if blow.lag:
                    way = "late" if blow.lag > 0 else "early"
                    moved.append(f"{name} ({abs(blow.lag) * batch.dt_ms:.3g} ms {way})")
                if rank:
                    apart.append(name)
    return moved, apart


def _point_bounds(points: np.ndarray) -> np.ndarray:
    """The first gather of each shot point, and then the count of gathers."""
    return np.flatnonzero(np.concatenate([[True], np.diff(points) != 0, [True]]))


def _sorted_blows(
    batch: Batch, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[list[Blow]]]:
    """One shot point's traces, a number for each one's receiver, and the stacks."""
    start = int(bounds[0])
    stop = int(bounds[-1])
    traces = decoded_rows(batch, start, stop)
    columns = [np.nan_to_num(batch.headers[name][start:stop]) for name in _RECEIVER_COLUMNS]
    receivers = hashed(*(np.rint(column * 1e6) for column in columns))
    return traces, receivers, stacks_of(traces, receivers, bounds - start, batch.dt_ms)


def _stack(batch: Batch, bounds: np.ndarray) -> np.ndarray:
    """The traces of one shot point's gathers, with the blows that resemble each other averaged."""
    traces, receivers, stacks = _sorted_blows(batch, bounds)
    for blows in stacks:
        for blow in blows:
            if blow.lag:  # the sample at the end is held, which makes no step
                samples = np.clip(np.arange(batch.samples) + blow.lag, 0, batch.samples - 1)
                traces[blow.rows] = traces[blow.rows][:, samples]
        rows = np.concatenate([blow.rows for blow in blows])
        _, slot, counts = np.unique(receivers[rows], return_inverse=True, return_counts=True)
        sums = np.zeros((len(counts), batch.samples))
        np.add.at(sums, slot, traces[rows])
        traces[rows] = (sums / counts[:, None])[slot]
    return traces
