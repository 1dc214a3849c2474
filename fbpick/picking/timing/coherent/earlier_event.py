"""Looks ahead of the picks for a weaker event parallel to them, which would be the first arrival."""

import numpy as np

from fbpick.kernels.jit import helper
from fbpick.kernels.tiles import whole_lanes
from fbpick.kernels.waveforms import resample, stack_neighbours, window_energy
from fbpick.picking.parameters import Group
from fbpick.picking.timing.coherent.line import Line, Wavelet

# Windows of one period, half a period apart, that end half a period before the arrival.
_WINDOWS = 5


@helper
def measure_earlier_events(line: Line, wavelet: Wavelet, earlier: Group, out: np.ndarray) -> None:
    """The most energy in one period of a wide stack, beyond its noise, over the arrival's energy.

    A stack with decay length `d` leaves about `1 / (4 d + 2)` of the traces' noise energy.
    """
    count, period = len(line.arrival), wavelet.period
    if line.noise.max() < earlier.size:  # no trace has that much energy ahead of it
        return
    step, window = period / 2, int(period)
    before = (_WINDOWS + 2) * step + wavelet.lead
    frames = np.empty((count, whole_lanes(int((_WINDOWS + 1) * step) + 16)), np.float32)
    stacks = np.empty_like(frames)
    for trace in range(count):
        resample(line.traces, trace, line.arrival[trace] - before, line.gain[trace], frames, trace)
    stack_neighbours(frames, line.weight, earlier.stack, earlier.stack, stacks)
    left = earlier.chance / min(4 * earlier.stack + 2, count)
    for trace in range(count):
        most = 0.0
        for index in range(_WINDOWS):
            start = int(index * step)
            most = max(most, window_energy(stacks, trace, start, start + window) / window)
        out[trace] = min(most - left * line.noise[trace], line.noise[trace])
