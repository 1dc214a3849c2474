"""Turns one wave-equation shot into many gathers, with other spreads, sources and geophones."""

import numpy as np
from scipy import fft

from fbpick.training.simulator import wavelets
from fbpick.training.simulator.draws import (
    PADDED,
    SAMPLES,
    TRACES,
    Draws,
    delays,
    to_spectra,
    to_traces,
)
from fbpick.training.simulator.elastic import (
    RECORD_SAMPLES,
    SAMPLES_PER_PERIOD,
    ElasticShot,
    source_pulse,
)
from fbpick.training.simulator.first_break import (
    FRAME_BEFORE,
    FRAME_SAMPLES,
    central_lobes,
    onsets,
    periods_of,
)
from fbpick.training.simulator.wavefield import Wavefield

_PULSE = to_spectra(source_pulse(np.arange(PADDED) / SAMPLES_PER_PERIOD))
# Wiener's inverse of the pulse, with which another source takes its place.
_INVERSE_PULSE = _PULSE.conj() / (np.abs(_PULSE) ** 2 + 1e-4 * np.abs(_PULSE).max() ** 2)
_END_TAPER = np.minimum((RECORD_SAMPLES - np.arange(RECORD_SAMPLES)) / 60, 1).astype(np.float32)


def elastic_gather(draws: Draws, shot: ElasticShot, is_correlated: bool) -> Wavefield:
    """Choose receivers, and add what a 2D run lacks: spreading, attenuation and the geophone."""
    spacing = int(draws.choice([1, 2, 3, 4, 5, 6, 7, 8, 8]))
    last_start = len(shot.traces) - 1 - spacing * (TRACES - 1)
    start = shot.source - draws.integers(0, spacing * TRACES)
    if draws.chance(0.35):
        start = draws.integers(0, last_start + 1)
    cells = np.clip(start, 0, last_start) + spacing * np.arange(TRACES)
    offset = np.abs(cells - shot.source) / spacing
    period = SAMPLES_PER_PERIOD

    response = wavelets.geophone(period * draws.scale(1.5, 10), draws.uniform(0.3, 0.9))
    loss = shot.ray_times[cells] * np.pi / draws.scale(15, 300) + period * draws.scale(0.01, 0.5)
    response = response * wavelets.attenuation(loss)
    if draws.chance(0.4):
        response *= wavelets.coupling(draws, period)
    if is_correlated:
        sweep = wavelets.correlated_sweep(draws, period * draws.uniform(0.9, 1.3))
        response *= _INVERSE_PULSE * (sweep + wavelets.correlation_noise(draws, sweep, period))
    elif draws.chance(0.5):
        response *= wavelets.impulse(draws, period * draws.scale(0.4, 1.1))
    instant = period * draws.scale(0.2, 15) if draws.chance(0.5) else 0.0
    statics = period * draws.scale(0.002, 0.06) * draws.standard_normal(TRACES)
    moved = instant + statics * np.minimum(offset / 3, 1)
    spectra = to_spectra(shot.traces[cells] * _END_TAPER) * response * delays(moved)
    spectra *= (draws.sign() / np.sqrt(offset + 1)).astype(np.float32)[:, None]
    ray_times = shot.ray_times[cells] + moved

    frames = fft.irfft(spectra * delays(FRAME_BEFORE - ray_times), PADDED)[:, :FRAME_SAMPLES]
    # The lone wavelet says how long the first arrival takes to show, and so where later ones begin.
    alone = np.roll(fft.irfft(response * _PULSE, PADDED), FRAME_BEFORE, axis=1)[:, :FRAME_SAMPLES]
    periods = periods_of(alone)
    lag = np.zeros(TRACES) if is_correlated else onsets(alone).lag
    after = (np.arange(FRAME_SAMPLES) - FRAME_BEFORE - lag[:, None]) / periods[:, None]
    frames *= np.clip((1.4 - after) / 0.8, 0, 1)
    if is_correlated:
        frames *= np.clip(after + 2, 0, 1)
        picked = central_lobes(draws, frames, periods)
    else:
        picked = onsets(frames * (after > -0.6))
    periods = np.sqrt(periods * periods_of(frames).clip(periods / 2, periods * 2))
    is_recorded = shot.ray_times[cells] < RECORD_SAMPLES - 50
    return Wavefield(
        traces=to_traces(spectra),
        first_break=np.where(is_recorded, ray_times + picked.lag, SAMPLES),
        lag=picked.lag,
        sign=picked.sign,
        height=picked.height,
        period=periods,
        offset=offset,
        shot=instant,
        is_correlated=is_correlated,
        is_best_lobe=picked.is_best_lobe,
    )
