"""Stacks repeated blows at one shot point."""

from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from fbpick.io.gathers.shots import hashed
from fbpick.traces.batch import Batch, Samples, decoded_rows, piece_traces

# Below this mean correlation a blow is another shot under a stale position, was struck from the
# other side, or triggered at the wrong time. Stacking it would harm the others.
_LEAST_CORRELATION = 0.15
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
    gathers = np.flatnonzero(np.concatenate([[True], np.diff(points) != 0, [True]]))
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


def _stack(batch: Batch, bounds: np.ndarray) -> np.ndarray:
    """The traces of one shot point's gathers, with the blows that resemble each other averaged."""
    start, stop = bounds[[0, -1]].tolist()
    traces = decoded_rows(batch, start, stop)
    columns = (np.nan_to_num(batch.headers[name][start:stop]) for name in _RECEIVER_COLUMNS)
    receivers = hashed(*(np.rint(column * 1e6) for column in columns))
    is_live = np.isfinite(traces).all(axis=1) & (traces != traces[:, :1]).any(axis=1)
    stacks: list[list[np.ndarray]] = []
    for first, last in pairwise((bounds - start).tolist()):
        rows = first + np.flatnonzero(is_live[first:last])
        if len(np.unique(receivers[rows])) < len(rows):
            continue  # nothing tells its receivers apart
        for blows in stacks:
            _, own, other = np.intersect1d(receivers[rows], receivers[blows[0]], True, True)
            if _correlation(traces[rows[own]], traces[blows[0][other]]) >= _LEAST_CORRELATION:
                blows.append(rows)
                break
        else:
            stacks.append([rows])
    for blows in stacks:
        rows = np.concatenate(blows)
        _, slot, counts = np.unique(receivers[rows], return_inverse=True, return_counts=True)
        sums = np.zeros((len(counts), batch.samples))
        np.add.at(sums, slot, traces[rows])
        traces[rows] = (sums / counts[:, None])[slot]
    return traces


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """The mean over pairs of traces of Pearson's r = sum(a b) / sqrt(sum(a a) sum(b b))."""
    if not len(first):
        return 0.0
    a, b = (part - part.mean(axis=1, keepdims=True, dtype=float) for part in (first, second))
    return float(np.mean((a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))))
