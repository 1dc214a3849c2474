"""Centres the corridor on the first arrival, and spends the event network where it is needed.

The network first looks only near the survey's trend, if there is one, and at whole records where
it finds nothing there. It sees every trace of a small gather, and a sample of a large one. If the
sample is faint, it then sees stacks of neighbours. It sees every trace if stacks do not help, or if
the sample is clear but strays from the curve.
"""

from dataclasses import replace

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.tracking.by_sample import Look, track_by_sample
from fbpick.picking.corridor.tracking.by_stacks import track_by_stacks
from fbpick.picking.corridor.tracking.event_panel import Stretch, around, whole_records
from fbpick.picking.corridor.tracking.every_trace import Tracked, track_every_trace, tracked_panels
from fbpick.picking.corridor.tracking.trace_selection import telling_offsets
from fbpick.picking.results import Arrivals, Corridor, flag_where
from fbpick.picking.settings import Settings
from fbpick.picks import Flag
from fbpick.traveltime.concave import curve_times

# A pulse of crosstalk rings for about this long.
_PULSE_PERIODS = 3
# A second sample has this many times the traces of the first.
_DENSER = 3


def tracked_corridor(recording: Recording, first: Arrivals, settings: Settings) -> Corridor:
    """Track each gather. Where crosstalk touches the track, subtract it and track again."""
    is_usable = recording.usable(settings)
    tracked = _track(recording, is_usable, settings)
    bounds = recording.batch.bounds
    pulse_ms = np.repeat(np.fmin.reduceat(tracked.pulse_ms, bounds[:-1]), np.diff(bounds))
    has_pulse = np.isfinite(pulse_ms)
    periods = (tracked.time_ms - pulse_ms) / settings.period_ms
    is_touched = ~_in_whole_gathers(recording, ~((periods > -1) & (periods < _PULSE_PERIODS)))
    if is_touched.any():
        cleaned = recording.without_crosstalk(np.where(is_touched, pulse_ms, np.nan), settings)
        again = _track(cleaned, is_usable & is_touched, settings)
        # A pulse with no arrival behind it was the arrival, and must stay in the traces.
        gain = np.add.reduceat(again.probability - tracked.probability / 2, bounds[:-1])
        has_pulse &= ~is_touched | np.repeat(gain > 0, np.diff(bounds))
        tracked = tracked.but(is_touched & has_pulse, again)
    return tracked.corridor(settings)._replace(
        probability=tracked.probability * _not_ruled_out(recording, tracked, settings),
        flags=tracked.flags | flag_where(Flag.CROSSTALK, has_pulse & is_usable),
        pulse_ms=np.where(is_touched & has_pulse, pulse_ms, np.nan),
    )


def _track(recording: Recording, is_chosen: np.ndarray, settings: Settings) -> Tracked:
    """Take a first look at each gather, and a closer one where a curve serves it badly."""
    offset_m = telling_offsets(recording.batch, settings)
    look = _look_near_trend(recording, is_chosen, offset_m, settings)
    tracked = look.tracked
    has_curve = is_chosen & np.isfinite(tracked.time_ms)
    is_faint = has_curve & (look.sureness < settings.parameters.selection.least_sure)
    is_rough = is_faint | (has_curve & look.is_rough)
    if is_faint.any():
        stacked = track_by_stacks(recording, is_faint, offset_m, look, settings)
        is_stacked = np.isfinite(stacked.time_ms)
        tracked = tracked.but(is_stacked, stacked._replace(pulse_ms=tracked.pulse_ms))
        is_rough &= ~is_stacked
    if is_rough.any():
        near_curve = around(tracked.time_ms, settings)
        tracked = tracked.but(
            is_rough, track_every_trace(recording, is_rough, near_curve, settings)
        )
    return tracked


def _look_near_trend(
    recording: Recording, is_chosen: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> Look:
    look = Look.blank(len(is_chosen))
    if not isinstance(trend := settings.config.corridor.trend, str) and settings.has_shot:
        trend_ms = curve_times(recording.batch.offset_m, *np.transpose(trend))
        trend_ms[~_in_whole_gathers(recording, np.isfinite(trend_ms) | ~is_chosen)] = np.nan
        is_tried = is_chosen & np.isfinite(trend_ms)
        look = _look(recording, is_tried, offset_m, around(trend_ms, settings), settings)
        is_chosen = is_chosen & ~_follows_trend(recording, look.tracked, trend_ms, settings)
    if is_chosen.any():
        stretch = whole_records(recording, settings)
        look = look.but(is_chosen, _look(recording, is_chosen, offset_m, stretch, settings))
    return look


def _look(
    recording: Recording,
    is_chosen: np.ndarray,
    offset_m: np.ndarray,
    stretch: Stretch,
    settings: Settings,
) -> Look:
    """Look at a sample of each large gather, then a denser one, then every trace, until a curve fits."""
    rule = settings.parameters.selection
    is_sampled = is_chosen & recording.is_in_large_gather(settings)
    look = track_by_sample(recording, is_sampled, offset_m, stretch, rule.sampled_traces, settings)
    if (is_left := is_sampled & np.isnan(look.tracked.time_ms)).any():
        count = _DENSER * rule.sampled_traces
        look = look.but(
            is_left, track_by_sample(recording, is_left, offset_m, stretch, count, settings)
        )
    if (is_left := is_chosen & np.isnan(look.tracked.time_ms)).any():
        tracked = track_every_trace(recording, is_left, stretch, settings)
        look = look.but(is_left, Look.blank(len(is_left))._replace(tracked=tracked))
    return look


def _in_whole_gathers(recording: Recording, is_so: np.ndarray) -> np.ndarray:
    """Whether something holds on all the traces of each trace's gather."""
    bounds = recording.batch.bounds
    return np.repeat(np.logical_and.reduceat(is_so, bounds[:-1]), np.diff(bounds))


def _follows_trend(
    recording: Recording, tracked: Tracked, trend_ms: np.ndarray, settings: Settings
) -> np.ndarray:
    """Whether each trace's gather has an arrival on most traces, and nearly all of it by the trend.

    Otherwise the shot may be mistimed or misplaced, with its arrival out of view.
    """
    rule = settings.parameters.trend
    starts = recording.batch.bounds[:-1]
    is_far = np.abs(tracked.time_ms - trend_ms) > rule.reach * settings.period_ms
    traces = np.add.reduceat(np.isfinite(tracked.time_ms), starts)
    found = np.add.reduceat(tracked.probability, starts)
    far = np.add.reduceat(tracked.probability * is_far, starts)
    follows = (2 * found > traces) & (far <= settings.parameters.selection.rough_share * found)
    return np.repeat(follows, np.diff(recording.batch.bounds))


def _not_ruled_out(recording: Recording, tracked: Tracked, settings: Settings) -> np.ndarray:
    """The probability that the user's bound has not hidden a first arrival close ahead of the track.

    A bound that is a little too tight puts picks on the next event, and they must not be good. An
    event far ahead, or ahead of a top mute, is one that the user meant to rule out.
    """
    reach = settings.parameters.trend.reach
    is_close = recording.earliest_ms > tracked.time_ms - reach * settings.period_ms
    probability = np.ones(len(is_close))
    if settings.config.corridor.top_mute or not is_close.any():
        return probability
    unbounded = replace(recording, earliest_ms=np.full(len(is_close), np.nan))
    stretch = around(tracked.time_ms, settings)
    for panel, _ in tracked_panels(unbounded, is_close, stretch, settings):
        bound_ms = recording.earliest_ms[panel.traces]
        last_ms = np.minimum(bound_ms, tracked.time_ms[panel.traces] - settings.period_ms)
        ahead_ms = last_ms - reach / 2 * settings.period_ms
        probability[panel.traces] -= panel.verdicts.around(ahead_ms, reach / 2).probability
    return probability
