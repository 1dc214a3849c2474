"""Fits the factors that turn the networks' probabilities into a confidence that holds."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from fbpick.config.schema import Config
from fbpick.picking.calibration.lengths import with_period
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.corridor.shapes import lay_corridor
from fbpick.picking.network.design import CONFIDENCE_FACTORS
from fbpick.picking.parameters import with_values
from fbpick.picking.quality.confidence import confidence_terms, logistic
from fbpick.picking.results import Arrivals, has_flag
from fbpick.picking.settings import Settings
from fbpick.picking.timing.methods import pick_in_corridor
from fbpick.picks import Flag
from fbpick.traces.batch import Batch
from fbpick.training.labelled import Labelled

# The factors that take the timing network at its word. They stand in until others are fitted.
PLAIN_FACTORS = np.tile([0.0, 1.0, 0.0, 0.0, 0.0], (CONFIDENCE_FACTORS[0], 1))
# Holds a factor near its plain value where the picks say nothing of it.
_DAMPING = 1e-4


class Outcomes(NamedTuple):
    """Picks whose truth is known. Arrays have one entry for each."""

    terms: np.ndarray  # [term, pick]: those of `quality/confidence.py`
    is_carried: np.ndarray
    is_right: np.ndarray

    @classmethod
    def joined(cls, parts: "Iterable[Outcomes]") -> "Outcomes":
        """All the picks of some parts."""
        return cls(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def outcomes(batch: Batch, true_ms: np.ndarray, settings: Settings) -> Outcomes:
    """Pick a batch that is in ground order. `true_ms` is NaN if unknown, and infinite for no arrival."""
    recording = open_recording(batch, settings)
    blank = Arrivals.blank(len(batch))
    corridor = lay_corridor(recording, blank, settings)
    arrivals = pick_in_corridor(recording.flagged(corridor.flags), corridor, blank, settings)
    is_known = np.isfinite(arrivals.time_ms) & ~np.isnan(true_ms)
    is_known &= ~has_flag(arrivals.flags, Flag.NOISY)
    is_right = np.abs(arrivals.time_ms - true_ms) <= settings.period_ms / 4
    return Outcomes(
        confidence_terms(corridor, arrivals)[:, is_known],
        np.isfinite(arrivals.correlation)[is_known],
        is_right[is_known],
    )


def simulated_outcomes(shot: Labelled, model: str, is_large: bool) -> Outcomes:
    """Pick a simulated shot with its own period, wavelet and polarity, as a large gather or not."""
    known = {
        "pick.model": model,
        "pick.wavelet": "zero-phase" if shot.is_zero_phase else "causal",
        "pick.polarity": "positive" if shot.sign.sum() >= 0 else "negative",
        "pick.reversed_shots": "follow",
        "condition.hum_hz": "none",
        "corridor.shape": "refraction" if shot.has_shot else "path",
    }
    settings = with_period(Settings(Config()).but(known), float(np.median(shot.period_ms)))
    if is_large:
        settings = replace(settings, parameters=with_values({"selection.large_gather": 0}))
    return outcomes(shot.batch, shot.time_ms, settings)


def fit_factors(groups: Sequence[tuple[Outcomes, float]]) -> np.ndarray:
    """Logistic regression on groups of picks, each with a weight for the group as a whole."""
    picks = Outcomes.joined(group for group, _ in groups)
    weights = np.concatenate(
        [np.full(len(group.is_right), weight / len(group.is_right)) for group, weight in groups]
    )
    factors = PLAIN_FACTORS.copy()
    for row, is_chosen in enumerate((~picks.is_carried, picks.is_carried)):
        if is_chosen.any():
            shares = weights[is_chosen] / weights[is_chosen].sum()
            own = (picks.terms[:, is_chosen], picks.is_right[is_chosen], shares)
            factors[row] = optimize.minimize(_log_loss, factors[row], own, jac=True).x
    return factors.round(4)


def _log_loss(
    factors: np.ndarray, terms: np.ndarray, is_right: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray]:
    log_odds = factors @ terms
    apart = factors - PLAIN_FACTORS[0]
    cost = shares @ (np.logaddexp(0, log_odds) - is_right * log_odds) + _DAMPING * apart @ apart / 2
    return cost, terms @ (shares * (logistic(log_odds) - is_right)) + _DAMPING * apart
