"""Source wavelets, and what the ground and the geophone do to them. All are spectra."""

import numpy as np
from scipy import fft

from fbpick.training.simulator.draws import FREQUENCIES, PADDED, TRACES, Draws, to_spectra


def _log_minimum_phase(log_amplitude: np.ndarray) -> np.ndarray:
    """The log spectrum of the causal filter with this log amplitude (Kolmogorov's method)."""
    cepstrum = fft.irfft(log_amplitude, PADDED)
    cepstrum[1 : PADDED // 2] *= 2
    cepstrum[PADDED // 2 + 1 :] = 0
    return fft.rfft(cepstrum).astype(np.complex64)


_LOG_ATTENUATION = _log_minimum_phase(-FREQUENCIES)


def minimum_phase(amplitude: np.ndarray) -> np.ndarray:
    """The causal filter with this amplitude spectrum."""
    return np.exp(_log_minimum_phase(np.log(amplitude + 1e-6 * amplitude.max())))


def attenuation(loss: np.ndarray) -> np.ndarray:
    """Constant-Q filters with amplitudes `exp(-loss f)`, where `loss` is `pi t / Q` in samples."""
    return np.exp(np.asarray(loss, np.float32)[..., None] * _LOG_ATTENUATION)


def geophone(natural_period: float, damping: float) -> np.ndarray:
    """The response of a damped geophone to ground velocity."""
    laplace = 1j * FREQUENCIES * natural_period
    return laplace**2 / (1 + 2 * damping * laplace + laplace**2)


def coupling(draws: Draws, period: float) -> np.ndarray:
    """A resonance for each geophone's plant. A few are loose, and ring within the signal's band."""
    resonance = period / draws.scale(2, 8) * np.exp(draws.normal(0, 0.35, TRACES))
    is_loose = draws.some(draws.choice([0, 0.03, 0.1]))
    resonance = np.where(is_loose, period * draws.scales(0.3, 0.9), resonance)
    damping = draws.uniform(0.15, 0.8, (TRACES, 1)).astype(np.float32)
    ratio = FREQUENCIES * resonance[:, None].astype(np.float32)
    return (1 + 2j * damping * ratio) / (1 + 2j * damping * ratio - ratio**2)


def reverberation(draws: Draws, period: float) -> np.ndarray:
    """The resonance of the weathering or the water layer, which makes an arrival swell and ring."""
    ratio = FREQUENCIES * period * draws.scale(0.7, 1.5)
    damping = draws.scale(0.1, 0.5)
    return 1j * ratio / (1 + 2j * damping * ratio - ratio**2)


def unit_peak(spectra: np.ndarray) -> np.ndarray:
    """Scaled so that each wavelet's largest sample is 1 in size."""
    peaks = np.abs(fft.irfft(spectra, PADDED)).max(axis=-1, keepdims=True)
    return (spectra / (peaks + 1e-30)).astype(np.complex64)


def impulse(draws: Draws, period: float) -> np.ndarray:
    """A causal wavelet: a hammer, a weight, dynamite or an air gun."""
    cycles = np.arange(PADDED) / period
    kind = draws.random()
    if kind < 0.5:
        # Berlage's wavelet (Aldridge, 1990), whose first lobe may be far smaller than the next.
        power = draws.uniform(0.1, 2.5)
        crest = draws.scale(0.12, 0.3) if draws.chance(0.2) else draws.scale(0.25, 1.6)
        chirp = draws.uniform(-0.25, 0.5) if draws.chance(0.65) else 0
        phase = cycles + chirp * (1 - np.exp(-1.2 * cycles))
        decay = power / crest + draws.uniform(0.05, 1.0)
        envelope = (cycles / crest) ** power * np.exp(-decay * cycles)
        return unit_peak(to_spectra(np.sin(2 * np.pi * phase) * envelope))
    if kind < 0.57:
        # A pulse of one sign, as in displacement or in a weight drop on a stiff plate.
        power = draws.uniform(1, 4)
        pulse = cycles**power * np.exp(-cycles * 2 * np.pi * np.sqrt(2 * power - 1))
        return unit_peak(to_spectra(pulse))
    low_cut = 1 / period / draws.scale(1.1, 4)
    high_cut = draws.scale(1, 2) / period
    gain = 1 / np.hypot(1, (low_cut / (FREQUENCIES + 1e-4)) ** draws.integers(1, 4))
    gain /= np.hypot(1, (FREQUENCIES / high_cut) ** draws.integers(2, 7))
    return unit_peak(minimum_phase(gain))


def correlated_sweep(draws: Draws, period: float) -> np.ndarray:
    """A Klauder wavelet: the autocorrelation of a tapered sweep. Short tapers make it ring."""
    octaves = draws.uniform(1.1, 3.4)
    highest = min(1.5 * 2 ** (0.1 * (octaves - 2)) / period, 0.36)
    lowest = highest / 2**octaves
    low_taper = draws.scale(0.01, 0.45)
    high_taper = draws.scale(0.01, 0.3)
    corners = [
        lowest * (1 - low_taper),
        lowest * (1 + low_taper),
        highest * (1 - high_taper),
        highest * (1 + high_taper / 2),
    ]
    tilt = (FREQUENCIES * period + 0.05) ** draws.uniform(-1, 0.7)
    return unit_peak(np.interp(FREQUENCIES, corners, [0, 1, 1, 0]) * tilt)


def correlation_noise(draws: Draws, sweep: np.ndarray, period: float) -> np.ndarray:
    """Harmonic ghosts and a vibrator's phase errors, which run ahead of every event."""
    lags = fft.fftfreq(PADDED, 1 / PADDED)
    envelope = np.exp(-np.abs(lags) / (period * draws.scale(2, 20)))
    if draws.chance(0.3):
        ghost_lag = -period * draws.uniform(3, 14)
        envelope += draws.scale(0.5, 3) * np.exp(-(((lags - ghost_lag) / period / 2) ** 2))
    envelope *= np.abs(lags) < PADDED // 4
    ghosts = unit_peak(to_spectra(draws.standard_normal(PADDED) * envelope) * np.abs(sweep))
    return draws.scale(0.004, 0.2) * ghosts


def uncorrelated_sweep(draws: Draws, period: float) -> np.ndarray:
    """A tapered linear upsweep that lasts most of the record."""
    length = PADDED * draws.uniform(0.4, 0.65)
    share = np.minimum(np.arange(PADDED) / length, 1)
    lowest = draws.uniform(0.1, 0.5) / period
    cycles = length * (lowest * share + (1.5 / period - lowest) * share**2 / 2)
    taper = np.clip(np.minimum(share, 1 - share) / draws.uniform(0.15, 0.4), 0, 1)
    return unit_peak(to_spectra(np.sin(2 * np.pi * cycles) * np.sin(taper * np.pi / 2) ** 2))
