"""Subtracts a pulse that all channels share, so that an arrival can be picked through it.

The pulse is modelled as `gain[trace] * wave[sample]`, and fitted by alternating least squares.
Each sample is weighted by the inverse of the misfit energy around it, so a channel stops counting
once the arrival has reached it.
"""

import numpy as np

from fbpick.kernels.numerics import TINY, nearest, rounded
from fbpick.picking.parameters import Group

_ROUNDS = 4
_FEWEST_CHANNELS = 4
# The networks can see a coherent tail with this share of the noise's energy.
_FAINTEST = 0.1


def cancel_pulse(traces: np.ndarray, onsets: np.ndarray, period: float, crosstalk: Group) -> None:
    """Subtract, in place, the pulse that begins near each trace's onset. Lengths are in samples."""
    lead = nearest(crosstalk.before * period)
    length = nearest(crosstalk.length * period) + 4
    places = rounded(onsets)[:, None] + np.arange(-3 * lead - 1, length)
    is_recorded = ((places >= 0) & (places < traces.shape[1])).all(axis=0)
    is_fitted = np.arange(places.shape[1]) > 2 * lead
    before = places[:, is_recorded & ~is_fitted]
    places = places[:, is_recorded & is_fitted]
    opening = places.shape[1] - length + nearest(crosstalk.opening * period)
    if opening < 3:
        return
    every = np.arange(len(traces))[:, None]
    with np.errstate(all="ignore"):
        level = np.median(traces[every, before] if before.size else traces, axis=1, keepdims=True)
        window = traces[every, places].astype(np.float64) - level
        size = np.sqrt(np.mean(window[:, :opening] ** 2, axis=1, keepdims=True))
        window = np.nan_to_num(window / size).clip(-1e4, 1e4)
        pulse = _fit(window, opening, int(crosstalk.smoothing * period / 2) + 1, crosstalk)
        traces[every, places] -= np.nan_to_num(pulse * size)


def _fit(window: np.ndarray, opening: int, half_window: int, crosstalk: Group) -> np.ndarray:
    correlation = shared_correlation(np.diff(window[:, :opening]))
    showing = np.where(correlation**2 > crosstalk.explained, correlation, 0)[:, None]
    if np.count_nonzero(showing) < _FEWEST_CHANNELS:
        return np.zeros_like(window)
    wave = np.sum(showing * window, axis=0) * (np.arange(window.shape[1]) < opening)
    wave /= np.sqrt(np.sum(wave**2) / opening)
    gains = np.sum(window * wave, axis=1, keepdims=True) / opening
    for _ in range(_ROUNDS):
        misfit = _smoothed((window - gains * wave) ** 2, half_window)
        weights = np.maximum(misfit, crosstalk.loud_memory * np.maximum.accumulate(misfit, axis=1))
        weights = 1 / (weights + crosstalk.least_variance)
        precision = np.sum(gains**2 * weights, axis=0) + TINY
        wave = np.sum(gains * window * weights, axis=0) / precision
        energy = _smoothed(wave**2, half_window)
        is_shown = np.sum(gains**2 * energy * weights > _FAINTEST, axis=0) >= _FEWEST_CHANNELS
        wave *= _smoothed(
            is_shown * (1 - crosstalk.significance / (energy * precision)).clip(0), half_window
        )
        gains = np.sum(window * wave * weights, axis=1) / (np.sum(wave**2 * weights, axis=1) + 1)
        gains = gains[:, None]
    return gains * wave


def shared_correlation(traces: np.ndarray) -> np.ndarray:
    """Each trace's correlation with the waveform that they share most, by power iteration."""
    traces = traces / np.sqrt(np.sum(traces**2, axis=1, keepdims=True) + TINY)
    wave = (np.arange(traces.shape[1]) == np.argmax(np.sum(traces**2, axis=0))).astype(np.float64)
    for _ in range(2 * _ROUNDS):
        correlation = np.sum(traces * wave, axis=1)
        wave = np.sum(traces * correlation[:, None], axis=0)
        wave /= np.sqrt(np.sum(wave**2) + TINY)
    return correlation


def _smoothed(values: np.ndarray, half_window: int) -> np.ndarray:
    """The running mean along the last axis, over `half_window` values on either side."""
    sums = np.cumsum(np.concatenate([values[..., :1] * 0, values], axis=-1), axis=-1)
    place = np.arange(values.shape[-1])
    start = np.maximum(place - half_window, 0)
    stop = np.minimum(place + half_window + 1, len(place))
    return (sums[..., stop] - sums[..., start]) / (stop - start)
