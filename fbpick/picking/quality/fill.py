"""Smooths chosen picks and interpolates over gaps. Both are marked as not measured."""

import numpy as np

from fbpick.kernels.numerics import NEGLIGIBLE
from fbpick.kernels.running import interpolate_gaps, running_mean
from fbpick.picking.conditioning.recording import Recording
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
    if settings.config.fill.smooth != "none":
        graded = _smoothed(recording, trend_ms, graded, settings)
    if settings.config.fill.interpolate:
        graded = _interpolated(recording, trend_ms, graded, settings)
    return checked_against_physics(recording, graded, settings)


def _smoothed(
    recording: Recording, trend_ms: np.ndarray, graded: Graded, settings: Settings
) -> Graded:
    options, mean_ms = settings.config.fill, np.empty(len(trend_ms))
    half_window = options.smooth_traces // 2
    running_mean(graded.time_ms - trend_ms, recording.lines, half_window, np.inf, mean_ms)
    is_chosen = np.abs(mean_ms + trend_ms - graded.time_ms) > NEGLIGIBLE
    if options.smooth == "doubtful":
        is_chosen &= graded.status == Status.DOUBTFUL
    return _replaced(graded, is_chosen, mean_ms + trend_ms, graded.uncertainty_ms)


def _interpolated(
    recording: Recording, trend_ms: np.ndarray, graded: Graded, settings: Settings
) -> Graded:
    lines, longest = recording.lines, settings.config.fill.max_gap_traces
    time_ms, ends_ms, distance = np.zeros((3, len(trend_ms)))
    interpolate_gaps(graded.time_ms - trend_ms, lines, longest, time_ms, distance)
    time_ms += trend_ms
    known_ms = np.where(np.isnan(graded.time_ms), np.nan, graded.uncertainty_ms)
    interpolate_gaps(known_ms, lines, longest, ends_ms, distance)
    wander_ms = settings.parameters.uncertainty.gap * settings.period_ms * np.sqrt(distance)
    is_barred = (time_ms < recording.earliest_ms) | (time_ms > recording.latest_ms)
    is_gap = np.isfinite(time_ms) & ~has_flag(graded.flags, Flag.EXCLUDED) & ~is_barred
    return _replaced(graded, is_gap, time_ms, np.hypot(ends_ms, wander_ms))


def _replaced(
    graded: Graded, is_chosen: np.ndarray, time_ms: np.ndarray, uncertainty_ms: np.ndarray
) -> Graded:
    return graded._replace(
        time_ms=np.where(is_chosen, time_ms, graded.time_ms),
        snr_db=np.where(is_chosen, np.nan, graded.snr_db),
        uncertainty_ms=np.where(is_chosen, uncertainty_ms, graded.uncertainty_ms),
        status=np.where(is_chosen, np.uint8(Status.INTERPOLATED), graded.status),
    )
