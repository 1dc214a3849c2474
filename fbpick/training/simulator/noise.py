"""The noise of a field record, in units of the ambient noise's RMS."""

import numpy as np

from fbpick.training.simulator import wavelets
from fbpick.training.simulator.draws import SAMPLES, TIMES, TRACES, Draws, delays, to_traces

_CHANNELS = np.arange(TRACES)


def noise_levels(draws: Draws) -> np.ndarray:
    """Each channel's level. Some are far louder, alone or in a run, as beside a road."""
    level = draws.uniform(0, 0.6) * draws.standard_normal(TRACES)
    level += draws.uniform(0, 0.7) * draws.wander(5)
    level += draws.some(draws.choice([0, 0, 0.04, 0.12])) * np.log(draws.scales(2, 40))
    if draws.chance(0.15):
        start = draws.integers(TRACES)
        level[start : start + draws.integers(2, 16)] += np.log(draws.scale(2, 20))
    return np.exp(level)


def ambient_noise(draws: Draws, period: float) -> np.ndarray:
    """Wind, rumble, traffic, hum and passing feet, as `[trace, sample]`."""
    spectra = _alike(draws, draws.band(period * draws.scale(0.25, 2.5), draws.uniform(0.25, 1.3)))
    if draws.chance(0.25):
        spectra += draws.scale(0.2, 3) * draws.band(draws.scale(2, 4), 0.8)  # hiss
    if draws.chance(0.35):
        rumble = draws.band(period * draws.scale(2.2, 15), draws.uniform(0.2, 0.6))
        spectra += draws.scale(0.3, 8) * _alike(draws, rumble)
    if draws.chance(0.3):
        # A steady source beside the line, whose waves cross the spread.
        distance = np.hypot(_CHANNELS - draws.uniform(-25, TRACES + 25), draws.scale(0.3, 10))
        source = draws.band(period * draws.scale(0.6, 3.5), draws.uniform(0.1, 0.5), rows=1)
        size = draws.scale(0.5, 8) * np.exp(-distance / draws.scale(3, 80))
        spectra += source * delays(distance * period * draws.scale(0.01, 1.5)) * size[:, None]
    if draws.chance(0.15):
        # Noise that the cable or the recorder puts on all channels at once.
        common = draws.band(period * draws.scale(0.25, 4), draws.uniform(0.2, 1), rows=1)
        size = draws.scale(0.5, 8) * np.exp(draws.uniform(0, 0.5) * draws.standard_normal(TRACES))
        spectra += common * size[:, None]
    noise = to_traces(spectra)
    if draws.chance(0.35):
        gusts = to_traces(_alike(draws, draws.band(period * draws.scale(4, 25), 0.5)))
        noise *= np.exp(draws.uniform(0.1, 0.7) * gusts)
    if draws.chance(0.15):
        # The tail of the shot before, or the start of a correlation.
        noise *= 1 + draws.scale(1, 15) * np.exp(-TIMES / period / draws.scale(0.5, 10))
    if draws.chance(0.2):
        for trace in draws.integers(0, TRACES, draws.integers(1, 8)):
            apart = (TIMES - draws.uniform(0, SAMPLES)) / draws.scale(0.5, 2 * period)
            noise[trace] *= 1 + draws.scale(3, 40) * np.exp(-(apart**2))
    if draws.chance(0.12):
        noise += _footsteps(draws, period)
    if draws.chance(0.25):
        noise += _hum(draws, period)
    return noise


def crosstalk(draws: Draws, period: float, shot: float, latest: float) -> np.ndarray:
    """Pulses that reach every channel at once: the trigger, a blaster, or a radio up to `latest`."""
    time = shot + period * (draws.scale(0.05, 4) if draws.chance(0.4) else 0)
    is_stray = draws.chance(0.35)
    if is_stray:
        time = draws.uniform(0, np.clip(latest, 1, SAMPLES))
    spectrum = 0j
    for _ in range(draws.choice([1, 1, 2, 3])):
        pulse = wavelets.impulse(draws, max(period * draws.scale(0.12, 1.5), 2.5))
        spectrum = spectrum + pulse * delays(max(time, 0)) * draws.scale(0.4, 1) * draws.sign()
        time += period * draws.scale(0.3, 12 if is_stray else 3)
    gain = np.exp(draws.uniform(0, 0.9) * draws.standard_normal(TRACES))
    gain *= np.exp(draws.uniform(0, 0.8) * draws.wander(10))
    if draws.chance(0.7 if is_stray else 0.25):
        gain *= np.where(draws.some(draws.uniform(0.2, 0.5)), -1, 1)
    if draws.chance(0.15):
        gain *= np.abs(_CHANNELS - draws.uniform(0, TRACES)) < draws.uniform(3, 24)
    return to_traces(np.asarray(spectrum)) * gain[:, None]


def start_transient(draws: Draws, period: float, shot: float) -> np.ndarray:
    """The ringing that a correlator, a filter or a gain control leaves where each trace starts."""
    ringing = draws.band(period * draws.scale(0.25, 3), draws.uniform(0.15, 0.9))
    likeness = draws.choice([0, draws.random(), 1])
    ringing = likeness * ringing[:1] + (1 - likeness) * ringing
    start = max(shot, 0) if draws.chance(0.6) else 0
    if draws.chance(0.4):
        start += period * draws.scale(0.05, 4)
    after = np.maximum(TIMES - start, 0) / period
    rise = np.minimum(after / draws.scale(0.03, 1.5), 1)
    return to_traces(ringing) * rise * np.exp(-after / draws.scale(0.4, 5))


def _alike(draws: Draws, spectra: np.ndarray) -> np.ndarray:
    """Half the time, make each trace's noise resemble its neighbour's."""
    if draws.chance(0.5):
        likeness = np.float32(draws.uniform(0, 0.95))
        for trace in range(1, TRACES):
            own = np.sqrt(1 - likeness**2) * spectra[trace]
            spectra[trace] = likeness * spectra[trace - 1] + own
    return spectra


def _footsteps(draws: Draws, period: float) -> np.ndarray:
    """A few small impacts, each seen on the nearest geophones."""
    distance = np.hypot(_CHANNELS - draws.uniform(0, TRACES), draws.scale(0.3, 2))
    size = draws.scale(3, 50) * np.exp(-distance / draws.scale(0.7, 4))
    impacts = delays(draws.uniform(0, SAMPLES, draws.integers(1, 4))).sum(axis=0)
    wavelet = wavelets.impulse(draws, period * draws.scale(0.5, 2)) * impacts
    travel = np.minimum(distance * period * draws.scale(0.1, 1.5), SAMPLES / 3)
    return to_traces(wavelet * delays(travel)) * size[:, None]


def _hum(draws: Draws, period: float) -> np.ndarray:
    """Mains hum with its odd harmonics, on a few channels or on all."""
    cycle = max(period * draws.scale(0.25, 2.5), 2.3)
    phases = draws.uniform(0, 2 * np.pi, (TRACES, 1)) * draws.choice([0, 1])
    angle = (2 * np.pi * TIMES / cycle + phases).astype(np.float32)
    hum = np.sin(angle)
    if cycle > 7 and draws.chance(0.4):
        hum += draws.scale(0.2, 1.5) * np.sin(3 * angle + 1)
    return hum * (draws.scales(0.3, 10) * draws.some(draws.random()))[:, None]
