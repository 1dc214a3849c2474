"""Steers along the dip: each trace is lined up with the ones before it, outward from the source."""

import numpy as np

from fbpick.kernels.align import best_lag, match
from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.lanes import LANES, load, store
from fbpick.kernels.line import Line, Wavelet
from fbpick.kernels.rows import resample, row_energy, whole_lanes

_BEFORE_PERIODS = 0.41
_AFTER_PERIODS = 2.7
_LAG_PERIODS = 0.5
_LAG_PENALTY = 21.0
# The pilot keeps this share of itself at each trace, and the static sheds this share.
_PILOT_MEMORY = 0.24
_STATIC_LEAK = 0.059
# Noise is measured up to this long before the expected arrival.
_NOISE_GAP_PERIODS = 0.43
_NOISE_DISCOUNT = 8.3
# A trace counts as reversed if it then fits this well, and this much better.
_REVERSED_LIKENESS = 0.87
_REVERSED_MARGIN = 0.31
# A false flip would feed on itself, so a longer run must have begun beyond doubt.
_LONGEST_REVERSED_RUN = 3
_SURE_LIKENESS = 0.92
_SURE_LEAD = 0.06


@leaf
def weigh(line: Line, trace: int, wavelet: Wavelet) -> None:
    """Set a trace's gain, noise and weight from the energies after and before its place."""
    onset, first = line.place[trace] - wavelet.lead, int(line.first[trace])
    start, length = int(onset), int(_AFTER_PERIODS * wavelet.period) + 1
    signal = row_energy(line.rows, trace, start, start + length) / length + 1e-30
    stop = max(int(onset - _NOISE_GAP_PERIODS * wavelet.period), first + 2)
    noise = row_energy(line.rows, trace, first, stop) / ((stop - first) * signal)
    line.gain[trace] = np.copysign(1 / np.sqrt(signal), line.gain[trace])
    line.noise[trace] = min(noise, 1e3)
    line.weight[trace] = 1 / (1 + _NOISE_DISCOUNT * line.noise[trace])


@helper
def _walk(line: Line, seed: int, stop: int, step: int, wavelet: Wavelet) -> None:
    period = wavelet.period
    before = _BEFORE_PERIODS * period + wavelet.lead
    length = int((_BEFORE_PERIODS + _AFTER_PERIODS) * period) + 1
    reach, penalty = max(_LAG_PERIODS * period, 1.0), _LAG_PENALTY / period**2
    pilots = np.empty((2, whole_lanes(length)), np.float32)
    likeness = np.empty((1, whole_lanes(int(2 * reach) + 2)), np.float32)
    resample(
        line.rows, seed, line.place[seed] - before, line.gain[seed] * line.weight[seed], pilots, 0
    )
    static, reversed_run = line.place[seed] - line.centre[seed], 0
    is_sure = False
    for trace in range(seed + step, stop, step):
        static *= 1 - _STATIC_LEAK
        place = line.centre[trace] + static
        expected = match(line.rows, trace, place - before, pilots, 0, length, likeness)
        lag, alike, merit = best_lag(likeness, 1.0, expected, reach, penalty)
        other_lag, other_alike, other_merit = best_lag(likeness, -1.0, expected, reach, penalty)
        is_reversed = other_alike > _REVERSED_LIKENESS and other_merit > merit + _REVERSED_MARGIN
        if is_reversed:
            # A static of half a period mimics a reversal, but fits better the right way up.
            lead = other_alike - best_lag(likeness, 1.0, expected, 2 * reach, 0.0)[1]
            is_reversed = lead > 0
            if not reversed_run:
                is_sure = (
                    min(other_alike, line.likeness[trace - step]) > _SURE_LIKENESS
                    and lead > _SURE_LEAD
                )
        reversed_run = reversed_run + 1 if is_reversed else 0
        if is_reversed and (is_sure or reversed_run <= _LONGEST_REVERSED_RUN):
            lag, alike = other_lag, other_alike
            line.gain[trace] = -1.0
        line.place[trace] = min(max(place + lag - expected, line.low[trace]), line.high[trace])
        line.likeness[trace] = max(alike, 0.0)
        weigh(line, trace, wavelet)
        # A poor trace must lead neither the static nor the pilot astray.
        static += (line.place[trace] - place) * min(1.5 * line.likeness[trace] ** 2, 1.0)
        share = line.gain[trace] * line.weight[trace]
        resample(line.rows, trace, line.place[trace] - before, share, pilots, 1)
        for column in range(0, pilots.shape[1], LANES):
            kept = load(pilots, 0, column) * _PILOT_MEMORY
            store(pilots, 0, column, kept + load(pilots, 1, column))


@helper
def flatten(line: Line, wavelet: Wavelet) -> None:
    """Put `place` on one phase of the waveform all along the line, and weigh each trace."""
    count, seed, clearest = len(line.place), 0, -1.0
    for trace in range(count):
        line.place[trace], line.gain[trace] = line.centre[trace], 1.0
        weigh(line, trace, wavelet)
    for trace in range(count):
        beside = line.weight[max(trace - 1, 0)] + line.weight[min(trace + 1, count - 1)]
        if line.weight[trace] + beside > clearest + 0.01:
            seed, clearest = trace, line.weight[trace] + beside
    line.likeness[seed] = 1.0
    # If the seed itself is reversed, it is its neighbours that seem so.
    start, stop = max(seed - 2, 0), min(seed + 3, count)
    _walk(line, seed, stop, 1, wavelet)
    _walk(line, seed, start - 1, -1, wavelet)
    seeming = 0
    for trace in range(start, stop):
        seeming += line.gain[trace] < 0
        line.gain[trace] = abs(line.gain[trace])
    if 2 * seeming > stop - start:
        line.gain[seed] = -line.gain[seed]
    _walk(line, seed, count, 1, wavelet)
    _walk(line, seed, -1, -1, wavelet)
    # The polarity of a line is that of most of its traces.
    seeming = 0
    for trace in range(count):
        seeming += line.gain[trace] < 0
    for trace in range(count if 2 * seeming > count else 0):
        line.gain[trace] = -line.gain[trace]
