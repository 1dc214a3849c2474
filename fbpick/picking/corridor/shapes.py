"""The shapes of corridor.

To add one: write a function like those in `_SHAPES`, list it there, and allow its name for
`corridor.shape` in `config/schema.py`.
"""

from collections.abc import Callable

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.around_picks import hyperbola_corridor, median_corridor
from fbpick.picking.corridor.tracking.track import tracked_corridor
from fbpick.picking.results import Arrivals, Corridor, flag_where
from fbpick.picking.settings import Settings
from fbpick.picks import Flag


def _no_corridor(recording: Recording, first: Arrivals, settings: Settings) -> Corridor:
    return Corridor.around(np.full(len(recording.batch), np.nan), settings.width_ms)


_SHAPES: dict[str, Callable[[Recording, Arrivals, Settings], Corridor]] = {
    "refraction": tracked_corridor,
    "path": tracked_corridor,
    "hyperbola": hyperbola_corridor,
    "median": median_corridor,
    "none": _no_corridor,
}


def lay_corridor(recording: Recording, first: Arrivals, settings: Settings) -> Corridor:
    """The corridor of the shape that the config asks for."""
    return _SHAPES[settings.config.corridor.shape](recording, first, settings)


def drop_outside(first: Arrivals, corridor: Corridor, settings: Settings) -> Arrivals:
    """Discard first picks that lie outside the corridor, and flag those that have no corridor."""
    if settings.config.corridor.shape == "none":
        return first
    is_outside = np.abs(first.time_ms - corridor.centre_ms) > corridor.half_width_ms
    flags = first.flags | flag_where(Flag.OUTSIDE_CORRIDOR, is_outside)
    flags |= flag_where(Flag.NO_FIT, np.isnan(corridor.centre_ms) & np.isfinite(first.time_ms))
    return first._replace(time_ms=np.where(is_outside, np.nan, first.time_ms), flags=flags)
