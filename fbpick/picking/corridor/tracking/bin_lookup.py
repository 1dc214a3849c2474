"""Reads a score panel around one time bin on each trace. Bins past either end repeat that end."""

import numpy as np

from fbpick.kernels.jit import serial_kernel


@serial_kernel
def best_near(scores: np.ndarray, bins: np.ndarray, half_window: int, out: np.ndarray) -> None:
    """Each trace's largest score within `half_window` of its bin, and at least zero."""
    last = scores.shape[1] - 1
    for trace in range(len(bins)):
        best = np.float32(0.0)
        for time_bin in range(bins[trace] - half_window, bins[trace] + half_window + 1):
            best = max(best, scores[trace, min(max(time_bin, 0), last)])
        out[trace] = best


@serial_kernel
def mean_after(
    energies: np.ndarray, bins: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """Each trace's mean from `start` up to `stop` bins after its bin."""
    last = energies.shape[1] - 1
    for trace in range(len(bins)):
        summed = 0.0
        for time_bin in range(bins[trace] + start, bins[trace] + stop):
            summed += energies[trace, min(max(time_bin, 0), last)]
        out[trace] = summed / (stop - start)


@serial_kernel
def largest_between(
    values: np.ndarray, starts: np.ndarray, stops: np.ndarray, out: np.ndarray
) -> None:
    """Each trace's largest value from its start up to its stop, and at least zero."""
    for trace in range(len(out)):
        best = np.float32(0.0)
        for time_bin in range(max(starts[trace], 0), min(stops[trace], values.shape[1])):
            best = max(best, values[trace, np.uint64(time_bin)])
        out[trace] = best
