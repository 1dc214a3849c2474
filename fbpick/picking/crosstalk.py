"""Tells an electrical pulse from an arrival: it reaches all channels at once, and has no coda."""

import numpy as np

from fbpick.picking.scout import Evidence

_FEWEST_TRACES = 6
_LEAST_SHARE = 0.35
_SAME_TIME_PERIODS = 0.3
# Traces at like offsets, as abreast of a shot off the line, share an arrival time anyway.
_LEAST_OFFSET_RATIO = 1.5
_BEFORE_PERIODS = 0.6
_PULSE_PERIODS = 2.0
# After a pulse, the energy falls to less than this share.
_CODA_SHARE = 0.25
_LEAST_SCORE = 0.18


def find_pulses(
    evidence: Evidence, time_ms: np.ndarray, offset_m: np.ndarray, is_second: bool
) -> np.ndarray:
    """For each gather whose times follow a pulse, its start and stop; NaN for the others.

    Where one pulse is known, a second is believed even if an arrival hides its end.
    """
    time_ms, period_ms = time_ms[evidence.traces], evidence.period_ms
    coda = evidence.energy_after(time_ms, _PULSE_PERIODS, _PULSE_PERIODS + 1.5)
    is_brief = coda < (1 if is_second else _CODA_SHARE) * evidence.energy_after(time_ms, 0, 1)
    enough = np.maximum(_LEAST_SHARE * np.diff(evidence.bounds), _FEWEST_TRACES)
    at_ms = np.full(len(enough), np.nan)
    for gather in np.flatnonzero(evidence.by_gather(is_brief) >= enough):
        rows = np.arange(*evidence.bounds[gather : gather + 2])
        rows = rows[is_brief[rows]]
        rows = rows[_at_one_time(time_ms[rows], period_ms)]
        offsets = offset_m[evidence.traces[rows]]
        if len(rows) >= enough[gather] and not offsets.max() < _LEAST_OFFSET_RATIO * offsets.min():
            at_ms[gather] = time_ms[rows[len(rows) // 2]]
    return at_ms + period_ms * np.array([[-_BEFORE_PERIODS], [_PULSE_PERIODS]])


def has_arrival(evidence: Evidence, time_ms: np.ndarray, pulse_ms: np.ndarray) -> np.ndarray:
    """Whether each gather, with its pulse ignored, shows another event that has moveout.

    Where it does not, the pulse was the arrival after all.
    """
    time_ms, sizes = time_ms[evidence.traces], np.diff(evidence.bounds)
    is_apart = np.abs(time_ms - np.repeat(pulse_ms.mean(axis=0), sizes)) > np.repeat(
        np.ptp(pulse_ms, axis=0) / 2 + evidence.period_ms / 2, sizes
    )
    is_clear = evidence.by_gather(evidence.score_near(time_ms) * is_apart) > _LEAST_SCORE * sizes
    for gather in np.flatnonzero(is_clear):
        rows = slice(*evidence.bounds[gather : gather + 2])
        is_clear[gather] = len(_at_one_time(time_ms[rows], evidence.period_ms)) < sizes[gather] / 2
    return is_clear


def _at_one_time(time_ms: np.ndarray, period_ms: float) -> np.ndarray:
    """The indices, in order of time, of the largest set of nearly equal times."""
    order = np.argsort(time_ms, kind="stable")
    ends = np.searchsorted(time_ms[order], time_ms[order] + _SAME_TIME_PERIODS * period_ms)
    first = int(np.argmax(ends - np.arange(len(ends))))
    return order[first : ends[first]]
