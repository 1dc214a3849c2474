"""Tells a correlated wavelet from a causal one, by a small network on the stack of sampled traces.

A stack of hundreds of traces shows side lobes that no single line does. The network is a perceptron
with two hidden layers. It also says which lobe lies at the ray time: the ground delays a correlated
wavelet's energy, so that lobe is often the one before the largest, and later arrivals disturb it less.
"""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.network.design import STACK_AFTER, STACK_BEFORE, STACK_LAYERS

_STEPS = 8  # in a period
# The times of a frame's samples, in periods after the pick.
WIDE_FRAME = np.arange(-6 * _STEPS, 4 * _STEPS + 1) / _STEPS
_IS_ARRIVAL = (WIDE_FRAME >= -1.25) & (WIDE_FRAME <= 1.5)
_LONGEST_SHIFT = 6  # in steps: a lobe and a half
# The network's inputs are laid out from where the stack first reaches this share of its peak.
_ANCHOR_SHARE = 0.4


class Wavelet(NamedTuple):
    """What the network says, as log odds."""

    zero_phase: float
    positive: float  # that the lobe at the ray time is positive, if the wavelet is zero-phase


def judge_wavelet(frames: np.ndarray, weights: dict[str, np.ndarray]) -> Wavelet:
    """`frames` are `[trace, sample]` at the times `WIDE_FRAME`, and NaN where unrecorded."""
    if not len(frames):
        return Wavelet(-np.inf, 0.0)  # with nothing to see, the usual kind of source is assumed
    values, sign = stack_inputs(frames)
    for name in STACK_LAYERS:
        values = values @ weights[name].astype(float) + weights[f"{name}_bias"]
        if name != "head":
            values = np.maximum(values, 0)
    return Wavelet(float(values[0]), float(sign * values[1]))


def stack_inputs(frames: np.ndarray) -> tuple[np.ndarray, float]:
    """The network's inputs, and the sign that makes the stack's first strong lobe positive.

    They are the stack, the same with its faint lobes enlarged, the stack over its standard error,
    and the size of that error.
    """
    stack, _ = _stacked(frames)
    for _ in range(2):
        stack, error = _stacked(_realigned(frames, stack))
    size = np.abs(stack) * _IS_ARRIVAL
    anchor = int(np.argmax(size >= _ANCHOR_SHARE * size.max()))
    sign = -1.0 if stack[anchor] < 0 else 1.0
    kept = slice(anchor - STACK_BEFORE, anchor + STACK_AFTER)
    peak = np.abs(stack[kept]).max() + TINY
    shape = sign * stack[kept] / peak
    error = error[kept] / peak + 1e-4
    level = np.log(np.median(error[: STACK_BEFORE - _STEPS]).clip(max=1)) / 4 + 1
    parts = (shape, np.arcsinh(50 * shape) / 4, np.arcsinh(shape / error) / 3, [level])
    return np.concatenate(parts), sign


def _stacked(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, weighted toward quiet traces, and its standard error; infinite where it has none."""
    is_recorded = np.isfinite(frames)
    frames = np.nan_to_num(frames)
    is_ahead = is_recorded & (WIDE_FRAME < -1)
    noise = np.sum(frames**2, axis=1, where=is_ahead) / np.maximum(is_ahead.sum(axis=1), 1)
    # A trace that starts at its arrival shows nothing of what runs ahead.
    noise[is_ahead.sum(axis=1) < _STEPS] = 1
    weights = is_recorded / (noise + np.quantile(noise, 0.25) + 1e-9)[:, None]
    weights /= weights.sum(axis=0) + TINY
    stack = np.sum(weights * frames, axis=0)
    variance = np.sum((weights * (frames - stack)) ** 2, axis=0)
    variance = np.convolve(np.pad(variance, _STEPS // 2, "edge"), np.ones(_STEPS + 1), "valid")
    error = np.where(is_recorded.sum(axis=0) > 2, np.sqrt(variance / (_STEPS + 1)), np.inf)
    return stack, error


def _realigned(frames: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Each frame moved, and turned over if need be, to its best match with the stack's arrival."""
    padded = np.pad(frames, ((0, 0), (_LONGEST_SHIFT, _LONGEST_SHIFT)), constant_values=np.nan)
    shifted = np.lib.stride_tricks.sliding_window_view(padded, frames.shape[1], axis=1)
    arrivals = np.nan_to_num(shifted[..., _IS_ARRIVAL])
    fits = arrivals @ stack[_IS_ARRIVAL] / (np.linalg.norm(arrivals, axis=2) + TINY)
    # A narrow-band wavelet matches nearly as well turned over and half a period on.
    best = np.argmax(np.maximum(fits, -0.8 * fits), axis=1)
    traces = np.arange(len(frames))
    return shifted[traces, best] * np.where(fits[traces, best] < 0, -1, 1)[:, None]
