"""Work on traces laid out `[trace][sample]`, where the SIMD lanes run along time.

A trace's length is a multiple of 16, so that no loop needs a scalar tail.
"""

import numpy as np

from fbpick.kernels.jit import helper, leaf, serial_kernel
from fbpick.kernels.simd import LANES, lane_numbers, load, prefetch, splat, store, total, where


@leaf
def window_energy(traces: np.ndarray, trace: int, start: int, stop: int) -> float:
    """The energy of samples `start` up to `stop`, which must be 15 short of the trace's end."""
    energy = splat(0.0)
    for sample in range(start, stop, LANES):
        values = where(lane_numbers() < stop - sample, load(traces, trace, sample), 0.0)
        energy = energy + values * values
    return total(energy)


@leaf
def fetch_around(traces: np.ndarray, trace: int, centre: float, reach: float) -> None:
    """Have the samples within `reach` of a centre fetched into the cache, without waiting."""
    for sample in range(
        max(int(centre - reach), 0), min(int(centre + reach), traces.shape[1]), LANES
    ):
        prefetch(traces, trace, sample)


@leaf
def resample(
    traces: np.ndarray, trace: int, start: float, gain: float, out: np.ndarray, out_trace: int
) -> None:
    """Fill a trace of `out` from a fractional sample on, by cubic Lagrange interpolation."""
    start = min(max(start, 1.0), traces.shape[1] - out.shape[1] - 3.0)
    whole = int(start)
    part = start - whole
    outer = gain * part * (part - 1) / 6
    inner = gain * (part + 1) * (part - 2) / 2
    first = splat(outer * (2 - part))
    second = splat(inner * (part - 1))
    third = splat(-inner * part)
    fourth = splat(outer * (part + 1))
    for sample in range(0, out.shape[1], LANES):
        at = whole + sample
        values = load(traces, trace, at - 1) * first + load(traces, trace, at) * second
        values = values + load(traces, trace, at + 1) * third + load(traces, trace, at + 2) * fourth
        store(out, out_trace, sample, values)


@serial_kernel
def resample_rows(traces: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """Fill each trace of `out` from the same trace of `traces`, from a fractional sample on."""
    for trace in range(len(out)):
        resample(traces, trace, starts[trace], 1.0, out, trace)


@helper
def stack_neighbours(
    traces: np.ndarray, weights: np.ndarray, clear_decay: float, noisy_decay: float, out: np.ndarray
) -> None:
    """Each trace's weighted mean with its neighbours, whose share decays exponentially.

    The share falls by `d / (d + 1)` at each step. The decay length `d`, in traces, runs from
    `clear_decay` between traces of weight 1 to `noisy_decay` between traces of weight 0, so a weak
    arrival gets a wider stack.
    """
    count = len(weights)
    shares = np.empty(count)
    fading = np.zeros(count + 1)
    running = 0.0
    for trace in range(1, count):
        decay = noisy_decay + (clear_decay - noisy_decay) * max(weights[trace - 1], weights[trace])
        fading[trace] = decay / (decay + 1)
    for trace in range(count):
        running = running * fading[trace] + weights[trace]
        shares[trace] = running
    running = 0.0
    for trace in range(count - 1, -1, -1):
        shares[trace] = 1 / (shares[trace] + running)
        running = (running + weights[trace]) * fading[trace]
    for sample in range(0, traces.shape[1], LANES):
        summed = splat(0.0)
        for trace in range(count):
            summed = summed * fading[trace] + load(traces, trace, sample) * weights[trace]
            store(out, trace, sample, summed)
        summed = splat(0.0)
        for trace in range(count - 1, -1, -1):
            store(out, trace, sample, (load(out, trace, sample) + summed) * shares[trace])
            summed = (summed + load(traces, trace, sample) * weights[trace]) * fading[trace]
