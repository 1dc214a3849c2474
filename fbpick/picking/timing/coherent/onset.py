"""Times the onset to a fraction of a sample, on the stack of a trace's neighbours and on the trace.

The first lobe rises through `low_share` and `high_share` of its height at `t_low` and `t_high`:

    onset = t_low - extrapolation (t_high - t_low)

The two onsets are then averaged with weights inverse to their variances.
"""

import numpy as np

from fbpick.kernels.correlation import best_lag, match
from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.numerics import (
    SLACK,
    TINY,
    nearest,
    vertex,
)
from fbpick.kernels.tiles import (
    whole_lanes,
)
from fbpick.kernels.waveforms import resample, stack_neighbours
from fbpick.picking.parameters import Group
from fbpick.picking.timing.coherent.line import Line, Timings, Wavelet


@leaf
def _top(
    frames: np.ndarray, trace: int, start: float, stop: float, sign: float
) -> tuple[float, float]:
    """The place and the signed height of the highest point between two samples."""
    last = frames.shape[1] - 2
    best = min(max(nearest(start), 1), last)
    for sample in range(best + 1, min(nearest(stop), last) + 1):
        if sign * frames[trace, sample] > sign * frames[trace, best]:
            best = sample
    before, at, after = frames[trace, best - 1], frames[trace, best], frames[trace, best + 1]
    is_turn = sign * at >= sign * before and sign * at >= sign * after
    return best + (vertex(before, at, after) if is_turn else 0.0), sign * at


@leaf
def _rise_through(frames: np.ndarray, trace: int, sample: int, level: float, sign: float) -> float:
    """Walking back from a sample, where the trace first falls to a signed level."""
    while sample > 1 and sign * frames[trace, sample - 1] > level:
        sample -= 1
    above, below = sign * frames[trace, sample], sign * frames[trace, sample - 1]
    return sample - min(max((above - level) / (above - below + TINY), 0.0), 1.0)


@leaf
def _level(frames: np.ndarray, trace: int, place: float, wavelet: Wavelet, onset: Group) -> float:
    """The mean just before a place, signed as the first lobe is."""
    stop = min(max(nearest(place), 1), frames.shape[1])
    start, summed = max(stop - max(nearest(onset.level * wavelet.period), 1), 0), 0.0
    for sample in range(start, stop):
        summed += frames[np.uint64(trace), np.uint64(sample)]
    return wavelet.polarity * summed / (stop - start)


@leaf
def _arrival(
    frames: np.ndarray, trace: int, guess: float, wavelet: Wavelet, onset: Group
) -> tuple[float, float]:
    """The onset near a guess, or the central peak if zero-phase; and the height of its lobe."""
    period, sign = wavelet.period, wavelet.polarity
    if wavelet.lead:
        search = onset.centre_search * period
        return _top(frames, trace, guess - search, guess + search, sign)
    top, height = _top(
        frames,
        trace,
        guess,
        guess + onset.latest_top * period,
        sign,
    )
    level = _level(frames, trace, guess, wavelet, onset)
    rise = height - level
    if not rise > 0:
        return guess, 0.0
    visible = min(onset.low_share * rise + onset.visible, onset.low_limit * onset.high_share * rise)
    high = _rise_through(frames, trace, nearest(top), level + onset.high_share * rise, sign)
    low = _rise_through(frames, trace, int(high) + 1, level + visible, sign)
    return min(max(low - onset.extrapolation * (high - low), guess - period / 2), top), rise


@leaf
def _frames(line: Line, before: float, frames: np.ndarray) -> None:
    for trace in range(len(frames)):
        resample(line.traces, trace, line.arrival[trace] - before, line.gain[trace], frames, trace)


@helper
def match_pilots(line: Line, wavelet: Wavelet, onset: Group) -> None:
    """Move each `arrival` to where the trace best fits a wide stack of its neighbours."""
    period, count = wavelet.period, len(line.arrival)
    before = onset.pilot_before * period + wavelet.lead
    length = int((onset.pilot_before + onset.pilot_after) * period) + 1
    frames, pilots = (
        np.empty((count, whole_lanes(length)), np.float32),
        np.empty((count, whole_lanes(length)), np.float32),
    )
    max_lag = max(onset.max_lag * period, 1.0)
    correlation = np.empty((1, whole_lanes(int(2 * max_lag) + 2)), np.float32)
    _frames(line, before, frames)
    stack_neighbours(frames, line.weight, onset.noisy_stack, onset.noisy_stack, pilots)
    for trace in range(count):
        expected = match(
            line.traces, trace, line.arrival[trace] - before, pilots, trace, length, correlation
        )
        sign = np.copysign(1.0, line.gain[trace])
        lag, fit, _ = best_lag(correlation, sign, expected, max_lag, 0.0)
        line.arrival[trace] += lag - expected
        line.correlation[trace] = max(fit, 0.0)


@leaf
def _lobes(
    frames: np.ndarray, trace: int, arrival: float, wavelet: Wavelet, onset: Group
) -> tuple[float, float, float]:
    """The top of the first lobe, the zero crossing after it, and the top of the second."""
    period, sign, last = wavelet.period, wavelet.polarity, frames.shape[1] - 1
    start = arrival - onset.centre_search * period if wavelet.lead else arrival
    first, _ = _top(frames, trace, start, start + onset.lobe_length * period, sign)
    sample = nearest(first)
    while sample < last - 1 and sign * frames[trace, sample + 1] > sign * frames[trace, sample]:
        sample += 1
    first, _ = _top(frames, trace, sample - 1.0, sample + 1.0, sign)
    while sample < last and sign * frames[trace, sample] > 0:
        sample += 1
    second, _ = _top(frames, trace, sample, sample + onset.lobe_length * period, -sign)
    return first, _rise_through(frames, trace, sample, 0.0, -sign), second


@helper
def _blend(first: float, first_variance: float, second: float, second_variance: float) -> float:
    return first + (second - first) * first_variance / (first_variance + second_variance)


@helper
def time_arrivals(
    line: Line, wavelet: Wavelet, wants_lobes: bool, onset: Group, out: Timings, first: int
) -> None:
    """Time each trace of the line into `out`, from index `first` on."""
    period, count = wavelet.period, len(line.arrival)
    before = onset.frame_before * period
    length = whole_lanes(
        int(before + (onset.lobes_after if wants_lobes else onset.frame_after) * period)
    )
    frames, stacks = np.empty((count, length), np.float32), np.empty((count, length), np.float32)
    _frames(line, before, frames)
    stack_neighbours(frames, line.weight, onset.clear_stack, onset.noisy_stack, stacks)
    for trace in range(count):
        at = first + trace
        start, fit = (
            line.arrival[trace] - before,
            max(line.correlation[trace], onset.least_correlation),
        )
        stacked, out.height[at] = _arrival(stacks, trace, before, wavelet, onset)
        own, height = _arrival(frames, trace, stacked, wavelet, onset)
        stacked_variance = onset.stack_error**2 + onset.stack_noise_error**2 * (1 / fit**2 - 1)
        own_variance = onset.own_error**2 + onset.own_noise_error**2 * line.noise[trace] / (
            height**2 + SLACK
        )
        apart = (own - stacked) / period
        out.arrival[at] = start + _blend(stacked, stacked_variance, own, own_variance)
        out.variance[at] = (
            1 / (1 / stacked_variance + 1 / own_variance) + (onset.disagreement * apart) ** 2
        )
        out.precursor[at] = -_level(stacks, trace, stacked, wavelet, onset)
        if wants_lobes:
            stacked_lobes, own_lobes = (
                _lobes(stacks, trace, stacked, wavelet, onset),
                _lobes(frames, trace, stacked, wavelet, onset),
            )
            lobes = (out.first_lobe, out.crossing, out.second_lobe)
            for index in range(len(lobes)):
                apart = (own_lobes[index] - stacked_lobes[index]) / period
                # A trace's own time that is far from the stack's is on a noise peak: discount it.
                lobe_variance = (own_variance - onset.own_error**2) / 4 + (2 * apart) ** 4
                lobe = _blend(
                    stacked_lobes[index], stacked_variance, own_lobes[index], lobe_variance
                )
                lobes[index][at] = start + lobe
