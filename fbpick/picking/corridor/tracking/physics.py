"""Finds tracks that cannot be a first arrival, and says how early the arrival can be."""

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.tracking.pulse_detection import at_one_time
from fbpick.picking.settings import Settings

_FEWEST_TRACES = 6


def too_early(
    recording: Recording, time_ms: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> np.ndarray:
    """In gathers whose track outruns the ceiling, each trace's time at that speed; NaN in others."""
    bounds, fastest_ms = recording.batch.bounds, 1e3 * offset_m / settings.ceiling_m_s
    # A track leads the arrival by up to a period, so nearer traces can show nothing.
    is_early = (time_ms < fastest_ms - settings.period_ms) & (fastest_ms > settings.period_ms)
    is_broken = np.logical_or.reduceat(is_early, bounds[:-1])
    return np.where(np.repeat(is_broken, np.diff(bounds)), fastest_ms, np.nan)


def flat_starts(
    recording: Recording, time_ms: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> np.ndarray:
    """In gathers with no offsets whose track lies flat along the record's start, when that ends."""
    batch, pulse, period_ms = recording.batch, settings.parameters.pulse, settings.period_ms
    start_ms = np.maximum(batch.headers["delay_ms"] + recording.live[:, 0] * batch.dt_ms, 0)
    is_at_start = (time_ms < start_ms + pulse.start * period_ms) & np.isnan(offset_m)
    enough = np.maximum(pulse.trace_share * np.diff(batch.bounds), _FEWEST_TRACES)
    end_ms = np.full(len(batch), np.nan)
    for gather in np.flatnonzero(np.add.reduceat(is_at_start, batch.bounds[:-1]) >= enough):
        traces = slice(*batch.bounds[gather : gather + 2])
        early_ms = time_ms[traces][is_at_start[traces]]
        flat_ms = early_ms[at_one_time(early_ms, pulse.same_time * period_ms)]
        if len(flat_ms) >= enough[gather] and settings.has_shot:
            end_ms[traces] = flat_ms[-1] + pulse.start * period_ms
    return end_ms
