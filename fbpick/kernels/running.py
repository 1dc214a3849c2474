"""Running statistics over neighbouring traces. NaN stands for no value."""

import numpy as np

from fbpick.kernels.jit import leaf, serial_kernel


@leaf
def sort_in_place(values: np.ndarray, count: int) -> None:
    """Insertion sort of the first `count` values, for the few that a median takes."""
    for index in range(1, count):
        value = values[index]
        while index > 0 and values[index - 1] > value:
            values[index] = values[index - 1]
            index -= 1
        values[index] = value


@leaf
def median_of(values: np.ndarray, count: int) -> float:
    """The median of the first `count` values, which it reorders; NaN for none."""
    sort_in_place(values, count)
    return (values[(count - 1) // 2] + values[count // 2]) / 2 if count else np.nan


@serial_kernel
def running_median(
    values: np.ndarray, bounds: np.ndarray, half_window: int, out: np.ndarray
) -> None:
    """The median of the values within `half_window` traces, in the same gather."""
    window = np.empty(2 * half_window + 1)
    for gather in range(len(bounds) - 1):
        start = bounds[gather]
        stop = bounds[gather + 1]
        for trace in range(start, stop):
            # Keep the window's size at the ends, so that a wild end pick is outvoted too.
            first = max(min(trace - half_window, stop - len(window)), start)
            count = 0
            for other in range(first, min(first + len(window), stop)):
                if np.isfinite(values[other]):
                    window[count] = values[other]
                    count += 1
            out[trace] = median_of(window, count)


@serial_kernel
def running_mean(
    values: np.ndarray, bounds: np.ndarray, half_window: int, most: float, out: np.ndarray
) -> None:
    """The mean over a trace and the pairs of traces on either side that both have values.

    Taking pairs keeps a slope from biasing the mean at a gap or an end. A pair whose mean is
    more than `most` from the trace lies across a step, and is left out.
    """
    for gather in range(len(bounds) - 1):
        start = bounds[gather]
        stop = bounds[gather + 1]
        for trace in range(start, stop):
            summed = values[trace]
            count = 1
            for step in range(1, min(half_window, trace - start, stop - 1 - trace) + 1):
                pair = values[trace - step] + values[trace + step]
                if abs(pair / 2 - values[trace]) <= most:
                    summed = summed + pair
                    count = count + 2
            out[trace] = summed / count


@serial_kernel
def interpolate_gaps(
    values: np.ndarray, bounds: np.ndarray, longest_gap: int, out: np.ndarray, distance: np.ndarray
) -> None:
    """Draw lines across gaps within a gather. `distance` counts the traces to the nearest value."""
    out[:] = np.nan
    for gather in range(len(bounds) - 1):
        last = -1
        for trace in range(bounds[gather], bounds[gather + 1]):
            if not np.isfinite(values[trace]):
                continue
            if last >= 0 and trace - last - 1 <= longest_gap:
                slope = (values[trace] - values[last]) / (trace - last)
                for gap in range(last + 1, trace):
                    out[gap] = values[last] + slope * (gap - last)
                    distance[gap] = min(gap - last, trace - gap)
            last = trace
