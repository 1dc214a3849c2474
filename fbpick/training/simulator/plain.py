"""Plain gathers: a few clean events in white noise, as in hard rock, at sea, or from a modelling program.

Without them the networks learn that a first arrival always has a coda, and pass over a lone pulse.
Some have a clear arrival that is tiny beside the slow, long waves behind it.
"""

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
from fbpick.training.simulator.noise import crosstalk, start_transient
from fbpick.training.simulator.rays import fitting_refractions, shot_instant
from fbpick.training.simulator.spreads import draw_spread
from fbpick.training.simulator.wavefield import Wavefield


def plain_gather(draws: Draws, is_correlated: bool, has_shot: bool) -> Wavefield:
    """One wavelet along the first-arrival times, and up to three events behind it."""
    spread = draw_spread(draws)
    wavelet = _wavelet(draws, is_correlated)
    frame = np.roll(fft.irfft(wavelet, PADDED), FRAME_BEFORE)[None, :FRAME_SAMPLES]
    period = float(periods_of(frame)[0])
    picked = central_lobes(draws, frame, np.array([period])) if is_correlated else onsets(frame)

    refractions = fitting_refractions(draws, spread, period, is_marine=draws.chance(0.5))
    delay = draws.uniform(0, 7) if draws.chance(0.5) else 0
    first = (refractions.times.min(axis=0) + delay) * period
    shot = shot_instant(draws, first, period, has_shot)
    first += shot
    heights = np.ones(TRACES)
    if draws.chance(0.4):
        heights = np.exp(-draws.uniform(0, 4) * spread.offset / spread.offset.max())

    spectra = _event(wavelet, first, heights)
    for _ in range(draws.choice([0, 0, 1, 1, 2, 3])):
        lag = draws.scale(1.3, 14) + spread.offset * draws.choice([0, draws.scale(0.01, 0.8)])
        size = draws.scale(0.3, 12) * draws.sign()
        spectra += _event(wavelet, first + lag * period, size * heights ** draws.choice([0, 1]))
    if draws.chance(0.45):
        longer = period * draws.scale(1, 4)
        slow = wavelets.impulse(draws, longer)
        if is_correlated:
            slow = wavelet * wavelets.minimum_phase(1 / np.hypot(1, (FREQUENCIES * longer) ** 3))
        times = shot + refractions.slowness[0] * draws.scale(1, 3) * spread.offset * period
        times = np.maximum(times, first + period * draws.scale(0.6, 8))
        size = draws.scale(2, 25 if is_correlated else 200) * draws.sign()
        spectra += _event(wavelets.unit_peak(slow), times, size * heights**0.5)
    return Wavefield(
        traces=to_traces(spectra),
        first_break=first + picked.lag,
        lag=np.full(TRACES, picked.lag[0]),
        sign=np.full(TRACES, picked.sign[0]),
        height=heights,
        period=np.full(TRACES, period),
        offset=spread.offset,
        shot=shot if has_shot else np.nan,
        is_correlated=is_correlated,
        is_best_lobe=picked.is_best_lobe,
    )


def _wavelet(draws: Draws, is_correlated: bool) -> np.ndarray:
    period = draws.scale(6, 28)
    if is_correlated:
        rotation = draws.uniform(-np.pi, np.pi) if draws.chance(0.4) else 0
        return wavelets.unit_peak(wavelets.correlated_sweep(draws, period) * np.exp(1j * rotation))
    if draws.chance(0.5):
        return wavelets.impulse(draws, period)
    cycles = np.arange(PADDED) / period
    envelope = cycles ** draws.choice([0, 0.5, 1]) * np.exp(-draws.scale(0.4, 4) * cycles)
    return wavelets.unit_peak(to_spectra(np.sin(2 * np.pi * cycles) * envelope))


def _event(wavelet: np.ndarray, times: np.ndarray, heights: np.ndarray) -> np.ndarray:
    heights = np.where((times > -40) & (times < SAMPLES), heights, 0).astype(np.float32)
    return heights[:, None] * delays(times) * wavelet


def plain_noise(draws: Draws, field: Wavefield, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """White noise at these levels, with at most a few disturbances; and any pulses of crosstalk."""
    period = float(field.period[0])
    shot = float(np.nan_to_num(field.shot))
    height = np.median(field.height)
    noise = draws.standard_normal((TRACES, SAMPLES), np.float32) * level[:, None]
    if draws.chance(0.12):
        rumble = to_traces(draws.band(period * draws.scale(5, 20), 0.4))
        noise += rumble * height * draws.scale(0.2, 5)
    if draws.chance(0.08):
        phases = draws.uniform(0, 2 * np.pi, (TRACES, 1))
        hum = np.sin(2 * np.pi * TIMES / (period * draws.scale(0.4, 2)) + phases)
        noise += hum * height * draws.scale(0.1, 1) * draws.some(draws.choice([0.1, 1]))[:, None]
    if draws.chance(0.15):
        noise += start_transient(draws, period, shot) * height * draws.scale(0.2, 2)
    pulses = np.zeros((TRACES, 1))
    if np.isfinite(field.shot) and np.ptp(field.first_break) > 2 * period and draws.chance(0.3):
        pulses = crosstalk(draws, period, shot, field.first_break.max())
        if draws.chance(0.4):
            pulses = np.tile(pulses[np.argmax(np.abs(pulses).max(axis=1))], (TRACES, 1))
        usual_peak = np.median(np.abs(pulses).max(axis=1))
        pulses = pulses * height * draws.scale(0.5, 6) / max(usual_peak, 0.3)
    return noise, pulses
