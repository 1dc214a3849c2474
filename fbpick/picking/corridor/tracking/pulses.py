"""Finds crosstalk: one waveform that begins at one instant on channels that no wave could reach at once."""

from itertools import pairwise

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.picking.conditioning.crosstalk import shared_correlation
from fbpick.picking.corridor.tracking.event_panel import EventPanel
from fbpick.picking.settings import Settings

_FEWEST_CHANNELS = 8
# A pulse raises the energy this many times, on this share of the channels that await their arrival.
_RISE = 8.0
_SHOWING_SHARE = 0.75
# Instants are tried at this many steps a period.
_STEPS = 4


def find_pulses(
    panel: EventPanel,
    time_ms: np.ndarray,
    fastest_ms: np.ndarray,
    gathers: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """For each of the panel's traces, the onset of its gather's first pulse; NaN where there is none.

    `time_ms` is the track, and `fastest_ms` the time at the ceiling's speed.
    """
    pulse_ms = np.full(len(time_ms), np.nan)
    if not settings.has_shot:
        return pulse_ms
    waveforms = panel.waveforms
    step_ms = settings.period_ms / _STEPS
    times_ms = [waveforms.start_ms, waveforms.first_ms, waveforms.last_ms, time_ms, fastest_ms]
    steps = np.array(times_ms) / step_ms
    found = np.empty(len(gathers) - 1)
    simultaneous_rises(waveforms.samples, step_ms / waveforms.dt_ms, steps, gathers, found)
    for onset_ms, (start, stop) in zip(found * step_ms, pairwise(gathers), strict=True):
        if np.isfinite(onset_ms):
            waiting = start + np.flatnonzero(time_ms[start:stop] > onset_ms - 2 * step_ms)
            if _is_one_waveform(panel, waiting, onset_ms, settings):
                pulse_ms[start:stop] = onset_ms
    return pulse_ms


def _is_one_waveform(
    panel: EventPanel, traces: np.ndarray, onset_ms: float, settings: Settings
) -> bool:
    """Whether most of the traces share their next period, but for a gain. Bursts of noise do not."""
    waveforms = panel.waveforms
    first = np.rint((onset_ms - waveforms.start_ms[traces]) / waveforms.dt_ms).astype(np.int64)
    places = first[:, None] + np.arange(int(settings.period_in(waveforms.dt_ms)) + 1)
    is_in_view = (first >= 0) & (places[:, -1] < waveforms.samples.shape[1])
    frames = waveforms.samples[traces[is_in_view, None], places[is_in_view]].astype(float)
    if len(frames) < _FEWEST_CHANNELS:
        return False
    is_shown = shared_correlation(frames) ** 2 > settings.parameters.crosstalk.explained
    return bool(is_shown.mean() > _SHOWING_SHARE)


@serial_kernel
def simultaneous_rises(
    samples: np.ndarray, step: float, times: np.ndarray, gathers: np.ndarray, out: np.ndarray
) -> None:
    """The first step in each gather at which energy rises at once on the traces that are still waiting.

    `step` is in samples, and all times are in steps. The rows of `times` are the first sample's time,
    the first and last recorded times, the track, and the time at the ceiling's speed. Energy over the next
    two steps is compared with that of the six before, or at a record's start with the trace's least.
    The rise must be too fast for a wave, or be passed over by the track. `out` is NaN where none is.
    """
    count = max(int(samples.shape[1] / step) - 1, 0)
    energy = np.empty(count)
    for gather in range(len(out)):
        start = gathers[gather]
        stop = gathers[gather + 1]
        origin = np.floor(times[0, start:stop].min())
        length = int(min(times[0, start:stop].max() - origin, 8.0 * count)) + count + 2
        waiting = np.zeros(length)
        rising = np.zeros(length)
        passed = np.zeros(length)
        nearest = np.full(length, np.inf)
        farthest = np.full(length, -np.inf)
        for trace in range(start, stop):
            shift = np.ceil(times[0, trace])
            first = int(min(max(np.floor(times[1, trace]) - shift, 0.0), count))
            last = int(min(max(times[2, trace] - shift, 0.0), count, length - (shift - origin)))
            least = np.inf
            for index in range(first, last):
                place = (shift - times[0, trace] + index) * step
                summed = 0.0
                for sample in range(int(place), max(int(place + step), int(place) + 1)):
                    summed += samples[trace, sample] ** 2
                energy[index] = summed
                if index >= first + 5:
                    least = min(least, energy[index - 5 : index + 1].mean())
                if index > times[3, trace] - shift + 4:
                    last = index + 1
                    break
            for index in range(first, last - 1):
                wait = times[3, trace] - shift - index
                if not wait > -2:
                    break
                before = least
                if index >= first + 2:
                    before = energy[max(index - 6, first) : index].mean()
                instant = int(shift - origin) + index
                waiting[instant] += 1
                if energy[index] + energy[index + 1] > 2 * _RISE * before:
                    rising[instant] += 1
                    passed[instant] += wait > 2 * _STEPS
                    if np.isfinite(times[4, trace]):
                        nearest[instant] = min(nearest[instant], times[4, trace])
                        farthest[instant] = max(farthest[instant], times[4, trace])
        out[gather] = np.nan
        for instant in range(length):
            is_shown = rising[instant] >= max(_SHOWING_SHARE * waiting[instant], _FEWEST_CHANNELS)
            is_too_fast = farthest[instant] - nearest[instant] > _STEPS
            if is_shown and (is_too_fast or passed[instant] >= _FEWEST_CHANNELS):
                out[gather] = origin + instant + 1
                break
