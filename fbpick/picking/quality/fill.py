"""Smooths chosen picks and interpolates over gaps. Both are marked as not measured."""

import numpy as np

from fbpick.kernels.numerics import NEGLIGIBLE
from fbpick.kernels.running import interpolate_gaps, running_mean
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.quality.confidence import within_quarter_period
from fbpick.picking.quality.status import checked_against_physics
from fbpick.picking.results import Corridor, Graded, has_flag
from fbpick.picking.settings import Settings
from fbpick.picks import Flag, Status


def fill(recording: Recording, corridor: Corridor, graded: Graded, settings: Settings) -> Graded:
    """Work along each receiver line, on times less the corridor's, so that its bends are kept."""
    bounds = recording.batch.bounds
    is_covered = np.isfinite(corridor.centre_ms) | np.isnan(graded.time_ms)
    has_corridor = np.repeat(np.logical_and.reduceat(is_covered, bounds[:-1]), np.diff(bounds))
    trend_ms = np.where(has_corridor, corridor.centre_ms, 0)
    if np.isnan(trend_ms).any():  # a dead trace is not tracked
        bridged_ms, distance = np.empty((2, len(trend_ms)))
        interpolate_gaps(trend_ms, recording.lines, len(trend_ms), bridged_ms, distance)
        trend_ms = np.where(np.isnan(trend_ms), bridged_ms, trend_ms)
    if settings.config.fill.smooth != "none":
        graded = _smoothed(recording, trend_ms, graded, settings)
    if settings.config.fill.interpolate:
        graded = _interpolated(recording, trend_ms, graded, settings)
    return checked_against_physics(recording, graded, settings)


def _smoothed(
    recording: Recording, trend_ms: np.ndarray, graded: Graded, settings: Settings
) -> Graded:
    options = settings.config.fill
    mean_ms = np.empty(len(trend_ms))
    half_window = options.smooth_traces // 2
    running_mean(graded.time_ms - trend_ms, recording.lines, half_window, np.inf, mean_ms)
    mean_ms += trend_ms
    is_chosen = np.abs(mean_ms - graded.time_ms) > NEGLIGIBLE
    if options.smooth == "doubtful":
        is_chosen &= graded.status == Status.DOUBTFUL
    confidence = np.empty(len(trend_ms))
    running_mean(graded.confidence, recording.lines, half_window, np.inf, confidence)
    return _replaced(graded, is_chosen, mean_ms, graded.uncertainty_ms, confidence)


def _interpolated(
    recording: Recording, trend_ms: np.ndarray, graded: Graded, settings: Settings
) -> Graded:
    distance = np.zeros(len(trend_ms))

    def across_gaps(values: np.ndarray) -> np.ndarray:
        out = np.empty(len(values))
        known = np.where(np.isnan(graded.time_ms), np.nan, values)
        interpolate_gaps(known, recording.lines, settings.config.fill.max_gap_traces, out, distance)
        return out

    time_ms = across_gaps(graded.time_ms - trend_ms) + trend_ms
    wander_ms = settings.parameters.uncertainty.gap * settings.period_ms * np.sqrt(distance)
    uncertainty_ms = np.hypot(across_gaps(graded.uncertainty_ms), wander_ms)
    confidence = across_gaps(graded.confidence) * within_quarter_period(wander_ms, settings)
    is_barred = (time_ms < recording.earliest_ms) | (time_ms > recording.latest_ms)
    is_gap = np.isfinite(time_ms) & ~has_flag(graded.flags, Flag.EXCLUDED) & ~is_barred
    return _replaced(graded, is_gap, time_ms, uncertainty_ms, confidence)


def _replaced(
    graded: Graded,
    is_chosen: np.ndarray,
    time_ms: np.ndarray,
    uncertainty_ms: np.ndarray,
    confidence: np.ndarray,
) -> Graded:
    status = np.full(len(time_ms), Status.INTERPOLATED, np.uint8)
    unmeasured = np.full(len(time_ms), np.nan)
    filled = Graded(time_ms, unmeasured, uncertainty_ms, status, graded.flags, confidence)
    return graded.but(is_chosen, filled)
