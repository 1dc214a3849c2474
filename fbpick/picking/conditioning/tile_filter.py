"""Decodes, checks, filters and weights windows of traces, one tile at a time while it is cached."""

from typing import NamedTuple

import numpy as np
from numba import prange

from fbpick.kernels.decode import Raw, decode_tile
from fbpick.kernels.jit import helper, kernel, signed
from fbpick.kernels.simd import (
    LANES,
    Lanes,
    larger,
    largest,
    load,
    magnitude,
    smaller,
    splat,
    store,
    total,
    where,
)
from fbpick.kernels.tiles import FIRST, SHOT, STOP, aligned_tile, whole_lanes

# What `condition_tiles` measures on each trace: indices into a tile's `health`.
RANGE, NON_FINITE, FLAT_TOPS, SPIKES, BASELINE, GAIN, HEALTH_MEASURES = range(7)

_LARGEST_SAMPLE = 1e36
# Keeps a filter's dying tail out of the denormal range, where processors crawl.
_DITHER = 1e-20
# The recent steps of a trace are averaged over this many decoded.
_RECENT = 8


class Recipe(NamedTuple):
    """What `condition_tiles` does. Lengths are in samples of the output."""

    step: int  # recorded samples averaged into one
    despike: bool
    spike_over_neighbours: float  # the thresholds of `remove_spikes`
    spike_over_recent: float
    baseline_samples: int  # opening samples whose mean is the zero level; 0 for all samples
    normalize: bool
    forward: np.ndarray  # high-pass and low-pass biquads, each as b0 b1 b2 a1 a2
    backward: np.ndarray  # two that then run in reverse
    taper_samples: float  # 0 for no time weighting


@helper
def _decimate(decoded: np.ndarray, step: int, tile: np.ndarray, health: np.ndarray) -> None:
    """Average each `step` recorded values into one, and count non-finite values, which become zero."""
    bad = splat(0.0)
    share = splat(1.0 / step)
    for sample in range(len(tile)):
        summed = load(decoded, sample * step, 0)
        if step > 1:
            for index in range(sample * step + 1, (sample + 1) * step):
                summed = summed + load(decoded, index, 0)
        is_finite = magnitude(summed) < _LARGEST_SAMPLE
        bad = where(is_finite, bad, bad + 1.0)
        store(tile, sample, 0, where(is_finite, summed * share, 0.0))
    store(health, NON_FINITE, 0, bad)


@helper
def remove_spikes(tile: np.ndarray, over_neighbours: float, over_recent: float) -> Lanes:
    """Replace each spike by the mean of the samples beside it; return how many there were.

    A spike departs from that mean by `over_neighbours` times the largest step around it, and by
    `over_recent` times the running mean of the steps before it.
    """
    count = splat(0.0)
    recent = splat(0.0)
    for sample in range(min(len(tile) - 1, _RECENT)):
        recent = recent + magnitude(load(tile, sample + 1, 0) - load(tile, sample, 0)) / _RECENT
    earlier = load(tile, 0, 0)
    before = load(tile, 1, 0)
    value = load(tile, 2, 0)
    for sample in range(2, len(tile) - 3):
        after = load(tile, sample + 1, 0)
        later = load(tile, sample + 2, 0)
        approach = magnitude(before - earlier)
        ahead = larger(magnitude(later - after), magnitude(load(tile, sample + 3, 0) - later))
        around = larger(larger(approach, ahead), magnitude(after - before))
        recent = recent * (1 - 1 / _RECENT) + approach * (1 / _RECENT)
        middle = (before + after) / 2
        limit = larger(around * over_neighbours, recent * over_recent)
        # On a noise-free synthetic, a lone sample is the arrival.
        is_spike = (magnitude(value - middle) > limit) & (recent > 0.0)
        count = where(is_spike, count + 1.0, count)
        store(tile, sample, 0, where(is_spike, middle, value))
        earlier = before
        before = value
        value = after
    return count


@helper
def _measure(
    tile: np.ndarray, first: Lanes, stop: Lanes, baseline_length: int, health: np.ndarray
) -> bool:
    """Record the range, the zero level and the count of flat tops; False if any is not finite."""
    low = load(tile, 0, 0)
    high = load(tile, 0, 0)
    previous = splat(np.nan)
    repeats = splat(0.0)
    zero = splat(0.0)
    for sample in range(len(tile)):
        value = load(tile, sample, 0)
        low = smaller(value, low)
        high = larger(value, high)
        zero = zero + value * 0.0
        repeats = repeats + where(value == previous, magnitude(value), 0.0)
        previous = value
    if not total(zero) + largest(larger(high, 0.0 - low)) < _LARGEST_SAMPLE:
        return False
    baseline_stop = smaller(stop, first + baseline_length) if baseline_length else stop
    summed = splat(0.0)
    for sample in range(min(int(largest(baseline_stop)), len(tile))):
        summed = summed + where(
            (first <= sample) & (baseline_stop > sample), load(tile, sample, 0), 0.0
        )
    baseline = summed / larger(baseline_stop - first, 1.0)
    store(health, RANGE, 0, high - low)
    store(health, BASELINE, 0, baseline)
    # A flat stretch at the zero level is silence, not clipping.
    swing = (high - low) / 4
    flat = splat(0.0)
    previous = load(tile, 0, 0)
    place = splat(0.0)
    high = where(high - baseline > swing, high, np.inf)
    low = where(baseline - low > swing, low, np.inf)
    for sample in range(1, len(tile) if largest(repeats) > 0 else 0):
        value = load(tile, sample, 0)
        place = place + 1.0
        is_flat = (
            (value == previous)
            & ((value == high) | (value == low))
            & (first < place)
            & (stop > place)
        )
        flat = flat + where(is_flat, splat(1.0), 0.0)
        previous = value
    store(health, FLAT_TOPS, 0, flat)
    return True


@helper
def filter_tile(
    tile: np.ndarray, sections: np.ndarray, level: Lanes, gain: Lanes, first: Lanes
) -> None:
    """Run two biquads in series over `(tile - level) * gain`, taken as zero before sample `first`."""
    b0 = sections[0, 0]
    b1 = sections[0, 1]
    b2 = sections[0, 2]
    a1 = sections[0, 3]
    a2 = sections[0, 4]
    d0 = sections[1, 0]
    d1 = sections[1, 1]
    d2 = sections[1, 2]
    c1 = sections[1, 3]
    c2 = sections[1, 4]
    state1 = splat(0.0)
    state2 = splat(0.0)
    state3 = splat(0.0)
    state4 = splat(0.0)
    dither = _DITHER
    for sample in range(len(tile)):
        dither = -dither
        value = where(first <= sample, (load(tile, sample, 0) - level) * gain, 0.0) + dither
        middle = value * b0 + state1
        state1 = (value * b1 + state2) - middle * a1
        state2 = value * b2 - middle * a2
        result = middle * d0 + state3
        state3 = (middle * d1 + state4) - result * c1
        state4 = (middle * d2 + dither) - result * c2
        store(tile, sample, 0, result)


@helper
def _time_weight(sample: int, shot_sample: Lanes, taper_samples: float) -> Lanes:
    """Divide by the time since the shot, and taper up from zero over `taper_samples`.

    The two cancel within the taper, so the product is `taper / max(time, taper)`. Holding that
    level before the shot too keeps the shot instant from looking like an onset (Wong, 2014).
    """
    return taper_samples / larger(sample - shot_sample, taper_samples)


@helper
def _backward(
    tile: np.ndarray, section: np.ndarray, shot_sample: Lanes, taper_samples: float
) -> None:
    """Run one biquad in reverse, and weight by time if there is a taper."""
    b0 = section[0]
    b1 = section[1]
    b2 = section[2]
    a1 = section[3]
    a2 = section[4]
    state1 = splat(0.0)
    state2 = splat(0.0)
    dither = _DITHER
    for sample in range(len(tile) - 1, -1, -1):
        value = load(tile, sample, 0)
        dither = -dither
        result = value * b0 + state1
        state1 = (value * b1 + state2) - result * a1
        state2 = (value * b2 + dither) - result * a2
        if taper_samples > 0:
            result = result * _time_weight(sample, shot_sample, taper_samples)
        store(tile, sample, 0, result)


@helper
def _condition_tile(
    decoded: np.ndarray, spans: np.ndarray, recipe: Recipe, tile: np.ndarray, health: np.ndarray
) -> None:
    first = load(spans, FIRST, 0)
    stop = load(spans, STOP, 0)
    store(health, NON_FINITE, 0, splat(0.0))
    store(health, SPIKES, 0, splat(0.0))
    # Most traces are finite. Where nothing else needs a cleaning pass, measuring first saves it.
    is_raw = recipe.step == 1 and not recipe.despike
    if not (is_raw and _measure(tile, first, stop, recipe.baseline_samples, health)):
        _decimate(decoded, recipe.step, tile, health)
        if recipe.despike:
            store(
                health,
                SPIKES,
                0,
                remove_spikes(tile, recipe.spike_over_neighbours, recipe.spike_over_recent),
            )
        _measure(tile, first, stop, recipe.baseline_samples, health)
    swing = load(health, RANGE, 0)
    gain = where(swing > 1.0 / _LARGEST_SAMPLE, 1.0 / swing, 0.0)
    store(health, GAIN, 0, gain)
    if not recipe.normalize:
        gain = where(gain > 0.0, splat(1.0), 0.0)
    filter_tile(tile, recipe.forward, load(health, BASELINE, 0), gain, first)
    if recipe.backward[0, 1] != 0:  # otherwise this section passes all
        _backward(tile, recipe.backward[0], splat(0.0), 0.0)
    _backward(tile, recipe.backward[1], load(spans, SHOT, 0), recipe.taper_samples)


@helper
def _condition_group(
    raw: Raw,
    traces: np.ndarray,
    starts: np.ndarray,
    live: np.ndarray,
    spans: np.ndarray,
    recipe: Recipe,
    tiles: np.ndarray,
    health: np.ndarray,
    first_tile: int,
    stop_tile: int,
) -> None:
    length = tiles.shape[1] * recipe.step
    scratch = aligned_tile(whole_lanes(length) + 3 * LANES).reshape(LANES, -1)
    buffer = aligned_tile(length if recipe.step > 1 else 0)
    for index in range(first_tile, stop_tile):
        decoded = buffer if recipe.step > 1 else tiles[index]
        decode_tile(raw, traces, starts, index, live, scratch, decoded)
        _condition_tile(decoded, spans[index], recipe, tiles[index], health[index])


@kernel
def condition_tiles(
    raw: Raw,
    traces: np.ndarray,
    starts: np.ndarray,
    live: np.ndarray,
    spans: np.ndarray,
    recipe: Recipe,
    tiles: np.ndarray,
    health: np.ndarray,
) -> None:
    """Fill `tiles[t, :, j]`, of 8 samples or more, from sample `starts[t, j]` of trace `traces[t, j]`."""
    for group in prange((len(tiles) + 3) // 4):
        first = 4 * signed(group)
        stop = min(first + 4, len(tiles))
        _condition_group(raw, traces, starts, live, spans, recipe, tiles, health, first, stop)
