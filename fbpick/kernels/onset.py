"""Times the arrival to a fraction of a sample, from its neighbours' stack and from its own trace."""

import numpy as np

from fbpick.kernels.align import best_lag, match
from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.line import Line, Wavelet
from fbpick.kernels.measure import vertex
from fbpick.kernels.rows import mix, resample, whole_lanes

# Rows of the result.
PLACE, VARIANCE, HEIGHT, PRECURSOR, FIRST_LOBE, CROSSING, SECOND_LOBE, TIMINGS = range(8)

_PILOT_TRACES = 4.7
_PILOT_BEFORE_PERIODS = 0.43
_PILOT_AFTER_PERIODS = 0.68
_LAG_PERIODS = 0.37
_LAG_PENALTY = 0.75
_STACK_TRACES = 1.9
_NOISY_STACK_TRACES = 5.0
_FRAME_BEFORE_PERIODS = 0.8
# The first lobe's top is sought this long after the rough pick, and the zero level this long before.
_EARLIEST_TOP_PERIODS = 0.046
_LATEST_TOP_PERIODS = 0.36
_LEVEL_PERIODS = 0.32
# The onset is where the line through these shares of the first lobe's rise meets the zero level.
_LOW_SHARE = 0.13
_HIGH_SHARE = 0.48
_EXTRAPOLATION = 0.27
# A lobe shows only above this share of the arrival's RMS, so people pick a faint one later.
_VISIBLE_SIZE = 0.03
# Errors in periods: the least, and its growth with noise, on the trace alone and from the stack.
_OWN_ERROR = 0.068
_OWN_NOISE_ERROR = 0.34
_STACK_ERROR = 0.027
_STACK_NOISE_ERROR = 0.1
_DISAGREEMENT = 0.39


@leaf
def _top(
    frames: np.ndarray, row: int, start: float, stop: float, sign: float
) -> tuple[float, float]:
    """The place and the signed height of the highest point between two columns."""
    last = frames.shape[1] - 2
    best = min(max(int(start + 0.5), 1), last)
    for column in range(best + 1, min(int(stop + 0.5), last) + 1):
        if sign * frames[row, column] > sign * frames[row, best]:
            best = column
    before, at, after = frames[row, best - 1], frames[row, best], frames[row, best + 1]
    is_turn = sign * at >= sign * before and sign * at >= sign * after
    return best + (vertex(before, at, after) if is_turn else 0.0), sign * at


@leaf
def _rise_through(frames: np.ndarray, row: int, column: int, level: float, sign: float) -> float:
    """Walking back from a column, where the trace first falls to a signed level."""
    while column > 1 and sign * frames[row, column - 1] > level:
        column -= 1
    above, below = sign * frames[row, column], sign * frames[row, column - 1]
    return column - min(max((above - level) / (above - below + 1e-20), 0.0), 1.0)


@leaf
def _level(frames: np.ndarray, row: int, place: float, wavelet: Wavelet) -> float:
    """The mean just before a place, signed as the first lobe is."""
    stop = min(max(int(place + 0.5), 1), frames.shape[1])
    start, summed = max(stop - max(int(_LEVEL_PERIODS * wavelet.period + 0.5), 1), 0), 0.0
    for column in range(start, stop):
        summed += frames[np.uint64(row), np.uint64(column)]
    return wavelet.polarity * summed / (stop - start)


@leaf
def _arrival(frames: np.ndarray, row: int, guess: float, wavelet: Wavelet) -> tuple[float, float]:
    """The onset near a guess, or the central peak if zero-phase; and the height of its lobe."""
    period, sign = wavelet.period, wavelet.polarity
    if wavelet.lead:
        return _top(frames, row, guess - period / 5, guess + period / 5, sign)
    top, height = _top(
        frames,
        row,
        guess + _EARLIEST_TOP_PERIODS * period,
        guess + _LATEST_TOP_PERIODS * period,
        sign,
    )
    level = _level(frames, row, guess, wavelet)
    rise = height - level
    if not rise > 0:
        return guess, 0.0
    visible = min(_LOW_SHARE * rise + _VISIBLE_SIZE, 0.8 * _HIGH_SHARE * rise)
    high = _rise_through(frames, row, int(top + 0.5), level + _HIGH_SHARE * rise, sign)
    low = _rise_through(frames, row, int(high) + 1, level + visible, sign)
    return min(max(low - _EXTRAPOLATION * (high - low), guess - period / 2), top), rise


@leaf
def _frames(line: Line, before: float, frames: np.ndarray) -> None:
    for trace in range(len(frames)):
        resample(line.rows, trace, line.place[trace] - before, line.gain[trace], frames, trace)


@helper
def _match_pilots(line: Line, wavelet: Wavelet) -> None:
    """Move each `place` to where the trace best fits a wide stack of its neighbours."""
    period, count = wavelet.period, len(line.place)
    before = _PILOT_BEFORE_PERIODS * period + wavelet.lead / 2
    length = int((_PILOT_BEFORE_PERIODS + _PILOT_AFTER_PERIODS) * period) + 1
    frames, pilots = (
        np.empty((count, whole_lanes(length)), np.float32),
        np.empty((count, whole_lanes(length)), np.float32),
    )
    reach = max(_LAG_PERIODS * period, 1.0)
    likeness = np.empty((1, whole_lanes(int(2 * reach) + 2)), np.float32)
    _frames(line, before, frames)
    mix(frames, line.weight, _PILOT_TRACES, _PILOT_TRACES, pilots)
    for trace in range(count):
        expected = match(
            line.rows, trace, line.place[trace] - before, pilots, trace, length, likeness
        )
        sign = np.copysign(1.0, line.gain[trace])
        lag, alike, _ = best_lag(likeness, sign, expected, reach, _LAG_PENALTY / period**2)
        line.place[trace] += lag - expected
        line.likeness[trace] = max(alike, 0.0)


@leaf
def _lobes(
    frames: np.ndarray, row: int, arrival: float, wavelet: Wavelet
) -> tuple[float, float, float]:
    """The top of the first lobe, the zero crossing after it, and the top of the second."""
    period, sign, last = wavelet.period, wavelet.polarity, frames.shape[1] - 1
    start = arrival - period / 5 if wavelet.lead else arrival
    first, _ = _top(frames, row, start, start + 0.45 * period, sign)
    column = int(first + 0.5)
    while column < last - 1 and sign * frames[row, column + 1] > sign * frames[row, column]:
        column += 1
    first, _ = _top(frames, row, column - 1.0, column + 1.0, sign)
    while column < last and sign * frames[row, column] > 0:
        column += 1
    second, _ = _top(frames, row, column, column + 0.45 * period, -sign)
    return first, _rise_through(frames, row, column, 0.0, -sign), second


@helper
def _blend(first: float, first_variance: float, second: float, second_variance: float) -> float:
    return first + (second - first) * first_variance / (first_variance + second_variance)


@helper
def time_arrivals(line: Line, wavelet: Wavelet, wants_lobes: bool, out: np.ndarray) -> None:
    """Fill `out` with each trace's place, its variance in periods squared, and perhaps lobes.

    The precursor is the size of any opposite lobe just before the pick: the sign of a wrong polarity.
    """
    _match_pilots(line, wavelet)
    period, count = wavelet.period, len(line.place)
    before = _FRAME_BEFORE_PERIODS * period
    length = whole_lanes(int(before + (1.8 if wants_lobes else 0.7) * period))
    frames, stacks = np.empty((count, length), np.float32), np.empty((count, length), np.float32)
    _frames(line, before, frames)
    mix(frames, line.weight, _STACK_TRACES, _NOISY_STACK_TRACES, stacks)
    for trace in range(count):
        start, alike = line.place[trace] - before, max(line.likeness[trace], 0.1)
        shared, out[HEIGHT, trace] = _arrival(stacks, trace, before, wavelet)
        own, height = _arrival(frames, trace, shared, wavelet)
        shared_variance = _STACK_ERROR**2 + _STACK_NOISE_ERROR**2 * (1 / alike**2 - 1)
        own_variance = _OWN_ERROR**2 + _OWN_NOISE_ERROR**2 * line.noise[trace] / (height**2 + 1e-6)
        apart = (own - shared) / period
        out[PLACE, trace] = start + _blend(shared, shared_variance, own, own_variance)
        out[VARIANCE, trace] = (
            1 / (1 / shared_variance + 1 / own_variance) + (_DISAGREEMENT * apart) ** 2
        )
        out[PRECURSOR, trace] = -_level(stacks, trace, shared, wavelet)
        if wants_lobes:
            shared_lobes, own_lobes = (
                _lobes(stacks, trace, shared, wavelet),
                _lobes(frames, trace, shared, wavelet),
            )
            for index in range(3):
                apart = (own_lobes[index] - shared_lobes[index]) / period
                # Where the trace's own lobe is far off, noise has put it on another one.
                lobe_variance = (own_variance - _OWN_ERROR**2) / 4 + (2 * apart) ** 4
                lobe = _blend(shared_lobes[index], shared_variance, own_lobes[index], lobe_variance)
                out[FIRST_LOBE + index, trace] = start + lobe
