"""Puts each gather's traces in their order on the ground, whatever their order in the file.

Channel numbers give that order where they step along lines. Otherwise the positions give it.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.numerics import SLACK, TINY
from fbpick.traces.batch import Batch, Samples, piece_traces

_NEIGHBOURS = 12
_FEWEST_TO_JUDGE = 6


def in_ground_order(batch: Batch) -> tuple[Batch, np.ndarray | slice]:
    """The batch in ground order, and the place in it of each of the given batch's traces."""
    order = _by_number(batch)
    x, y, z = (
        batch.headers[f"receiver_{axis}"] - np.nan_to_num(batch.headers[f"source_{axis}"])
        for axis in "xyz"
    )
    is_astray = np.empty(len(batch.bounds) - 1, bool)
    find_zigzags(x, np.nan_to_num(y), order, batch.bounds, is_astray)
    for gather in np.flatnonzero(is_astray):
        traces = order[slice(*batch.bounds[gather : gather + 2])]
        places = np.column_stack([x[traces], *np.nan_to_num([y[traces], z[traces]])])
        traces[:] = traces[_by_position(places, batch.headers["kind"][traces])]
    if (order[1:] > order[:-1]).all():
        return batch, slice(None)
    headers = {name: column[order] for name, column in batch.headers.items()}
    ordered = replace(batch, headers=headers, read=lambda a, b: _read(batch, order[a:b]))
    return ordered, np.argsort(order)


def ground_order_of(place: np.ndarray | slice) -> np.ndarray | slice:
    """The index that puts a column of the given batch in ground order, from each trace's place."""
    return place if isinstance(place, slice) else np.argsort(place)


def _by_number(batch: Batch) -> np.ndarray:
    """Sort each gather by channel, or a receiver's by FFID, where those number its traces densely."""
    order = np.arange(len(batch))
    channel = batch.headers["channel"]
    is_rising = np.append(np.diff(channel) > 0, True)
    is_rising[batch.bounds[1:] - 1] = True
    for gather in np.flatnonzero(~np.logical_and.reduceat(is_rising, batch.bounds[:-1])):
        start, stop = batch.bounds[gather : gather + 2]
        for numbers in (channel[start:stop], batch.headers["ffid"][start:stop]):
            distinct, firsts = np.unique(numbers, return_index=True)
            # Serial numbers of nodes are sparse, and say nothing of where each stands.
            if len(distinct) == len(numbers) > 1 and np.median(np.diff(distinct)) <= 2:
                order[start:stop] = start + firsts
                break
    return order


@serial_kernel
def find_zigzags(
    x: np.ndarray, y: np.ndarray, order: np.ndarray, bounds: np.ndarray, out: np.ndarray
) -> None:
    """Whether, in this order, over a third of a gather's steps differ much from the one before.

    Along a line, a step differs from the last by less than √2 times the shorter of the two.
    """
    for gather in range(len(out)):
        last_x = last_y = 0.0
        steps = turns = 0
        for index in range(bounds[gather] + 1, bounds[gather + 1]):
            step_x = x[order[index]] - x[order[index - 1]]
            step_y = y[order[index]] - y[order[index - 1]]
            length = step_x**2 + step_y**2
            last = last_x**2 + last_y**2
            if length > 0:
                change = (step_x - last_x) ** 2 + (step_y - last_y) ** 2
                steps = steps + 1
                turns = turns + (last > 0 and change > 2 * min(length, last))
                last_x = step_x
                last_y = step_y
        out[gather] = steps >= _FEWEST_TO_JUDGE and 3 * turns > steps


def _by_position(places: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Walk from neighbour to neighbour along the lines. Traces with no position come last."""
    from scipy.spatial import KDTree

    known = np.flatnonzero(np.isfinite(places[:, 0]))
    stations, station = np.unique(places[known], axis=0, return_inverse=True)
    _, near = KDTree(stations).query(stations, list(range(2, min(_NEIGHBOURS, len(stations)) + 1)))
    steps = stations[near[:, 0]] - stations
    steps /= np.linalg.norm(steps, axis=1, keepdims=True)
    along = np.linalg.eigh(steps.T @ steps)[1][:, -1]
    along *= np.sign(along[np.argmax(np.abs(along))])
    line, rank = np.empty((2, len(stations)), np.int64)
    walk_lines(
        stations, near, np.argsort((stations @ along).round(6), kind="stable"), along, line, rank
    )
    across = np.bincount(line, stations[:, :2] @ [-along[1], along[0]]) / np.bincount(line)
    order = np.lexsort((kinds[known], rank[station], across.round(6)[line[station]]))
    return np.concatenate([known[order], np.flatnonzero(np.isnan(places[:, 0]))])


@serial_kernel
def walk_lines(
    stations: np.ndarray,
    near: np.ndarray,
    starts: np.ndarray,
    along: np.ndarray,
    line: np.ndarray,
    rank: np.ndarray,
) -> None:
    """Number the lines and the stations, walking from each of `starts` that is not yet on a line.

    Each step goes to the free station among `near` with the least `distance / cos(turn)^4`, and
    turns by at most 60 degrees.
    """
    line[:] = -1
    lines = 0
    count = 0
    heading = np.empty(3)
    for at in starts:
        if line[at] >= 0:
            continue
        heading[:] = along
        while at >= 0:
            line[at] = lines
            rank[at] = count
            count = count + 1
            best = -1
            least = np.inf
            for other in near[at]:
                length = ahead = 0.0
                for axis in range(3):
                    step = stations[other, axis] - stations[at, axis]
                    length = length + step * step
                    ahead = ahead + step * heading[axis]
                cosine = ahead / np.sqrt(length * np.sum(heading**2) + TINY)
                if line[other] < 0 and 2 * cosine > 1 and np.sqrt(length) / cosine**4 < least:
                    best = other
                    least = np.sqrt(length) / cosine**4 * (1 - SLACK)
            for axis in range(3):
                heading[axis] = stations[best, axis] - stations[at, axis]
            at = best
        lines += 1


def _read(batch: Batch, traces: np.ndarray) -> Samples:
    """Copies of scattered traces, fetched a piece at a time."""
    ordered = np.sort(traces)
    most = 2 * piece_traces(batch.samples)
    cuts = np.unique(np.searchsorted(ordered, np.arange(ordered[0], ordered[-1] + most + 1, most)))
    words = None
    for first, last in pairwise(cuts):
        start = ordered[first]
        stop = ordered[last - 1] + 1
        part = batch.read(start, stop)
        is_here = (traces >= start) & (traces < stop)
        if words is None:
            words = np.empty((len(traces), part.words.shape[1]), part.words.dtype)
        words[is_here] = part.words[traces[is_here] - start]
    assert words is not None
    words.flags.writeable = False
    return replace(part, words=words)
