"""Finds the first lobe on stacks of neighbouring traces, where a weak refraction shows.

On each stack, with `A` the mean energy of the first lobe's sign just after sample `i`, and `B` the
larger of the mean energies just before it and over all before it:

    s(i)     = max(ln((A + noise_floor) / (B + noise_floor)), 0)
    score(i) = s(i) - event_weight max(s(j) - clear_event, 0) over j <= i - event_gap
                    - centre_pull ((i - centre) / period)^2

The lobe is the Viterbi path through these scores along the line.
"""

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.numerics import (
    nearest,
)
from fbpick.kernels.simd import LANES, Lanes, larger, load, smaller, splat, store
from fbpick.kernels.tiles import (
    logarithm,
    tile_to_traces,
    traces_to_tile,
    whole_lanes,
)
from fbpick.kernels.viterbi import COST, HIGH, LOW, SCALE, SHIFT, STEP_COLUMNS, best_path
from fbpick.kernels.waveforms import resample, stack_neighbours
from fbpick.picking.parameters import Group
from fbpick.picking.timing.coherent.line import Line, Wavelet

# What `_score` needs to know of each trace in a tile.
_FIRST, _NOISE, _CENTRE, _VALUES = range(4)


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
    for sample in range(len(tile) + 1):
        store(sums, sample, 0, summed)
        store(signed_sums, sample, 0, signed_summed)
        value = load(tile, min(sample, len(tile) - 1), 0) * polarity
        summed = summed + value * value
        signed_summed = signed_summed + value * larger(value, 0.0)


@leaf
def _side_lobe_limit(sums: np.ndarray, sample: int, wavelet: Wavelet, first_lobe: Group) -> Lanes:
    """The most that a zero-phase lobe can score: nothing, if it is a side lobe of a later one."""
    period = wavelet.period
    half, rival = max(nearest(period / 8), 1), splat(0.0)
    for quarters in range(1, 5):
        at = sample + nearest(quarters * period / 4)
        rival = larger(_between(sums, at - half, at + half + 1), rival)
    own = _between(sums, sample - half, sample + half + 1)
    rival = larger(rival, own) * wavelet.side_lobe**2
    ratio = (own + first_lobe.noise_floor) / (rival + first_lobe.noise_floor)
    return larger(logarithm(ratio), 0.0) * first_lobe.side_lobe_score


@leaf
def _score(
    sums: np.ndarray,
    signed_sums: np.ndarray,
    by_trace: np.ndarray,
    wavelet: Wavelet,
    origin: int,
    first_lobe: Group,
    onset: np.ndarray,
    out: np.ndarray,
) -> None:
    """Score one tile. State `i` of the path is sample `origin + i` of the sums."""
    period, lead = wavelet.period, nearest(wavelet.lead)
    first, noise, centre = (
        load(by_trace, _FIRST, 0),
        load(by_trace, _NOISE, 0),
        load(by_trace, _CENTRE, 0),
    )
    after, before = (
        max(nearest(first_lobe.after * period), 1),
        max(nearest(first_lobe.before * period), 1),
    )
    event_gap, earlier_event = nearest(first_lobe.event_gap * period) + 2 * lead, splat(0.0)
    for state in range(len(out)):
        sample = origin + state
        begins = sample - after // 2 if lead else sample
        recorded = larger((sample - lead) - first, 0.0)
        recent = _between(sums, sample - lead - before, sample - lead) / smaller(
            larger(recorded, 1.0), before
        )
        past = larger(recent, _between(sums, 0, sample - lead) / larger(recorded, 1.0))
        # Near the record's start, a few samples can be quiet by chance: assume the trace's noise.
        past = larger(past, noise * (1.0 - recorded * (1 / period)))
        ahead = _between(signed_sums, begins, begins + after) * (1 / after)
        strength = larger(
            logarithm((ahead + first_lobe.noise_floor) / (past + first_lobe.noise_floor)), 0.0
        )
        if lead:
            strength = smaller(strength, _side_lobe_limit(sums, sample, wavelet, first_lobe))
        store(onset, state, 0, strength)
        if state >= event_gap:
            earlier_event = larger(
                load(onset, state - event_gap, 0) - first_lobe.clear_event, earlier_event
            )
        away = (state - centre) * (1 / period)
        store(
            out,
            state,
            0,
            strength
            - earlier_event * first_lobe.event_weight
            - away * away * first_lobe.centre_pull,
        )


@helper
def _scores(
    line: Line,
    stacks: np.ndarray,
    wavelet: Wavelet,
    origin: int,
    half_width: int,
    first_lobe: Group,
    out: np.ndarray,
) -> None:
    count, length = len(line.arrival), stacks.shape[1]
    tile, sums = np.empty((length, LANES), np.float32), np.empty((2, length + 1, LANES), np.float32)
    work, by_trace = (
        np.empty((2, out.shape[1], LANES), np.float32),
        np.empty((_VALUES, LANES), np.float32),
    )
    all_sums, signed_sums, onset, score = sums[0], sums[1], work[0], work[1]
    for start in range(0, count, LANES):
        for lane in range(LANES):
            trace = min(start + lane, count - 1)
            by_trace[_FIRST, lane] = max(
                line.first[trace] - line.arrival[trace] + origin + half_width, 0.0
            )
            by_trace[_NOISE, lane] = min(line.noise[trace], 1.0)
            by_trace[_CENTRE, lane] = line.centre[trace] - line.arrival[trace] + half_width
        traces_to_tile(stacks, start, 0, tile)
        _accumulate(tile, wavelet.polarity, all_sums, signed_sums)
        _score(all_sums, signed_sums, by_trace, wavelet, origin, first_lobe, onset, score)
        tile_to_traces(score, out, start, 0)


@helper
def find_first_lobe(
    line: Line, wavelet: Wavelet, half_width: int, first_lobe: Group, lobe_score: np.ndarray
) -> None:
    """Move each `arrival` by up to `half_width` samples to the first lobe, and give that lobe's score."""
    count, period = len(line.arrival), wavelet.period
    origin, states = int(first_lobe.noise * period + wavelet.lead), 2 * half_width + 1
    length = whole_lanes(origin + states + int(first_lobe.after * period + 2 * wavelet.lead))
    frames, stacks = (
        np.empty((count, length), np.float32),
        np.zeros((whole_lanes(count), length), np.float32),
    )
    steps, chosen = np.empty((count, STEP_COLUMNS)), np.empty(count)
    for trace in range(count):
        start = line.arrival[trace] - half_width
        resample(line.traces, trace, start - origin, line.gain[trace], frames, trace)
        fit = min(line.correlation[trace], line.correlation[max(trace - 1, 0)])
        steps[trace, SCALE], steps[trace, SHIFT] = 1.0, 0.0
        steps[trace, COST] = first_lobe.jump_cost * (1 / 2 + fit**4) / period
        steps[trace, LOW] = min(line.low[trace] - start - 0.5, states - 1.0)
        steps[trace, HIGH] = max(min(line.high[trace] - start + 0.5, states - 1.0), 0.0)
    stack_neighbours(frames, line.weight, first_lobe.clear_stack, first_lobe.noisy_stack, stacks)
    scores = np.empty((len(stacks), whole_lanes(states)), np.float32)
    _scores(line, stacks, wavelet, origin, half_width, first_lobe, scores)
    best_path(scores, steps, first_lobe.jump_cap, chosen)
    for trace in range(count):
        lobe_score[trace] = scores[trace, int(chosen[trace])]
        line.arrival[trace] += chosen[trace] - half_width
