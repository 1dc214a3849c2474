"""Chooses the few traces of a gather that are read whole to fit its traveltime curve."""

import numpy as np

from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.numerics import (
    SLACK,
)
from fbpick.kernels.running import median_of
from fbpick.picking.parameters import Group

_MOST_TRACES = 160
_OFFSET_STEPS = 96
FEWEST_ON_A_SIDE = 5
# Near the middle of a step, but off it so that evenly spaced traces never tie.
_STEP_MIDDLE = 0.4837
_TOP_MARGIN = 1e-3  # keeps the largest offset inside the last step


@helper
def _apex(offset: np.ndarray) -> int:
    """The nearest trace of a straight spread, whose offsets fall and then rise; otherwise -1."""
    apex, turns = 0, 0
    for trace in range(len(offset)):
        if offset[trace] < offset[apex]:
            apex = trace
    for trace in range(1, len(offset)):
        step = offset[trace] - offset[trace - 1]
        turns += step > 0 if trace <= apex else step < 0
    return apex if turns <= len(offset) // 100 else -1


@helper
def _by_offset(
    offset: np.ndarray,
    is_usable: np.ndarray,
    low: float,
    high: float,
    over_median: float,
    out: np.ndarray,
) -> int:
    """The trace nearest the middle of each of some equal steps in offset."""
    sampled = np.empty(15)
    for index in range(len(sampled)):
        sampled[index] = offset[index * len(offset) // len(sampled)]
    # A few receivers with no coordinates must not squeeze all the others into one step.
    high = min(high, low + over_median * (median_of(sampled, len(sampled)) - low))
    scale = (_OFFSET_STEPS - _TOP_MARGIN) / (high - low)
    chosen, miss = np.full(_OFFSET_STEPS, -1), np.full(_OFFSET_STEPS, np.inf)
    for trace in range(len(offset)):
        place = (offset[trace] - low) * scale
        if is_usable[trace] and 0 <= place < _OFFSET_STEPS:
            step = int(place)
            if abs(place - step - _STEP_MIDDLE) < miss[step] - SLACK:
                chosen[step], miss[step] = trace, abs(place - step - _STEP_MIDDLE)
    count = 0
    for trace in chosen:
        if trace >= 0:
            out[count] = trace
            count += 1
    return count


@serial_kernel
def select_traces(
    offset: np.ndarray,
    is_usable: np.ndarray,
    bounds: np.ndarray,
    selection: Group,
    selected: np.ndarray,
    counts: np.ndarray,
    splits: np.ndarray,
) -> None:
    """List each gather's chosen traces, in the order in which to follow the arrival, and count them.

    A gather whose offsets are unknown or alike has none. `splits` gets the first trace past the
    source of a split spread, and otherwise the gather's end.
    """
    listed = 0
    for gather in range(len(counts)):
        start, stop = bounds[gather], bounds[gather + 1]
        usable, low, high = 0, np.inf, 0.0
        for trace in range(start, stop):
            if is_usable[trace] and offset[trace] >= 0:
                usable, low, high = usable + 1, min(low, offset[trace]), max(high, offset[trace])
        counts[gather], splits[gather] = 0, stop
        if usable < 3 or high - low <= selection.offset_range * (high + low) / 2:
            continue
        apex = _apex(offset[start:stop])
        if FEWEST_ON_A_SIDE <= apex < stop - start - FEWEST_ON_A_SIDE:
            splits[gather] = start + apex + (offset[start + apex - 1] < offset[start + apex + 1])
        if apex < 0 and usable > _MOST_TRACES:
            count = _by_offset(
                offset[start:stop],
                is_usable[start:stop],
                low,
                high,
                selection.offset_over_median,
                selected[listed:],
            )
            for index in range(listed, listed + count):
                selected[index] += start
        else:
            count, seen, stride = 0, 0, (usable + _MOST_TRACES - 1) // _MOST_TRACES
            for trace in range(start, stop):
                if is_usable[trace] and offset[trace] >= 0:
                    if seen % stride == 0:
                        selected[listed + count] = trace
                        count += 1
                    seen += 1
        counts[gather] = count
        listed += count
