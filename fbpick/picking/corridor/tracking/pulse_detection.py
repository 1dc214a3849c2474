"""Tells an electrical pulse from an arrival: it reaches all channels at once, and has no coda."""

import numpy as np

from fbpick.picking.corridor.tracking.score_panel import ScorePanel

FEWEST_TRACES = 6
# The shortest window that averages out the phase of a wave.
_WINDOW_PERIODS = 0.5


def find_triggers(panel: ScorePanel) -> np.ndarray:
    """Zero for each gather with an onset at the shot instant on many channels; NaN for the others."""
    shot_ms, pulse = np.zeros(len(panel.traces)), panel.parameters.pulse
    is_rising = panel.score_near(shot_ms - panel.period_ms / 2) > pulse.trigger_score
    is_recorded = panel.start_ms < panel.period_ms / 2
    count = panel.by_gather(is_rising & is_recorded)
    return np.where(count >= np.maximum(pulse.trace_share * np.diff(panel.bounds), 4), 0.0, np.nan)


def find_pulses(
    panel: ScorePanel, time_ms: np.ndarray, offset_m: np.ndarray, is_second: bool
) -> np.ndarray:
    """For each gather whose times follow a pulse, the time of that; NaN for the others.

    Where one pulse is known, a second is believed even if an arrival hides its end.
    """
    time_ms, period_ms = time_ms[panel.traces], panel.period_ms
    pulse = panel.parameters.pulse
    starts = np.arange(pulse.head, pulse.coda, _WINDOW_PERIODS)
    coda = np.min(
        [panel.energy_after(time_ms, start, start + _WINDOW_PERIODS) for start in starts], axis=0
    )
    is_brief = coda < (1 if is_second else pulse.coda_share) * panel.energy_after(
        time_ms, 0, pulse.head
    )
    enough = np.maximum(pulse.trace_share * np.diff(panel.bounds), FEWEST_TRACES)
    at_ms = np.full(len(enough), np.nan)
    for gather in np.flatnonzero(panel.by_gather(is_brief) >= enough):
        members = np.arange(*panel.bounds[gather : gather + 2])
        members = members[is_brief[members]]
        members = members[at_one_time(time_ms[members], pulse.same_time * period_ms)]
        offsets = offset_m[panel.traces[members]]
        if (
            len(members) >= enough[gather]
            and not offsets.max() < pulse.offset_ratio * offsets.min()
        ):
            at_ms[gather] = time_ms[members[len(members) // 2]]
    return at_ms


def has_arrival(panel: ScorePanel, time_ms: np.ndarray, pulse_ms: np.ndarray) -> np.ndarray:
    """Whether each gather, with its pulse cancelled, shows another event that has moveout.

    Where it does not, the pulse was the arrival after all.
    """
    time_ms, sizes = time_ms[panel.traces], np.diff(panel.bounds)
    pulse = panel.parameters.pulse
    is_apart = np.abs(time_ms - np.repeat(pulse_ms, sizes)) > panel.period_ms
    is_clear = panel.by_gather(panel.score_near(time_ms) * is_apart) > pulse.arrival_score * sizes
    for gather in np.flatnonzero(is_clear & (pulse_ms != 0)):
        members = slice(*panel.bounds[gather : gather + 2])
        is_clear[gather] = (
            len(at_one_time(time_ms[members], pulse.same_time * panel.period_ms))
            < sizes[gather] / 2
        )
    return is_clear


def at_one_time(time_ms: np.ndarray, within_ms: float) -> np.ndarray:
    """The indices, in order of time, of the largest set of nearly equal times."""
    order = np.argsort(time_ms, kind="stable")
    ends = np.searchsorted(time_ms[order], time_ms[order] + within_ms)
    first = int(np.argmax(ends - np.arange(len(ends))))
    return order[first : ends[first]]
