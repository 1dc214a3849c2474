"""Tells what the columns of a table without a header row can be, from their numbers."""

import numpy as np

from fbpick.io.text.headings import Heading

# First breaks travel between these speeds, in metres or in feet a second. The range is narrower
# than a factor of 1,000, so times in seconds cannot pass for times in milliseconds.
_SLOWEST = 40.0
_FASTEST = 30_000.0
_LEAST_CORRELATION = 0.7  # of time with offset
_LATEST_S = 10.0


def possible_headings(values: np.ndarray, is_whole: np.ndarray) -> list[list[Heading]]:
    """Each reading that the numbers `values[row, column]` allow.

    `is_whole[column]` says whether all its cells are written as whole numbers with no sign.
    """
    rows, columns = values.shape
    if columns == 2 and rows > 1:
        steps = np.diff(values[:, 0])
        is_in_order = (steps >= 0).all() or (steps <= 0).all()
        return [[Heading("x"), Heading("z")]] if is_in_order else []
    if columns != 3:
        return []
    readings = []
    unit = _time_unit(np.abs(values[:, 1] - values[:, 0]), values[:, 2])
    if unit:
        readings.append([Heading("source_x"), Heading("receiver_x"), Heading("time_ms", unit)])
    if is_whole[:2].all() and unit != "s":  # SeismicPro's layout
        readings.append([Heading("ffid"), Heading("channel"), Heading("time_ms", "ms")])
    return readings


def _time_unit(offset: np.ndarray, time: np.ndarray) -> str:
    """The unit in which these are first-break times at these offsets; empty if they are not."""
    is_timed = (offset > 0) & (time > 0)
    offset = offset[is_timed]
    time = time[is_timed]
    if len(time) < 3 or not np.ptp(offset) or not np.ptp(time):
        return ""
    if np.corrcoef(offset, time)[0, 1] < _LEAST_CORRELATION:
        return ""
    speed = np.median(offset / time)
    if _SLOWEST <= speed <= _FASTEST and time.max() < _LATEST_S:
        return "s"
    return "ms" if _SLOWEST <= 1000 * speed <= _FASTEST else ""
