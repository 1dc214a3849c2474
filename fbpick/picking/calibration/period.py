"""Finds the first arrival's period and kind of wavelet, by asking the event network at many scales.

At each trial period the network says how sure it is of an arrival, and how much longer or shorter
that arrival's period is. The surest answer starts an iteration that settles the period.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.calibration.lengths import trial_settings
from fbpick.picking.conditioning.recording import Recording, fastest_times, open_recording
from fbpick.picking.corridor.tracking.event_panel import Stretch, view_periods
from fbpick.picking.corridor.tracking.every_trace import Tracked, tracked_panels
from fbpick.picking.network.design import LOG_PERIOD, ZERO_PHASE
from fbpick.picking.parameters import Group
from fbpick.picking.results import Corridor
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch

_SHORTEST_PERIOD_SAMPLES = 4
# The network finds an arrival whose period is within a factor of two of the trial's.
_TRIAL_RATIO = 2.0
# A trial looks at this many periods, from a little before the shot.
_TRIAL_PERIODS = 256
_PERIODS_BEFORE_SHOT = 32
_FEWEST_PERIODS_IN_RECORD = 5
_IMPOSSIBLE_WEIGHT = 0.25
_SURE = 2 / 3
# A share is of at least this many traces, so that two or three bursts of noise make no event.
_FEWEST_COUNTED = 24


class Sighting(NamedTuple):
    """What the event network sees in the sampled traces at one trial period."""

    trial_ms: float
    sureness: float  # the mean probability of the tracked event
    period_ms: float  # of that event
    zero_phase: float  # the log odds that it is zero-phase
    tracks: list[tuple[Recording, Corridor]]  # each batch with the corridor along the event


def sight(batches: list[Batch], settings: Settings, trial_ms: float) -> Sighting:
    """Track the batches as if their period were `trial_ms`."""
    trial = trial_settings(settings, trial_ms)
    columns = [np.empty((3, 0))]
    tracks = []
    for batch in batches:
        recording = open_recording(batch, trial)
        tracked = Tracked.blank(len(batch))
        soonest_ms = np.fmax(fastest_times(batch, trial), trial.shot_ms)
        stretch = _trial_stretch(recording, trial)
        for panel, track in tracked_panels(recording, recording.usable(trial), stretch, trial):
            tracked.note(panel, track, trial)
            # A sharp transient at the record's start can outshine the arrival at a short period.
            is_possible = track.time_ms > soonest_ms[panel.traces] - trial_ms / 4
            weight = track.probability * np.where(is_possible, 1, _IMPOSSIBLE_WEIGHT)
            tracked.probability[panel.traces] = weight
            log_period = panel.verdicts.output_at(LOG_PERIOD, track.time_ms)
            zero_phase = panel.verdicts.output_at(ZERO_PHASE, track.time_ms)
            columns.append(np.array([weight, log_period, zero_phase]))
        tracks.append((recording.flagged(tracked.flags), tracked.corridor(trial)))
    weight, log_period, zero_phase = np.concatenate(columns, axis=1)
    shares = weight**2 / (np.sum(weight**2) + TINY)
    period_ms = trial_ms * float(np.exp(np.clip(shares @ log_period, -2, 2)))
    sureness = float(weight.sum()) / max(len(weight), 1)
    return Sighting(trial_ms, sureness, period_ms, float(shares @ zero_phase), tracks)


def _trial_stretch(recording: Recording, trial: Settings) -> Stretch:
    batch = recording.batch
    lead_ms = _PERIODS_BEFORE_SHOT * trial.period_ms
    start_ms = np.fmax(recording.earliest_ms, trial.shot_ms) - lead_ms
    length_ms = min(batch.samples * batch.dt_ms, _TRIAL_PERIODS * trial.period_ms)
    return Stretch(np.fmax(batch.headers["delay_ms"], start_ms), view_periods(length_ms, trial))


def trial_periods_ms(batch: Batch) -> list[float]:
    """From the shortest period that the sampling holds to the longest that the record does."""
    periods = [1.5 * _SHORTEST_PERIOD_SAMPLES]
    while periods[-1] * _TRIAL_RATIO * _FEWEST_PERIODS_IN_RECORD <= batch.samples:
        periods.append(periods[-1] * _TRIAL_RATIO)
    return [period * batch.dt_ms for period in periods]


def find_period(
    few: list[Batch], batches: list[Batch], settings: Settings, threads: int = 1
) -> Sighting:
    """Try every scale on a few of the traces, and settle the best on all. A given period is kept."""
    if settings.config.pick.period_ms != "auto":
        return sight(batches, settings, settings.period_ms)._replace(period_ms=settings.period_ms)
    with ThreadPoolExecutor(threads) as pool:
        each = pool.map if threads > 1 else map
        sightings = list(each(partial(sight, few, settings), trial_periods_ms(few[0])))
    rule = settings.parameters.period
    period_ms = rule.shortening * _first_arrival(sightings, rule).period_ms
    dt_ms = batches[0].dt_ms
    for sample in (few, batches):
        best = sight(sample, settings, settled_period_ms(period_ms, dt_ms))
        # A network that is unsure of the event is unsure of its period too.
        trust = min(1.5 * best.sureness, 1)
        period_ms = best.trial_ms * (rule.shortening * best.period_ms / best.trial_ms) ** trust
    return best._replace(period_ms=settled_period_ms(period_ms, dt_ms))


def _first_arrival(sightings: list[Sighting], rule: Group) -> Sighting:
    """The surest sighting at its own scale, unless one at a shorter period is of an earlier event.

    At a long period the filter can remove a short first arrival, and the network is then sure of
    the ground roll.
    """

    def merit(sighting: Sighting) -> float:
        mismatch = np.log(sighting.period_ms / sighting.trial_ms) / np.log(_TRIAL_RATIO)
        return sighting.sureness / (1 + mismatch**4) / sighting.trial_ms**rule.long_discount

    rivals = sightings
    while rivals:
        best = max(rivals, key=merit)
        shorter = (each for each in sightings if each.trial_ms < best.trial_ms)
        rivals = [each for each in shorter if _share_ahead(each, best) > rule.ahead_share]
    return best


def _share_ahead(first: Sighting, second: Sighting) -> float:
    """The share of the traces on which one is sure of a time half a period before the other's."""
    half_period_ms = min(second.period_ms, second.trial_ms) / 2
    is_ahead = []
    for (recording, own), (_, other) in zip(first.tracks, second.tracks, strict=True):
        # With no quiet ahead of it, an event may be only the record's start.
        has_lead = own.centre_ms > recording.batch.headers["delay_ms"] + 2 * first.trial_ms
        is_earlier = own.centre_ms < other.centre_ms - half_period_ms
        is_ahead.append(has_lead & is_earlier & (own.probability > _SURE))
    ahead = np.concatenate(is_ahead)
    return float(ahead.sum() / max(len(ahead), _FEWEST_COUNTED))


def settled_period_ms(period_ms: float, dt_ms: float) -> float:
    """At least four samples, and rounded to a tenth of one so that rounding errors move no pick."""
    return max(round(period_ms / dt_ms, 1), _SHORTEST_PERIOD_SAMPLES) * dt_ms
