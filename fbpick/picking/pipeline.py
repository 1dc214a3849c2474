"""The one picking pipeline. Each stage returns what it found, and changes nothing that it is given."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbpick.picking.conditioning.components import join_components
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.corridor.later_arrivals import later_corridors, later_settings
from fbpick.picking.corridor.shapes import drop_outside, lay_corridor
from fbpick.picking.ground_order import in_ground_order
from fbpick.picking.quality.columns import as_picks
from fbpick.picking.quality.fill import fill
from fbpick.picking.quality.status import grade
from fbpick.picking.results import Arrivals, Corridor, Graded
from fbpick.picking.settings import Settings
from fbpick.picking.timing.methods import first_picks, pick_in_corridor
from fbpick.picks import Picks
from fbpick.traces.batch import Batch


class Picked(NamedTuple):
    """A batch's picks, and the corridor that they were sought in."""

    picks: Picks
    centre_ms: np.ndarray
    half_width_ms: np.ndarray


def pick_batch(batch: Batch, settings: Settings) -> Picked:
    """Pick a batch, with settings that `calibrate` has resolved."""
    batch, place = in_ground_order(batch)
    stations = join_components(open_recording(batch, settings), settings).reordered(place)
    recording = stations.recording
    settings = stations.settings

    first = first_picks(recording, settings)
    corridor = lay_corridor(recording.flagged(first.flags), first, settings)
    first = drop_outside(first, corridor, settings)
    recording = recording.flagged(first.flags | corridor.flags)
    recording = recording.without_crosstalk(corridor.pulse_ms, settings)

    arrivals = pick_in_corridor(recording, corridor, first, settings)
    recording = recording.flagged(arrivals.flags)
    later = later_corridors(recording, corridor, arrivals, settings)
    for each in later:
        recording = recording.flagged(each.flags)

    graded = grade(recording, corridor, arrivals, settings)
    graded = fill(recording, corridor, graded, settings)
    others = [_pick_later(recording.batch, each, settings) for each in later]
    picks = as_picks(graded, arrivals, others, stations, settings.config)
    return Picked(
        picks, corridor.centre_ms[stations.of_trace], corridor.half_width_ms[stations.of_trace]
    )


def _pick_later(batch: Batch, corridor: Corridor, settings: Settings) -> Graded:
    settings = later_settings(settings)
    recording = open_recording(batch, settings)
    # The bound hides the arrival before from the timing network.
    recording = replace(recording, earliest_ms=corridor.centre_ms - corridor.half_width_ms)
    arrivals = pick_in_corridor(recording, corridor, Arrivals.blank(len(batch)), settings)
    return grade(recording.flagged(arrivals.flags), corridor, arrivals, settings)
