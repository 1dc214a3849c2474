"""Tracks faint large gathers on stacks of neighbours, which are both fewer and clearer than the traces."""

import numpy as np

from fbpick.picking.conditioning.recording import Recording, fastest_times
from fbpick.picking.corridor.tracking.by_sample import Look, track_by_sample
from fbpick.picking.corridor.tracking.event_panel import around
from fbpick.picking.corridor.tracking.every_trace import Tracked, panel_layouts, spreads_of
from fbpick.picking.corridor.tracking.follow import follow
from fbpick.picking.corridor.tracking.stacked_view import stacked_panel
from fbpick.picking.network.views import network_lines
from fbpick.picking.receiver_lines import equal_groups
from fbpick.picking.settings import Settings

# The network needs about this many stacks to follow an event, so on a short line they are taken
# at shorter steps, and share traces.
_FEWEST_ON_A_LINE = 16
# Stacks along one curve show the arrival farther out, and so give a better curve to stack along.
_REFITS = 2


def track_by_stacks(
    recording: Recording,
    is_faint: np.ndarray,
    offset_m: np.ndarray,
    look: Look,
    settings: Settings,
) -> Tracked:
    """Carry each gather's curve farther out on a sample of stacks, and then track stacks along it.

    A gather gets no times if either sample of stacks is no clearer than that of its traces, as when
    stations are far apart.
    """
    count = settings.parameters.selection.sampled_traces
    curve_ms = np.where(is_faint, look.tracked.time_ms, np.nan)
    for _ in range(_REFITS):
        stretch = around(curve_ms, settings)
        is_chosen = np.isfinite(curve_ms)
        again = track_by_sample(
            recording, is_chosen, offset_m, stretch, count, settings, is_stacked=True
        )
        is_clearer = again.sureness > look.sureness
        curve_ms = np.where(is_clearer, again.tracked.time_ms, np.nan)
    return _along_curve(recording, curve_ms, offset_m, settings)


def _along_curve(
    recording: Recording, curve_ms: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> Tracked:
    """Track one stack for each group of neighbours, and interpolate its delay after the curve."""
    tracked = Tracked.blank(len(curve_ms))
    chosen = np.flatnonzero(np.isfinite(curve_ms))
    if not len(chosen):
        return tracked
    lines = network_lines(recording, chosen)
    fold = 2 * settings.parameters.selection.stacked_neighbours + 1
    groups = equal_groups(lines, np.clip(np.diff(lines) // _FEWEST_ON_A_LINE, 1, fold))
    middles = (groups[:-1] + groups[1:]) // 2
    stretch = around(curve_ms, settings)
    fastest_ms = fastest_times(recording.batch, settings)
    delay_ms = np.empty(len(curve_ms))
    for traces, layout in panel_layouts(recording, chosen[middles], stretch, offset_m):
        panel = stacked_panel(recording, traces, layout, stretch, settings)
        spreads = spreads_of(recording, traces, offset_m, fastest_ms)
        track = follow(panel, spreads, settings)
        delay_ms[traces] = track.time_ms - curve_ms[traces]
        tracked.probability[traces] = track.within_reach
    own = np.repeat(middles, np.diff(groups))
    tracked.probability[chosen] = tracked.probability[chosen[own]]
    # Beyond the outer stacks of its line, a trace has their delay.
    first = np.repeat(own[lines[:-1]], np.diff(lines))
    last = np.repeat(own[lines[1:] - 1], np.diff(lines))
    place = np.arange(len(chosen)).clip(first, last)
    between_ms = np.interp(place, middles, delay_ms[chosen[middles]])
    tracked.time_ms[chosen] = curve_ms[chosen] + between_ms
    return tracked
