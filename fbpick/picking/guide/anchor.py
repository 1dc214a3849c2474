"""Puts guide picks in the table unchanged, and ties the picks beside them to them."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.picking.conditioning.components import leaders
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.ground_order import ground_order_of, in_ground_order
from fbpick.picking.quality.columns import gravest_only
from fbpick.picking.results import Prior, flag_where, has_flag
from fbpick.picking.second_pass import is_recorded, revised
from fbpick.picking.settings import Settings
from fbpick.picks import TIME_DECIMALS, Flag, Picks, Status
from fbpick.traces.batch import Batch


class Guide(NamedTuple):
    """What a person said of each trace of a batch."""

    time_ms: np.ndarray  # NaN for no pick
    is_rejected: np.ndarray  # not to be picked


def follow_guide(batch: Batch, picks: Picks, guide: Guide, settings: Settings) -> Picks:
    """The picks with the guide's in their place. Gathers without any are left as they are."""
    if not (np.isfinite(guide.time_ms) | guide.is_rejected).any():
        return picks
    batch, place = in_ground_order(batch)
    order = ground_order_of(place)
    picks = picks._chosen(order)
    guide = Guide(*(column[order] for column in guide))
    recording = open_recording(batch, settings)
    lines = recording.lines
    is_guided = np.isfinite(guide.time_ms)
    moved_ms = np.zeros(len(batch))
    prior_ms = np.full(len(batch), np.nan)
    is_contradicted = np.zeros(len(batch), bool)
    for line in np.unique(np.searchsorted(lines, np.flatnonzero(is_guided), side="right")):
        on = slice(lines[line - 1], lines[line])
        times_ms = guide.time_ms[on], picks.time_ms[on]
        moved_ms[on] = _shared_difference(*times_ms, settings)
        prior_ms[on], is_contradicted[on] = _corrections(*times_ms, batch.offset_m[on], settings)
    is_contradicted |= np.abs(moved_ms) > _other_lobe_ms(settings)
    is_contradicted &= picks._status == Status.GOOD
    picks = replace(
        picks,
        time_ms=(picks.time_ms + moved_ms).round(TIME_DECIMALS),
        _status=np.where(is_contradicted, np.uint8(Status.DOUBTFUL), picks._status),
        _flags=picks._flags | flag_where(Flag.CONTRADICTED, is_contradicted),
        # Either the pick or the guide pick beside it is wrong.
        confidence=np.where(is_contradicted, np.minimum(picks.confidence, 0.5), picks.confidence),
    )
    is_wanted = is_recorded(recording, prior_ms) & ~has_flag(picks._flags, Flag.EXCLUDED)
    if is_wanted.any() and leaders(batch, settings.config.input.components) is None:
        uncertainty_ms = np.full(len(batch), settings.parameters.guide.scatter * settings.period_ms)
        picks = revised(recording, picks, Prior(prior_ms, uncertainty_ms), is_wanted, settings)
    return _with_guide(picks, guide, settings)._chosen(place)


def _shared_difference(guide_ms: np.ndarray, time_ms: np.ndarray, settings: Settings) -> np.ndarray:
    """How far each pick of a line follows the guide picks that lie on the same cycle.

    This is simple kriging of the differences at the nearest guide pick on each side, with the
    correlation `shared exp(-distance / reach)`.
    """
    rule = settings.parameters.guide
    difference_ms = guide_ms - time_ms
    guided = np.flatnonzero(np.abs(difference_ms) < rule.same_cycle * settings.period_ms)
    if not len(guided):
        return np.zeros(len(time_ms))
    traces = np.arange(len(time_ms))
    after = np.searchsorted(guided, traces).clip(max=len(guided) - 1)
    ends = guided[[(after - (guided[after] > traces)).clip(0), after]]
    left, right = rule.shared * np.exp(-np.abs(traces - ends) / rule.reach)
    between = np.where(
        ends[0] == ends[1], 1, rule.shared * np.exp((ends[0] - ends[1]) / rule.reach)
    )
    left_ms, right_ms = difference_ms[ends]
    both_ms = (left - between * right) * left_ms + (right - between * left) * right_ms
    return np.divide(both_ms, 1 - between**2, out=left * left_ms, where=ends[0] != ends[1])


def _corrections(
    guide_ms: np.ndarray, time_ms: np.ndarray, offset_m: np.ndarray, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The times to pick a line again near, NaN for none; and which picks a guide pick contradicts.

    Two guide picks in a row that both move the pick to another lobe, in the same direction, correct
    the traces between them. One alone may be a slip, and only puts its two neighbours in doubt.
    """
    rule = settings.parameters.guide
    difference_ms = guide_ms - time_ms
    is_moved = np.isfinite(guide_ms) & ~(np.abs(difference_ms) < _other_lobe_ms(settings))
    prior_ms = np.full(len(time_ms), np.nan)
    for left, right in pairwise(np.flatnonzero(np.isfinite(guide_ms))):
        ends = [left, right]
        span = slice(left, right + 1)
        if not is_moved[ends].all() or difference_ms[left] * difference_ms[right] < 0:
            continue
        steps_m = np.diff(offset_m[span])
        if (steps_m > 0).all() or (steps_m < 0).all():
            share = (offset_m[span] - offset_m[left]) / (offset_m[right] - offset_m[left])
        else:
            share = np.linspace(0, 1, right - left + 1)
        # Picks that follow the wrong lobe all the way still show the statics between the two.
        straight_ms = guide_ms[left] + share * (guide_ms[right] - guide_ms[left])
        shaped_ms = time_ms[span] + difference_ms[left] + share * np.diff(difference_ms[ends])
        is_parallel = abs(difference_ms[right] - difference_ms[left]) < _other_lobe_ms(settings)
        if right - left <= rule.longest_gap * (1 if is_parallel else 1 / 2):
            is_shaped = is_parallel & (np.abs(shaped_ms - straight_ms) < settings.period_ms / 2)
            prior_ms[span] = np.where(is_shaped, shaped_ms, straight_ms)
    is_moved &= np.isfinite(time_ms)
    is_beside = np.append(is_moved[1:], False) | np.append(False, is_moved[:-1])
    return prior_ms, is_beside & np.isnan(prior_ms)


def _other_lobe_ms(settings: Settings) -> float:
    return float(settings.parameters.prior.other_lobe * settings.period_ms)


def _with_guide(picks: Picks, guide: Guide, settings: Settings) -> Picks:
    """A guide pick is good, and a rejected trace has no pick. Neither has measurements."""
    is_manual = np.isfinite(guide.time_ms) | guide.is_rejected
    time_ms = np.where(guide.is_rejected, np.nan, guide.time_ms.round(TIME_DECIMALS))
    scatter_ms = round(settings.parameters.guide.scatter * settings.period_ms, TIME_DECIMALS)
    status = np.where(guide.is_rejected, np.uint8(Status.NONE), np.uint8(Status.GOOD))
    is_vouched_for = settings.has_confidence & ~guide.is_rejected
    manual_confidence = np.where(is_vouched_for, 1.0, np.nan)
    return Picks(
        np.where(is_manual, time_ms, picks.time_ms),
        np.where(is_manual, np.nan, picks.snr_db),
        np.where(is_manual, np.where(guide.is_rejected, np.nan, scatter_ms), picks.uncertainty_ms),
        np.where(is_manual, status, picks._status),
        gravest_only(np.where(is_manual, flag_where(Flag.MANUAL, is_manual), picks._flags)),
        {name: np.where(is_manual, np.nan, column) for name, column in picks.extra.items()},
        confidence=np.where(is_manual, manual_confidence, picks.confidence),
    )
