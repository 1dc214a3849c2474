"""Follows the first arrival through an event panel, with the traveltime curve as a check."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.kernels.running import running_mean, running_median
from fbpick.picking.corridor.tracking.event_panel import EventPanel
from fbpick.picking.receiver_lines import bounds_among
from fbpick.picking.settings import Settings
from fbpick.traveltime.concave import fit_traveltimes

# The event network's times are good to about half a period.
_SAME_EVENT_PERIODS = 0.75
_REACH_PERIODS = 1.5
_DIP_HALF_WINDOW = 3
_FEWEST_SURE_TIMES = 3
_SECOND_EVENT_PROBABILITY = 0.01


class Spreads(NamedTuple):
    """The geometry of a panel's traces."""

    offset_m: np.ndarray  # NaN all through a gather whose offsets say nothing of its times
    fastest_ms: np.ndarray  # the time at the ceiling's speed; NaN where unknown
    sides: np.ndarray  # for each gather: its first trace, the first past its source, and its end


class Track(NamedTuple):
    """Arrays have one entry for each trace of the panel."""

    time_ms: np.ndarray
    probability: np.ndarray  # that the first arrival is the event at that time
    within_reach: np.ndarray  # that it is near enough for the timing network to find


def follow(panel: EventPanel, spreads: Spreads, settings: Settings) -> Track:
    """Find a supple path, fit the curve to it, and find a stiffer path that keeps to its dips."""
    rule = settings.parameters.path
    period_ms = settings.period_ms
    scores = panel.scores(settings)
    bin_ms = panel.bin_times_ms()
    # A late trigger makes a right time look impossible, so such times are only discounted.
    soonest_ms = np.fmax(spreads.fastest_ms, settings.shot_ms) - period_ms
    scores -= np.float32(rule.impossible_cost) * (bin_ms < soonest_ms[:, None])

    time_ms = panel.best_path(scores, 0.0, rule.first_cost, settings)
    curve_ms = fitted_curve(panel, time_ms, spreads, settings)
    has_curve = np.isfinite(curve_ms)
    step_ms = np.where(has_curve, np.diff(curve_ms, prepend=0), _dips(time_ms, panel.lines))
    # Statics are free. Beyond them, the cost of leaving the curve grows to a limit.
    apart = np.abs(bin_ms - np.nan_to_num(curve_ms).astype(np.float32)[:, None]) / period_ms
    straying = np.clip(apart / np.float32(rule.longest_static) - 0.5, 0, 1)
    scores -= straying * (has_curve * rule.stray_cost).astype(np.float32)[:, None]

    time_ms = panel.best_path(scores, np.nan_to_num(step_ms), rule.second_cost, settings)
    event = panel.verdicts.around(time_ms, _SAME_EVENT_PERIODS)
    time_ms += (event.mean_ms - time_ms) * np.minimum(event.probability / rule.least_probability, 1)
    probability = panel.verdicts.around(time_ms, _SAME_EVENT_PERIODS).probability
    # A path can slide from one event to another across traces that show neither.
    within_reach = panel.verdicts.around(time_ms, _REACH_PERIODS).probability
    sure = np.flatnonzero(within_reach > 0.5)
    is_second = np.zeros(len(time_ms), bool)
    if len(sure):
        lines = bounds_among(sure, panel.lines)
        is_second[sure] = _is_behind_a_jump(
            time_ms[sure], probability[sure], spreads.offset_m[sure], lines, settings
        )
    # Where two events share a line, at most one is the first arrival.
    most = np.where(is_second, _SECOND_EVENT_PROBABILITY, 1)
    return Track(
        time_ms=time_ms,
        probability=np.minimum(probability, most),
        within_reach=np.minimum(within_reach, most),
    )


def smoothed(time_ms: np.ndarray, lines: np.ndarray, settings: Settings) -> np.ndarray:
    """The times without their jitter, so that the timing network sees the traces' own statics."""
    smooth_ms = np.empty(len(time_ms))
    running_mean(time_ms, lines, 2, settings.period_ms / 3, smooth_ms)
    return smooth_ms


def fitted_curve(
    panel: EventPanel, time_ms: np.ndarray, spreads: Spreads, settings: Settings
) -> np.ndarray:
    """The concave curve through each gather's sure times; NaN unless it explains most of them."""
    rule = settings.parameters.path
    has_offset = np.isfinite(spreads.offset_m)
    curve = np.full(len(time_ms), np.nan)
    if not has_offset.any():
        return curve
    probability = panel.verdicts.around(time_ms, _SAME_EVENT_PERIODS).probability
    # Beyond the last sure time the curve runs straight on, rather than follow the noise.
    weight = np.maximum(2 * probability - 1, 0) * has_offset
    periods = time_ms / settings.period_ms
    fit = settings.parameters.traveltime_fit
    fit_traveltimes(spreads.offset_m, periods, weight, spreads.sides, fit, curve)
    starts = spreads.sides[:, 0]
    is_near = np.abs(periods - curve) < rule.longest_static
    share = np.add.reduceat(weight * is_near, starts) / (np.add.reduceat(weight, starts) + TINY)
    has_enough = np.add.reduceat(weight, starts) > _FEWEST_SURE_TIMES
    is_explained = np.repeat(has_enough & (share > rule.explained), spreads.sides[:, 2] - starts)
    return np.where(is_explained, curve * settings.period_ms, np.nan)


def _is_behind_a_jump(
    time_ms: np.ndarray,
    probability: np.ndarray,
    offset_m: np.ndarray,
    lines: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """Whether each trace is in a run that lies far behind a sure run beside it.

    First-arrival time is continuous along the ground. Between neighbours it changes by at most the
    mean slowness to the earlier one times their step in offset, plus the statics of each.
    """
    step_ms = np.diff(time_ms, prepend=np.nan)
    step_ms[lines[:-1]] = np.nan
    earlier_ms = np.maximum(np.minimum(time_ms, np.roll(time_ms, 1)), settings.period_ms)
    nearer_m = np.minimum(offset_m, np.roll(offset_m, 1)) + TINY
    longest_ms = earlier_ms * np.abs(np.diff(offset_m, prepend=np.nan)) / nearer_m
    longest_ms += 3 * settings.parameters.path.longest_static * settings.period_ms
    jumps = np.flatnonzero(np.abs(step_ms) > longest_ms)
    if not len(jumps):
        return np.zeros(len(time_ms), bool)
    runs = np.union1d(lines, jumps)
    is_sure = np.add.reduceat(probability**2, runs[:-1]) > _FEWEST_SURE_TIMES
    after = np.searchsorted(runs, jumps)
    later = np.where(step_ms[jumps] > 0, after, after - 1)
    earlier = np.where(step_ms[jumps] > 0, after - 1, after)
    is_behind = np.zeros(len(is_sure), bool)
    is_behind[later[is_sure[earlier]]] = True
    return np.repeat(is_behind, np.diff(runs))


def _dips(time_ms: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The usual step in time from the trace before."""
    step_ms = np.diff(time_ms, prepend=np.nan)
    step_ms[lines[:-1]] = np.nan
    usual_ms = np.empty(len(time_ms))
    running_median(step_ms, lines, _DIP_HALF_WINDOW, usual_ms)
    return usual_ms
