"""Finds the direct wave and the refractors: the straight segments of time against offset.

The picks are reduced to medians in bins of offset. Segmented least squares (Bellman, 1961) then gives
the best fit with one straight line, with two, and so on, by dynamic programming.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.traveltime.spread import group_medians

_PICKS_PER_BIN = 5
_MOST_BINS = 60
_MOST_PICKS = 300_000
_MOST_SEGMENTS = 5
# A further refractor must cut the misfit to this share, and be this much faster.
_BETTER_FIT = 0.4
_FASTER = 1.15
# Bins hold one offset if they are nearer than these shares of it, and of the mean step between bins.
_SAME_OFFSET = 0.03
_SAME_STEP = 0.25


class Curve(NamedTuple):
    """The median offset and time of each bin, nearest first."""

    offset: np.ndarray
    time_ms: np.ndarray

    def line(self, start: int, stop: int) -> "Segment":
        """The least-squares line through two or more bins."""
        offset = self.offset[start:stop]
        time_ms = self.time_ms[start:stop]
        centred = offset - offset.mean()
        slowness = float(centred @ time_ms / (centred @ centred))
        intercept_ms = float(time_ms.mean() - slowness * offset.mean())
        return Segment(float(offset[0]), float(offset[-1]), slowness, intercept_ms)

    def misfits_ms(self, start: int, stop: int) -> np.ndarray:
        """How far these bins lie from their line."""
        line = self.line(start, stop)
        return (
            self.time_ms[start:stop] - line.intercept_ms - line.slowness * self.offset[start:stop]
        )


class Segment(NamedTuple):
    """`time = intercept_ms + slowness * offset`, from `near` to `far`, in the curve's unit."""

    near: float
    far: float
    slowness: float
    intercept_ms: float

    @property
    def velocity(self) -> float:
        """In that unit per second."""
        return 1e3 / self.slowness


def binned_curve(offset: np.ndarray, time_ms: np.ndarray) -> Curve:
    """The bins are narrow near the source, where the curve bends most. Offsets have any unit."""
    if len(offset) < 2 * _PICKS_PER_BIN:
        return Curve(np.empty(0), np.empty(0))
    kept = slice(None, None, len(offset) // _MOST_PICKS + 1)
    offset = offset[kept].astype(float)
    count = min(len(offset) // _PICKS_PER_BIN, _MOST_BINS)
    edges = np.quantile(offset, np.linspace(0, 1, count + 1)[1:-1] ** 1.7)
    bins = np.searchsorted(edges, offset, side="right")
    # On a regular spread, several bins can hold one offset. The slope between them is only noise.
    middles = group_medians(bins, offset, count, 1)
    step = middles - np.fmax.accumulate(np.append(np.nan, middles[:-1]))
    mean_step = (np.nanmax(middles) - np.nanmin(middles)) / count
    is_repeat = step < np.minimum(_SAME_OFFSET * middles, _SAME_STEP * mean_step)
    bins = (np.cumsum(~is_repeat) - 1)[bins]
    middles = group_medians(bins, offset, count, 3)
    medians_ms = group_medians(bins, time_ms[kept], count, 3)
    is_filled = np.isfinite(middles)
    return Curve(middles[is_filled], medians_ms[is_filled])


def find_refractors(curve: Curve, count: int | None = None) -> list[Segment]:
    """The fewest segments that fit the curve, each faster than the one before; or `count` of them.

    The first is the direct wave, if the picks show it. The list is empty if no such segments fit.
    """
    bins = len(curve.offset)
    if bins < 2:
        return []
    squares = np.full((bins + 1, bins + 1), np.inf)  # of the misfits, by first and last bin
    for start in range(bins - 1):
        for stop in range(min(start + 3, bins), bins + 1):
            if curve.line(start, stop).slowness > 0:
                squares[start, stop] = np.sum(curve.misfits_ms(start, stop) ** 2)
    best: list[Segment] = []
    least = np.inf
    # The least misfit with which the segments so far reach each bin, and their edges.
    costs = np.append(0, np.full(bins, np.inf))
    edges = [[0] for _ in costs]
    for used in range(1, (count or _MOST_SEGMENTS) + 1):
        through = costs[:, None] + squares
        costs = through.min(axis=0)
        edges = [[*edges[start], stop] for stop, start in enumerate(through.argmin(axis=0))]
        is_wanted = used == count if count else costs[-1] < _BETTER_FIT * least
        if is_wanted and np.isfinite(costs[-1]):
            segments = [curve.line(start, stop) for start, stop in pairwise(edges[-1])]
            if all(a.slowness > _FASTER * b.slowness for a, b in pairwise(segments)):
                best = segments
                least = costs[-1]
    return best
