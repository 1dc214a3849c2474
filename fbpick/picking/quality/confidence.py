"""The probability that a pick is within a quarter period of the first break.

It is a logistic regression (Platt scaling) on what the stages found:

    logit(confidence) = a + b logit(timing) + c logit(event) + d ln(1 - correlation) + e ln(timing)

`timing` and `event` are the two networks' probabilities. `correlation` is the match to the pilot
that a time was carried from, and is 0 for a trace that the timing network saw itself. The model
holds one row of factors for each of those two kinds of pick. They were fitted on gathers that the
networks were not trained on.
"""

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings
from fbpick.picks import CONFIDENCE_DECIMALS

# The networks are never taken to be surer than this, either way.
_LEAST_DOUBT = 1e-3


def logit(probability: np.ndarray) -> np.ndarray:
    """The log odds, within the networks' greatest sureness."""
    probability = np.clip(probability, _LEAST_DOUBT, 1 - _LEAST_DOUBT)
    return np.log(probability / (1 - probability))


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """The probability that has these log odds."""
    return (1 + np.tanh(log_odds / 2)) / 2


def confidence_terms(corridor: Corridor, arrivals: Arrivals) -> np.ndarray:
    """The terms of the module's equation as `[term, trace]`."""
    # Where the event network laid no corridor, the timing network alone speaks for the event.
    event = np.where(np.isnan(corridor.probability), arrivals.probability, corridor.probability)
    misfit = np.maximum(1 - np.nan_to_num(arrivals.correlation), _LEAST_DOUBT)
    return np.array(
        [
            np.ones(len(event)),
            logit(arrivals.probability),
            logit(event),
            np.log(misfit),
            np.log(np.maximum(arrivals.probability, _LEAST_DOUBT)),
        ]
    )


def confidence_of(corridor: Corridor, arrivals: Arrivals, settings: Settings) -> np.ndarray:
    """Each pick's confidence; NaN where no network timed it."""
    if np.isnan(arrivals.probability).all():
        return arrivals.probability
    seen, carried = settings.model.confidence[:, :, None]
    factors = np.where(np.isnan(arrivals.correlation), seen, carried)
    log_odds = np.sum(factors * confidence_terms(corridor, arrivals), axis=0)
    return _capped(logistic(log_odds), settings)


def _capped(confidence: np.ndarray, settings: Settings) -> np.ndarray:
    cap = settings.config.quality.max_confidence
    return np.minimum(confidence, 1.0 if cap == "auto" else cap).round(CONFIDENCE_DECIMALS)


def within_quarter_period(uncertainty_ms: np.ndarray, settings: Settings) -> np.ndarray:
    """The probability that a time with this standard deviation is within a quarter period.

    The error is taken to be logistic, whose tails are longer than a normal error's.
    """
    scale_ms = uncertainty_ms * np.sqrt(3) / np.pi
    return np.tanh(settings.period_ms / 8 / (scale_ms + TINY))


def with_agreement(
    confidence: np.ndarray, misfit_ms: np.ndarray, spread_ms: np.ndarray, settings: Settings
) -> np.ndarray:
    """The confidence once a pick's misfit to the rest of the survey is known, by Bayes' rule.

    A right pick's misfit is normal with this spread, and a wrong one's is even over two periods.
    Picks can be wrong together and the survey's model can be wrong, so the odds change by at most
    the factor `prior.most_evidence`.
    """
    most = settings.parameters.prior.most_evidence
    if_right = np.exp(-((misfit_ms / spread_ms) ** 2) / 2) / (np.sqrt(2 * np.pi) * spread_ms)
    evidence = np.log(np.clip(if_right * 2 * settings.period_ms, 1 / most, most))
    return _capped(logistic(logit(confidence) + np.nan_to_num(evidence)), settings)
