"""Subtracts a pulse that all channels share, so that an arrival can be picked through it.

The pulse is one waveform with a gain for each channel. The two are fitted in turn, with each sample
weighted by the inverse of the energy left around it: channels that the arrival has reached drop out.
"""

import numpy as np

# In periods: the stretch that is fitted, and its opening, which gives the first gains.
_BEFORE_PERIODS = 0.5
_OPENING_PERIODS = 1.0
FITTED_PERIODS = 7.0
_SMOOTHING_PERIODS = 0.5
_ROUNDS = 4
# A channel shows the pulse if that explains this share of its opening.
_EXPLAINED = 0.5
_FEWEST_CHANNELS = 4
# Once a channel has been loud, it is never again trusted as if under this share of that.
_LOUD_MEMORY = 0.5
_LEAST_VARIANCE = 0.002
# The waveform is kept only where its energy is this many times that of its error.
_SIGNIFICANCE = 4.0


def cancel_pulse(traces: np.ndarray, onsets: np.ndarray, period: float) -> None:
    """Subtract, in place, the pulse that begins near each trace's onset. Lengths are in samples."""
    lead, length = int(_BEFORE_PERIODS * period + 0.5), int(FITTED_PERIODS * period + 0.5) + 4
    places = np.floor(onsets + 0.5001).astype(np.int64)[:, None] + np.arange(-3 * lead - 1, length)
    is_recorded = ((places >= 0) & (places < traces.shape[1])).all(axis=0)
    is_fitted = np.arange(places.shape[1]) > 2 * lead
    before, places = places[:, is_recorded & ~is_fitted], places[:, is_recorded & is_fitted]
    opening = places.shape[1] - length + int(_OPENING_PERIODS * period + 0.5)
    if opening < 3:
        return
    rows = np.arange(len(traces))[:, None]
    with np.errstate(all="ignore"):
        level = np.median(traces[rows, before] if before.size else traces, axis=1, keepdims=True)
        window = traces[rows, places].astype(np.float64) - level
        size = np.sqrt(np.mean(window[:, :opening] ** 2, axis=1, keepdims=True))
        window = np.nan_to_num(window / size).clip(-1e4, 1e4)
        pulse = _fit(window, opening, int(_SMOOTHING_PERIODS * period / 2) + 1)
        traces[rows, places] -= np.nan_to_num(pulse * size)


def _fit(window: np.ndarray, opening: int, reach: int) -> np.ndarray:
    likeness = _shared_likeness(np.diff(window[:, :opening]))
    showing = np.where(likeness**2 > _EXPLAINED, likeness, 0)[:, None]
    if np.count_nonzero(showing) < _FEWEST_CHANNELS:
        return np.zeros_like(window)
    wave = np.sum(showing * window, axis=0) * (np.arange(window.shape[1]) < opening)
    wave /= np.sqrt(np.sum(wave**2) / opening)
    gains = np.sum(window * wave, axis=1, keepdims=True) / opening
    for _ in range(_ROUNDS):
        left = _smoothed((window - gains * wave) ** 2, reach)
        weights = np.maximum(left, _LOUD_MEMORY * np.maximum.accumulate(left, axis=1))
        weights = 1 / (weights + _LEAST_VARIANCE)
        precision = np.sum(gains**2 * weights, axis=0) + 1e-12
        wave = np.sum(gains * window * weights, axis=0) / precision
        energy = _smoothed(wave**2, reach)
        is_shown = np.sum(gains**2 * energy * weights > 1, axis=0) >= _FEWEST_CHANNELS
        wave *= _smoothed(is_shown * (1 - _SIGNIFICANCE / (energy * precision)).clip(0), reach)
        gains = np.sum(window * wave * weights, axis=1) / (np.sum(wave**2 * weights, axis=1) + 1)
        gains = gains[:, None]
    return gains * wave


def _shared_likeness(rows: np.ndarray) -> np.ndarray:
    """Each row's correlation with the waveform that they share most, by power iteration."""
    rows = rows / np.sqrt(np.sum(rows**2, axis=1, keepdims=True) + 1e-30)
    wave = (np.arange(rows.shape[1]) == np.argmax(np.sum(rows**2, axis=0))).astype(np.float64)
    for _ in range(2 * _ROUNDS):
        likeness = np.sum(rows * wave, axis=1)
        wave = np.sum(rows * likeness[:, None], axis=0)
        wave /= np.sqrt(np.sum(wave**2) + 1e-30)
    return likeness


def _smoothed(values: np.ndarray, reach: int) -> np.ndarray:
    """The running mean along the last axis, over `reach` values on either side."""
    sums = np.cumsum(np.concatenate([values[..., :1] * 0, values], axis=-1), axis=-1)
    place = np.arange(values.shape[-1])
    start, stop = np.maximum(place - reach, 0), np.minimum(place + reach + 1, len(place))
    return (sums[..., stop] - sums[..., start]) / (stop - start)
