"""Stages 2 and 3 for refractions: follow the first arrival across each gather, and centre on it.

The arrival is first followed by offset, on a few scouts. Only a gather that this explains badly
(rough topography, wrong or missing geometry) is read whole and followed in trace order.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fbpick.kernels.neighbours import interpolate_gaps, running_mean, running_median
from fbpick.kernels.scouts import FEWEST_ON_A_SIDE, choose_scouts
from fbpick.kernels.trend import fit_trends
from fbpick.picking.condition import Recording, usable
from fbpick.picking.crosstalk import find_pulses, has_arrival
from fbpick.picking.scout import Evidence, scout
from fbpick.picking.state import Settings
from fbpick.picks import Flag
from fbpick.units import LONGEST_OFFSET_M

# What a path pays for each period that it strays from one trace to the next, and at most.
_OFFSET_COST = 1.4
_OFFSET_CAP = 12.0
_ORDER_COST = 0.36
_ORDER_CAP = 25.0
_FAINT_STIFFNESS = 3.0
_STEERED_COST = 3.5
# Between traces, time grows as about this power of offset; the guess is weaker over a long step.
_OFFSET_POWER = 0.42
_LONG_STEP_DISCOUNT = 1.0
_WEIGHT_POWER = 1.6
_LEAST_WEIGHT = 0.017
_SLOPE_REACH = 3
_SMOOTHING_REACH = 2
# A trend that collects less than this share of the scouts' best scores gets a second opinion.
_WELL_EXPLAINED = 0.55
# So does one that the path leaves by this much, for this share of its score.
_STRAY_PERIODS = 0.75
_STRAY_SHARE = 0.13
# The second opinion stands where it scores this much more, over so many traces on either side.
_CLEARLY_BETTER = 0.12
_JUDGING_REACH = 5
# Only where geometry explains this little may the arrival be far later than the trend.
_UNEXPLAINED = 0.92
_FEWEST_IN_SPREAD = 6
_MOST_PULSES = 3
_LONGEST_STATIC_PERIODS = 2.8


def track(recording: Recording, lines: np.ndarray, settings: Settings) -> None:
    """Set the corridor's centre."""
    batch, state, offset_m = recording.batch, recording.state, _known_offsets(recording)
    is_chosen, ignored_ms = usable(state, settings), np.empty((0, len(batch)))
    centre_ms, evidences = _follow(recording, is_chosen, offset_m, lines, settings, ignored_ms)
    found_ms, sizes = centre_ms, np.diff(batch.bounds)
    for tried in range(_MOST_PULSES if settings.has_shot else 0):
        pulse_ms = np.full((2, len(sizes)), np.nan)
        for evidence in evidences:
            pulse_ms = np.fmin(pulse_ms, find_pulses(evidence, found_ms, offset_m, tried > 0))
        is_chosen = np.repeat(np.isfinite(pulse_ms[0]), sizes) & usable(state, settings)
        if not is_chosen.any():
            break
        ignored_ms = np.concatenate([ignored_ms, np.repeat(pulse_ms, sizes, axis=1)])
        found_ms, evidences = _follow(recording, is_chosen, offset_m, lines, settings, ignored_ms)
        for evidence in evidences:
            is_found = np.repeat(has_arrival(evidence, found_ms, pulse_ms), sizes)
            centre_ms[is_found] = found_ms[is_found]
            state.mark(Flag.CROSSTALK, is_found & is_chosen)
    is_hidden = ((centre_ms > ignored_ms[::2]) & (centre_ms < ignored_ms[1::2])).any(axis=0)
    state.mark(Flag.INCONSISTENT, is_hidden & state.has(Flag.CROSSTALK))
    state.centre_ms[:] = centre_ms + settings.lead_ms


def _follow(
    recording: Recording,
    is_chosen: np.ndarray,
    offset_m: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
    ignored_ms: np.ndarray,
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
        evidence = scout(recording, scouts[: bounds[-1]], bounds, settings, ignored_ms)
        strayed = _by_offset(evidence, offset_m, np.flatnonzero(begins_side), centre_ms)
        collected = evidence.by_gather(evidence.score_near(centre_ms[evidence.traces]))
        is_unsettled |= collected < _WELL_EXPLAINED * evidence.by_gather(
            evidence.scores.max(axis=1)
        )
        is_unsettled |= strayed > _STRAY_SHARE * collected
        evidences.append(evidence)
    traces = np.flatnonzero(np.repeat(is_unsettled, np.diff(batch.bounds)) & is_chosen)
    if len(traces):
        bounds = np.searchsorted(traces, batch.bounds)
        evidence = scout(recording, traces, bounds, settings, ignored_ms)
        runs = np.unique(np.searchsorted(traces, lines))
        time_ms = in_trace_order(
            evidence, runs, partial(evidence.first_path, stiffer=_FAINT_STIFFNESS)
        )
        if settings.has_shot and np.isnan(centre_ms[traces]).any():
            _guess_spreads(evidence, time_ms, centre_ms)
        _keep_better(evidence, runs, time_ms, centre_ms)
        evidences.append(evidence)
    return centre_ms, evidences


def _known_offsets(recording: Recording) -> np.ndarray:
    """The offsets, with missing and absurd ones filled from the traces on either side."""
    batch = recording.batch
    is_known = batch.offset_m <= LONGEST_OFFSET_M
    if is_known.all():
        return batch.offset_m
    known_m, between_m = np.where(is_known, batch.offset_m, np.nan), np.empty(len(batch))
    interpolate_gaps(known_m, batch.bounds, len(batch), between_m, np.empty(len(batch)))
    return np.where(is_known, known_m, between_m)


def _by_offset(
    evidence: Evidence, offset_m: np.ndarray, sides: np.ndarray, centre_ms: np.ndarray
) -> np.ndarray:
    """Fit trends to the best path; return the score that it collects away from them, by gather."""
    traces, sizes = evidence.traces, np.diff(evidence.bounds)
    offset = offset_m[traces]
    # The cushion keeps the ratio finite at the source.
    offset = offset + np.repeat(0.02 * evidence.by_gather(offset) / np.maximum(sizes, 1), sizes)
    ratio = np.roll(offset, 1) / offset
    cost = _OFFSET_COST / (1 + _LONG_STEP_DISCOUNT * np.abs(np.log(ratio))) ** 2
    time_ms = evidence.first_path(evidence.bounds, cost, _OFFSET_CAP, ratio**_OFFSET_POWER)
    periods, weight = np.zeros((2, len(offset_m)))
    periods[traces] = time_ms / evidence.period_ms
    score = evidence.score_near(time_ms)
    weight[traces] = score**_WEIGHT_POWER + _LEAST_WEIGHT
    trend = np.full(len(offset_m), np.nan)
    fit_trends(offset_m, periods, weight, sides, trend)
    np.copyto(centre_ms, trend * evidence.period_ms, where=np.isfinite(trend))
    return evidence.by_gather(score * (np.abs(periods - trend)[traces] > _STRAY_PERIODS))


def _guess_spreads(evidence: Evidence, time_ms: np.ndarray, centre_ms: np.ndarray) -> None:
    """Give gathers with no offsets the trend of an even spread, shot at the likelier of two places.

    Those are the trace with the earliest time, and the loudest.
    """
    traces, sizes = evidence.traces, np.diff(evidence.bounds)
    starts, counts = evidence.bounds[:-1][sizes > 0], sizes[sizes > 0]
    is_blind = np.isnan(centre_ms[traces]) & np.repeat(counts >= _FEWEST_IN_SPREAD, counts)
    best = np.full(len(sizes), -1.0)
    loudness = np.empty(len(traces))
    running_median(evidence.energy, evidence.bounds, 1, loudness)
    for farness in (time_ms, -loudness):
        is_nearest = farness == np.repeat(np.minimum.reduceat(farness, starts), counts)
        source = np.add.reduceat(traces * is_nearest, starts) / np.add.reduceat(is_nearest, starts)
        offset, trend_ms = np.zeros(len(centre_ms)), np.full(len(centre_ms), np.nan)
        offset[traces] = np.abs(traces - np.repeat(source, counts)) + 0.25
        is_split = (
            np.minimum(source - traces[starts], traces[starts + counts - 1] - source)
            >= FEWEST_ON_A_SIDE
        )
        sides = np.concatenate([traces[starts], np.ceil(source[is_split]), [len(centre_ms)]])
        _by_offset(evidence, offset, np.sort(sides).astype(np.int64), trend_ms)
        collected = evidence.by_gather(evidence.score_near(trend_ms[traces]))
        is_better = is_blind & np.repeat(collected > best, sizes)
        centre_ms[traces[is_better]], best = (
            trend_ms[traces[is_better]],
            np.maximum(collected, best),
        )


def in_trace_order(
    evidence: Evidence, runs: np.ndarray, path: Callable[..., np.ndarray]
) -> np.ndarray:
    """A path, then a stiffer one steered by its dip, then smoothed along that dip."""
    time_ms = path(runs, _ORDER_COST, _ORDER_CAP)
    step_ms = _dips(time_ms, runs)
    time_ms = evidence.best_path(runs, _STEERED_COST, _ORDER_CAP, step_ms=step_ms)
    # Whole cells keep the sum exact, so that one gather's result does not depend on another's.
    ramp = np.cumsum(np.rint(8 * _dips(time_ms, runs) / evidence.cell_ms))
    ramp_ms = (ramp - np.repeat(ramp[runs[:-1]], np.diff(runs))) * evidence.cell_ms / 8
    middle_ms, smooth_ms = np.empty((2, len(time_ms)))
    running_median(time_ms - ramp_ms, runs, _SMOOTHING_REACH, middle_ms)
    running_mean(middle_ms, runs, _SMOOTHING_REACH, evidence.period_ms / 2, smooth_ms)
    return np.where(np.repeat(np.diff(runs) > 3, np.diff(runs)), ramp_ms + smooth_ms, time_ms)


def _dips(time_ms: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """The usual step in time from the row before."""
    step_ms = np.diff(time_ms, prepend=np.nan)
    step_ms[runs[:-1]] = np.nan
    usual_ms, smooth_ms = np.empty((2, len(time_ms)))
    running_median(step_ms, runs, _SLOPE_REACH, usual_ms)
    running_mean(usual_ms, runs, 1, np.inf, smooth_ms)
    return np.nan_to_num(smooth_ms)


def _keep_better(
    evidence: Evidence,
    runs: np.ndarray,
    time_ms: np.ndarray,
    centre_ms: np.ndarray,
) -> None:
    """Take the trace-order times wherever they are clearly better than the trend's."""
    trend_ms = centre_ms[evidence.traces]
    own, trend = evidence.score_near(time_ms), evidence.score_near(trend_ms)
    around = np.empty((2, len(own)))
    for scores, means in zip((own, trend), around, strict=True):
        running_mean(scores.astype(np.float64), runs, _JUDGING_REACH, np.inf, means)
    is_lost = evidence.by_gather(trend) < _UNEXPLAINED * evidence.by_gather(own)
    later = (time_ms - trend_ms) / evidence.period_ms
    is_better = (later < _LONGEST_STATIC_PERIODS) & (around[0] > around[1] + _CLEARLY_BETTER)
    is_better |= np.repeat(is_lost, np.diff(evidence.bounds))
    centre_ms[evidence.traces] = np.where(is_better | np.isnan(trend_ms), time_ms, trend_ms)
