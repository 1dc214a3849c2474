"""Says what a gather's offsets can tell, and chooses the traces that stand for a large gather."""

import numpy as np

from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.numerics import SLACK
from fbpick.kernels.running import interpolate_gaps, median_of
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch
from fbpick.traces.units import LONGEST_OFFSET_M

_FEWEST_ON_A_SIDE = 5
# Near the middle of a step, but off it so that evenly spaced traces never tie.
_STEP_MIDDLE = 0.4837
_TOP_MARGIN = 1e-3  # keeps the largest offset inside the last step


def telling_offsets(batch: Batch, settings: Settings) -> np.ndarray:
    """The offsets, with missing and absurd ones filled from the traces on either side.

    They are NaN all through a gather whose offsets are too alike to predict a time, as in a well.
    """
    if not settings.has_shot:
        return np.full(len(batch), np.nan)
    selection = settings.parameters.selection
    offset_m = batch.offset_m
    is_known = offset_m <= LONGEST_OFFSET_M
    if not is_known.all():
        known_m = np.where(is_known, offset_m, np.nan)
        between_m = np.empty(len(batch))
        interpolate_gaps(known_m, batch.bounds, len(batch), between_m, np.empty(len(batch)))
        offset_m = np.where(is_known, known_m, between_m)
    nearest_m = np.fmin.reduceat(offset_m, batch.bounds[:-1])
    farthest_m = np.fmax.reduceat(offset_m, batch.bounds[:-1])
    is_telling = farthest_m - nearest_m > selection.offset_range * (farthest_m + nearest_m) / 2
    return np.where(np.repeat(is_telling, np.diff(batch.bounds)), offset_m, np.nan)


@helper
def _apex(offset: np.ndarray) -> int:
    """The nearest trace of a straight spread, whose offsets fall and then rise; otherwise -1."""
    apex = 0
    for trace in range(len(offset)):
        if offset[trace] < offset[apex]:
            apex = trace
    turns = 0
    for trace in range(1, len(offset)):
        step = offset[trace] - offset[trace - 1]
        turns += step > 0 if trace <= apex else step < 0
    return apex if turns <= len(offset) // 100 else -1


@serial_kernel
def find_sides(offset: np.ndarray, bounds: np.ndarray, sides: np.ndarray) -> None:
    """Fill each gather's row: its first trace, the first past a split spread's source, its end."""
    for gather in range(len(sides)):
        start = bounds[gather]
        stop = bounds[gather + 1]
        split = stop
        apex = start + _apex(offset[start:stop])
        if start + _FEWEST_ON_A_SIDE <= apex < stop - _FEWEST_ON_A_SIDE:
            split = apex + (offset[apex + 1] < offset[apex - 1])
        sides[gather, 0] = start
        sides[gather, 1] = split
        sides[gather, 2] = stop


@serial_kernel
def sample_by_offset(offset: np.ndarray, over_median: float, chosen: np.ndarray) -> None:
    """Fill `chosen` with the trace nearest the middle of each of as many steps in offset, or -1.

    A trace whose offset is NaN is never chosen. Offsets beyond `over_median` times the median come
    from missing coordinates, and must not squeeze all the others into one step.
    """
    sampled = np.empty(15)
    count = 0
    low = np.inf
    high = 0.0
    for trace in range(len(offset)):
        if offset[trace] >= 0:
            low = min(low, offset[trace])
            high = max(high, offset[trace])
            if trace * len(sampled) >= count * len(offset):
                sampled[count] = offset[trace]
                count += 1
    high = min(high, low + over_median * (median_of(sampled, count) - low))
    scale = (len(chosen) - _TOP_MARGIN) / (high - low)
    miss = np.full(len(chosen), np.inf)
    chosen[:] = -1
    for trace in range(len(offset)):
        place = (offset[trace] - low) * scale
        if 0 <= place < len(chosen):
            step = int(place)
            if abs(place - step - _STEP_MIDDLE) < miss[step] - SLACK:
                chosen[step] = trace
                miss[step] = abs(place - step - _STEP_MIDDLE)
