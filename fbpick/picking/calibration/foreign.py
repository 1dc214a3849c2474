"""Recognises data that have clear onsets but no first breaks, which the networks alone would trust."""

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.calibration.period import Sighting
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch, decoded

# The most confidence that a pick gets on such data.
_FOREIGN_CAP = 0.25
_FEWEST_TRACES = 16
# What follows the arrival is cut into this many windows, and the first three are examined.
_WINDOWS = 5
_FEWEST_SAMPLES = 32


def confidence_cap(sighting: Sighting, settings: Settings) -> float:
    """The value of `quality.max_confidence`: low for a one-offset section or a raw sweep, else 1."""
    if not settings.has_shot:
        return 1.0
    tracks = [(recording.batch, corridor.centre_ms) for recording, corridor in sighting.tracks]
    is_foreign = _has_no_moveout([batch for batch, _ in tracks], sighting.period_ms)
    is_foreign |= all(_is_sweep(*track) for track in tracks)
    return _FOREIGN_CAP if is_foreign else 1.0


def _has_no_moveout(batches: list[Batch], period_ms: float) -> bool:
    """Whether all traces are steepest at one time, and have no offsets that differ, as in radar."""
    offset_m = np.concatenate([batch.offset_m for batch in batches])
    if len(offset_m) < _FEWEST_TRACES or len(np.unique(offset_m[np.isfinite(offset_m)])) > 1:
        return False
    peaks_ms = []
    for batch in batches:
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(decoded(batch.read(0, len(batch))), prepend=np.float32(np.nan)))
        peaks_ms.append(batch.headers["delay_ms"] + np.nan_to_num(steps).argmax(1) * batch.dt_ms)
    return bool(np.ptp(np.quantile(np.concatenate(peaks_ms), [0.05, 0.95])) < period_ms / 8)


def _is_sweep(batch: Batch, time_ms: np.ndarray) -> bool:
    """Whether the arrival is followed by a narrow band that keeps its strength as it rises in frequency.

    A record of a pulse fades, and loses its high frequencies first.
    """
    first = (time_ms - batch.headers["delay_ms"]) / batch.dt_ms
    traces = np.flatnonzero((first >= 0) & (first < batch.samples / 2))[: 4 * _FEWEST_TRACES]
    length = batch.samples // (_WINDOWS + 1)
    if not len(traces) or length < _FEWEST_SAMPLES:
        return False
    places = first[traces, None].astype(np.int64) + np.arange(3 * length)
    samples = np.take_along_axis(decoded(batch.read(0, len(batch)).chosen(traces)), places, axis=1)
    with np.errstate(all="ignore"):
        windows = samples.astype(float).reshape(-1, 3, length)
        windows -= windows.mean(axis=2, keepdims=True)
        windows = np.nan_to_num(windows / windows.std(axis=(1, 2), keepdims=True))
    power = np.mean(np.abs(np.fft.rfft(windows * np.hanning(length))) ** 2, axis=0)
    energy = power.sum(axis=1) + TINY
    middle = np.argmax(np.cumsum(power, axis=1) > energy[:, None] / 2, axis=1)
    is_near = np.abs(np.arange(power.shape[1]) - middle[:, None]) <= 0.3 * middle[:, None] + 1
    is_narrow = np.all(np.sum(power * is_near, axis=1)[1:] > 0.7 * energy[1:])
    is_rising = middle[0] < middle[1] < middle[2] and middle[2] >= 1.8 * middle[0]
    return bool(is_narrow and is_rising and energy[2] > energy[0] / 30)
