"""Stacks sampled traces on their picks. Hundreds together show lobes that no single trace does."""

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.kernels.tiles import FIRST
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.conditioning.windows import cut_windows
from fbpick.picking.network.views import conditioning_step
from fbpick.picking.settings import Settings

_STEPS_PER_PERIOD = 16
# The times of a frame's samples, in periods after the pick.
FRAME = np.arange(-4 * _STEPS_PER_PERIOD, 2 * _STEPS_PER_PERIOD + 1) / _STEPS_PER_PERIOD
_SETTLING_PERIODS = 2


def aligned_frames(
    recording: Recording, time_ms: np.ndarray, settings: Settings, frame: np.ndarray = FRAME
) -> np.ndarray:
    """The traces that have a time, at `frame` periods after it and with arrivals of unit RMS.

    The result is `[trace, sample]`, and NaN where a trace is unrecorded.
    """
    period_ms = settings.period_ms
    step = conditioning_step(recording, settings)
    before = _SETTLING_PERIODS - frame[0]
    parts = [np.empty((0, len(frame)))]
    for piece in recording.pieces:
        if not len(traces := piece.among(np.isfinite(time_ms))):
            continue
        own_ms = time_ms[traces]
        span_ms = (own_ms - before * period_ms, (before + frame[-1] + 1) * period_ms)
        windows = cut_windows(
            recording, piece, traces, settings, step=step, span_ms=span_ms, quiet_ms=own_ms
        )
        samples = windows.as_traces()
        at = windows.samples_at(own_ms + frame[:, None] * period_ms).T
        left = np.floor(at).astype(np.int64).clip(0, samples.shape[1] - 2)
        first = np.take_along_axis(samples, left, axis=1)
        second = np.take_along_axis(samples, left + 1, axis=1)
        is_recorded = at >= windows.by_trace(windows.spans[:, FIRST])[:, None]
        between = first + (second - first) * (at - left).clip(0, 1)
        parts.append(np.where(is_recorded, between, np.nan))
    frames = np.concatenate(parts)
    arrivals = np.nan_to_num(frames[:, (frame >= 0) & (frame <= FRAME[-1])])
    size = np.sqrt(np.mean(arrivals**2, axis=1))
    return frames[size > 0] / size[size > 0, None]


def stack_frames(frames: np.ndarray) -> np.ndarray:
    """The mean frame, weighted toward quiet traces and scaled to a largest swing of 1."""
    if not len(frames):
        return np.zeros(len(FRAME))
    frames = np.nan_to_num(frames)
    noise = np.mean(frames[:, FRAME < 0] ** 2, axis=1)
    stack = (1 / (noise + np.median(noise) + TINY)) @ frames
    return stack / (np.abs(stack[FRAME >= 0]).max() + TINY)
