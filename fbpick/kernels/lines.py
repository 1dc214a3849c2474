"""Divides gathers into receiver lines."""

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.neighbours import median_of

# A step this many times the usual trace spacing leaves the line.
_LONGEST_STEP = 4.5
_SAMPLED_STEPS = 15


@serial_kernel
def mark_lines(x: np.ndarray, y: np.ndarray, bounds: np.ndarray, begins: np.ndarray) -> None:
    """Set `begins` on the first trace of each gather, and after each jump in position."""
    steps = np.empty(_SAMPLED_STEPS)
    for gather in range(len(bounds) - 1):
        start, stop = bounds[gather], bounds[gather + 1]
        count = 0
        for trace in range(start + 1, stop, (stop - start) // _SAMPLED_STEPS + 1):
            step = (x[trace] - x[trace - 1]) ** 2 + (y[trace] - y[trace - 1]) ** 2
            if step > 0:
                steps[count] = step
                count += 1
        longest = median_of(steps, count) * _LONGEST_STEP**2
        begins[start] = True
        for trace in range(start + 1, stop):
            begins[trace] = (x[trace] - x[trace - 1]) ** 2 + (
                y[trace] - y[trace - 1]
            ) ** 2 > longest
