"""Stacks groups of neighbouring traces into pilots, after lining them up by cross-correlation.

All times here are in fractional samples.
"""

import numpy as np
from numba import prange

from fbpick.kernels.correlation import best_lag, match
from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.numerics import TINY
from fbpick.kernels.simd import LANES, load, magnitude, splat, store
from fbpick.kernels.tiles import whole_lanes
from fbpick.kernels.waveforms import fetch_around, resample, window_energy
from fbpick.picking.parameters import Group

# A shift between neighbours of more than half a period would skip a cycle.
_LONGEST_LAG_PERIODS = 0.5
# Lets a running stack that began on a bad trace be replaced.
_LEAST_TRUST = 0.1
_REWEIGHTINGS = 2
_LEAST_SPREAD = 1e-6
# In periods. The alignment can wander in noise, and must not leave the arrival behind.
_LONGEST_STATIC = 1.5
# Traces are fetched from memory this many before their turn, to so many periods on each side.
_FETCHED_AHEAD = 3
_FETCHED_PERIODS = 5
_ARRIVAL, _GAIN, _WEIGHT = range(3)


@leaf
def _levels(
    traces: np.ndarray, trace: int, centre: float, period: float, rule: Group
) -> tuple[float, float]:
    """A gain that gives the arrival unit energy, and a weight from 0 to 1 that falls with the noise."""
    start = int(centre - rule.before * period)
    length = int((rule.before + rule.after) * period) + 1
    signal = window_energy(traces, trace, start, start + length) + TINY
    noise = window_energy(traces, trace, max(start - length, 0), start)
    return 1 / np.sqrt(signal / length), 1 / (1 + rule.noise_discount * noise / signal)


@leaf
def robust_stack(frames: np.ndarray, weights: np.ndarray, out: np.ndarray, row: int) -> None:
    """A weighted mean that leaves out, at each sample, the few frames that stray from the rest.

    One reversed or misaligned trace would put a false first lobe ahead of a plain mean. Each round
    multiplies the weights by Cauchy's `1 / (1 + (d / s)^2)`, for a frame's distance `d` from the
    mean and their mean distance `s`. The weights add up to 1.
    """
    for sample in range(0, frames.shape[1], LANES):
        mean = splat(0.0)
        for frame in range(len(weights)):
            mean = mean + load(frames, frame, sample) * weights[frame]
        for _ in range(_REWEIGHTINGS):
            spread = splat(_LEAST_SPREAD)
            for frame in range(len(weights)):
                spread = spread + magnitude(load(frames, frame, sample) - mean) * weights[frame]
            scale = 1.0 / spread
            summed = splat(0.0)
            total = splat(TINY)
            for frame in range(len(weights)):
                value = load(frames, frame, sample)
                stray = (value - mean) * scale
                weight = weights[frame] / (stray * stray + 1.0)
                summed = summed + value * weight
                total = total + weight
            mean = summed / total
        store(out, row, sample, mean)


@helper
def _line_up(
    traces: np.ndarray, centres: np.ndarray, start: int, stop: int, period: float, rule: Group
) -> np.ndarray:
    """Match each trace to a running stack of those before it. Returns its arrival, gain and weight."""
    before = rule.before * period
    length = int((rule.before + rule.after) * period) + 1
    longest_lag = max(_LONGEST_LAG_PERIODS * period, 1.0)
    penalty = rule.lag_penalty / period**2
    running = np.zeros((2, whole_lanes(length)), np.float32)
    correlation = np.empty((1, whole_lanes(int(2 * longest_lag) + 1)), np.float32)
    found = np.empty((3, stop - start))
    static = 0.0
    for trace in range(start, stop):
        coming = min(trace + _FETCHED_AHEAD, len(traces) - 1)
        fetch_around(traces, coming, centres[coming], _FETCHED_PERIODS * period)
        arrival = centres[trace] + static
        gain, weight = _levels(traces, trace, arrival, period, rule)
        trust = 0.0
        if trace > start:
            expected = match(traces, trace, arrival - before, running, 0, length, correlation)
            lag, fit, _ = best_lag(correlation, 1.0, expected, longest_lag, penalty)
            arrival += lag - expected
            # A poor trace must lead neither the static nor the running stack astray.
            trust = max(fit, 0.0) ** 2
            static += (lag - expected) * trust * trust
            static = min(max(static, -_LONGEST_STATIC * period), _LONGEST_STATIC * period)
        weight *= trust + _LEAST_TRUST
        resample(traces, trace, arrival - before, gain * weight, running, 1)
        for sample in range(0, running.shape[1], LANES):
            kept = load(running, 0, sample) * rule.memory
            store(running, 0, sample, kept + load(running, 1, sample))
        found[_ARRIVAL, trace - start] = arrival
        found[_GAIN, trace - start] = gain
        found[_WEIGHT, trace - start] = weight
    return found


@helper
def _stack_line(
    traces: np.ndarray,
    centres: np.ndarray,
    groups: np.ndarray,
    period: float,
    before_centre: float,
    rule: Group,
    pilots: np.ndarray,
    statics: np.ndarray,
) -> None:
    found = _line_up(traces, centres, groups[0], groups[-1], period, rule)
    for group in range(len(groups) - 1):
        count = groups[group + 1] - groups[group]
        first = groups[group] - groups[0]
        frames = np.empty((count, pilots.shape[1]), np.float32)
        weights = np.empty(count, np.float32)
        summed = TINY
        for index in range(count):
            summed += found[_WEIGHT, first + index]
        statics[group] = 0.0
        for index in range(count):
            trace = groups[group] + index
            arrival = found[_ARRIVAL, first + index]
            weights[index] = found[_WEIGHT, first + index] / summed
            statics[group] += weights[index] * (arrival - centres[trace])
            gain = found[_GAIN, first + index]
            resample(traces, trace, arrival - before_centre, gain, frames, index)
        robust_stack(frames, weights, pilots, group)


@kernel
def stack_pilots(
    traces: np.ndarray,
    centres: np.ndarray,
    groups: np.ndarray,
    lines: np.ndarray,
    period: float,
    before_centre: float,
    rule: Group,
    pilots: np.ndarray,
    statics: np.ndarray,
) -> None:
    """Stack the traces from `groups[i]` up to `groups[i + 1]` into `pilots[i]`.

    Parameters
    ----------
    traces : float32 `[trace, sample]`
        With margins wide enough for a pilot around any centre.
    centres : `[trace]`
        The corridor's centre on each trace.
    lines : int64 `[line + 1]`
        Bounds of the runs of groups that are lined up on one phase.
    before_centre : float
        How much of a pilot lies before that phase.
    pilots : float32 `[group, sample]`
        The result, a multiple of 16 long.
    statics : `[group]`
        The mean delay of that phase after the corridor's centre.
    """
    for line in prange(len(lines) - 1):
        first = lines[line]
        stop = lines[line + 1]
        own = groups[first : stop + 1]
        _stack_line(
            traces, centres, own, period, before_centre, rule, pilots[first:], statics[first:]
        )
