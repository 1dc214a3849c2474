"""What the recorder and earlier processing do to a gather. None of it moves the first break."""

import numpy as np
from scipy import ndimage

from fbpick.training.simulator.draws import (
    FREQUENCIES,
    SAMPLES,
    TIMES,
    TRACES,
    Draws,
    to_spectra,
    to_traces,
)


def damaged(draws: Draws, traces: np.ndarray, first_break: np.ndarray, period: float) -> np.ndarray:
    """The traces after a random choice of filters, gains, clipping, rounding and mutes."""
    if draws.chance(0.15):
        # A recorder's linear-phase anti-alias filter rings ahead of a sharp onset.
        cut = min(draws.scale(2.4, 6) / period, 0.42)
        traces = to_traces(to_spectra(traces) * np.clip((cut - FREQUENCIES) / cut * 8 + 1, 0, 1))
    elif draws.chance(0.025):
        # A zero-phase low cut leaves a slow swell ahead of the arrival.
        cut = draws.scale(0.08, 0.3) / period
        traces = to_traces(to_spectra(traces) * (1 - 1 / (1 + (FREQUENCIES / cut) ** 4)))
    peaks = np.abs(traces).max(axis=1, keepdims=True) + 1e-30
    if draws.chance(0.1):
        traces = traces + peaks * draws.scale(0.001, 0.3) * draws.standard_normal((TRACES, 1))
    if draws.chance(0.06):
        chosen = draws.integers(0, TRACES, 6)
        traces[chosen, draws.integers(0, SAMPLES, 6)] += peaks[chosen, 0] * draws.normal(0, 2, 6)
    if draws.chance(0.22):
        full_scale = np.quantile(peaks, draws.uniform(0.1, 0.95)) * draws.scale(0.1, 1)
        traces = np.clip(traces, -full_scale, full_scale)
    if draws.chance(0.12):
        level = ndimage.uniform_filter1d(np.abs(traces), int(period * draws.scale(5, 30)), axis=1)
        traces = traces / (level + 1e-3 * level.max(axis=1, keepdims=True) + 1e-30)
    elif draws.chance(0.06):
        traces = traces * ((TIMES + period) / SAMPLES) ** draws.uniform(0.5, 2)
    if draws.chance(0.08):
        step = (np.abs(traces).max(axis=1, keepdims=True) + 1e-30) / draws.scale(100, 3000)
        traces = np.round(traces / step) * step
    if draws.chance(0.2):
        traces = traces * _top_mute(draws, first_break, period)
    if draws.chance(0.12):
        traces[:, int(max(first_break.max(), 0) + period * draws.scale(1.2, 10)) :] = 0
    return (traces / (np.abs(traces).max() + 1e-30)).astype(np.float32)


def _top_mute(draws: Draws, first_break: np.ndarray, period: float) -> np.ndarray:
    """A blank or faint start: level, or following the arrival."""
    if draws.chance(0.75):
        end = np.full((TRACES, 1), draws.uniform(0, max(first_break.min() - period / 2, period)))
        end = np.minimum(end, np.maximum(first_break[:, None] - period / 4, 0))
    elif draws.chance(0.8):
        end = first_break[:, None] - period * draws.scale(1, 8)
    else:
        return (first_break[:, None] - period * draws.uniform(0.05, 1) < TIMES) * 1.0
    faintest = draws.scale(1e-3, 0.1) if draws.chance(0.3) else 0
    return np.clip((TIMES - end) / draws.scale(0.5, 2 * period), faintest, 1)
