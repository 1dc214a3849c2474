"""The networks' inputs: energy attributes of resampled traces, all from cumulative sums.

For a trace `x`, its copy `h` with a higher low cut, and the mean energy `E[a, b]` from `a` to `b`
periods after a sample:

    balanced         x / sqrt(Ex[-1.5, 1])             the trace under a short AGC
    over noise       asinh(x / sqrt(Ex[-4, -0.25]))    a sample's signal-to-noise ratio
    high over noise  the same for h
    energy           ln(Eh[-0.25, 0.25] / its largest value)
    energy ratio     ln(Eh[0, 0.75] / Eh[-2, 0])       the ratio in MER (Wong, 2014)
    since shot       asinh(4 t / period)

Each is scaled to about unit size. The shipped weights were trained on exactly these.
"""

import numpy as np
from numba import prange

from fbpick.kernels.energy import cumulative_energy, energy_between, opening_power
from fbpick.kernels.jit import helper, kernel, leaf, signed
from fbpick.kernels.simd import (
    LANES,
    Lanes,
    larger,
    load,
    magnitude,
    root,
    smaller,
    splat,
    store,
    transpose_block,
    where,
)
from fbpick.kernels.tiles import FIRST, SHOT, STOP, aligned_tile, logarithm
from fbpick.picking.conditioning.tile_filter import filter_tile
from fbpick.picking.network.design import (
    BALANCED,
    ENERGY,
    ENERGY_RATIO,
    FACTS,
    FIRST_FACT,
    HIGH_OVER_NOISE,
    INPUTS,
    OVER_NOISE,
    SAMPLES_PER_POSITION,
    SINCE_SHOT,
)

# Energy under this share of a trace's largest counts as silence: 100 dB down.
_SILENCE = 1e-10
_LEAST_ENERGY = 1e-30


@leaf
def _resample_lane(
    traces: np.ndarray, trace: int, start: float, spacing: float, lane: int, out: np.ndarray
) -> None:
    """Fill `out[lane]` by cubic Lagrange interpolation at `start`, `start + spacing`, ...

    The ends are repeated. Places need float64 on a long trace; the weights are quicker in float32.
    """
    last = traces.shape[1] - 1
    for sample in range(out.shape[1]):
        place = min(max(start + sample * spacing, 0.0), last)
        whole = int(place)
        part = np.float32(place - whole)
        one = np.float32(1)
        two = np.float32(2)
        outer = part * (part - one) * np.float32(1 / 6)
        inner = (part + one) * (part - two) / two
        value = traces[trace, np.uint64(max(whole - 1, 0))] * outer * (two - part)
        value += traces[trace, np.uint64(whole)] * inner * (part - one)
        value -= traces[trace, np.uint64(min(whole + 1, last))] * inner * part
        value += traces[trace, np.uint64(min(whole + 2, last))] * outer * (part + one)
        out[lane, np.uint64(sample)] = value


@leaf
def _mute(tile: np.ndarray, first: Lanes, stop: Lanes) -> Lanes:
    """Zero the unrecorded samples, and return the largest squared sample."""
    peak = splat(0.0)
    for sample in range(len(tile)):
        value = where((first <= sample) & (stop > sample), load(tile, sample, 0), 0.0)
        store(tile, sample, 0, value)
        peak = larger(value * value, peak)
    return peak


@leaf
def _mean_energy(sums: np.ndarray, start: int, stop: int, first: Lanes, last: Lanes) -> Lanes:
    """Over the recorded samples from `start` up to `stop`; zero if there are none."""
    count = smaller(last, stop) - larger(first, start)
    return energy_between(sums, start, max(stop, 0)) / larger(count, 1.0)


@leaf
def _asinh(values: Lanes) -> Lanes:
    size = logarithm(magnitude(values) + root(values * values + 1.0))
    return where(values < 0.0, 0.0 - size, size)


@helper
def _tile_attributes(
    tile: np.ndarray, spans: np.ndarray, period: int, low_cut: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out[position * INPUTS + input, lane]`, but for the facts."""
    first = load(spans, FIRST, 0)
    stop = load(spans, STOP, 0)
    shot = load(spans, SHOT, 0)
    floor = _mute(tile, first, stop) * _SILENCE + _LEAST_ENERGY
    high = tile.copy()
    filter_tile(high, low_cut, splat(0.0), splat(1.0), first)
    high_peak = _mute(high, first, stop) + floor
    sums = cumulative_energy(tile, first)
    high_sums = cumulative_energy(high, first)
    quarter = period // 4
    # The first recorded samples stand in for the noise before them.
    opening = opening_power(sums, spans[FIRST], quarter)
    high_opening = opening_power(high_sums, spans[FIRST], quarter)
    for sample in range(len(tile)):
        row = sample // SAMPLES_PER_POSITION * INPUTS + sample % SAMPLES_PER_POSITION
        is_live = (first <= sample) & (stop > sample)
        has_past = first + 2 * quarter <= sample
        value = load(tile, sample, 0)

        around = _mean_energy(sums, sample - 6 * quarter, sample + period, first, stop)
        store(out, row + BALANCED * SAMPLES_PER_POSITION, 0, value * 0.7 / root(around + floor))

        noise = _mean_energy(sums, sample - 4 * period, sample - quarter, first, stop)
        noise = where(has_past, noise, opening) + floor
        over_noise = _asinh(value * 0.5 / root(noise)) * 0.6
        store(out, row + OVER_NOISE * SAMPLES_PER_POSITION, 0, over_noise)

        noise = _mean_energy(high_sums, sample - 4 * period, sample - quarter, first, stop)
        noise = where(has_past, noise, high_opening) + floor
        over_noise = _asinh(load(high, sample, 0) * 0.5 / root(noise)) * 0.6
        store(out, row + HIGH_OVER_NOISE * SAMPLES_PER_POSITION, 0, over_noise)

        energy = _mean_energy(high_sums, sample - quarter, sample + quarter + 1, first, stop)
        level = logarithm((energy + floor) / high_peak) / 6.0 + 1.0
        store(out, row + ENERGY * SAMPLES_PER_POSITION, 0, where(is_live, level, 0.0))

        after = _mean_energy(high_sums, sample, sample + 3 * quarter, first, stop) + floor
        before = _mean_energy(high_sums, sample - 2 * period, sample, first, stop)
        before = where(has_past, before, high_opening) + floor
        ratio = smaller(larger(logarithm(after / before), -3.0), 9.0) / 3.0
        store(out, row + ENERGY_RATIO * SAMPLES_PER_POSITION, 0, where(is_live, ratio, -1.5))

        since_shot = _asinh((sample - shot) / quarter) / 4.0
        store(out, row + SINCE_SHOT * SAMPLES_PER_POSITION, 0, where(shot == shot, since_shot, 0.0))


@helper
def _measure_tile(
    traces: np.ndarray,
    starts: np.ndarray,
    spacing: float,
    spans: np.ndarray,
    facts: np.ndarray,
    period: int,
    low_cut: np.ndarray,
    first_trace: int,
    out: np.ndarray,
) -> None:
    positions = out.shape[1] // INPUTS
    tile = aligned_tile(positions * SAMPLES_PER_POSITION)
    by_lane = aligned_tile(positions * INPUTS)
    resampled = np.empty((LANES, len(tile)), np.float32)
    for lane in range(LANES):
        trace = min(first_trace + lane, len(starts) - 1)
        _resample_lane(traces, trace, starts[trace], spacing, lane, resampled)
        for fact in range(FACTS):
            by_lane[FIRST_FACT + fact, lane] = facts[trace, fact]
    for sample in range(0, len(tile), 8):
        transpose_block(resampled, 0, sample, tile, sample, 0)
        transpose_block(resampled, 8, sample, tile, sample, 8)
    for position in range(1, positions):
        for fact in range(FIRST_FACT, INPUTS):
            store(by_lane, position * INPUTS + fact, 0, load(by_lane, fact, 0))
    _tile_attributes(tile, spans, period, low_cut, by_lane)
    for row in range(0, len(by_lane), 8):
        transpose_block(by_lane, row, 0, out, first_trace, row)
        transpose_block(by_lane, row, 8, out, first_trace + 8, row)


@kernel
def measure_attributes(
    traces: np.ndarray,
    starts: np.ndarray,
    spacing: float,
    spans: np.ndarray,
    facts: np.ndarray,
    period: int,
    low_cut: np.ndarray,
    out: np.ndarray,
) -> None:
    """Resample each trace, and fill its row of a network's inputs.

    Parameters
    ----------
    traces : float32 `[trace, sample]`
        Conditioned samples.
    starts : `[trace]`
        The fractional sample of `traces` at which each view starts.
    spacing : float
        The samples of `traces` to one sample of the view.
    spans : float32 `[tile, 3, 16]`
        `FIRST`, `STOP` and `SHOT`, in samples of the view. `SHOT` is NaN where there is none.
    facts : float32 `[trace, FACTS]`
        Copied to every position.
    period : int
        The samples of the view in a dominant period; a multiple of 4.
    low_cut : float32 `[2, 5]`
        The biquads that give the copy with the higher low cut.
    out : float32 `[trace, position * INPUTS]`
        With rows for a whole number of tiles.
    """
    for index in prange(len(spans)):
        first_trace = signed(index) * LANES
        _measure_tile(
            traces, starts, spacing, spans[index], facts, period, low_cut, first_trace, out
        )
