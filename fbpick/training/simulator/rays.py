"""Gathers made by placing wavelets at ray times: on land, at sea and in boreholes."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from fbpick.training.simulator import wavelets
from fbpick.training.simulator.draws import (
    FREQUENCIES,
    PADDED,
    SAMPLES,
    TIMES,
    TRACES,
    Draws,
    delays,
    to_spectra,
    to_traces,
)
from fbpick.training.simulator.first_break import (
    FRAME_BEFORE,
    FRAME_SAMPLES,
    central_lobes,
    onsets,
    periods_of,
)
from fbpick.training.simulator.spreads import Refractions, Spread, draw_refractions, draw_spread
from fbpick.training.simulator.wavefield import Wavefield

_EVERY_TRACE = np.arange(TRACES)
# Later events would wrap round to the record's start.
_LATEST_EVENT = SAMPLES + 40


class _Arrivals(NamedTuple):
    """The first arrival, which later events are placed behind. Times are in samples."""

    times: np.ndarray
    heights: np.ndarray
    period: float
    shot: float


def ray_gather(draws: Draws, is_correlated: bool, has_shot: bool) -> Wavefield:
    """A gather of refractions, reverberations, reflections, surface waves and coda."""
    is_marine = not is_correlated and draws.chance(0.12)
    spread = draw_spread(draws)
    source, first_wavelets = _first_wavelets(draws, spread, is_correlated, is_marine)
    frames = np.roll(fft.irfft(first_wavelets, PADDED), FRAME_BEFORE, axis=1)[:, :FRAME_SAMPLES]
    periods = periods_of(frames)
    period = float(np.median(periods))
    picked = central_lobes(draws, frames, periods) if is_correlated else onsets(frames)

    refractions = fitting_refractions(draws, spread, period, is_marine)
    shot = shot_instant(draws, refractions.times.min(axis=0) * period, period, has_shot)
    times = refractions.times * period + shot
    amplitudes = _refraction_amplitudes(draws, spread, refractions)
    earliest = times.argmin(axis=0)
    first = _Arrivals(
        times[earliest, _EVERY_TRACE], amplitudes[earliest, _EVERY_TRACE], period, shot
    )
    sign = np.ones(TRACES)
    if not has_shot and draws.chance(0.5):
        # A nodal plane of the source crosses the string.
        radiation = np.tanh((_EVERY_TRACE - draws.uniform(0, TRACES)) / draws.scale(1, 10))
        amplitudes = amplitudes * radiation
        sign = np.where(radiation < 0, -1.0, 1.0)

    spikes = _spikes(times, amplitudes) + _later_spikes(
        draws, spread, refractions, first, is_marine
    )
    spikes += _coda(draws, first)
    spectra = to_spectra(spikes) * first_wavelets
    if is_correlated and draws.chance(0.85):
        ghosts = wavelets.correlation_noise(draws, source, period)
        nearness = (spread.offset / spread.offset.mean() + 0.2) ** -draws.uniform(0, 1)
        spectra += to_spectra(spikes) * ghosts * nearness[:, None].astype(np.float32)
    if not is_marine:
        spectra += _slow_waves(draws, spread, refractions, first, source if is_correlated else None)
    spreading = (spread.offset + draws.scale(0.3, 5)) ** -draws.uniform(0.5, 2.0)
    gain = spreading * np.exp(draws.uniform(0, 0.35) * draws.standard_normal(TRACES))
    return Wavefield(
        traces=to_traces(spectra) * gain[:, None].astype(np.float32),
        first_break=first.times + picked.lag,
        lag=picked.lag,
        sign=picked.sign * sign,
        height=np.abs(amplitudes[earliest, _EVERY_TRACE]) * gain,
        period=periods,
        offset=spread.offset,
        shot=shot if has_shot else np.nan,
        is_correlated=is_correlated,
        is_best_lobe=picked.is_best_lobe,
    )


def _first_wavelets(
    draws: Draws, spread: Spread, is_correlated: bool, is_marine: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The source's wavelet, and the first arrival's on each trace, with a peak of 1."""
    period = draws.scale(7, 15) if draws.chance(0.75) else draws.scale(4.5, 22)
    if is_correlated:
        source = wavelets.correlated_sweep(draws, period)
        if draws.chance(0.18):
            # On hard ground, or once deconvolved, the wavelet is the sweep's own.
            return source, np.tile(source, (TRACES, 1))
        loss = period * draws.scale(0.02, 2.5)
        ground = np.complex64(1)
        if draws.chance(0.7):
            ground = np.exp(1j * draws.uniform(-np.pi, np.pi)).astype(np.complex64)
    else:
        # Close to a hammer the wavelet is several times shorter than a few stations away.
        sharpness = draws.scale(1, 3) if draws.chance(0.35) else 1.0
        source = wavelets.impulse(draws, max(period / sharpness, 4.2))
        loss = period * (draws.scale(0.02, 2) + 1.5 * (sharpness - 1))
        ground = np.complex64(1)
    if draws.chance(0.6):
        ground = ground * wavelets.geophone(period * draws.scale(2, 12), draws.uniform(0.4, 0.9))
    if draws.chance(0.35 if is_correlated else 0.15):
        ground = ground * wavelets.reverberation(draws, period)
    if draws.chance(0.5):
        distance = (spread.offset / spread.offset.max()) ** draws.uniform(0.4, 1)
    else:
        distance = 1 - np.exp(-spread.offset / draws.scale(0.7, 8))
    distance = distance * np.exp(draws.uniform(0, 0.3) * draws.wander(draws.scale(0.5, 6)))
    spectra = source * ground * wavelets.attenuation(loss * distance)
    if not is_marine and draws.chance(0.5):
        spectra *= wavelets.coupling(draws, period)
    return source, wavelets.unit_peak(spectra)


def fitting_refractions(
    draws: Draws, spread: Spread, period: float, is_marine: bool
) -> Refractions:
    """Refractions whose moveout fits the record. A few are flat, as in reduced time."""
    refractions = draw_refractions(draws, spread)
    if is_marine:
        smooth = refractions.times - refractions.statics * draws.uniform(0.8, 1)
        refractions = refractions._replace(times=smooth.clip(0), statics=refractions.statics / 10)
    first = refractions.times.min(axis=0)
    room = (SAMPLES / period - 3) * draws.uniform(0.7, 1.15)
    squeeze = min(room / (np.ptp(first) + 1e-6), 1)
    if squeeze < 1:
        moveout = refractions.times - refractions.statics
        return refractions._replace(
            times=(moveout * squeeze + refractions.statics).clip(0),
            slowness=refractions.slowness * squeeze,
        )
    if draws.chance(0.04):
        level = draws.uniform(4, 25) + refractions.statics * draws.choice([0, 1, 1])
        return refractions._replace(times=refractions.times - first + level)
    if np.ptp(first) < 1.5 and first.min() < 3:
        # No crew lays a whole spread within a wavelength of the shot.
        return refractions._replace(times=refractions.times + draws.scale(3, 12))
    return refractions


def shot_instant(draws: Draws, first: np.ndarray, period: float, has_shot: bool) -> float:
    """The shot's sample: at the record's start, after a pre-trigger, or before a delayed record."""
    latest = SAMPLES - 3 * period - first.max()
    earliest = 3 * period - first.min()
    if not has_shot or (earliest < 0 and draws.chance(0.25)):
        return draws.uniform(earliest, max(latest, earliest))
    if latest < 0:
        return max(latest, min(earliest, 0))
    if draws.chance(0.5):
        return 0.0
    return min(period * draws.scale(0.2, 20), latest)


def _refraction_amplitudes(draws: Draws, spread: Spread, refractions: Refractions) -> np.ndarray:
    """Each deeper head wave is weaker as a rule. One may die away with offset, as from a thin bed."""
    first = refractions.times.min(axis=0)
    amplitudes = np.empty_like(refractions.times)
    size = 1.0
    for layer, times in enumerate(refractions.times):
        amplitudes[layer] = size * np.exp(draws.uniform(0, 0.4) * draws.wander(4))
        if draws.chance(0.5):
            amplitudes[layer] *= np.exp(-(times - first) / draws.scale(0.5, 10))
        if draws.chance(0.15):
            fading = spread.offset / spread.offset.max() * draws.uniform(0, 3.5)
            amplitudes[layer] *= np.exp(-fading)
        size *= draws.scale(0.08, 1.4)
    return amplitudes * refractions.exists


def _spikes(times: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Traces of impulses, given as `[event, trace]`, by cubic Lagrange interpolation."""
    amplitudes = np.where((times > -40) & (times < _LATEST_EVENT), amplitudes, 0)
    whole = np.floor(times)
    part = times - whole
    outer = part * (part - 1) / 6
    inner = (part + 1) * (part - 2) / 2
    weights = np.array([outer * (2 - part), inner * (part - 1), -inner * part, outer * (part + 1)])
    samples = (whole.astype(np.int64) + np.arange(-1, 3)[:, None, None]) % PADDED
    places = (samples + PADDED * _EVERY_TRACE).ravel()
    summed = np.bincount(places, (weights * amplitudes).ravel(), TRACES * PADDED)
    return summed.reshape(TRACES, PADDED)


def _later_spikes(
    draws: Draws, spread: Spread, refractions: Refractions, first: _Arrivals, is_marine: bool
) -> np.ndarray:
    """Reverberations that follow the first arrival, and reflections that close on it."""
    period = first.period
    offset = spread.offset
    times = [first.times]
    amplitudes = [np.zeros(TRACES)]
    growth = draws.scale(0.2, 10)
    for _ in range(draws.integers(0, 10)):
        lag = np.full(TRACES, draws.scale(0.5, 9))
        if draws.chance(0.75):
            lag += np.maximum(0.12 * draws.wander(6), -0.1)
        if draws.chance(0.6):
            lag += (offset - offset.min()) * draws.scale(0.003, 0.25)
        times.append(first.times + lag * period)
        amplitudes.append(first.heights * draws.normal() * growth * np.minimum(lag / 2, 1))
    strength = draws.scale(0.1, 6)
    for index in range(draws.integers(is_marine, 12)):
        slowness = draws.choice(refractions.slowness) * draws.uniform(0.8, 1.3)
        hyperbola = np.hypot(draws.scale(1.5, 40), offset * slowness) + refractions.statics
        hyperbola = hyperbola * period + first.shot
        size = strength * draws.normal()
        heights = first.heights
        if index == 0 and (is_marine or draws.chance(0.15)):
            # The sea floor, or an S wave. It does not fade with offset as the first arrival does.
            size = draws.scale(2, 200) * draws.sign()
            heights = np.sqrt(heights * heights.max()) * (offset + 1) ** draws.uniform(0, 0.5)
        lag = (hyperbola - first.times) / period
        times.append(hyperbola)
        amplitudes.append(heights * size * np.clip(lag - 0.5, 0, 2) / 2)
    if draws.chance(0.15):
        # A wave through the water, or along the surface, long after a faint arrival from depth.
        lag = draws.uniform(6, 28) + (offset - offset.min()) * draws.scale(0.01, 0.6)
        size = draws.scale(4, 200)
        for echo in range(3):
            times.append(first.times + (lag + echo * draws.scale(0.6, 2)) * period)
            amplitudes.append(first.heights * size * draws.normal())
    return _spikes(np.array(times), np.array(amplitudes))


def _coda(draws: Draws, first: _Arrivals) -> np.ndarray:
    """Scattered impulses that swell behind the first arrival, and are alike on nearby traces."""
    scatter = draws.standard_normal((TRACES, PADDED), np.float32)
    likeness = np.float32(draws.uniform(0, 0.98) ** 0.5)
    for trace in range(1, TRACES):
        scatter[trace] = likeness * scatter[trace - 1] + np.sqrt(1 - likeness**2) * scatter[trace]
    lag = np.arange(PADDED, dtype=np.float32) / np.float32(first.period)
    swell = np.clip((lag - 0.45) / draws.scale(0.7, 8), 0, 1) ** 2
    scatter *= swell * np.exp(-lag / draws.scale(2, 80)) * draws.scale(0.03, 5) / first.period**0.5
    coda = np.zeros((TRACES, PADDED), np.float32)
    for trace, start in enumerate(first.times.clip(0, _LATEST_EVENT).astype(int)):
        coda[trace, start:_LATEST_EVENT] = scatter[trace, : _LATEST_EVENT - start]
    return coda * first.heights[:, None]


def _slow_waves(
    draws: Draws,
    spread: Spread,
    refractions: Refractions,
    first: _Arrivals,
    sweep: np.ndarray | None,
) -> np.ndarray:
    """Spectra of ground roll, of a low-frequency swell behind the arrival, and of the air wave."""
    period = first.period
    spectra = np.zeros((TRACES, len(FREQUENCIES)), np.complex64)
    direct = refractions.slowness[0] * spread.offset * period

    def add(wavelet: np.ndarray, times: np.ndarray, heights: np.ndarray) -> None:
        heights = np.where(times < SAMPLES, heights, 0).astype(np.float32)
        spectra[:] += heights[:, None] * delays(times) * wavelet

    for _ in range(draws.integers(0, 3)):
        longer = period * draws.scale(0.9, 4.5)
        times = direct * draws.scale(0.8, 3.5) + first.shot
        if draws.chance(0.15):
            times = first.times + period * draws.scale(0.7, 4)
        gap = period * draws.scale(0.25, 1.5) + 0.1 * (first.times - first.shot)
        if sweep is None:
            wavelet = wavelets.impulse(draws, longer)
        else:
            wavelet = sweep * wavelets.minimum_phase(1 / np.hypot(1, (FREQUENCIES * longer) ** 3))
        if draws.chance(0.6):
            # Dispersion: the higher frequencies come later.
            ratio = FREQUENCIES * longer
            wavelet = wavelet * np.exp(-1j * draws.uniform(0, 14) * (ratio / (1 + ratio)) ** 2)
            if sweep is None:
                wavelet = to_spectra(to_traces(wavelet)[: len(TIMES) // 2])
        heights = np.maximum(first.heights, (spread.offset + 1) ** 0.3 * draws.random() ** 2)
        heights = heights * draws.scale(0.4, 30) * draws.sign()
        add(wavelets.unit_peak(wavelet), np.maximum(times, first.times + gap), heights)
    if sweep is None and draws.chance(0.35):
        # In dry soil the air wave is ahead near the source. It is shorter, and people pass it over.
        times = direct * draws.scale(0.45, 3) + first.shot
        heights = np.where(times < first.times, 0.4 * first.heights, np.maximum(first.heights, 0.3))
        wavelet = wavelets.impulse(draws, max(period / draws.scale(2.2, 6), 2.5))
        add(wavelet, times, heights * draws.scale(0.02, 0.8) * draws.sign())
    return spectra
