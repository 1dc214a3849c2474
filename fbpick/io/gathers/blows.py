"""Tells which blows at one shot point may be stacked, and which were triggered at the wrong time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

# Below this mean correlation a blow is another shot under a stale position, or was struck from the
# other side. Stacking it would harm the others.
_LEAST_CORRELATION = 0.15
# To be moved, a blow must fit this well when it is, and this much better than where it lies.
_LEAST_MOVED_CORRELATION = 0.5
_LEAST_GAIN = 1.01
# The ground under the plate changes from blow to blow, and alone moves a wavelet less than this.
_LEAST_LAG_MS = 1.0
_MOST_COMPARED_TRACES = 48


@dataclass
class Blow:
    """One gather's live traces, and how many samples later they are than their stack's."""

    first_row: int  # of the gather
    rows: np.ndarray
    lag: int = 0


def stacks_of(
    traces: np.ndarray, receivers: np.ndarray, bounds: np.ndarray, dt_ms: float
) -> list[list[Blow]]:
    """Sort one shot point's gathers into those that resemble each other, the largest stack first.

    `traces` has shape (traces, samples), and `receivers` a number for each trace that is equal at
    one receiver. Gather `g` is rows `bounds[g]` up to `bounds[g + 1]`.
    """
    is_live = np.isfinite(traces).all(axis=1) & (traces != traces[:, :1]).any(axis=1)
    stacks: list[list[Blow]] = []
    for first, last in pairwise(bounds.tolist()):
        rows = first + np.flatnonzero(is_live[first:last])
        if len(np.unique(receivers[rows])) < len(rows):
            continue  # nothing tells its receivers apart
        for blows in stacks:
            others = blows[0].rows
            _, own, other = np.intersect1d(receivers[rows], receivers[others], True, True)
            lag = _lag(traces[rows[own]], traces[others[other]], dt_ms)
            if lag is not None:
                blows.append(Blow(first, rows, lag))
                break
        else:
            stacks.append([Blow(first, rows)])
    timed = [stack for blows in stacks for stack in _on_usual_time(blows, dt_ms)]
    return sorted(timed, key=len, reverse=True)


def _on_usual_time(blows: list[Blow], dt_ms: float) -> list[list[Blow]]:
    """Count the lags from the time that most blows share. With no such time, none is moved."""
    groups: list[list[Blow]] = []
    for blow in blows:
        group = next((g for g in groups if abs(g[0].lag - blow.lag) * dt_ms < _LEAST_LAG_MS), None)
        if group is None:
            groups.append([blow])
        else:
            group.append(blow)
    groups.sort(key=len, reverse=True)
    is_tied = len(groups) > 1 and len(groups[0]) == len(groups[1])
    usual_lag = round(float(np.median([blow.lag for blow in groups[0]])))
    for group in groups:
        for blow in group:
            blow.lag = 0 if is_tied or group is groups[0] else blow.lag - usual_lag
    return groups if is_tied else [blows]


def _lag(own: np.ndarray, other: np.ndarray, dt_ms: float) -> int | None:
    """How many samples later a blow is than another; None where they are not alike."""
    if not len(own):
        return None
    step = max(len(own) // _MOST_COMPARED_TRACES, 1)
    correlation = _mean_correlation(own[::step], other[::step])
    best = int(correlation.argmax())
    lag = best if 2 * best < len(correlation) else best - len(correlation)
    # A blow from the other side fits half a period off, but less well than with its sign turned.
    least = max(_LEAST_MOVED_CORRELATION, _LEAST_GAIN * correlation[0], -correlation.min())
    if abs(lag) * dt_ms >= _LEAST_LAG_MS and correlation[best] > least:
        return lag
    return 0 if correlation[0] >= _LEAST_CORRELATION else None


def _mean_correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r at each lag, averaged over pairs of traces. Negative lags wrap round."""
    size = 2 * first.shape[1]
    cross = (
        np.fft.rfft(_standardised(first), size) * np.fft.rfft(_standardised(second), size).conj()
    )
    return np.fft.irfft(cross.mean(axis=0), size)


def _standardised(traces: np.ndarray) -> np.ndarray:
    centred = traces - traces.mean(axis=1, keepdims=True, dtype=float)
    return np.asarray(centred / np.linalg.norm(centred, axis=1, keepdims=True))
