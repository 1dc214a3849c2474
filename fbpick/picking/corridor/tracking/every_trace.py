"""Tracks the first arrival by showing every trace to the event network, line by line."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.picking.conditioning.recording import Recording, fastest_times
from fbpick.picking.corridor.tracking.event_panel import EventPanel, Stretch, event_panel
from fbpick.picking.corridor.tracking.follow import Spreads, Track, follow, smoothed
from fbpick.picking.corridor.tracking.pulses import find_pulses
from fbpick.picking.corridor.tracking.trace_selection import find_sides, telling_offsets
from fbpick.picking.network.views import Layout, network_lines
from fbpick.picking.receiver_lines import bounds_among
from fbpick.picking.results import Corridor, no_flags
from fbpick.picking.settings import Settings

# A panel holds about this many periods of trace: 25 MB of inputs and outputs.
_PANEL_PERIODS = 1 << 16


class Tracked(NamedTuple):
    """Arrays have one entry for each trace of the batch. Times are NaN where it was not tracked."""

    time_ms: np.ndarray
    probability: np.ndarray  # that the first arrival is within reach of that time
    flags: np.ndarray
    pulse_ms: np.ndarray  # the onset of the gather's crosstalk; NaN for none

    @classmethod
    def blank(cls, count: int) -> "Tracked":
        """No trace is tracked."""
        return cls(np.full(count, np.nan), np.zeros(count), no_flags(count), np.full(count, np.nan))

    def note(self, panel: EventPanel, track: Track, settings: Settings) -> None:
        """Fill in the traces of one panel."""
        self.time_ms[panel.traces] = smoothed(track.time_ms, panel.lines, settings)
        self.probability[panel.traces] = track.within_reach
        self.flags[panel.traces] = panel.flags

    def corridor(self, settings: Settings) -> Corridor:
        """The corridor that is centred on these times."""
        corridor = Corridor.around(self.time_ms, settings.width_ms)
        return corridor._replace(flags=self.flags, probability=self.probability)

    def but(self, is_chosen: np.ndarray, other: "Tracked") -> "Tracked":
        """With another track on the chosen traces."""
        return Tracked(*(np.where(is_chosen, *pair) for pair in zip(other, self, strict=True)))


def track_every_trace(
    recording: Recording,
    is_chosen: np.ndarray,
    stretch: Stretch,
    settings: Settings,
) -> Tracked:
    """Track the chosen traces within a stretch of each."""
    tracked = Tracked.blank(len(is_chosen))
    fastest_ms = fastest_times(recording.batch, settings)
    for panel, track in tracked_panels(recording, is_chosen, stretch, settings):
        tracked.note(panel, track, settings)
        gathers = bounds_among(panel.traces, recording.batch.bounds)
        tracked.pulse_ms[panel.traces] = find_pulses(
            panel, track.time_ms, fastest_ms[panel.traces], gathers, settings
        )
    return tracked


def tracked_panels(
    recording: Recording,
    is_chosen: np.ndarray,
    stretch: Stretch,
    settings: Settings,
) -> Iterator[tuple[EventPanel, Track]]:
    """The chosen traces in panels of bounded size, each with the track through it."""
    chosen = np.flatnonzero(is_chosen)
    if not len(chosen):
        return
    offset_m = telling_offsets(recording.batch, settings)
    fastest_ms = fastest_times(recording.batch, settings)
    for traces, layout in panel_layouts(recording, chosen, stretch, offset_m):
        panel = event_panel(recording, traces, layout, settings)
        yield panel, follow(panel, spreads_of(recording, traces, offset_m, fastest_ms), settings)


def panel_layouts(
    recording: Recording, chosen: np.ndarray, stretch: Stretch, offset_m: np.ndarray
) -> Iterator[tuple[np.ndarray, Layout]]:
    """Divide traces, given in rising order, among panels."""
    lines = network_lines(recording, chosen)
    gathers = bounds_among(chosen, recording.batch.bounds)
    most = max(_PANEL_PERIODS // stretch.periods, 1)
    for bounds in panel_bounds(gathers, most):
        traces = chosen[bounds[0] : bounds[-1]]
        own_lines = np.union1d(lines[(lines > bounds[0]) & (lines < bounds[-1])], bounds)
        start_ms = stretch.start_ms[traces]
        yield traces, Layout(start_ms, stretch.periods, offset_m[traces], own_lines - bounds[0])


def spreads_of(
    recording: Recording, traces: np.ndarray, offset_m: np.ndarray, fastest_ms: np.ndarray
) -> Spreads:
    """The geometry of a panel's traces, from columns of the whole batch."""
    gathers = bounds_among(traces, recording.batch.bounds)
    sides = np.empty((len(gathers) - 1, 3), np.int64)
    find_sides(offset_m[traces], gathers, sides)
    return Spreads(offset_m[traces], fastest_ms[traces], sides)


def panel_bounds(gathers: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """The bounds of the gathers in each panel of at most `most` traces.

    Only a gather too large for one panel is cut, at places that depend on it alone.
    """
    bounds = [int(gathers[0])]
    for start, stop in pairwise(gathers.tolist()):
        parts = -(-(stop - start) // most)
        for part in range(1, parts + 1):
            end = start + part * (stop - start) // parts
            if end - bounds[0] > most:
                yield np.array(bounds)
                bounds = bounds[-1:]
            bounds.append(end)
    yield np.array(bounds)
