"""Tells an electrical pulse from an arrival: it reaches all channels at once, and has no coda."""

import numpy as np

from fbpick.picking.scout import Evidence

_FEWEST_TRACES = 6
_LEAST_SHARE = 0.35
_SAME_TIME_PERIODS = 0.3
# Traces at like offsets, as abreast of a shot off the line, share an arrival time anyway.
_LEAST_OFFSET_RATIO = 1.5
_PULSE_PERIODS = 1.0
# After a pulse, the energy falls to less than this share, within this long.
_CODA_SHARE = 0.16
_CODA_PERIODS = 3.0
_TRIGGER_CODA_SHARE = 0.15
_TRIGGER_SCORE = 0.7
_TRIGGER_SHARE = 0.25
_LEAST_SCORE = 0.18


def find_triggers(evidence: Evidence) -> np.ndarray:
    """Zero for each gather with energy at the shot instant on many channels; NaN for the others."""
    shot_ms = np.zeros(len(evidence.traces))
    coda = evidence.energy_after(shot_ms, 1.5, _CODA_PERIODS)
    is_brief = coda < _TRIGGER_CODA_SHARE * evidence.energy_after(shot_ms, 0, 0.5)
    is_rising = evidence.score_near(shot_ms - 0.4 * evidence.period_ms) > _TRIGGER_SCORE
    is_recorded = evidence.start_ms < evidence.period_ms / 2
    count = evidence.by_gather((is_brief | is_rising) & is_recorded)
    return np.where(count >= np.maximum(_TRIGGER_SHARE * np.diff(evidence.bounds), 4), 0.0, np.nan)


def find_pulses(
    evidence: Evidence, time_ms: np.ndarray, offset_m: np.ndarray, is_second: bool
) -> np.ndarray:
    """For each gather whose times follow a pulse, the time of that; NaN for the others.

    Where one pulse is known, a second is believed even if an arrival hides its end.
    """
    time_ms, period_ms = time_ms[evidence.traces], evidence.period_ms
    starts = np.arange(0.75, _CODA_PERIODS, 0.5)
    coda = np.min([evidence.energy_after(time_ms, start, start + 0.5) for start in starts], axis=0)
    is_brief = coda < (1 if is_second else _CODA_SHARE) * evidence.energy_after(time_ms, 0, 0.75)
    enough = np.maximum(_LEAST_SHARE * np.diff(evidence.bounds), _FEWEST_TRACES)
    at_ms = np.full(len(enough), np.nan)
    for gather in np.flatnonzero(evidence.by_gather(is_brief) >= enough):
        rows = np.arange(*evidence.bounds[gather : gather + 2])
        rows = rows[is_brief[rows]]
        rows = rows[_at_one_time(time_ms[rows], period_ms)]
        offsets = offset_m[evidence.traces[rows]]
        if len(rows) >= enough[gather] and not offsets.max() < _LEAST_OFFSET_RATIO * offsets.min():
            at_ms[gather] = time_ms[rows[len(rows) // 2]]
    return at_ms


def has_arrival(evidence: Evidence, time_ms: np.ndarray, pulse_ms: np.ndarray) -> np.ndarray:
    """Whether each gather, with its pulse cancelled, shows another event that has moveout.

    Where it does not, the pulse was the arrival after all.
    """
    time_ms, sizes = time_ms[evidence.traces], np.diff(evidence.bounds)
    is_apart = np.abs(time_ms - np.repeat(pulse_ms, sizes)) > _PULSE_PERIODS * evidence.period_ms
    is_clear = evidence.by_gather(evidence.score_near(time_ms) * is_apart) > _LEAST_SCORE * sizes
    for gather in np.flatnonzero(is_clear & (pulse_ms != 0)):
        rows = slice(*evidence.bounds[gather : gather + 2])
        is_clear[gather] = len(_at_one_time(time_ms[rows], evidence.period_ms)) < sizes[gather] / 2
    return is_clear


def _at_one_time(time_ms: np.ndarray, period_ms: float) -> np.ndarray:
    """The indices, in order of time, of the largest set of nearly equal times."""
    order = np.argsort(time_ms, kind="stable")
    ends = np.searchsorted(time_ms[order], time_ms[order] + _SAME_TIME_PERIODS * period_ms)
    first = int(np.argmax(ends - np.arange(len(ends))))
    return order[first : ends[first]]
