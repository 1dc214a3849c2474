"""Searches the scores ahead of a path for a fainter event."""

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.lanes import LANES, lane_numbers, larger, largest, load, splat, store, where

# A twin is sought over so many cells and traces, where it must average this score, with a cap on each.
_TWIN_CELLS = 24
_TWIN_REACH = 7
_TWIN_SCORE = 0.2
_MOST_TWIN_SCORE = 0.48
# Under this share of the later event's score, it is a side lobe of that.
_TWIN_SHARE = 0.18


@serial_kernel
def find_twins(
    scores: np.ndarray,
    latest: np.ndarray,
    earliest: np.ndarray,
    path_scores: np.ndarray,
    runs: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each row, the cell of an event ahead of a path and parallel to it, or else NaN.

    Scores from cell `earliest` to `latest`, which follows the path, are averaged along that dip over
    the row's neighbours in its run. No one trace proves a faint arrival, but a row of them does.
    """
    window, sums = 2 * _TWIN_REACH + 1, np.zeros((len(scores) + 1, _TWIN_CELLS + 1))
    for run in range(len(runs) - 1):
        start, count = runs[run], runs[run + 1] - runs[run]
        for row in range(count):
            for lag in range(_TWIN_CELLS):
                cell, score = latest[start + row] - lag, 0.0
                if max(earliest[start + row], 0) <= cell < scores.shape[1]:
                    score = min(max(scores[start + row, cell], 0.0), _MOST_TWIN_SCORE)
                sums[row + 1, lag] = sums[row, lag] + score
            sums[row + 1, -1] = sums[row, -1] + path_scores[start + row]
        for row in range(count):
            first = max(min(row - _TWIN_REACH, count - window), 0)
            stop = min(first + window, count)
            out[start + row] = np.nan
            best = max(_TWIN_SCORE * window, _TWIN_SHARE * (sums[stop, -1] - sums[first, -1]))
            for lag in range(_TWIN_CELLS):
                summed = sums[stop, lag] - sums[first, lag]
                if summed > best + 1e-4:
                    best = summed
                    out[start + row] = latest[start + row] - lag


@serial_kernel
def scores_between(
    scores: np.ndarray,
    after: np.ndarray,
    before: np.ndarray,
    runs: np.ndarray,
    least: float,
    fewest: int,
    out: np.ndarray,
) -> None:
    """Each row's scores between two cells, and zero elsewhere.

    A run is all zero if under `fewest` of its rows reach `least`, which spares a search in noise.
    """
    for run in range(len(runs) - 1):
        reaching = 0
        for row in range(runs[run], runs[run + 1]):
            best = splat(0.0)
            for column in range(0, scores.shape[1], LANES):
                cell = lane_numbers() + column
                kept = where(
                    (cell > after[row]) & (cell < before[row]), load(scores, row, column), 0.0
                )
                store(out, row, column, kept)
                best = larger(kept, best)
            reaching += largest(best) > least
        if reaching < fewest:
            for row in range(runs[run], runs[run + 1]):
                for column in range(0, scores.shape[1], LANES):
                    store(out, row, column, splat(0.0))
