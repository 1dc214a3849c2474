"""Chooses the lobe to follow, by picking the sampled gathers with each sign and stacking them."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.calibration.period import Spectrum
from fbpick.picking.calibration.stack import FRAME, aligned_frames, side_lobes, stack_frames, swing
from fbpick.picking.calibration.trial import tracked, trial_settings
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.parameters import Group
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.repick import pick_receiver_lines
from fbpick.traces.batch import Batch

SIGNS = {"positive": 1, "negative": -1}
_MIXED_GATHERS = 2


class Trial(NamedTuple):
    """What picking the sample shows."""

    polarity: str
    rival: str | None  # the other polarity, where it nearly won
    first_lobe_ms: float  # from the onset to the first zero crossing
    spread_ms: float  # how far nearly all picks are from the corridor's centre
    stack: np.ndarray  # at the times `stack.FRAME`
    correlated: float  # over 1 where side lobes run ahead of the arrival, as after correlation
    side_lobe: float  # the largest lobe of the same sign ahead of the picks, over the next ones


class _Signed(NamedTuple):
    """The sample, picked with one sign."""

    arrivals: Arrivals
    frames: np.ndarray
    stack: np.ndarray


def try_polarities(batches: list[Batch], settings: Settings, spectrum: Spectrum) -> Trial:
    """Pick with each polarity, and keep the one whose stack fits the wavelet."""
    trial, rule = trial_settings(settings, *spectrum), settings.parameters.polarity
    tracks = list(tracked(batches, trial))
    signed = {name: _picked(tracks, trial.but({"pick.polarity": name})) for name in SIGNS}
    vote = _votes(signed, np.concatenate([np.diff(batch.bounds) for batch in batches]))
    lead = _central_lobe(signed, rule) if settings.is_zero_phase else _first_lobe(signed, rule)
    is_close = abs(lead) < (rule.close_centre if settings.is_zero_phase else rule.close_onset)
    if is_close:  # the stacks cannot tell, so the traces vote
        lead = vote.sum()
    best, other = list(SIGNS)[:: 1 if lead >= 0 else -1]
    if settings.config.pick.polarity in SIGNS:
        best, is_close = settings.config.pick.polarity, False
    fewer = min(np.sum(vote > rule.clear_vote), np.sum(vote < -rule.clear_vote))
    is_mixed = fewer >= min(_MIXED_GATHERS, len(vote) / 4) and not settings.is_zero_phase
    arrivals, centre_ms = signed[best].arrivals, np.concatenate([c.centre_ms for _, c in tracks])
    time_ms = np.where(
        arrivals.snr_db >= settings.config.quality.good_snr_db, arrivals.time_ms, np.nan
    )
    return Trial(
        polarity="mixed" if is_mixed else best,
        rival=other if is_close and not is_mixed else None,
        first_lobe_ms=_quantile(arrivals.crossing_ms - time_ms, 1 / 2),
        spread_ms=_quantile(np.abs(time_ms - centre_ms), settings.parameters.width.quantile),
        stack=signed[best].stack,
        side_lobe=float(swing(signed[best].stack, SIGNS[best], -2, -1 / 2).max()),
        correlated=_correlated(signed, settings.parameters.wavelet),
    )


def _picked(tracks: list[tuple[Recording, Corridor]], settings: Settings) -> _Signed:
    parts, frames = [], []
    for recording, corridor in tracks:
        blank = Arrivals.blank(len(recording.batch))
        parts.append(pick_receiver_lines(recording, corridor, blank, settings))
        frames.append(aligned_frames(recording, parts[-1], settings))
    joined, arrivals = (
        np.concatenate(frames),
        Arrivals(*map(np.concatenate, zip(*parts, strict=True))),
    )
    return _Signed(arrivals, joined, stack_frames(joined))


def _votes(signed: dict[str, _Signed], sizes: np.ndarray) -> np.ndarray:
    """The net share of each gather's traces that fit the positive polarity better."""
    positive, negative = (signed[name].arrivals.polarity_misfit for name in SIGNS)
    for_positive = np.nan_to_num(np.sign(negative - positive))
    return np.add.reduceat(for_positive, np.cumsum(sizes) - sizes) / sizes


def _first_lobe(signed: dict[str, _Signed], rule: Group) -> float:
    """Above 0 for positive. The wrong sign leaves the first lobe, however faint, ahead of the picks."""
    misfits = []
    for name, sign in SIGNS.items():
        ahead = np.sqrt(np.mean(swing(signed[name].stack, -sign, -1 / 2, 0) ** 2))
        # It may also land on noise, or on the ripple that the high cut puts ahead of an onset.
        least = rule.faintest + 2 * np.std(signed[name].stack[FRAME < -1])
        is_lobe = swing(signed[name].stack, sign, 0, 1 / 2).max() > least
        misfits.append(ahead + rule.faintest / 4 if is_lobe else 1)
    return float(np.log(misfits[1] / misfits[0]))


def _central_lobe(signed: dict[str, _Signed], rule: Group) -> float:
    """Above 0 for positive.

    Earth and geophone rotate a zero-phase wavelet, so two lobes may share its centre. The earlier
    is then the better, since later arrivals disturb it less: choose the sign with the smaller lobe
    ahead of it. A leading side lobe is told by being under the mean of the next two lobes.
    """
    misfits = dict.fromkeys(SIGNS.values(), np.inf)
    for name, picked in SIGNS.items():
        sizes = [
            swing(signed[name].stack, picked * (-1) ** lobe, (lobe - 1) / 2, (lobe + 1) / 2).max()
            + TINY
            for lobe in range(-1, 4)
        ]
        # The lobe after the picked one counts too, in case the other sign's picks have strayed.
        for sign, (before, own, second, third) in ((picked, sizes[:4]), (-picked, sizes[1:])):
            leading = max(np.log((second + third) / (2 * own)), 0)
            misfits[sign] = min(misfits[sign], before / own + rule.side_lobe_cost * leading)
    return float(misfits[-1] - misfits[1])


def _correlated(signed: dict[str, _Signed], rule: Group) -> float:
    """Side lobes must be significant and of some size, in the geometric mean over both signs."""
    significance, size = np.sqrt(
        np.prod([side_lobes(each.frames, rule) for each in signed.values()], 0)
    )
    return float(min(significance / rule.side_lobe_significance, size / rule.side_lobe_size))


def _quantile(values: np.ndarray, share: float) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[int(share * len(known))]) if len(known) else 0.0
