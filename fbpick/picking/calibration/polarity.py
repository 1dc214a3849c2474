"""Settles the sign of the first lobe, by picking the sampled gathers with each sign."""

from typing import NamedTuple

import numpy as np

from fbpick.batch import Batch
from fbpick.picking.calibration.period import Spectrum
from fbpick.picking.calibration.trial import tracked, trial_settings
from fbpick.picking.results import Arrivals
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.repick import pick_receiver_lines

_MIXED_GATHERS = 2


class Trial(NamedTuple):
    """What picking the sample shows."""

    polarity: str
    first_lobe_ms: float  # from the onset to the first zero crossing
    spread_ms: float  # how far nearly all picks are from the corridor's centre


def try_polarities(batches: list[Batch], settings: Settings, spectrum: Spectrum) -> Trial:
    """Pick with each polarity. Each trace votes for the one that leaves no lobe ahead of its pick."""
    trial, rule = trial_settings(settings, *spectrum), settings.parameters.polarity
    signed = [trial.but({"pick.polarity": name}) for name in ("positive", "negative")]
    columns, votes = [], []
    for recording, corridor in tracked(batches, trial):
        bounds, found, misfits = recording.batch.bounds, [], []
        for each in signed:
            arrivals = pick_receiver_lines(recording, corridor, Arrivals.blank(bounds[-1]), each)
            is_clear = arrivals.snr_db >= settings.config.quality.good_snr_db
            time_ms = np.where(is_clear, arrivals.time_ms, np.nan)
            found.append([arrivals.crossing_ms - time_ms, np.abs(time_ms - corridor.centre_ms)])
            misfits.append(arrivals.polarity_misfit)
        columns.append(np.array(found))
        for_positive = np.nan_to_num(np.sign(misfits[1] - misfits[0]))
        votes.append(np.add.reduceat(for_positive, bounds[:-1]) / np.diff(bounds))
    vote, given = np.concatenate(votes), settings.config.pick.polarity
    is_negative = given == "negative" if given in ("positive", "negative") else vote.sum() < 0
    lobe_ms, miss_ms = np.concatenate(columns, axis=2)[int(is_negative)]
    fewer = min(np.sum(vote > rule.clear_vote), np.sum(vote < -rule.clear_vote))
    is_mixed = fewer >= min(_MIXED_GATHERS, rule.mixed_share * len(vote))
    polarity = "mixed" if is_mixed else "negative" if is_negative else "positive"
    spread_ms = _quantile(miss_ms, settings.parameters.width.quantile)
    return Trial(polarity, _quantile(lobe_ms, 1 / 2), spread_ms)


def _quantile(values: np.ndarray, share: float) -> float:
    known = np.sort(values[np.isfinite(values)])
    return float(known[int(share * len(known))]) if len(known) else 0.0
