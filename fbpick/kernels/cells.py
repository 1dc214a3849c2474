"""Reads rows of cells around one cell of each. A cell past either end repeats the one at that end."""

import numpy as np

from fbpick.kernels.jit import serial_kernel


@serial_kernel
def best_near(scores: np.ndarray, cells: np.ndarray, reach: int, out: np.ndarray) -> None:
    """Each row's largest score within `reach` of its cell, and at least zero."""
    last = scores.shape[1] - 1
    for row in range(len(cells)):
        best = np.float32(0.0)
        for cell in range(cells[row] - reach, cells[row] + reach + 1):
            best = max(best, scores[row, min(max(cell, 0), last)])
        out[row] = best


@serial_kernel
def mean_after(
    energies: np.ndarray, cells: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """Each row's mean from `start` up to `stop` cells after its cell."""
    last = energies.shape[1] - 1
    for row in range(len(cells)):
        summed = 0.0
        for cell in range(cells[row] + start, cells[row] + stop):
            summed += energies[row, min(max(cell, 0), last)]
        out[row] = summed / (stop - start)
