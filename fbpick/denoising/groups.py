"""Separates the signal that neighbouring traces share from their noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fbpick.config.schema import Config
from fbpick.denoising.alignment import align_traces, common_parts
from fbpick.kernels.simd import LANES
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.receiver_lines import line_bounds
from fbpick.picking.results import has_flag
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picks import Flag
from fbpick.traces.batch import Batch, decoded, piece_traces

# The window that traces are aligned on, about the pick, and how far one sweep may move it.
_BEFORE_PERIODS = 0.5
_AFTER_PERIODS = 3.0
_CORRECTION_PERIODS = 0.75
_SEARCH_PERIODS = 3.0


@dataclass(frozen=True)
class Denoising:
    """How traces are aligned and combined."""

    align: str = "picks"  # or variance
    method: str = "separate"  # or average
    neighbours: int | None = None  # on either side, along a receiver line; None for the gather


def denoised(
    batch: Batch, config: Config, how: Denoising
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Yield runs of the batch's traces, as recorded and as signal, given a resolved config.

    Each is a slice of the batch and two float32 arrays of shape (traces, samples). A dead or
    excluded trace, or one with no arrival, is all signal: it passes unchanged.
    """
    settings = Settings(config)
    picked = pick_batch(batch, settings)
    period = min(settings.period_ms / batch.dt_ms, batch.samples)
    time_ms = np.where(np.isnan(picked.picks.time_ms), picked.centre_ms, picked.picks.time_ms)
    onsets = ((time_ms - batch.headers["delay_ms"]) / batch.dt_ms).clip(0, batch.samples)
    onsets[has_flag(picked.picks._flags, Flag.DEAD | Flag.NON_FINITE | Flag.EXCLUDED)] = np.nan
    groups = (
        batch.bounds if how.neighbours is None else line_bounds(batch, settings.parameters.lines)
    )
    most = piece_traces(batch.samples) // 2
    for start, stop in pairwise(groups.tolist()):
        parts = math.ceil((stop - start) / most)
        for first, last in pairwise(start + np.arange(parts + 1) * (stop - start) // parts):
            # A sliding group reaches across the cut in a long line.
            extra = min(how.neighbours or 0, most // 2)
            low = max(first - extra, start)
            high = min(last + extra, stop)
            traces = decoded(batch.read(low, high))
            kept = slice(first - low, last - low)
            signal = signal_of(traces, onsets[low:high], period, how)
            yield slice(first, last), traces[kept], signal[kept]


def signal_of(traces: np.ndarray, onsets: np.ndarray, period: float, how: Denoising) -> np.ndarray:
    """The signal in one group of traces, whose onsets and period are in samples."""
    signal = traces.copy()
    samples = traces.shape[1]
    chosen = np.flatnonzero(
        np.isfinite(onsets) & np.isfinite(traces).all(axis=1) & traces.any(axis=1)
    )
    if len(chosen) < 2:
        return signal
    sizes = np.abs(traces[chosen]).max(axis=1, keepdims=True)
    live = traces[chosen] / sizes
    live -= live.mean(axis=1, keepdims=True)
    neighbours = how.neighbours or len(chosen)
    starts, gains = alignment(live, onsets[chosen], period, how.align == "variance", neighbours)
    margin = int(np.ptp(starts)) + 4 * LANES
    out = np.empty((len(chosen), math.ceil(samples / LANES) * LANES), np.float32)
    padded = np.pad(live, ((0, 0), (margin, margin)))
    common_parts(padded, margin, starts, gains, neighbours, how.method == "separate", samples, out)
    signal[chosen] = out[:, :samples] * sizes
    return signal


def alignment(
    traces: np.ndarray, onsets: np.ndarray, period: float, by_variance: bool, neighbours: int
) -> tuple[np.ndarray, np.ndarray]:
    """The sample of each trace that lines up with the others', and its signed gain.

    By variance, the picks only place the first window, on the middle of the first few traces'.
    """
    starts = onsets - _BEFORE_PERIODS * period
    length = (_BEFORE_PERIODS + _AFTER_PERIODS) * period
    max_lag = _CORRECTION_PERIODS
    if by_variance:
        steps = np.abs(np.diff(onsets))
        max_lag = max(_SEARCH_PERIODS, 2 * np.sort(steps)[int(0.75 * len(steps))] / period)
        starts = np.full(len(traces), np.median(onsets[:3]) - max_lag * period / 2)
        length += max_lag * period
    length = whole_steps(length, 1.0)
    max_lag = min(max(max_lag * period, 1.0), traces.shape[1])
    margin = length + int(max_lag) + 4 * LANES
    gains = np.empty(len(traces))
    starts = starts + margin
    align_traces(
        np.pad(traces, ((0, 0), (margin, margin))),
        starts,
        length,
        max_lag,
        neighbours,
        by_variance,
        gains,
    )
    return starts - margin, gains
