"""Times the lobes behind each pick, on the trace and on the stack of its neighbours."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import helper, leaf, serial_kernel
from fbpick.kernels.numerics import TINY, nearest, vertex
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import whole_lanes
from fbpick.kernels.waveforms import resample, stack_neighbours, window_energy
from fbpick.picking.network.views import Waveforms
from fbpick.picking.parameters import Group
from fbpick.picking.settings import Settings

# The waveform that is kept around a pick, in periods: some noise, and the first three lobes.
_BEFORE = 1.5
_AFTER = 2.0
_FIRST, _CROSSING, _SECOND, _SHARE, _MEASURES = range(5)


class Lobes(NamedTuple):
    """Arrays have one entry for each trace."""

    first_ms: np.ndarray  # the top of the picked lobe
    crossing_ms: np.ndarray  # the zero crossing after it
    second_ms: np.ndarray  # the top of the next lobe
    share: np.ndarray  # the picked lobe's height over that of the next of its sign, on the stack


def lobes_behind(
    waveforms: Waveforms,
    time_ms: np.ndarray,
    sign: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
) -> Lobes:
    """`sign` is that of the picked lobe, which starts at the time or, if zero-phase, is centred on it."""
    period = settings.period_in(waveforms.dt_ms)
    start_ms = waveforms.start_ms
    lead = period / 4 if settings.is_zero_phase else 0.0
    onsets = np.nan_to_num((time_ms - start_ms) / waveforms.dt_ms) - lead
    out = np.empty((_MEASURES, len(time_ms)))
    time_lobes(waveforms.samples, onsets, sign, lines, period, settings.parameters.lobes, out)
    first_ms, crossing_ms, second_ms = start_ms + out[:_SHARE] * waveforms.dt_ms
    return Lobes(first_ms, crossing_ms, second_ms, out[_SHARE])


@leaf
def _top(frames: np.ndarray, trace: int, start: float, stop: float, sign: float) -> float:
    """The place of the highest point between two samples."""
    last = frames.shape[1] - 2
    best = min(max(nearest(start), 1), last)
    for sample in range(best + 1, min(nearest(stop), last) + 1):
        if sign * frames[trace, sample] > sign * frames[trace, best]:
            best = sample
    while best < last and sign * frames[trace, best + 1] > sign * frames[trace, best]:
        best += 1
    before = sign * frames[trace, best - 1]
    at = sign * frames[trace, best]
    after = sign * frames[trace, best + 1]
    return best + (vertex(before, at, after) if at >= before and at >= after else 0.0)


@leaf
def _lobes(
    frames: np.ndarray, trace: int, onset: float, period: float
) -> tuple[float, float, float]:
    """The top of the positive lobe, the zero crossing after it, and the top of the next."""
    first = _top(frames, trace, onset, onset + 0.45 * period, 1.0)
    sample = max(nearest(first), 1)
    while sample < frames.shape[1] - 1 and frames[trace, sample] > 0:
        sample += 1
    fall = frames[trace, sample - 1] - frames[trace, sample]
    crossing = sample - min(max(-frames[trace, sample] / (fall + TINY), 0.0), 1.0)
    return first, crossing, _top(frames, trace, sample, sample + 0.45 * period, -1.0)


@helper
def _time_line(
    traces: np.ndarray,
    onsets: np.ndarray,
    signs: np.ndarray,
    period: float,
    rule: Group,
    first_trace: int,
    out: np.ndarray,
) -> None:
    count = len(onsets)
    before = _BEFORE * period
    frames = np.empty((count, whole_lanes(int(before + _AFTER * period)) + LANES), np.float32)
    stacks = np.empty_like(frames)
    noise = np.empty(count)
    for trace in range(count):
        start = onsets[trace] - before
        resample(traces, first_trace + trace, start, signs[trace], frames, trace)
        signal = window_energy(frames, trace, int(before), int(before + period)) + TINY
        noise[trace] = min(window_energy(frames, trace, 0, int(period)) / signal, 1e3)
        resample(traces, first_trace + trace, start, signs[trace] / np.sqrt(signal), frames, trace)
    stack_neighbours(frames, 1 / (1 + noise / rule.noise_share), 2.0, 5.0, stacks)
    for trace in range(count):
        stacked = _lobes(stacks, trace, before, period)
        own = _lobes(frames, trace, before, period)
        for index in range(_SHARE):
            apart = own[index] - stacked[index]
            # The trace's own time counts for less where it is noisy, or is on a peak of noise.
            trust = 1 / (1 + noise[trace] / rule.noise_share + (apart / period / rule.stray) ** 4)
            out[index, first_trace + trace] = (
                onsets[trace] - before + stacked[index] + trust * apart
            )
        third = _top(stacks, trace, stacked[_SECOND], stacked[_SECOND] + 0.7 * period, 1.0)
        height = stacks[trace, nearest(stacked[_FIRST])]
        out[_SHARE, first_trace + trace] = height / max(stacks[trace, nearest(third)], TINY)


@serial_kernel
def time_lobes(
    traces: np.ndarray,
    onsets: np.ndarray,
    signs: np.ndarray,
    lines: np.ndarray,
    period: float,
    rule: Group,
    out: np.ndarray,
) -> None:
    """Fill `out[:, trace]` with the fields of `Lobes`. All lengths are in samples."""
    for line in range(len(lines) - 1):
        own = slice(lines[line], lines[line + 1])
        _time_line(traces, onsets[own], signs[own], period, rule, lines[line], out)
