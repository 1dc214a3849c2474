"""Finds the corridors of later arrivals, such as S after P: each is the first of what remains."""

from dataclasses import replace

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.tracking.event_panel import whole_records
from fbpick.picking.corridor.tracking.every_trace import track_every_trace
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings


def later_settings(settings: Settings) -> Settings:
    """How a later arrival is timed: in a narrow corridor, with a polarity of its own."""
    width_ms = settings.parameters.later.width * settings.period_ms
    changes = {"corridor.shape": "path", "corridor.width_ms": width_ms, "corridor.repick": True}
    return settings.but(changes | {"pick.polarity": "mixed", "quality.check_extrema": False})


def _behind(recording: Recording, time_ms: np.ndarray, settings: Settings) -> Recording:
    """The recording with picks allowed only after the wave train that starts at these times."""
    earliest_ms = time_ms + settings.parameters.later.apart * settings.period_ms
    return replace(recording, earliest_ms=np.fmax(recording.earliest_ms, earliest_ms))


def later_corridors(
    recording: Recording, corridor: Corridor, arrivals: Arrivals, settings: Settings
) -> list[Corridor]:
    """One for each arrival after the first, in order; with no centre where a gather has no more."""
    if settings.config.pick.arrivals == 1:
        return []
    bounds = recording.batch.bounds
    settings = later_settings(settings)
    time_ms = np.where(np.isnan(corridor.centre_ms), arrivals.time_ms, corridor.centre_ms)
    corridors = []
    for _ in range(settings.config.pick.arrivals - 1):
        is_chosen = recording.usable(settings) & np.isfinite(time_ms)
        remaining = _behind(recording, time_ms, settings)
        stretch = whole_records(remaining, settings)
        tracked = track_every_trace(remaining, is_chosen, stretch, settings)
        # A track that runs along the bound is on the tail of the arrival before.
        is_clear = tracked.time_ms > remaining.earliest_ms + settings.period_ms / 2
        summed = np.add.reduceat(tracked.probability * is_clear, bounds[:-1])
        is_there = 2 * summed > np.add.reduceat(is_chosen, bounds[:-1])
        time_ms = np.where(np.repeat(is_there, np.diff(bounds)), tracked.time_ms, np.nan)
        corridors.append(tracked._replace(time_ms=time_ms).corridor(settings))
    return corridors
