"""Tracks large gathers from a few of their traces, and carries that to the rest by offset."""

from itertools import pairwise

import numpy as np

from fbpick.picking.conditioning.recording import Recording, fastest_times
from fbpick.picking.corridor.tracking.event_panel import Stretch, event_panel
from fbpick.picking.corridor.tracking.every_trace import Tracked
from fbpick.picking.corridor.tracking.follow import Spreads, fitted_curve, follow
from fbpick.picking.corridor.tracking.pulses import find_pulses
from fbpick.picking.corridor.tracking.trace_selection import sample_by_offset
from fbpick.picking.network.views import Layout
from fbpick.picking.settings import Settings
from fbpick.traveltime.concave import curve_times

_FEWEST_SAMPLED = 8


def track_by_sample(
    recording: Recording,
    is_chosen: np.ndarray,
    offset_m: np.ndarray,
    stretch: Stretch,
    settings: Settings,
) -> tuple[Tracked, np.ndarray]:
    """The traveltime curve at each chosen trace, and whether its gather is too rough or faint for one.

    A gather has no times if no curve explains its sample.
    """
    batch = recording.batch
    rule = settings.parameters.selection
    tracked = Tracked.blank(len(batch))
    is_rough = np.zeros(len(batch), bool)
    gathers, samples = _samples(batch.bounds, np.where(is_chosen, offset_m, np.nan), settings)
    if not gathers:
        return tracked, is_rough
    traces = np.concatenate(samples)
    bounds = np.cumsum([0, *map(len, samples)])
    layout = Layout(stretch.start_ms[traces], stretch.periods, offset_m[traces], bounds)
    panel = event_panel(recording, traces, layout, settings)
    sides = np.column_stack([bounds[:-1], bounds[1:], bounds[1:]])
    spreads = Spreads(layout.offset_m, fastest_times(batch, settings)[traces], sides)
    track = follow(panel, spreads, settings)
    curve_ms = fitted_curve(panel, track.time_ms, spreads, settings)
    has_strayed = np.abs(track.time_ms - curve_ms) > rule.rough * settings.period_ms
    pulse_ms = find_pulses(panel, track.time_ms, spreads.fastest_ms, bounds, settings)
    for gather, (first, stop) in zip(gathers, pairwise(bounds), strict=True):
        own = slice(first, stop)
        if np.isnan(curve_ms[first]):
            continue
        knots_m = layout.offset_m[own]
        time_ms = curve_times(offset_m[gather], knots_m, curve_ms[own])
        tracked.time_ms[gather] = np.where(is_chosen[gather], time_ms, np.nan)
        # A dead or noisy sample says nothing of the curve, so the surest of three speaks for it.
        sure = np.pad(track.within_reach[own] * ~has_strayed[own], 1)
        sure = np.maximum(np.maximum(sure[:-2], sure[2:]), sure[1:-1])
        tracked.probability[gather] = np.interp(offset_m[gather], knots_m, sure)
        tracked.pulse_ms[gather] = pulse_ms[first]
        weights = track.probability[own] ** 2
        is_rough[gather] = weights @ has_strayed[own] > rule.rough_share * weights.sum()
        is_rough[gather] |= track.probability[own].mean() < rule.least_sure
    tracked.flags[traces] |= panel.flags
    return tracked, is_rough


def _samples(
    bounds: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> tuple[list[slice], list[np.ndarray]]:
    """The gathers that have enough traces with offsets, and the sample of each by rising offset."""
    rule = settings.parameters.selection
    gathers = []
    samples = []
    has_offsets = np.logical_or.reduceat(np.isfinite(offset_m), bounds[:-1])
    for gather in np.flatnonzero(has_offsets):
        traces = slice(bounds[gather], bounds[gather + 1])
        chosen = np.empty(rule.sampled_traces, np.int64)
        sample_by_offset(offset_m[traces], rule.offset_over_median, chosen)
        if np.count_nonzero(chosen >= 0) >= _FEWEST_SAMPLED:
            gathers.append(traces)
            samples.append(traces.start + chosen[chosen >= 0])
    return gathers, samples
