"""Scores each time bin of a trace as the place where its *first* arrival begins.

With `A` the mean energy over `after` from bin `i`; `B` the larger of the mean energy over `before`
up to it and a fading mean of all before it; `N` the noise; and `f` a floor:

    r(i)     = max(ln((A + f) / (B + f)) - chance, 0)
    s(i)     = r saturation / (r + saturation)
    p(i)     = earlier_weight max((s(j) - clear_onset) exp(-(i - gap - j) / earlier_memory))
               + summed_weight integral(s(j) dj),      both over j <= i - gap
    score(i) = s(i) - min(p(i), least_penalty + persistence_weight max(ln(recent energy / N), 0))

The score is about 0 in noise, 1 to 3 at a first arrival, and negative after one. An earlier onset
penalises later ones only while its energy persists; a burst that decays to the noise level costs
them little. The names are those of the group `onset_score` in the parameter table.
"""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.numerics import (
    TINY,
    nearest,
)
from fbpick.kernels.simd import LANES, Lanes, larger, load, smaller, splat, store, where
from fbpick.kernels.tiles import FIRST, SHOT, STOP, logarithm, tile_to_traces
from fbpick.picking.parameters import Group

# After the usual three, `spans` holds the first bin in which an onset counts, or NaN.
ALLOWED = SHOT + 1


@leaf
def _bin_energy(tile: np.ndarray, bin_samples: int, bins: np.ndarray) -> None:
    for at in range(len(bins)):
        energy = splat(0.0)
        for sample in range(at * bin_samples, min((at + 1) * bin_samples, len(tile))):
            value = load(tile, sample, 0)
            energy = energy + value * value
        store(bins, at, 0, energy)


@leaf
def _sum(bins: np.ndarray, start: int, stop: int) -> Lanes:
    summed = splat(0.0)
    for at in range(max(start, 0), min(stop, len(bins))):
        summed = summed + load(bins, at, 0)
    return summed


@leaf
def _levels(
    bins: np.ndarray, first: Lanes, stop: Lanes, span: int, rule: Group
) -> tuple[Lanes, Lanes, Lanes]:
    """The energy in one bin: of the noise, of the quietest later stretch, and on average."""
    start, opening, quietest, summed = splat(0.0), splat(0.0), splat(np.inf), splat(0.0)
    for at in range(len(bins)):
        energy = where(first <= at, load(bins, at, 0), 0.0)
        opening = opening + where(first + span > at, energy, 0.0)
        start = start + where(first + rule.opening_start * span > at, energy, 0.0)
        summed = summed + energy
        store(bins, at, 0, energy)
    for at in range(0, len(bins) - span + 1, span):
        is_live = (first < at) & (stop >= at + span)
        quietest = where(is_live, smaller(_sum(bins, at, at + span), quietest), quietest)
    noise = smaller(
        quietest * rule.opening_over_quietest, smaller(opening, start * rule.opening_over_start)
    )
    return noise / span, where(quietest < np.inf, quietest / span, 0.0), summed / len(bins)


@leaf
def _score(
    bins: np.ndarray,
    spans: np.ndarray,
    period: float,
    rule: Group,
    onset: np.ndarray,
    out: np.ndarray,
) -> None:
    first, stop, shot = load(spans, FIRST, 0), load(spans, STOP, 0), load(spans, SHOT, 0)
    after, before = nearest(rule.after * period), nearest(rule.before * period)
    after, before, gap = max(after, 1), max(before, 1), nearest(rule.earlier_gap * period)
    opening, allowed = max(nearest(rule.opening * period), 1), load(spans, ALLOWED, 0)
    noise, quietest, mean = _levels(bins, first, stop, opening, rule)
    floor, padding = mean * rule.noise_floor + TINY, rule.padding * period
    usual = smaller(quietest * rule.usual_over_quietest, noise * rule.taper_rise)
    fading = np.exp(-1 / (rule.earlier_memory * period))
    kept = np.exp(-1 / (rule.noise_memory * period))
    history, history_bins, earlier, summed = noise * padding, splat(padding), splat(0.0), splat(0.0)
    for at in range(len(bins)):
        recorded = larger(at - first, 0.0)
        recent = _sum(bins, at - before, at) + larger(before - recorded, 0.0) * noise
        past = larger(recent * (1 / before), history / history_bins)
        past = where(recorded < opening, larger(past, usual), past)
        ratio = (_sum(bins, at, at + after) * (1 / after) + floor) / (past + floor)
        excess = larger(logarithm(ratio) - rule.chance, 0.0)
        strength = where(
            larger(allowed, first) <= at, excess * rule.saturation / (excess + rule.saturation), 0.0
        )
        strength = where(shot > at + period, strength * rule.before_shot, strength)
        store(onset, at, 0, strength)
        if at >= gap:
            past_onset = load(onset, at - gap, 0)
            earlier = larger(earlier * fading, past_onset - rule.clear_onset)
            summed = summed + past_onset * (rule.summed_weight / period)
        persistence = larger(logarithm((recent * (1 / before) + floor) / (noise + floor)), 0.0)
        penalty = earlier * rule.earlier_weight + summed
        penalty = smaller(penalty, persistence * rule.persistence_weight + rule.least_penalty)
        store(out, at, 0, strength - penalty)
        energy = load(bins, at, 0)
        history = history * kept + where(allowed > at, smaller(energy, noise), energy)
        # The fading mean starts at the shot: gain control and the crew raise the noise before it.
        is_before_shot = larger(shot, first) > at
        history = where(is_before_shot, recent * (padding / before), history)
        history_bins = where(is_before_shot, splat(padding), history_bins * kept + 1.0)


@helper
def _score_tile(
    tile: np.ndarray,
    spans: np.ndarray,
    bin_samples: int,
    period: float,
    is_first: bool,
    rule: Group,
    traces: np.ndarray,
    scores: np.ndarray,
    energies: np.ndarray,
) -> None:
    work = np.empty((3, scores.shape[1], LANES), np.float32)
    bins, onset, score = work[0], work[1], work[2]
    _bin_energy(tile, bin_samples, bins)
    _score(bins, spans, period, rule, onset, score)
    turned = np.empty((LANES, len(bins)), np.float32)
    for values, target in ((score if is_first else onset, scores), (bins, energies)):
        tile_to_traces(values, turned, 0, 0)
        for lane in range(LANES):
            for column in range(0, len(bins), LANES):
                store(target, traces[lane], column, load(turned, lane, column))


@kernel
def score_bins(
    tiles: np.ndarray,
    spans: np.ndarray,
    bin_samples: int,
    period: float,
    is_first: bool,
    rule: Group,
    traces: np.ndarray,
    scores: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Write the scores and energies of lane `j` of tile `t` to trace `traces[t, j]` of the outputs.

    `spans` and `period` are in bins. Unless `is_first`, earlier onsets bring no penalty.
    """
    for index in prange(len(tiles)):
        _score_tile(
            tiles[index],
            spans[index],
            bin_samples,
            period,
            is_first,
            rule,
            traces[index],
            scores,
            energies,
        )
