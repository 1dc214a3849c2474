"""Searches the scores ahead of a path for a weaker event."""

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.numerics import (
    FLOAT32_SLACK,
)
from fbpick.kernels.simd import LANES, lane_numbers, larger, largest, load, splat, store, where
from fbpick.picking.parameters import Group

# A parallel event is sought over this many time bins ahead of the path: about six periods.
_MOST_LAG = 24


@serial_kernel
def find_parallel_events(
    scores: np.ndarray,
    latest: np.ndarray,
    earliest: np.ndarray,
    path_scores: np.ndarray,
    lines: np.ndarray,
    weak: Group,
    out: np.ndarray,
) -> None:
    """For each trace, the bin of an event ahead of a path and parallel to it, or else NaN.

    Scores from bin `earliest` to `latest`, which follows the path, are averaged along that dip over
    the trace's neighbours on its line. This finds an arrival too weak to show on one trace.
    """
    window, sums = 2 * weak.half_window + 1, np.zeros((len(scores) + 1, _MOST_LAG + 1))
    for line in range(len(lines) - 1):
        start, count = lines[line], lines[line + 1] - lines[line]
        for trace in range(count):
            for lag in range(_MOST_LAG):
                time_bin, score = latest[start + trace] - lag, 0.0
                if max(earliest[start + trace], 0) <= time_bin < scores.shape[1]:
                    score = min(max(scores[start + trace, time_bin], 0.0), weak.parallel_cap)
                sums[trace + 1, lag] = sums[trace, lag] + score
            sums[trace + 1, -1] = sums[trace, -1] + path_scores[start + trace]
        for trace in range(count):
            first = max(min(trace - weak.half_window, count - window), 0)
            stop = min(first + window, count)
            out[start + trace] = np.nan
            best = max(
                weak.parallel_score * window,
                weak.parallel_share * (sums[stop, -1] - sums[first, -1]),
            )
            for lag in range(_MOST_LAG):
                summed = sums[stop, lag] - sums[first, lag]
                if summed > best + FLOAT32_SLACK:
                    best = summed
                    out[start + trace] = latest[start + trace] - lag


@serial_kernel
def scores_between(
    scores: np.ndarray,
    after: np.ndarray,
    before: np.ndarray,
    lines: np.ndarray,
    least: float,
    fewest: int,
    out: np.ndarray,
) -> None:
    """Each trace's scores between two bins, and zero elsewhere.

    A line is all zero if under `fewest` of its traces reach `least`, which spares a search in noise.
    """
    for line in range(len(lines) - 1):
        reaching = 0
        for trace in range(lines[line], lines[line + 1]):
            best = splat(0.0)
            for column in range(0, scores.shape[1], LANES):
                time_bin = lane_numbers() + column
                kept = where(
                    (time_bin > after[trace]) & (time_bin < before[trace]),
                    load(scores, trace, column),
                    0.0,
                )
                store(out, trace, column, kept)
                best = larger(kept, best)
            reaching += largest(best) > least
        if reaching < fewest:
            for trace in range(lines[line], lines[line + 1]):
                for column in range(0, scores.shape[1], LANES):
                    store(out, trace, column, splat(0.0))
