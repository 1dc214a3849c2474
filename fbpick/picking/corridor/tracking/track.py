"""Follows the first arrival across each gather, and centres the corridor on it.

The arrival is first followed by offset, on a few of the traces. Only a gather that this explains
badly (rough topography, wrong or missing geometry) is read whole and followed in trace order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fbpick.kernels.running import interpolate_gaps
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.tracking.by_offset import follow_offsets, guess_spreads, offset_moveout
from fbpick.picking.corridor.tracking.by_order import better_of, follow_order, is_divided
from fbpick.picking.corridor.tracking.physics import physical_limits
from fbpick.picking.corridor.tracking.pulse_detection import find_pulses, find_triggers, has_arrival
from fbpick.picking.corridor.tracking.score_panel import Moveout, ScorePanel, score_traces
from fbpick.picking.corridor.tracking.trace_selection import select_traces
from fbpick.picking.results import Arrivals, Corridor, flag_where
from fbpick.picking.settings import Settings
from fbpick.picks import Flag
from fbpick.traces.batch import Batch
from fbpick.traces.units import LONGEST_OFFSET_M

_MOST_PULSES = 3


class _Track(NamedTuple):
    time_ms: np.ndarray  # where the arrival's energy rises; NaN in gathers that were not followed
    panels: list[ScorePanel]
    is_divided: np.ndarray  # the gather has two events, either of which may be the first

    def flagged(self, recording: Recording) -> Recording:
        for panel in self.panels:
            recording = recording.flagged(panel.flags, panel.traces)
        return recording


def tracked_corridor(recording: Recording, first: Arrivals, settings: Settings) -> Corridor:
    """Track each gather. Where the track follows crosstalk, subtract that and track again."""
    batch, offset_m = recording.batch, _known_offsets(recording.batch)
    track = _follow(recording, recording.usable(settings), offset_m, settings)
    recording, sizes = track.flagged(recording), np.diff(batch.bounds)
    centre_ms, divided, pulses = track.time_ms, track.is_divided, np.zeros(len(batch), np.int64)
    for tried in range(_MOST_PULSES if settings.has_shot else 0):
        pulse_ms = _pulse_times(track, offset_m, is_second=tried > 0, gathers=len(sizes))
        is_chosen = np.repeat(np.isfinite(pulse_ms), sizes) & recording.usable(settings)
        if not is_chosen.any():
            break
        pulses_ms = np.vstack([recording.pieces.pulses_ms, np.repeat(pulse_ms, sizes)])
        recording = recording.without_crosstalk(pulses_ms, settings)
        track = _follow(recording, is_chosen, offset_m, settings)
        recording = track.flagged(recording)
        for panel in track.panels:
            is_found = np.repeat(has_arrival(panel, track.time_ms, pulse_ms), sizes)
            centre_ms[is_found], pulses[is_found] = track.time_ms[is_found], tried + 1
            divided[is_found] = track.is_divided[is_found]
            recording = recording.flagged(flag_where(Flag.CROSSTALK, is_found & is_chosen))
    # A pulse with no arrival behind it was the arrival, and must stay in the traces.
    tried_ms = recording.pieces.pulses_ms
    pulses_ms = np.where(np.arange(len(tried_ms))[:, None] < pulses, tried_ms, np.nan)
    recording = recording.without_crosstalk(pulses_ms, settings)
    centre_ms, _, divided = _made_physical(
        recording, _Track(centre_ms, [], divided), offset_m, settings
    )
    recording = recording.flagged(flag_where(Flag.INCONSISTENT, divided))
    corridor = Corridor.around(centre_ms + settings.lead_ms, settings.width_ms)
    return corridor._replace(flags=recording.flags, pulses_ms=pulses_ms)


def _made_physical(
    recording: Recording, first: _Track, offset_m: np.ndarray, settings: Settings
) -> _Track:
    """Track again the gathers whose times cannot be those of a first arrival.

    Other gathers are left alone, so the ceiling moves no pick while speeds stay under it.
    """
    possible_ms, earliest_ms = physical_limits(recording, first.time_ms, offset_m, settings)
    is_broken = np.isfinite(possible_ms) | np.isfinite(earliest_ms)
    if not is_broken.any():
        return first
    earliest_ms = np.fmax(earliest_ms, recording.earliest_ms)
    recording = replace(recording, possible_ms=possible_ms, earliest_ms=earliest_ms)
    track = _follow(recording, is_broken & recording.usable(settings), offset_m, settings)
    time_ms = np.where(is_broken, track.time_ms, first.time_ms)
    return _Track(time_ms, track.panels, np.where(is_broken, track.is_divided, first.is_divided))


def _pulse_times(track: _Track, offset_m: np.ndarray, is_second: bool, gathers: int) -> np.ndarray:
    pulse_ms = np.full(gathers, np.nan)
    for panel in track.panels:
        pulse_ms = np.fmin(pulse_ms, find_pulses(panel, track.time_ms, offset_m, is_second))
        if not is_second:
            pulse_ms = np.fmin(pulse_ms, find_triggers(panel))
    return pulse_ms


def _follow(
    recording: Recording, is_chosen: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> _Track:
    """Track the gathers that have chosen traces."""
    batch, parameters, sizes = recording.batch, settings.parameters, np.diff(recording.batch.bounds)
    selected, counts = np.empty(len(batch), np.int64), np.empty(len(sizes), np.int64)
    splits, has_offset = np.empty(len(sizes), np.int64), is_chosen & settings.has_shot
    select_traces(
        offset_m, has_offset, batch.bounds, parameters.selection, selected, counts, splits
    )
    time_ms, is_unsettled, panels = np.full(len(batch), np.nan), counts == 0, []
    if counts.any():
        bounds, rule = np.append(0, np.cumsum(counts)), parameters.by_offset
        traces, sides = (
            selected[: bounds[-1]],
            np.stack([batch.bounds[:-1], splits, batch.bounds[1:]], 1),
        )
        moveout = offset_moveout(offset_m[traces], bounds)
        panel = score_traces(recording, traces, bounds, settings, moveout)
        time_ms, strayed = follow_offsets(
            panel, offset_m, sides, np.nan_to_num(recording.possible_ms)
        )
        collected = panel.by_gather(panel.score_near(time_ms[panel.traces]))
        is_unsettled |= collected < rule.explained * panel.by_gather(panel.scores.max(axis=1))
        is_unsettled |= strayed > rule.stray_share * collected
        recording = recording.flagged(panel.flags, panel.traces)
        panels.append(panel)
    is_chosen, divided = is_chosen & np.repeat(is_unsettled, sizes), np.zeros(len(batch), bool)
    lacks_curve = np.logical_or.reduceat(is_chosen & np.isnan(time_ms), batch.bounds[:-1])
    # Only gathers that lack a curve need a spread guessed, so they get a panel of their own.
    for is_member in (~lacks_curve, lacks_curve):
        traces = np.flatnonzero(is_chosen & np.repeat(is_member, sizes))
        if len(traces):
            curve_ms = time_ms[traces]
            time_ms[traces], panel = _follow_lines(recording, traces, curve_ms, settings)
            divided[traces] = is_divided(panel, time_ms[traces], curve_ms)
            panels.append(panel)
    for panel in [] if settings.is_zero_phase else panels:  # side lobes would pass for a rival
        divided |= np.repeat(panel.has_rival(time_ms[panel.traces]), sizes)
    return _Track(time_ms, panels, divided)


def _follow_lines(
    recording: Recording, traces: np.ndarray, curve_ms: np.ndarray, settings: Settings
) -> tuple[np.ndarray, ScorePanel]:
    """Follow these traces in order, and keep the better of that path and their curve."""
    batch, lines = recording.batch, np.unique(np.searchsorted(traces, recording.lines))
    step_ms = np.nan_to_num(np.diff(curve_ms, prepend=np.nan))
    moveout = Moveout.around(lines, step_ms, settings.period_ms)
    panel = score_traces(
        recording, traces, np.searchsorted(traces, batch.bounds), settings, moveout
    )
    path_ms = follow_order(panel, lines, step_ms)
    is_guessed = np.isnan(curve_ms)
    if settings.has_shot and is_guessed.any():
        guess_ms = guess_spreads(panel, path_ms, len(batch))
        curve_ms = np.where(is_guessed, guess_ms, curve_ms)
    return better_of(panel, lines, path_ms, curve_ms, is_guessed), panel


def _known_offsets(batch: Batch) -> np.ndarray:
    """The offsets, with missing and absurd ones filled from the traces on either side."""
    is_known = batch.offset_m <= LONGEST_OFFSET_M
    if is_known.all():
        return batch.offset_m
    known_m, between_m = np.where(is_known, batch.offset_m, np.nan), np.empty(len(batch))
    interpolate_gaps(known_m, batch.bounds, len(batch), between_m, np.empty(len(batch)))
    return np.where(is_known, known_m, between_m)
