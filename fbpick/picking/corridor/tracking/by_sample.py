"""Tracks large gathers from a few of their traces, and carries that to the rest by offset."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.picking.conditioning.recording import Recording, fastest_times
from fbpick.picking.corridor.tracking.event_panel import Stretch, event_panel
from fbpick.picking.corridor.tracking.every_trace import Tracked
from fbpick.picking.corridor.tracking.follow import Spreads, fitted_curve, follow
from fbpick.picking.corridor.tracking.pulses import find_pulses
from fbpick.picking.corridor.tracking.stacked_view import stacked_panel
from fbpick.picking.corridor.tracking.trace_selection import sample_by_offset
from fbpick.picking.network.views import Layout
from fbpick.picking.settings import Settings
from fbpick.traveltime.concave import curve_times

_FEWEST_SAMPLED = 8


class Look(NamedTuple):
    """What a first look shows. Arrays have one entry for each trace of the batch."""

    tracked: Tracked  # along the traveltime curve; with no times where none explains the sample
    is_rough: np.ndarray  # many of the gather's sure times are far from the curve
    sureness: np.ndarray  # the mean probability of the sample's times; NaN where there is no curve

    @classmethod
    def blank(cls, count: int) -> "Look":
        """No gather has a curve."""
        return cls(Tracked.blank(count), np.zeros(count, bool), np.full(count, np.nan))

    def but(self, is_chosen: np.ndarray, other: "Look") -> "Look":
        """With another look on the chosen traces."""
        return Look(
            self.tracked.but(is_chosen, other.tracked),
            np.where(is_chosen, other.is_rough, self.is_rough),
            np.where(is_chosen, other.sureness, self.sureness),
        )


def track_by_sample(
    recording: Recording,
    is_chosen: np.ndarray,
    offset_m: np.ndarray,
    stretch: Stretch,
    count: int,
    settings: Settings,
    is_stacked: bool = False,
) -> Look:
    """Fit a traveltime curve to about `count` traces of each chosen gather, or to their stacks."""
    batch = recording.batch
    rule = settings.parameters.selection
    look = Look.blank(len(batch))
    tracked, is_rough, sureness = look
    gathers, samples = _samples(
        batch.bounds, np.where(is_chosen, offset_m, np.nan), count, settings
    )
    if not gathers:
        return look
    traces = np.concatenate(samples)
    bounds = np.cumsum([0, *map(len, samples)])
    layout = Layout(stretch.start_ms[traces], stretch.periods, offset_m[traces], bounds)
    if is_stacked:
        panel = stacked_panel(recording, traces, layout, stretch, settings)
    else:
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
        sureness[gather] = track.probability[own].mean()
    tracked.flags[traces] |= panel.flags
    return look


def _samples(
    bounds: np.ndarray, offset_m: np.ndarray, count: int, settings: Settings
) -> tuple[list[slice], list[np.ndarray]]:
    """The gathers that have enough traces with offsets, and the sample of each by rising offset."""
    rule = settings.parameters.selection
    gathers = []
    samples = []
    has_offsets = np.logical_or.reduceat(np.isfinite(offset_m), bounds[:-1])
    for gather in np.flatnonzero(has_offsets):
        traces = slice(bounds[gather], bounds[gather + 1])
        chosen = np.empty(count, np.int64)
        sample_by_offset(offset_m[traces], rule.offset_over_median, chosen)
        if np.count_nonzero(chosen >= 0) >= _FEWEST_SAMPLED:
            gathers.append(traces)
            samples.append(traces.start + chosen[chosen >= 0])
    return gathers, samples
