"""Describes the picks' time against offset as a few straight segments."""

from itertools import pairwise

import numpy as np

from fbpick.qc.residuals import FEWEST_PICKS, Residuals, group_medians, trusted
from fbpick.traces.batch import Columns

_MOST_BINS = 60
_MOST_CURVE_PICKS = 300_000
_MOST_REFRACTORS = 4
# A further refractor must cut the misfit to this share, and be this much faster.
_BETTER_FIT = 0.4
_FASTER = 1.15


def refractors(sample: Columns, residuals: Residuals | None) -> list[dict[str, float]]:
    """The fewest straight segments that fit the curve, each faster than the one before."""
    used = trusted(sample)
    time_ms = sample["time_ms"][used].astype(float)
    if residuals:
        time_ms -= np.nan_to_num(residuals.shot_ms)[sample["shot"][used]]
        time_ms -= np.nan_to_num(residuals.receiver_ms)[sample["receiver"][used]]
    x, y = _binned(sample["distance"][used], time_ms)
    if (count := len(x)) < 2:
        return []
    lines = {}
    misfits = np.full((count + 1, count + 1), np.inf)
    for start in range(count - 1):
        for stop in range(min(start + 3, count), count + 1):
            slope, intercept = lines[start, stop] = np.polyfit(
                x[start:stop] - x[start], y[start:stop], 1
            )
            if slope > 0:
                misfits[start, stop] = np.sum(
                    (y[start:stop] - intercept - slope * (x[start:stop] - x[start])) ** 2
                )
    best: list[int] = []
    costs = np.append(0, np.full(count, np.inf))
    edges = [[0]] * (count + 1)
    least = np.inf
    for _ in range(_MOST_REFRACTORS):
        through = costs[:, None] + misfits
        costs = through.min(axis=0)
        edges = [[*edges[start], stop] for stop, start in enumerate(through.argmin(axis=0))]
        if costs[-1] < _BETTER_FIT * least:
            slopes = [lines[span][0] for span in pairwise(edges[-1])]
            if all(upper > _FASTER * lower for upper, lower in pairwise(slopes)):
                best = edges[-1]
                least = costs[-1]
    return [
        {
            "min_offset": round(float(x[start]), 2),
            "max_offset": round(float(x[stop - 1]), 2),
            "velocity": round(1e3 / lines[start, stop][0]),
            "intercept_ms": round(
                float(lines[start, stop][1] - lines[start, stop][0] * x[start]), 2
            ),
        }
        for start, stop in pairwise(best)
    ]


def _binned(distance: np.ndarray, time_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Medians in bins that are narrow near the source, where the curve bends most."""
    if len(distance) < 2 * FEWEST_PICKS:
        return np.empty(0), np.empty(0)
    kept = slice(None, None, len(distance) // _MOST_CURVE_PICKS + 1)
    distance = distance[kept].astype(float)
    time_ms = time_ms[kept]
    count = min(len(distance) // FEWEST_PICKS, _MOST_BINS)
    bins = np.searchsorted(
        np.quantile(distance, np.linspace(0, 1, count + 1)[1:-1] ** 1.7), distance, side="right"
    )
    offsets, times_ms = (group_medians(bins, values, count, 3) for values in (distance, time_ms))
    return offsets[np.isfinite(offsets)], times_ms[np.isfinite(offsets)]
