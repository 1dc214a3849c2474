"""Stacks sampled traces on their picks. Hundreds together show lobes that no single trace does."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.conditioning.windows import cut_windows
from fbpick.picking.parameters import Group
from fbpick.picking.results import Arrivals, has_flag
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picks import Flag

_STEPS_PER_PERIOD = 16
# The times of a frame's samples, in periods after the pick.
FRAME = np.arange(-4 * _STEPS_PER_PERIOD, 2 * _STEPS_PER_PERIOD + 1) / _STEPS_PER_PERIOD
_SETTLING_PERIODS = 2
_MOST_TRACES = 800


class SideLobes(NamedTuple):
    """The energy that runs ahead of the arrival in step with it, as side lobes do."""

    significance: float  # its ratio to what noise would leave in the stack
    size: float  # its RMS over the arrival's


def aligned_frames(recording: Recording, arrivals: Arrivals, settings: Settings) -> np.ndarray:
    """Some picked traces at the times `FRAME`, with arrivals of unit RMS; NaN where unrecorded."""
    batch, period_ms, parts = recording.batch, settings.period_ms, [np.empty((0, len(FRAME)))]
    step = whole_steps(period_ms / _STEPS_PER_PERIOD, batch.dt_ms, most=batch.samples)
    for piece in recording.pieces:
        traces = piece.among(
            np.isfinite(arrivals.time_ms) & ~has_flag(arrivals.flags, Flag.REVERSED)
        )
        if not len(traces := traces[:: len(traces) // _MOST_TRACES + 1]):
            continue
        time_ms, before = arrivals.time_ms[traces], _SETTLING_PERIODS - FRAME[0]
        span_ms = (time_ms - before * period_ms, (before + FRAME[-1] + 1) * period_ms)
        windows = cut_windows(
            recording, piece, traces, settings, step=step, span_ms=span_ms, quiet_ms=time_ms
        )
        samples, at = (
            windows.as_traces(),
            windows.samples_at(time_ms + FRAME[:, None] * period_ms).T,
        )
        left = np.floor(at).astype(np.int64).clip(0, samples.shape[1] - 2)
        first, second = (np.take_along_axis(samples, left + side, axis=1) for side in (0, 1))
        is_recorded = at >= windows.by_trace(windows.spans[:, 0])[:, None]
        parts.append(
            np.where(is_recorded, first + (second - first) * (at - left).clip(0, 1), np.nan)
        )
    frames = np.concatenate(parts)
    size = np.sqrt(np.mean(np.nan_to_num(frames[:, FRAME >= 0]) ** 2, axis=1, keepdims=True))
    return frames[size[:, 0] > 0] / size[size[:, 0] > 0]


def stack_frames(frames: np.ndarray) -> np.ndarray:
    """The mean frame, weighted toward quiet traces and scaled to a largest swing of 1."""
    if not len(frames):
        return np.zeros(len(FRAME))
    frames = np.nan_to_num(frames)
    stack = _weights(np.mean(frames[:, FRAME < 0] ** 2, axis=1), 1 / 2) @ frames
    return stack / (np.abs(stack[FRAME >= 0]).max() + TINY)


def side_lobes(frames: np.ndarray, wavelet: Group) -> SideLobes:
    """Compare the stack, a period and more ahead of the picks, with its expected noise (an F test)."""
    ahead = frames[:, FRAME < -1]
    ahead = ahead[np.isfinite(ahead).all(axis=1)]
    if not len(ahead):
        return SideLobes(0.0, 0.0)
    ahead = ahead - ahead.mean(axis=1, keepdims=True)
    power = np.mean(ahead**2, axis=1)
    weights = _weights(power, wavelet.quiet_share)
    stacked, expected = np.mean((weights @ ahead) ** 2), weights**2 @ power
    # One shot has few traces to stack, so credit is also given for the share that is in step.
    in_step = 1 + wavelet.in_step_weight * max(stacked - expected, 0) / (weights @ power + TINY)
    return SideLobes(in_step * stacked / (expected + TINY), np.sqrt(max(stacked - expected, 0)))


def swing(stack: np.ndarray, sign: float, start: float, stop: float) -> np.ndarray:
    """The part of a stack that has one sign, between two times in periods."""
    return np.maximum(sign * stack[(start <= FRAME) & (stop >= FRAME)], 0)


def _weights(noise: np.ndarray, share: float) -> np.ndarray:
    """Inverse to the noise, but nearly equal over the quietest `share` of the traces."""
    weights = 1 / (noise + np.sort(noise)[int(share * len(noise))] + TINY)
    return weights / weights.sum()
