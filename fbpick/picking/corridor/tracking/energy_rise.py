"""Measures how far the energy rises at each time bin of a trace.

    rise(i)        = ln((A + f) / (B + f))
    persistence(i) = max(ln((R + f) / (N + f)), 0)

`A` is the mean energy over `after` from bin `i`, and `R` that over `before` up to it. `B` is the
larger of `R` and a fading mean of all before it. Side lobes count as noise: for a zero-phase wavelet,
`B` is at least `side_lobe^2` times the largest energy in the next four periods. `N` is the noise, and
`f` a floor. The rise that is stacked has a higher floor, since correlation noise and harmonics run
ahead of an arrival in step with it. The names are those of the group `rise` in the parameter table.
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
_SIDE_LOBE_PERIODS = 4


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
        start = start + where(first + span / 2 > at, energy, 0.0)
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
def _rises(
    bins: np.ndarray,
    spans: np.ndarray,
    period: float,
    side_lobe: float,
    rule: Group,
    rise: np.ndarray,
    persistence: np.ndarray,
    stack_rise: np.ndarray,
) -> None:
    first, stop, shot = load(spans, FIRST, 0), load(spans, STOP, 0), load(spans, SHOT, 0)
    after, before = max(nearest(rule.after * period), 1), max(nearest(rule.before * period), 1)
    opening, allowed = max(nearest(rule.opening * period), 1), load(spans, ALLOWED, 0)
    noise, quietest, mean = _levels(bins, first, stop, opening, rule)
    floor, kept = mean * rule.noise_floor + TINY, np.exp(-1 / (rule.noise_memory * period))
    stack_floor = mean * (rule.stack_floor + side_lobe**2) + TINY
    usual = smaller(quietest * rule.usual_over_quietest, noise * rule.opening_over_quietest)
    # The record is taken to be preceded by one window of noise, so that its start is no onset.
    history, history_bins = noise * before, splat(before)
    for at in range(len(bins)):
        recorded = larger(at - first, 0.0)
        recent = _sum(bins, at - before, at) + larger(before - recorded, 0.0) * noise
        past = larger(recent * (1 / before), history / history_bins)
        past = where(recorded < opening, larger(past, usual), past)
        if side_lobe:
            for later in range(at, min(at + int(_SIDE_LOBE_PERIODS * period), len(bins))):
                past = larger(load(bins, later, 0) * side_lobe**2, past)
        ahead, counts = (
            _sum(bins, at, at + after) * (1 / after),
            (larger(allowed, first) <= at) & (stop > at),
        )
        store(rise, at, 0, where(counts, logarithm((ahead + floor) / (past + floor)), 0.0))
        ratio = (ahead + stack_floor) / (past + stack_floor)
        store(stack_rise, at, 0, where(counts, logarithm(ratio), 0.0))
        ratio = (recent * (1 / before) + floor) / (noise + floor)
        store(persistence, at, 0, larger(logarithm(ratio), 0.0))
        energy = load(bins, at, 0)
        history = history * kept + where(allowed > at, smaller(energy, noise), energy)
        # The fading mean starts at the shot: gain control and the crew raise the noise before it.
        is_before_shot = larger(shot, first) > at
        history = where(is_before_shot, recent, history)
        history_bins = where(is_before_shot, splat(before), history_bins * kept + 1.0)


@helper
def _measure_tile(
    tile: np.ndarray,
    spans: np.ndarray,
    bin_samples: int,
    period: float,
    side_lobe: float,
    rule: Group,
    traces: np.ndarray,
    out: np.ndarray,
) -> None:
    work = np.empty((4, out.shape[2], LANES), np.float32)
    bins, rise, persistence = work[0], work[1], work[2]
    _bin_energy(tile, bin_samples, bins)
    _rises(bins, spans, period, side_lobe, rule, rise, persistence, work[3])
    turned = np.empty((LANES, len(bins)), np.float32)
    for kind in range(len(out)):
        target = out[kind]
        tile_to_traces(work[kind], turned, 0, 0)
        for lane in range(LANES):
            for column in range(0, len(bins), LANES):
                store(target, traces[lane], column, load(turned, lane, column))


@kernel
def measure_rises(
    tiles: np.ndarray,
    spans: np.ndarray,
    bin_samples: int,
    period: float,
    side_lobe: float,
    rule: Group,
    traces: np.ndarray,
    out: np.ndarray,
) -> None:
    """Measure the energy, the rise, the persistence, and the rise that is to be stacked.

    Lane `j` of tile `t` goes to `out[:, traces[t, j]]`. `spans` and `period` are in bins.
    """
    for index in prange(len(tiles)):
        _measure_tile(
            tiles[index],
            spans[index],
            bin_samples,
            period,
            side_lobe,
            rule,
            traces[index],
            out,
        )
