"""Flattens a receiver line by cross-correlation, outward from its clearest trace.

Each trace is matched to a pilot, which is a running mean of the aligned traces before it.
"""

import numpy as np

from fbpick.kernels.correlation import best_lag, match
from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.numerics import (
    TINY,
)
from fbpick.kernels.simd import LANES, load, store
from fbpick.kernels.tiles import (
    whole_lanes,
)
from fbpick.kernels.waveforms import resample, window_energy
from fbpick.picking.parameters import Group
from fbpick.picking.timing.coherent.line import Line, Wavelet

# A later trace becomes the seed only if it is clearer by this much, so that rounding cannot choose.
_CLEARER = 0.01


@leaf
def weigh(line: Line, trace: int, wavelet: Wavelet, flatten: Group) -> None:
    """Set a trace's gain, noise and weight from the energies after and before its arrival."""
    onset, first = line.arrival[trace] - wavelet.lead, int(line.first[trace])
    start, length = int(onset), int(flatten.after * wavelet.period) + 1
    signal = window_energy(line.traces, trace, start, start + length) / length + TINY
    stop = max(int(onset - flatten.before * wavelet.period), first + 2)
    noise = window_energy(line.traces, trace, first, stop) / ((stop - first) * signal)
    line.gain[trace] = np.copysign(1 / np.sqrt(signal), line.gain[trace])
    line.noise[trace] = min(noise, 1e3)
    line.weight[trace] = 1 / (1 + flatten.noise_discount * line.noise[trace])


@helper
def _align_outward(
    line: Line, seed: int, stop: int, step: int, wavelet: Wavelet, flatten: Group
) -> None:
    period = wavelet.period
    before = flatten.before * period + wavelet.lead
    length = int((flatten.before + flatten.after) * period) + 1
    max_lag, penalty = max(flatten.max_lag * period, 1.0), flatten.lag_penalty / period**2
    pilots = np.empty((2, whole_lanes(length)), np.float32)
    correlation = np.empty((1, whole_lanes(int(2 * max_lag) + 2)), np.float32)
    resample(
        line.traces,
        seed,
        line.arrival[seed] - before,
        line.gain[seed] * line.weight[seed],
        pilots,
        0,
    )
    static, reversed_run = line.arrival[seed] - line.centre[seed], 0
    is_sure = False
    for trace in range(seed + step, stop, step):
        place = line.centre[trace] + static
        expected = match(line.traces, trace, place - before, pilots, 0, length, correlation)
        lag, fit, merit = best_lag(correlation, 1.0, expected, max_lag, penalty)
        other_lag, other_fit, other_merit = best_lag(correlation, -1.0, expected, max_lag, penalty)
        is_reversed = (
            other_fit > flatten.reversed_correlation
            and other_merit > merit + flatten.reversed_margin
        )
        if is_reversed:
            # A static of half a period mimics a reversal, but fits better the right way up.
            margin = other_fit - best_lag(correlation, 1.0, expected, 2 * max_lag, 0.0)[1]
            is_reversed = margin > 0
            if not reversed_run:
                is_sure = min(other_fit, line.correlation[trace - step]) > flatten.sure_correlation
        reversed_run = reversed_run + 1 if is_reversed else 0
        # A trace that is wrongly turned over would turn the next, so long runs need certainty.
        if is_reversed and (is_sure or reversed_run <= flatten.reversed_run):
            lag, fit = other_lag, other_fit
            line.gain[trace] = -1.0
        line.arrival[trace] = min(max(place + lag - expected, line.low[trace]), line.high[trace])
        line.correlation[trace] = max(fit, 0.0)
        weigh(line, trace, wavelet, flatten)
        # A poor trace must lead neither the static nor the pilot astray.
        static += (line.arrival[trace] - place) * line.correlation[trace] ** 2
        share = line.gain[trace] * line.weight[trace]
        resample(line.traces, trace, line.arrival[trace] - before, share, pilots, 1)
        for sample in range(0, pilots.shape[1], LANES):
            kept = load(pilots, 0, sample) * flatten.pilot_memory
            store(pilots, 0, sample, kept + load(pilots, 1, sample))


@helper
def flatten_line(line: Line, wavelet: Wavelet, flatten: Group) -> None:
    """Put `arrival` on one phase of the waveform all along the line, and weigh each trace."""
    count, seed, clearest = len(line.arrival), 0, -1.0
    for trace in range(count):
        line.arrival[trace], line.gain[trace] = line.centre[trace], 1.0
        weigh(line, trace, wavelet, flatten)
    for trace in range(count):
        beside = line.weight[max(trace - 1, 0)] + line.weight[min(trace + 1, count - 1)]
        if line.weight[trace] + beside > clearest + _CLEARER:
            seed, clearest = trace, line.weight[trace] + beside
    line.correlation[seed] = 1.0
    # If the seed itself is reversed, it is its neighbours that seem so.
    start, stop = max(seed - 2, 0), min(seed + 3, count)
    _align_outward(line, seed, stop, 1, wavelet, flatten)
    _align_outward(line, seed, start - 1, -1, wavelet, flatten)
    turned = 0
    for trace in range(start, stop):
        turned += line.gain[trace] < 0
        line.gain[trace] = abs(line.gain[trace])
    if 2 * turned > stop - start:
        line.gain[seed] = -line.gain[seed]
    _align_outward(line, seed, count, 1, wavelet, flatten)
    _align_outward(line, seed, -1, -1, wavelet, flatten)
    # The polarity of a line is that of most of its traces.
    turned = 0
    for trace in range(count):
        turned += line.gain[trace] < 0
    for trace in range(count if 2 * turned > count else 0):
        line.gain[trace] = -line.gain[trace]
