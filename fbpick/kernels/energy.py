"""Cumulative energy, and the ratio of the windows after and before each sample."""

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.simd import (
    LANES,
    Lanes,
    larger,
    load,
    magnitude,
    smaller,
    splat,
    store,
    to_float32,
    to_float64,
    where,
)
from fbpick.kernels.tiles import FIRST, aligned_tile

# Added to both energies as a share of the trace's own, so that silence gives a ratio of 1.
_STABILISER = 1e-13
_LEAST_ENERGY = 1e-37


@helper
def cumulative_energy(tile: np.ndarray, first: Lanes) -> np.ndarray:
    """`sums[i]` is the energy of the live samples before sample `i`, in float64."""
    sums = aligned_tile(2 * (len(tile) + 1)).reshape(-1, 2 * LANES).view(np.float64)
    running = to_float64(splat(0.0))
    store(sums, 0, 0, running)
    for sample in range(len(tile)):
        value = to_float64(where(first <= sample, load(tile, sample, 0), 0.0))
        running = running + value * value
        store(sums, sample + 1, 0, running)
    return sums


@helper
def opening_power(sums: np.ndarray, first: np.ndarray, samples: int) -> Lanes:
    """Mean energy of each lane's first `samples` live samples."""
    power = np.empty((1, LANES), np.float32)
    for lane in range(LANES):
        power[0, lane] = sums[min(int(first[lane]) + samples, len(sums) - 1), lane] / samples
    return load(power, 0, 0)


@leaf
def energy_between(sums: np.ndarray, start: int, stop: int) -> Lanes:
    """Energy of samples `start` up to `stop`, as far as the tile has them."""
    return to_float32(load(sums, min(stop, len(sums) - 1), 0) - load(sums, max(start, 0), 0))


@leaf
def energy_floor(sums: np.ndarray) -> Lanes:
    """What to add to both energies of a ratio."""
    return energy_between(sums, 0, len(sums) - 1) * _STABILISER + _LEAST_ENERGY


@helper
def unrecorded_share(missing: Lanes) -> Lanes:
    """The least power of unrecorded samples, as a share of the first window's.

    A few recorded samples can be quiet by chance, which would make the record's start an onset.
    The floor falls away fast as the `missing` share of the window shrinks, so that an arrival
    within the first window is still found.
    """
    squared = missing * missing
    return squared * squared * squared


@helper
def padded(energy: Lanes, recorded_samples: Lanes, samples: int, opening: Lanes) -> Lanes:
    """Make up a window that reaches back past the record's start, at the recorded level."""
    recorded = smaller(larger(recorded_samples, 1.0), samples)
    floor = opening * unrecorded_share(1.0 - recorded / samples)
    return energy + (samples - recorded) * larger(energy / recorded, floor)


@helper
def energy_ratio(
    tile: np.ndarray, spans: np.ndarray, window: int, amplitude_power: int, out: np.ndarray
) -> None:
    """`er[i] * |x[i]|**amplitude_power`, for a power of 0, 1 or 3.

    `er[i] = sum(x[i..i+L]**2) / sum(x[i-L..i]**2)`; both sums include `i` (Wong, 2014).
    """
    first = load(spans, FIRST, 0)
    sums = cumulative_energy(tile, first)
    opening = opening_power(sums, spans[FIRST], window + 1)
    floor = energy_floor(sums)
    full_from = int(spans[FIRST].max()) + window
    # The window after a sample is the window before a later one, so its energy is kept till then.
    kept = aligned_tile(min(window, len(tile)))
    slot = 0
    for sample in range(len(tile)):
        before = load(kept, slot, 0)
        after = energy_between(sums, sample, sample + window + 1)
        store(kept, slot, 0, after)
        slot = slot + 1 if slot + 1 < len(kept) else 0
        if sample < full_from:
            before = padded(
                energy_between(sums, sample - window, sample + 1),
                (sample + 1) - first,
                window + 1,
                opening,
            )
        ratio = (after + floor) / (before + floor)
        size = magnitude(load(tile, sample, 0))
        if amplitude_power > 0:
            ratio = ratio * size
        if amplitude_power > 1:
            ratio = ratio * size * size
        store(out, sample, 0, ratio)
