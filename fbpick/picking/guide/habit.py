"""Works out the polarity, phase, shift and event that best reproduce the guide picks.

Each candidate setting picks the guided traces. For misfits `r`, weights `w`, a shift `m` and a
scatter `s`, its cost is the negative log posterior under Student's t with three degrees of freedom:

    -sum(w ln((1 + ((r - m) / s)^2 / 3)^-2 / s + guide.wild)) + 2 ln(1 + (m / guide.shift)^2 / 3)

Times are in periods. `guide.wild` bounds a misfit's cost, so wild picks favour no candidate.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fbpick.picking.calibration.excerpts import excerpts, gathers_of
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.ground_order import in_ground_order
from fbpick.picking.guide.event import event_bounds
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.picks import Status
from fbpick.traces.batch import Batch

_PHASES = ("onset", "peak", "trough", "zero-crossing")
_NEIGHBOURS = 64  # traces to each side of a guide pick that are picked with it
_FEWEST_PICKS = 3
# What calibration finds for one event, and must find again for another.
_OF_THE_EVENT = (
    "pick.period_ms",
    "pick.polarity",
    "pick.window_ms",
    "pick.long_window_ms",
    "condition.band_hz",
    "condition.taper_ms",
    "corridor.width_ms",
    "corridor.trend",
)
_GUIDE = "guide_ms"  # rides with the headers through sorting and cutting


class Habit(NamedTuple):
    """What the guide picks show."""

    changes: dict[str, Any]  # to the config
    trace: np.ndarray  # in the file, of each guide pick that was tried
    misfit_before_ms: np.ndarray  # guide minus automatic; NaN where there is no automatic pick
    misfit_ms: np.ndarray  # the same with the changes
    is_contradicting: np.ndarray  # on another lobe or event than the rest, and not learned from


class _Trial(NamedTuple):
    changes: dict[str, Any]
    cost: float
    misfit_ms: np.ndarray  # less the shift


def learn_habit(
    gathers: Iterable[tuple[Batch, np.ndarray]], settings: Settings, fixed: Collection[str] = ()
) -> Habit:
    """Learn from single gathers, each with a guide time or NaN for each of its traces.

    `settings` are calibrated. The keys in `fixed` were set by the user, and stay.
    """
    batches = excerpts(
        (
            in_ground_order(replace(batch, headers=batch.headers | {_GUIDE: time_ms}))[0]
            for batch, time_ms in gathers
            if np.isfinite(time_ms).any()
        ),
        _around_guides,
    )
    if not batches:
        return Habit({}, np.empty(0, np.int64), np.empty(0), np.empty(0), np.empty(0, bool))
    guide_ms, trace = (
        np.concatenate([b.headers[key] for b in batches]) for key in (_GUIDE, "trace")
    )
    is_guided = np.isfinite(guide_ms)
    period_ms = settings.period_ms
    wild_ms = settings.parameters.guide.same_cycle * period_ms
    usual_ms, is_good = _picked(batches, settings)
    before_ms = (guide_ms - usual_ms)[is_guided]
    sizes = np.concatenate([np.diff(batch.bounds) for batch in batches])
    gather = np.repeat(np.arange(len(sizes)), sizes)[is_guided]
    weights = np.minimum(settings.parameters.guide.gather_picks / np.bincount(gather)[gather], 1)

    def best_with(event: dict[str, Any], weights: np.ndarray) -> _Trial:
        trials = []
        on_event = settings.but(event)
        for changes in _candidates(on_event, fixed):
            tried = event | changes
            time_ms = _picked(batches, settings.but(tried))[0] if tried else usual_ms
            misfit_ms = (guide_ms - time_ms)[is_guided]
            cost, shift_ms = _cost_and_shift(misfit_ms, weights, on_event, fixed)
            # The cost is of a density in periods, which must be the same periods for all trials.
            cost += weights.sum() * np.log(on_event.period_ms / period_ms)
            cost += settings.parameters.guide.change * (bool(changes) + bool(event))
            if shift_ms:
                tried["pick.shift_ms"] = round(settings.config.pick.shift_ms + shift_ms, 3)
            trials.append(_Trial(tried, cost, misfit_ms - shift_ms))
        return min(trials, key=lambda trial: trial.cost)

    offset_m = np.concatenate([batch.offset_m for batch in batches])[is_guided]
    bounds = event_bounds(offset_m, guide_ms[is_guided], settings)
    may_bound = not bounds.keys() & set(fixed)
    choices: list[dict[str, Any]] = [{}]
    if may_bound and _is_elsewhere(batches, settings.but(bounds), usual_ms, is_good):
        choices.append(_event_settings(batches, settings, bounds, fixed))
    else:
        # Picks that were made to mend doubtful traces say little of how the good ones should lie.
        is_sure = is_good[is_guided]
        is_telling = (is_sure.sum() >= _FEWEST_PICKS) | (np.abs(before_ms) < period_ms / 4)
        weights *= np.where(is_sure, 1, settings.parameters.guide.doubtful_weight * is_telling)
    best = min((best_with(each, weights) for each in choices), key=lambda trial: trial.cost)
    event_period_ms = best.changes.get("pick.period_ms", period_ms)
    is_matched = np.abs(best.misfit_ms) < wild_ms * event_period_ms / period_ms
    if (
        np.count_nonzero(weights * is_matched) < _FEWEST_PICKS
        or 2 * weights @ is_matched < weights.sum()
    ):
        best = _Trial({}, 0, before_ms)
        is_matched = np.abs(before_ms) < wild_ms
    is_contradicting = np.isfinite(best.misfit_ms) & ~is_matched
    return Habit(best.changes, trace[is_guided], before_ms, best.misfit_ms, is_contradicting)


def _around_guides(batch: Batch) -> list[tuple[int, int]]:
    """One run of traces from before the first guide pick to after the last."""
    guided = np.flatnonzero(np.isfinite(batch.headers[_GUIDE]))
    return [(max(guided[0] - _NEIGHBOURS, 0), min(guided[-1] + _NEIGHBOURS + 1, len(batch)))]


def _picked(batches: list[Batch], settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The time of each trace, and whether it is good."""
    picks = [pick_batch(batch, settings).picks for batch in batches]
    status = np.concatenate([each._status for each in picks])
    return np.concatenate([each.time_ms for each in picks]), status == Status.GOOD


def _event_settings(
    batches: list[Batch], settings: Settings, bounds: dict[str, Any], fixed: Collection[str]
) -> dict[str, Any]:
    """The bounds, with the period and the polarity that the networks find within them."""
    free = [key for key in _OF_THE_EVENT if key not in fixed]
    unresolved = settings.but(bounds | dict.fromkeys(free, "auto"))
    config = calibrate(lambda: gathers_of(batches), unresolved).config
    changed = (key for key in free if config.value(key) != settings.config.value(key))
    return bounds | {key: config.value(key) for key in changed}


def _candidates(settings: Settings, fixed: Collection[str]) -> list[dict[str, Any]]:
    """The changes of polarity and phase to try, starting with none."""
    pick = settings.config.pick
    polarities: list[dict[str, Any]] = [{}]
    if "pick.polarity" not in fixed and (settings.is_coherent or pick.polarity != "mixed"):
        # A person who follows a lobe of one sign follows it whatever lobe comes before.
        rule = {} if "pick.reversed_shots" in fixed else {"pick.reversed_shots": "ignore"}
        others = (name for name in ("positive", "negative") if name != pick.polarity)
        polarities += [{"pick.polarity": name} | rule for name in others]
    phases: list[dict[str, Any]] = [{}]
    if "pick.phase" not in fixed:
        phases += [{"pick.phase": name} for name in _PHASES if name != pick.phase]
    return [polarity | phase for polarity, phase in product(polarities, phases)]


def _is_elsewhere(
    batches: list[Batch], bounded: Settings, time_ms: np.ndarray, is_good: np.ndarray
) -> bool:
    """Whether a third of the unguided picks lie outside the bounds; of the good ones, if many are."""
    recordings = [open_recording(batch, bounded) for batch in batches]
    is_outside = time_ms < np.concatenate([each.earliest_ms for each in recordings])
    is_outside |= time_ms > np.concatenate([each.latest_ms for each in recordings])
    return bool(3 * is_outside[is_good | (4 * is_good.mean() < 1)].mean() > 1)


def _cost_and_shift(
    misfit_ms: np.ndarray, weights: np.ndarray, settings: Settings, fixed: Collection[str]
) -> tuple[float, float]:
    """The module's cost, summed in probability over shifts and scatters; and the shift to apply.

    The shift is the posterior mean `m`, shrunk by `1 - (variance / m^2)^2`, so that chance alone
    moves no pick.
    """
    rule = settings.parameters.guide
    shifts = np.zeros(1) if "pick.shift_ms" in fixed else np.linspace(-1, 1, 201)
    sizes = np.nan_to_num(misfit_ms / settings.period_ms - shifts[:, None], nan=np.inf)
    scatters = rule.scatter * 2.0 ** np.arange(-2, 2)[:, None, None]
    costs = -np.log((1 + (sizes / scatters) ** 2 / 3) ** -2 / scatters + rule.wild) @ weights
    costs += 2 * np.log1p((shifts / rule.shift) ** 2 / 3)
    odds = np.exp(costs.min() - costs).sum(axis=0)
    mean = np.average(shifts, weights=odds)
    variance = np.average((shifts - mean) ** 2, weights=odds)
    shift = mean - variance**2 / mean**3 if mean**2 > variance else 0.0
    return float(costs.min() - np.log(odds.sum())), round(float(shift * settings.period_ms), 3)
