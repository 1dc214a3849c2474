"""Finds the first event on stacks of neighbouring traces, where a weak refraction shows."""

import numpy as np

from fbpick.kernels import path
from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.lanes import LANES, Lanes, larger, load, smaller, splat, store
from fbpick.kernels.line import Line, Wavelet
from fbpick.kernels.rows import logarithm, mix, resample, rows_to_tile, tile_to_rows, whole_lanes

_STACK_TRACES = 0.35
_NOISY_STACK_TRACES = 2.5
_NOISE_PERIODS = 1.5
_AFTER_PERIODS = 0.22
_BEFORE_PERIODS = 0.44
# As a share of the arrival's mean energy: a lobe under this is not one that a person would pick.
_STABILISER = 1e-4
_SATURATION = 23.0
_CLEAR_ONSET = 0.49
_EARLIER_WEIGHT = 0.93
_EARLIER_GAP_PERIODS = 0.35
# An onset this far back is another event, and counts for more than a lobe of the same one.
_EVENT_GAP_PERIODS = 1.1
_CLEAR_EVENT = 1.0
_EVENT_WEIGHT = 1.8
_PULL_TO_CENTRE = 0.091
# A jump costs this for each period, times a base plus the fourth power of the traces' likeness.
_JUMP_COST = 20.0
_UNLIKE_SHARE = 0.47
_JUMP_CAP = 16.0
# What a zero-phase lobe pays, for each unit of log energy, for being smaller than one beside it.
_SIDE_LOBE_COST = 4.6


@leaf
def _between(sums: np.ndarray, start: int, stop: int) -> Lanes:
    return load(sums, min(max(stop, 0), len(sums) - 1), 0) - load(
        sums, min(max(start, 0), len(sums) - 1), 0
    )


@leaf
def _accumulate(
    tile: np.ndarray, polarity: float, sums: np.ndarray, signed_sums: np.ndarray
) -> None:
    """Running sums of all the energy, and of the energy that has the first lobe's sign."""
    summed, signed_summed = splat(0.0), splat(0.0)
    for row in range(len(tile) + 1):
        store(sums, row, 0, summed)
        store(signed_sums, row, 0, signed_summed)
        value = load(tile, min(row, len(tile) - 1), 0) * polarity
        summed = summed + value * value
        signed_summed = signed_summed + value * larger(value, 0.0)


@leaf
def _side_lobe_cost(sums: np.ndarray, row: int, period: float) -> Lanes:
    half, rival = max(int(period / 8 + 0.5), 1), splat(0.0)
    for quarters in (-4, -3, -2, -1, 1, 2, 3, 4):
        at = row + int(np.floor(quarters * period / 4 + 0.5))
        rival = larger(_between(sums, at - half, at + half + 1), rival)
    own = _between(sums, row - half, row + half + 1)
    return logarithm(larger((rival + _STABILISER) / (own + _STABILISER), 1.0)) * _SIDE_LOBE_COST


@leaf
def _score(
    sums: np.ndarray,
    signed_sums: np.ndarray,
    facts: np.ndarray,
    wavelet: Wavelet,
    origin: int,
    onset: np.ndarray,
    out: np.ndarray,
) -> None:
    """Row `origin + i` of the sums is state `i`. `facts` has each lane's first row, noise, centre."""
    period, lead = wavelet.period, int(wavelet.lead + 0.5)
    first, noise, centre = load(facts, 0, 0), load(facts, 1, 0), load(facts, 2, 0)
    after, before = (
        max(int(_AFTER_PERIODS * period + 0.5), 1),
        max(int(_BEFORE_PERIODS * period + 0.5), 1),
    )
    gap, earlier = int(_EARLIER_GAP_PERIODS * period + 0.5) + lead, splat(0.0)
    event_gap, other = int(_EVENT_GAP_PERIODS * period + 0.5) + 2 * lead, splat(0.0)
    for state in range(len(out)):
        row = origin + state
        begins = row - after // 2 if lead else row
        recorded = larger((row - lead) - first, 0.0)
        recent = _between(sums, row - lead - before, row - lead) / smaller(
            larger(recorded, 1.0), before
        )
        past = larger(recent, _between(sums, 0, row - lead) / larger(recorded, 1.0))
        # A few recorded samples can be quiet by chance.
        past = larger(past, noise * (1.0 - recorded * (1 / period)))
        ahead = _between(signed_sums, begins, begins + after) * (1 / after)
        excess = larger(logarithm((ahead + _STABILISER) / (past + _STABILISER)), 0.0)
        strength = excess * _SATURATION / (excess + _SATURATION)
        if lead:
            strength = strength - _side_lobe_cost(sums, row, period)
        store(onset, state, 0, strength)
        if state >= gap:
            earlier = larger(load(onset, state - gap, 0) - _CLEAR_ONSET, earlier)
        if state >= event_gap:
            other = larger(load(onset, state - event_gap, 0) - _CLEAR_EVENT, other)
        away = (state - centre) * (1 / period)
        store(
            out,
            state,
            0,
            strength
            - earlier * _EARLIER_WEIGHT
            - other * _EVENT_WEIGHT
            - away * away * _PULL_TO_CENTRE,
        )


@helper
def _scores(
    line: Line, stacks: np.ndarray, wavelet: Wavelet, origin: int, reach: int, out: np.ndarray
) -> None:
    count, length = len(line.place), stacks.shape[1]
    tile, sums = np.empty((length, LANES), np.float32), np.empty((2, length + 1, LANES), np.float32)
    work, facts = np.empty((2, out.shape[1], LANES), np.float32), np.empty((3, LANES), np.float32)
    all_sums, signed_sums, onset, score = sums[0], sums[1], work[0], work[1]
    for row in range(0, count, LANES):
        for lane in range(LANES):
            trace = min(row + lane, count - 1)
            facts[0, lane] = max(line.first[trace] - line.place[trace] + origin + reach, 0.0)
            facts[1, lane] = min(line.noise[trace], 1.0)
            facts[2, lane] = line.centre[trace] - line.place[trace] + reach
        rows_to_tile(stacks, row, 0, tile)
        _accumulate(tile, wavelet.polarity, all_sums, signed_sums)
        _score(all_sums, signed_sums, facts, wavelet, origin, onset, score)
        tile_to_rows(score, out, row, 0)


@helper
def find_event(line: Line, wavelet: Wavelet, reach: int, strength: np.ndarray) -> None:
    """Move each `place` by up to `reach` to the first event, and give that event's score."""
    count, period = len(line.place), wavelet.period
    origin, states = int(_NOISE_PERIODS * period + wavelet.lead), 2 * reach + 1
    length = whole_lanes(origin + states + int(_AFTER_PERIODS * period + 2 * wavelet.lead))
    frames, stacks = (
        np.empty((count, length), np.float32),
        np.zeros((whole_lanes(count), length), np.float32),
    )
    steps, chosen = np.empty((count, path.STEP_COLUMNS)), np.empty(count)
    for trace in range(count):
        start = line.place[trace] - reach
        resample(line.rows, trace, start - origin, line.gain[trace], frames, trace)
        alike = min(line.likeness[trace], line.likeness[max(trace - 1, 0)])
        steps[trace, path.SCALE], steps[trace, path.SHIFT] = 1.0, 0.0
        steps[trace, path.COST] = _JUMP_COST * (_UNLIKE_SHARE + alike**4) / period
        steps[trace, path.LOW] = min(line.low[trace] - start - 0.5, states - 1.0)
        steps[trace, path.HIGH] = max(min(line.high[trace] - start + 0.5, states - 1.0), 0.0)
    mix(frames, line.weight, _STACK_TRACES, _NOISY_STACK_TRACES, stacks)
    scores = np.empty((len(stacks), whole_lanes(states)), np.float32)
    _scores(line, stacks, wavelet, origin, reach, scores)
    path.best_path(scores, steps, _JUMP_CAP, chosen)
    for trace in range(count):
        strength[trace] = scores[trace, int(chosen[trace])]
        line.place[trace] += chosen[trace] - reach
