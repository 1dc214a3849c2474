"""Lines waveforms up by cross-correlation. Lengths are in columns of the rows."""

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    larger,
    largest,
    load,
    magnitude,
    root,
    splat,
    store,
    where,
)
from fbpick.kernels.measure import vertex
from fbpick.kernels.rows import row_energy

_CLEAR_FIT_BONUS = 0.68


@leaf
def correlate(
    rows: np.ndarray,
    row: int,
    start: int,
    pilots: np.ndarray,
    pilot: int,
    length: int,
    out: np.ndarray,
) -> None:
    """`out[0, k]` is the correlation coefficient of a pilot with the row from `start + k` on."""
    pilot_energy = row_energy(pilots, pilot, 0, length)
    for lag in range(0, out.shape[1], LANES):
        product, energy = splat(0.0), splat(0.0)
        for column in range(length):
            values = load(rows, row, start + lag + column)
            product = product + values * pilots[np.uint64(pilot), np.uint64(column)]
            energy = energy + values * values
        store(out, 0, lag, product / root(energy * pilot_energy + 1e-30))


@helper
def _merit(likeness: Lanes) -> Lanes:
    """A near-perfect fit is worth far more than a fair one, so clear traces keep their statics."""
    squared = likeness * larger(likeness, 0.0)
    return likeness + squared * squared * squared * _CLEAR_FIT_BONUS


@leaf
def best_lag(
    likeness: np.ndarray, sign: float, expected: float, reach: float, penalty: float
) -> tuple[float, float, float]:
    """The fractional lag within `reach` of the expected one with the most likeness less penalty.

    Returns it, the likeness there, and that less `penalty` for each squared column of distance.
    """
    best, best_lag = splat(-np.inf), splat(0.0)
    for first in range(0, likeness.shape[1], LANES):
        lag = lane_numbers() + first
        away = magnitude(lag - expected)
        value = _merit(load(likeness, 0, first) * sign) - away * away * penalty
        value = where(away <= reach, value, -np.inf)
        best_lag = where(value > best, lag, best_lag)
        best = larger(value, best)
    top = largest(best)
    at = min(max(int(largest(where(best == top, best_lag, 0.0))), 1), likeness.shape[1] - 2)
    before, alike, after = (
        sign * likeness[0, at - 1],
        sign * likeness[0, at],
        sign * likeness[0, at + 1],
    )
    return at + (vertex(before, alike, after) if 2 * alike > before + after else 0.0), alike, top


@leaf
def match(
    rows: np.ndarray,
    row: int,
    start: float,
    pilots: np.ndarray,
    pilot: int,
    length: int,
    likeness: np.ndarray,
) -> float:
    """Correlate at lags on both sides of `start`; return the lag that stands for `start`."""
    last = rows.shape[1] - likeness.shape[1] - length
    first = min(max(int(start + 0.5) - likeness.shape[1] // 2, 0), last)
    correlate(rows, row, first, pilots, pilot, length, likeness)
    return min(max(start - first, 0.0), likeness.shape[1] - 1.0)
