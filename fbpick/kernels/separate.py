"""Aligns neighbouring traces, and splits each into the part that they share and the rest.

After Han, Wong and Bancroft (2009). `rows` has margins of zeros; lengths are in its columns.
"""

import numpy as np

from fbpick.kernels.align import best_lag, match
from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.lanes import LANES, load, store
from fbpick.kernels.rows import resample, row_energy, whole_lanes

_MOST_ROUNDS = 8
_SETTLED_COLUMNS = 0.05
# Half a period off, a ringing wavelet fits nearly as well upside down, so a flip must be clear.
_FLIP_MARGIN = 1.15


@helper
def _add(rows: np.ndarray, row: int, share: float, summed: np.ndarray) -> None:
    for column in range(0, summed.shape[1], LANES):
        store(summed, 0, column, load(summed, 0, column) + load(rows, row, column) * share)


@helper
def _slide(rows: np.ndarray, row: int, behind: int, ahead: int, summed: np.ndarray) -> None:
    """Move the sum of a group on from the row before to this one, or from zero to row 0."""
    for joining in range(row + ahead if row else 0, min(row + ahead + 1, len(rows))):
        _add(rows, joining, 1.0, summed)
    if row > behind:
        _add(rows, row - behind - 1, -1.0, summed)


@helper
def _cut(
    rows: np.ndarray, row: int, start: float, sign: float, length: int, frames: np.ndarray
) -> float:
    """Put a window of unit energy in `frames`, and return the gain that took."""
    gain = sign / np.sqrt(
        row_energy(rows, row, int(start + 0.5), int(start + 0.5) + length) + 1e-30
    )
    resample(rows, row, start, gain, frames, row)
    return gain


@serial_kernel
def align_traces(
    rows: np.ndarray,
    starts: np.ndarray,
    length: int,
    reach: float,
    neighbours: int,
    is_chained: bool,
    gains: np.ndarray,
) -> None:
    """Move the windows' `starts` to where their summed squared distance from their mean is least.

    For windows of unit energy, that is where each correlates best with the sum of the others. They
    are moved one at a time, which never raises the variance and takes time linear in their number.
    If `is_chained`, a first sweep starts each window where the one before it fits.
    """
    count, width = len(starts), whole_lanes(length)
    frames, pilot = np.empty((count, width), np.float32), np.empty((1, width), np.float32)
    likeness = np.empty((1, whole_lanes(int(2 * reach) + 2)), np.float32)
    lowest, highest = 1.0, rows.shape[1] - width - LANES - 1.0
    for row in range(count):
        gains[row] = _cut(rows, row, starts[row], 1.0, length, frames)
    for sweep in range(_MOST_ROUNDS):
        is_first, moved = is_chained and not sweep, 0.0
        ahead = 0 if is_first else neighbours
        pilot[:] = 0.0
        for row in range(count):
            _slide(frames, row, neighbours, ahead, pilot)
            if count == 1 or (is_first and not row):
                continue
            _add(frames, row, -1.0, pilot)
            start = starts[row - 1] if is_first else starts[row]
            expected = match(rows, row, start, pilot, 0, length, likeness)
            sign = np.copysign(1.0, gains[row])
            lag, alike, _ = best_lag(likeness, sign, expected, reach, 0.0)
            other_lag, other_alike, _ = best_lag(likeness, -sign, expected, reach, 0.0)
            if other_alike > alike * (_FLIP_MARGIN if sign > 0 else 1 / _FLIP_MARGIN):
                lag, sign = other_lag, -sign
            start = min(max(start + lag - expected, lowest), highest)
            moved, starts[row] = max(moved, abs(start - starts[row])), start
            gains[row] = _cut(rows, row, start, sign, length, frames)
            _add(frames, row, 1.0, pilot)
        if moved < _SETTLED_COLUMNS and not is_first:
            break


@serial_kernel
def common_parts(
    rows: np.ndarray,
    margin: int,
    starts: np.ndarray,
    gains: np.ndarray,
    neighbours: int,
    is_projected: bool,
    samples: int,
    out: np.ndarray,
) -> None:
    """Each trace's group mean `m`, shifted back, as `(s.m / m.m) m` or else at the trace's size.

    The `samples` begin at column `margin` of `rows`. The margins must be longer than the spread of
    the `starts`.
    """
    count, width = out.shape
    earliest, latest = starts.min(), starts.max()
    lead = int(latest - earliest) + 4
    aligned = np.empty((count, whole_lanes(width + lead + 8)), np.float32)
    summed = np.zeros((1, aligned.shape[1]), np.float32)
    for row in range(count):
        resample(rows, row, margin + starts[row] - earliest - lead, gains[row], aligned, row)
    for row in range(count):
        _slide(aligned, row, neighbours, neighbours, summed)
        members = min(row + neighbours + 1, count) - max(row - neighbours, 0)
        resample(summed, 0, lead - starts[row] + earliest, 1 / (members * gains[row]), out, row)
        if is_projected:
            product = energy = 0.0
            for column in range(samples):
                mean = np.float64(out[row, column])
                product, energy = product + mean * rows[row, margin + column], energy + mean * mean
            for column in range(samples):
                out[row, column] *= product / (energy + 1e-300)
