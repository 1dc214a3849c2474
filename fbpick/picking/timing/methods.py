"""The two ways of timing: with the neighbours' help, or by an attribute of each trace alone."""

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings
from fbpick.picking.timing import single_trace
from fbpick.picking.timing.coherent.repick import pick_receiver_lines


def first_picks(recording: Recording, settings: Settings) -> Arrivals:
    """Picks on whole traces, unless the corridor needs none and all would be picked again."""
    if settings.is_tracked and settings.is_repicked:
        return Arrivals.blank(len(recording.batch))
    return single_trace.pick_whole_traces(recording, settings)


def pick_in_corridor(
    recording: Recording, corridor: Corridor, first: Arrivals, settings: Settings
) -> Arrivals:
    """Picks within the corridor. A trace that has no corridor keeps its first pick."""
    if not settings.is_repicked:
        return first
    method = pick_receiver_lines if settings.is_coherent else single_trace.pick_in_corridor
    return method(recording, corridor, first, settings)
