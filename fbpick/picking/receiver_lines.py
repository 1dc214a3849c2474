"""Divides gathers into receiver lines: runs of traces that are neighbours on the ground."""

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.running import median_of
from fbpick.picking.parameters import Group
from fbpick.traces.batch import Batch

_SAMPLED_STEPS = 15


def line_bounds(batch: Batch, lines: Group) -> np.ndarray:
    """The first trace of each receiver line, then the batch's length, like `batch.bounds`.

    Steps are taken in the receiver's position relative to the source, which serves receiver
    gathers too. Without coordinates a gather is one line, in trace order.
    """
    headers = batch.headers
    x = headers["receiver_x"] - headers["source_x"]
    y = np.nan_to_num(headers["receiver_y"] - headers["source_y"])
    begins = np.ones(len(batch) + 1, bool)
    mark_lines(x, y, batch.bounds, lines.longest_step, begins)
    return np.flatnonzero(begins)


def bounds_among(traces: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The bounds of lines or gathers as places among some traces in rising order; none is empty."""
    return np.unique(np.searchsorted(traces, bounds))


def equal_groups(lines: np.ndarray, size: int | np.ndarray) -> np.ndarray:
    """Bounds that cut each line into equal groups of about `size` traces."""
    sizes = np.diff(lines)
    counts = np.maximum((2 * sizes + size) // (2 * size), 1)
    line = np.repeat(np.arange(len(sizes)), counts)
    part = np.arange(len(line)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.append(lines[line] + part * sizes[line] // counts[line], lines[-1])


@serial_kernel
def mark_lines(
    x: np.ndarray, y: np.ndarray, bounds: np.ndarray, longest_step: float, begins: np.ndarray
) -> None:
    """Set `begins` at each gather's start, and after each step over `longest_step` times the median."""
    steps = np.empty(_SAMPLED_STEPS)
    for gather in range(len(bounds) - 1):
        start = bounds[gather]
        stop = bounds[gather + 1]
        count = 0
        for trace in range(start + 1, stop, (stop - start) // _SAMPLED_STEPS + 1):
            step = (x[trace] - x[trace - 1]) ** 2 + (y[trace] - y[trace - 1]) ** 2
            if step > 0:
                steps[count] = step
                count += 1
        longest = median_of(steps, count) * longest_step**2
        begins[start] = True
        for trace in range(start + 1, stop):
            step = (x[trace] - x[trace - 1]) ** 2 + (y[trace] - y[trace - 1]) ** 2
            begins[trace] = step > longest
