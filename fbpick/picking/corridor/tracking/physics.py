"""Finds tracks that cannot be a first arrival, and says how early the arrival can be."""

from typing import NamedTuple

import numpy as np

from fbpick.picking.conditioning.recording import Recording, fastest_times
from fbpick.picking.corridor.tracking.pulse_detection import FEWEST_TRACES, at_one_time
from fbpick.picking.settings import Settings


class Limits(NamedTuple):
    """For each trace, NaN unless its gather is to be tracked again."""

    possible_ms: np.ndarray  # earlier onsets are unlikely
    earliest_ms: np.ndarray  # earlier onsets are ruled out


def physical_limits(
    recording: Recording, time_ms: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> Limits:
    """Limit the gathers whose track outruns the ceiling, or lies flat along the record's start.

    A track that is only too early may be right, after a late trigger or in reduced time. One that
    also hugs the record's start is on the transient there.
    """
    batch, pulse, period_ms = recording.batch, settings.parameters.pulse, settings.period_ms
    starts, sizes = batch.bounds[:-1], np.diff(batch.bounds)
    fastest_ms = fastest_times(batch, settings)
    # A track leads the arrival by up to a period, so nearer traces can show nothing.
    is_early = (time_ms < fastest_ms - period_ms) & (fastest_ms > period_ms)
    start_ms = np.maximum(batch.headers["delay_ms"] + recording.live[:, 0] * batch.dt_ms, 0)
    is_at_start = np.abs(time_ms - start_ms) < pulse.start * period_ms
    early, hugging = (np.add.reduceat(each, starts) for each in (is_early, is_early & is_at_start))
    possible_ms = np.where(np.repeat(early > 0, sizes), fastest_ms, np.nan)
    earliest_ms = np.where(np.repeat(2 * hugging > early, sizes), fastest_ms, np.nan)
    # With no offsets, only its lack of moveout tells the transient from a near arrival.
    is_at_start &= np.isnan(offset_m) & settings.has_shot
    enough = np.maximum(pulse.trace_share * sizes, FEWEST_TRACES)
    for gather in np.flatnonzero(np.add.reduceat(is_at_start, starts) >= enough):
        traces = slice(*batch.bounds[gather : gather + 2])
        early_ms = time_ms[traces][is_at_start[traces]]
        flat_ms = early_ms[at_one_time(early_ms, pulse.same_time * period_ms)]
        if len(flat_ms) >= enough[gather]:
            earliest_ms[traces] = flat_ms[-1] + pulse.start * period_ms
    return Limits(possible_ms, earliest_ms)
