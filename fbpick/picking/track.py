"""Stages 2 and 3 for refractions: follow the first arrival across each gather, and centre on it.

The arrival is first followed by offset, on a few scouts. Only a gather that this explains badly
(rough topography, wrong or missing geometry) is read whole and followed in trace order.
"""

import numpy as np

from fbpick.kernels.neighbours import interpolate_gaps
from fbpick.kernels.scouts import choose_scouts
from fbpick.picking.by_offset import follow_offsets, guess_spreads
from fbpick.picking.by_order import follow_order, keep_better
from fbpick.picking.crosstalk import find_pulses, find_triggers, has_arrival
from fbpick.picking.recording import Recording, usable
from fbpick.picking.scout import Evidence, scout
from fbpick.picking.state import Settings
from fbpick.picks import Flag
from fbpick.units import LONGEST_OFFSET_M

# A trend that collects less than this share of the scouts' best scores gets a second opinion.
_WELL_EXPLAINED = 0.55
# So does one that the path strays from for this share of its score.
_STRAY_SHARE = 0.07
_MOST_PULSES = 3


def track(recording: Recording, lines: np.ndarray, settings: Settings) -> None:
    """Set the corridor's centre, and have the recording cancel any crosstalk that misleads."""
    batch, state, offset_m = recording.batch, recording.state, _known_offsets(recording)
    is_chosen, sizes = usable(state, settings), np.diff(batch.bounds)
    centre_ms, evidences = _follow(recording, is_chosen, offset_m, lines, settings)
    found_ms, kept = centre_ms, np.zeros(len(batch), np.int64)
    for tried in range(_MOST_PULSES if settings.has_shot else 0):
        pulse_ms = np.full(len(sizes), np.nan)
        for evidence in evidences:
            pulse_ms = np.fmin(pulse_ms, find_pulses(evidence, found_ms, offset_m, tried > 0))
            if not tried:
                pulse_ms = np.fmin(pulse_ms, find_triggers(evidence))
        is_chosen = np.repeat(np.isfinite(pulse_ms), sizes) & usable(state, settings)
        if not is_chosen.any():
            break
        recording.cancel(np.vstack([recording.pulses_ms, np.repeat(pulse_ms, sizes)]))
        found_ms, evidences = _follow(recording, is_chosen, offset_m, lines, settings)
        for evidence in evidences:
            is_found = np.repeat(has_arrival(evidence, found_ms, pulse_ms), sizes)
            centre_ms[is_found], kept[is_found] = found_ms[is_found], tried + 1
            state.mark(Flag.CROSSTALK, is_found & is_chosen)
    # A pulse with no arrival behind it was the arrival.
    is_arrival = np.arange(len(recording.pulses_ms))[:, None] >= kept
    if np.isfinite(recording.pulses_ms[is_arrival]).any():
        recording.cancel(np.where(is_arrival, np.nan, recording.pulses_ms))
    state.centre_ms[:] = centre_ms + settings.lead_ms


def _follow(
    recording: Recording,
    is_chosen: np.ndarray,
    offset_m: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
) -> tuple[np.ndarray, list[Evidence]]:
    """The arrival's rough time in each gather that has chosen traces, and the evidence for it."""
    batch = recording.batch
    scouts, counts = np.empty(len(batch), np.int64), np.empty(len(batch.bounds) - 1, np.int64)
    begins_side = np.zeros(len(batch) + 1, bool)
    begins_side[batch.bounds] = True
    choose_scouts(
        offset_m, is_chosen & settings.has_shot, batch.bounds, scouts, counts, begins_side
    )
    centre_ms, is_unsettled, evidences = np.full(len(batch), np.nan), counts == 0, []
    if counts.any():
        bounds = np.append(0, np.cumsum(counts))
        evidence = scout(recording, scouts[: bounds[-1]], bounds, settings)
        strayed = follow_offsets(evidence, offset_m, np.flatnonzero(begins_side), centre_ms)
        collected = evidence.by_gather(evidence.score_near(centre_ms[evidence.traces]))
        is_unsettled |= collected < _WELL_EXPLAINED * evidence.by_gather(
            evidence.scores.max(axis=1)
        )
        is_unsettled |= strayed > _STRAY_SHARE * collected
        evidences.append(evidence)
    is_chosen = is_chosen & np.repeat(is_unsettled, np.diff(batch.bounds))
    lacks_trend = np.logical_or.reduceat(is_chosen & np.isnan(centre_ms), batch.bounds[:-1])
    # Guessing a spread rules out cells, so gathers that need no guess keep their evidence apart.
    for is_member in (~lacks_trend, lacks_trend):
        traces = np.flatnonzero(is_chosen & np.repeat(is_member, np.diff(batch.bounds)))
        if len(traces):
            evidences.append(_second_opinion(recording, traces, lines, settings, centre_ms))
    return centre_ms, evidences


def _second_opinion(
    recording: Recording,
    traces: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
    centre_ms: np.ndarray,
) -> Evidence:
    """Follow these traces in order, and improve `centre_ms` with what that finds."""
    evidence = scout(recording, traces, np.searchsorted(traces, recording.batch.bounds), settings)
    runs = np.unique(np.searchsorted(traces, lines))
    guide_ms = np.nan_to_num(np.diff(centre_ms[traces], prepend=np.nan))
    time_ms = follow_order(evidence, runs, guide_ms)
    is_blind = np.isnan(centre_ms[traces])
    if settings.has_shot and is_blind.any():
        guess_spreads(evidence, time_ms, centre_ms)
    keep_better(evidence, runs, time_ms, is_blind, centre_ms)
    return evidence


def _known_offsets(recording: Recording) -> np.ndarray:
    """The offsets, with missing and absurd ones filled from the traces on either side."""
    batch = recording.batch
    is_known = batch.offset_m <= LONGEST_OFFSET_M
    if is_known.all():
        return batch.offset_m
    known_m, between_m = np.where(is_known, batch.offset_m, np.nan), np.empty(len(batch))
    interpolate_gaps(known_m, batch.bounds, len(batch), between_m, np.empty(len(batch)))
    return np.where(is_known, known_m, between_m)
