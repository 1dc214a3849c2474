"""The synthetic experiment of Han, Wong and Bancroft (2009), with the values that it leaves out.

SNR here is the arrival's peak over the noise's peak, which is taken as four times its RMS.
"""

from dataclasses import dataclass

import numpy as np

import fbpick

DT_MS = 0.5
SAMPLES = 1000
LEVELS = 12
NOISE_PEAK_OVER_RMS = 4
_HEIGHT_M = 25.0 * np.arange(LEVELS) - 100
P_MS, S_MS = (np.hypot(500, _HEIGHT_M) / speed_km_s for speed_km_s in (4.0, 2.3))


@dataclass(frozen=True)
class Event:
    """Twelve levels 25 m apart, and a source 500 m away."""

    clean: np.ndarray
    gather: fbpick.Gather


def wavelet(arrival_ms: np.ndarray, hz: float) -> np.ndarray:
    """`sin(2 pi f t) exp(-50 t)` with a peak of 1, one row for each arrival time."""
    late_s = np.maximum(np.arange(SAMPLES) * DT_MS - arrival_ms[:, None], 0) / 1e3
    traces = np.sin(2 * np.pi * hz * late_s) * np.exp(-50 * late_s)
    return traces / traces.max()


def event(
    snr: float,
    seed: int,
    hz: float = 80,
    s_size: float = 0,
    sizes: np.ndarray | float = 1,
    components: bool = False,
) -> Event:
    """One event. With `components`, P moves along the ray and S across it, on three channels."""
    p = wavelet(P_MS, hz) * np.reshape(sizes, (-1, 1))
    s = s_size * wavelet(S_MS, hz)
    clean = p + s
    kind = 1
    if components:
        dip = np.arctan2(_HEIGHT_M, 500)
        along = np.column_stack([np.sin(dip), 0.6 * np.cos(dip), -0.8 * np.cos(dip)])
        across = np.column_stack([np.cos(dip), -0.6 * np.sin(dip), 0.8 * np.sin(dip)])
        clean = (along[:, :, None] * p[:, None] + across[:, :, None] * s[:, None]).reshape(
            -1, SAMPLES
        )
        kind = np.tile([12, 13, 14], LEVELS)
    noise = np.random.default_rng(seed).normal(0, 1 / (snr * NOISE_PEAK_OVER_RMS), clean.shape)
    return Event(clean, fbpick.Gather(clean + noise, DT_MS, kind=kind))
