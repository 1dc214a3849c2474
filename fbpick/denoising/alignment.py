"""Aligns neighbouring traces, and splits each into the part that they share and the rest.

After Han, Wong and Bancroft (2009). `traces` has margins of zeros; lengths are in samples.
"""

import numpy as np

from fbpick.kernels.correlation import best_lag, match
from fbpick.kernels.jit import helper, serial_kernel
from fbpick.kernels.simd import LANES, load, store
from fbpick.kernels.tiles import whole_lanes
from fbpick.kernels.waveforms import resample, window_energy

_MOST_ROUNDS = 8
_SETTLED_SAMPLES = 0.05
# Half a period off, a ringing wavelet fits nearly as well upside down, so a flip must be clear.
_FLIP_MARGIN = 1.15


@helper
def _add(traces: np.ndarray, trace: int, share: float, summed: np.ndarray) -> None:
    for sample in range(0, summed.shape[1], LANES):
        store(summed, 0, sample, load(summed, 0, sample) + load(traces, trace, sample) * share)


@helper
def _slide(traces: np.ndarray, trace: int, behind: int, ahead: int, summed: np.ndarray) -> None:
    """Move the sum of a group on from the trace before to this one, or from zero to trace 0."""
    for joining in range(trace + ahead if trace else 0, min(trace + ahead + 1, len(traces))):
        _add(traces, joining, 1.0, summed)
    if trace > behind:
        _add(traces, trace - behind - 1, -1.0, summed)


@helper
def _cut(
    traces: np.ndarray, trace: int, start: float, sign: float, length: int, frames: np.ndarray
) -> float:
    """Put a window of unit energy in `frames`, and return the gain that took."""
    first = int(start + 0.5)
    gain = sign / np.sqrt(window_energy(traces, trace, first, first + length) + 1e-30)
    resample(traces, trace, start, gain, frames, trace)
    return gain


@serial_kernel
def align_traces(
    traces: np.ndarray,
    starts: np.ndarray,
    length: int,
    max_lag: float,
    neighbours: int,
    is_chained: bool,
    gains: np.ndarray,
) -> None:
    """Move the windows' `starts` to where their summed squared distance from their mean is least.

    For windows of unit energy, that is where each correlates best with the sum of the others. They
    are moved one at a time, which never raises the variance and takes time linear in their number.

    Parameters
    ----------
    traces
        Samples as [trace, sample].
    starts, gains
        One for each trace, changed in place: its window's first sample, and the signed factor that
        gives that window unit energy.
    length, max_lag
        The window's length, and how far one sweep may move it, in samples.
    neighbours
        How many traces on either side make the mean.
    is_chained
        Whether a first sweep starts each window where the one before it fits.
    """
    count = len(starts)
    width = whole_lanes(length)
    frames = np.empty((count, width), np.float32)
    pilot = np.empty((1, width), np.float32)
    correlation = np.empty((1, whole_lanes(int(2 * max_lag) + 2)), np.float32)
    lowest = 1.0
    highest = traces.shape[1] - width - LANES - 1.0
    for trace in range(count):
        gains[trace] = _cut(traces, trace, starts[trace], 1.0, length, frames)
    for sweep in range(_MOST_ROUNDS):
        is_first = is_chained and not sweep
        moved = 0.0
        ahead = 0 if is_first else neighbours
        pilot[:] = 0.0
        for trace in range(count):
            _slide(frames, trace, neighbours, ahead, pilot)
            if count == 1 or (is_first and not trace):
                continue
            _add(frames, trace, -1.0, pilot)
            start = starts[trace - 1] if is_first else starts[trace]
            expected = match(traces, trace, start, pilot, 0, length, correlation)
            sign = np.copysign(1.0, gains[trace])
            lag, fit, _ = best_lag(correlation, sign, expected, max_lag, 0.0)
            other_lag, other_fit, _ = best_lag(correlation, -sign, expected, max_lag, 0.0)
            if other_fit > fit * (_FLIP_MARGIN if sign > 0 else 1 / _FLIP_MARGIN):
                lag = other_lag
                sign = -sign
            start = min(max(start + lag - expected, lowest), highest)
            moved = max(moved, abs(start - starts[trace]))
            starts[trace] = start
            gains[trace] = _cut(traces, trace, start, sign, length, frames)
            _add(frames, trace, 1.0, pilot)
        if moved < _SETTLED_SAMPLES and not is_first:
            break


@serial_kernel
def common_parts(
    traces: np.ndarray,
    margin: int,
    starts: np.ndarray,
    gains: np.ndarray,
    neighbours: int,
    is_projected: bool,
    samples: int,
    out: np.ndarray,
) -> None:
    """Each trace's group mean `m`, shifted back, as `(s.m / m.m) m` or else at the trace's size.

    The `samples` begin at sample `margin` of `traces`. The margins must be longer than the spread of
    the `starts`.
    """
    count, width = out.shape
    earliest = starts.min()
    latest = starts.max()
    lead = int(latest - earliest) + 4
    aligned = np.empty((count, whole_lanes(width + lead + 8)), np.float32)
    summed = np.zeros((1, aligned.shape[1]), np.float32)
    for trace in range(count):
        first = margin + starts[trace] - earliest - lead
        resample(traces, trace, first, gains[trace], aligned, trace)
    for trace in range(count):
        _slide(aligned, trace, neighbours, neighbours, summed)
        members = min(trace + neighbours + 1, count) - max(trace - neighbours, 0)
        first = lead - starts[trace] + earliest
        resample(summed, 0, first, 1 / (members * gains[trace]), out, trace)
        if is_projected:
            product = energy = 0.0
            for sample in range(samples):
                mean = np.float64(out[trace, sample])
                product += mean * traces[trace, margin + sample]
                energy += mean * mean
            for sample in range(samples):
                out[trace, sample] *= product / (energy + 1e-300)
