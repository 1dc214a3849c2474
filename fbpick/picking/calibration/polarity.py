"""Chooses the wavelet and the lobe to follow, by picking the sampled gathers."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.calibration.lengths import trial_settings
from fbpick.picking.calibration.period import Sighting
from fbpick.picking.calibration.stack import FRAME, aligned_frames, stack_frames
from fbpick.picking.calibration.wavelet import WIDE_FRAME, judge_wavelet
from fbpick.picking.quality.confidence import logit
from fbpick.picking.results import Arrivals, has_flag
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.repick import pick_receiver_lines
from fbpick.picks import Flag

_OTHER = {
    "positive": "negative",
    "negative": "positive",
    "causal": "zero-phase",
    "zero-phase": "causal",
}
_MIXED_GATHERS = 2
# The log odds of a zero-phase wavelet in training. They are taken out, to start from even odds.
_TRAINED_ODDS = -0.6
# Picks with a lower probability than this would only blur a stack.
_LEAST_STACKED = 0.25


class Lobe(NamedTuple):
    """What picking the sample shows."""

    choices: dict[str, str]  # for the keys that were `auto`
    close_calls: list[dict[str, str]]  # each choice that nearly won instead
    stack: np.ndarray  # at the times `stack.FRAME`


def choose_lobe(sighting: Sighting, settings: Settings) -> Lobe:
    """Settle `pick.wavelet` and `pick.polarity`, and stack the traces on the chosen lobe."""
    pick = settings.config.pick
    close_odds = settings.parameters.wavelet.close_call
    trial = trial_settings(settings, sighting.period_ms)
    choices = {}
    close_keys = []
    if pick.wavelet == "auto" or (settings.is_zero_phase and pick.polarity == "auto"):
        unknown = trial.but({"pick.wavelet": "auto", "pick.polarity": "mixed"})
        wavelet = judge_wavelet(
            _frames(sighting, unknown, WIDE_FRAME), settings.model.networks["wavelet"]
        )
    if pick.wavelet == "auto":
        # The stack shows faint side lobes, and the event network the ghosts of correlation.
        odds = wavelet.zero_phase - _TRAINED_ODDS + (sighting.zero_phase - _TRAINED_ODDS) / 2
        if not settings.has_shot:
            odds = -np.inf
        choices["pick.wavelet"] = "zero-phase" if odds > 0 else "causal"
        if abs(odds) < close_odds:
            close_keys.append("pick.wavelet")
        trial = trial.but(choices)
    if pick.polarity == "auto":
        if trial.is_zero_phase:
            # The sign is that of the sweep, which no crew changes between shots.
            odds = wavelet.positive + _odds_of_positive_lobe(sighting, trial)
            choices["pick.polarity"] = "positive" if odds >= 0 else "negative"
            is_close = abs(odds) < close_odds / 2
        else:
            choices["pick.polarity"], is_close = _vote(sighting, trial)
        if is_close:
            close_keys.append("pick.polarity")
    stack = stack_frames(_frames(sighting, trial.but(choices), FRAME))
    return Lobe(choices, [{key: _OTHER[choices[key]]} for key in close_keys], stack)


def _timed(sighting: Sighting, settings: Settings) -> list[Arrivals]:
    return [
        pick_receiver_lines(recording, corridor, Arrivals.blank(len(recording.batch)), settings)
        for recording, corridor in sighting.tracks
    ]


def _frames(sighting: Sighting, settings: Settings, frame: np.ndarray) -> np.ndarray:
    """Pick the sample, and cut frames around its upright picks."""
    parts = []
    for (recording, _), arrivals in zip(sighting.tracks, _timed(sighting, settings), strict=True):
        is_kept = (arrivals.probability > _LEAST_STACKED) & ~has_flag(arrivals.flags, Flag.REVERSED)
        time_ms = np.where(is_kept, arrivals.time_ms, np.nan)
        parts.append(aligned_frames(recording, time_ms, settings, frame))
    return np.concatenate(parts)


def _odds_of_positive_lobe(sighting: Sighting, settings: Settings) -> float:
    """For a zero-phase wavelet: prefer the lobe that the timing network is surer of, and the earlier."""
    found = {}
    for name in ("positive", "negative"):
        parts = _timed(sighting, settings.but({"pick.polarity": name}))
        found[name] = Arrivals(*map(np.concatenate, zip(*parts, strict=True)))
    positive = np.nan_to_num(found["positive"].probability)
    negative = np.nan_to_num(found["negative"].probability)
    is_earlier = np.nan_to_num(np.sign(found["negative"].time_ms - found["positive"].time_ms))
    earlier = (positive * negative) @ is_earlier / (positive @ negative + TINY)
    surer = logit(positive.mean()) - logit(negative.mean())
    return float(surer + settings.parameters.polarity.earlier_lobe * earlier)


def _vote(sighting: Sighting, settings: Settings) -> tuple[str, bool]:
    """The sign of a causal wavelet, and whether that is a close call. Picks vote by probability."""
    rule = settings.parameters.polarity
    votes = []
    weights = []
    for (recording, _), arrivals in zip(sighting.tracks, _timed(sighting, settings), strict=True):
        weight = np.nan_to_num(arrivals.probability)
        vote = weight * np.nan_to_num(2 * arrivals.positive - 1)
        votes.append(np.add.reduceat(vote, recording.batch.bounds[:-1]))
        weights.append(np.add.reduceat(weight, recording.batch.bounds[:-1]))
    by_gather = np.concatenate(votes) / (np.concatenate(weights) + 1)
    fewer = min(np.sum(by_gather > rule.clear_vote), np.sum(by_gather < -rule.clear_vote))
    if fewer >= min(_MIXED_GATHERS, len(by_gather) / 4):
        return "mixed", False
    lead = np.concatenate(votes).sum() / (np.concatenate(weights).sum() + TINY)
    return "positive" if lead >= 0 else "negative", abs(lead) < rule.close_vote
