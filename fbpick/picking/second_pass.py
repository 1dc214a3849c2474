"""Picks the doubtful traces again, near the times that the rest of the survey predicts.

The prior chooses the event and the lobe. The time is measured on the data, and then averaged with
the prior by inverse variances, so a clear trace keeps its own time.
"""

from dataclasses import replace

import numpy as np

from fbpick.kernels.running import running_mean
from fbpick.picking.conditioning.components import leaders
from fbpick.picking.conditioning.recording import Recording, open_recording
from fbpick.picking.ground_order import in_ground_order
from fbpick.picking.quality.columns import gravest_only
from fbpick.picking.quality.status import checked_against_physics, grade
from fbpick.picking.results import Arrivals, Corridor, Graded, Prior, flag_where, has_flag
from fbpick.picking.settings import Settings
from fbpick.picking.timing.methods import pick_in_corridor
from fbpick.picks import FLAG_TYPE, TIME_DECIMALS, Flag, Picks, Status
from fbpick.traces.batch import Batch

# What the first pass found in stretches of the trace that the second does not read.
_KEPT_FLAGS = Flag.CLIPPED | Flag.SPIKE | Flag.HUM | Flag.DC_OFFSET
_NEIGHBOURS = 4


def pick_again(batch: Batch, first: Picks, prior: Prior, settings: Settings) -> Picks:
    """The first pass's picks, revised where they are doubtful or the prior contradicts them."""
    batch, place = in_ground_order(batch)
    order = place if isinstance(place, slice) else np.argsort(place)
    first, prior = first._chosen(order), Prior(*(column[order] for column in prior))
    recording, rule = open_recording(batch, settings), settings.parameters.prior
    prior, is_apart = _adjusted(prior, first, recording.lines, settings)
    is_good = first._status == Status.GOOD
    is_sharp = prior.uncertainty_ms < rule.sharp * settings.period_ms
    is_sharp &= ~has_flag(first._flags, Flag.EXCLUDED) & is_recorded(recording, prior.time_ms)
    flags = first._flags | flag_where(Flag.CONTRADICTED, is_good & is_apart & is_sharp)
    status = np.where(has_flag(flags, Flag.CONTRADICTED), np.uint8(Status.DOUBTFUL), first._status)
    picks, is_wanted = (
        replace(first, _status=status, _flags=flags),
        is_sharp & (status != Status.GOOD),
    )
    # Crosstalk is found while tracking, and a station's components are picked together.
    is_wanted &= ~has_flag(flags, Flag.CROSSTALK) | is_apart
    if is_wanted.any() and leaders(batch, settings.config.input.components) is None:
        picks = revised(recording, picks, prior, is_wanted, settings)
    return replace(picks, _flags=gravest_only(picks._flags))._chosen(place)


def _adjusted(
    prior: Prior, first: Picks, lines: np.ndarray, settings: Settings
) -> tuple[Prior, np.ndarray]:
    """The prior, moved by the misfit of the good picks nearby; and which picks are far from it."""
    rule, misfit_ms = settings.parameters.prior, first.time_ms - prior.time_ms
    spread_ms = np.hypot(
        prior.uncertainty_ms, first.uncertainty_ms * (first._status == Status.GOOD)
    )
    is_apart = np.abs(misfit_ms) > np.maximum(
        rule.apart * spread_ms, rule.other_lobe * settings.period_ms
    )
    is_anchor = (first._status == Status.GOOD) & ~is_apart & np.isfinite(misfit_ms)
    sums, counts = (_around(np.where(is_anchor, part, 0.0), lines) for part in (misfit_ms, 1.0))
    return prior._replace(
        time_ms=prior.time_ms + sums / (counts + 1 / (2 * _NEIGHBOURS + 1))
    ), is_apart


def _around(values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    means = np.empty(len(values))
    running_mean(values, lines, _NEIGHBOURS, np.inf, means)
    return means


def is_recorded(recording: Recording, time_ms: np.ndarray) -> np.ndarray:
    """Whether each time lies within its trace's record, and within the bounds on picks."""
    batch = recording.batch
    start_ms = np.fmax(batch.headers["delay_ms"], recording.earliest_ms)
    end_ms = np.fmin(batch.headers["delay_ms"] + batch.samples * batch.dt_ms, recording.latest_ms)
    return (time_ms >= start_ms) & (time_ms < end_ms)


def revised(
    recording: Recording, first: Picks, prior: Prior, is_wanted: np.ndarray, settings: Settings
) -> Picks:
    """Measure the wanted traces near the prior. Where that fails, the prior's time is interpolated."""
    rule, period_ms, fill = settings.parameters.prior, settings.period_ms, settings.config.fill
    arrivals, again = _measured(recording, prior, is_wanted, settings)
    off_ms = again.time_ms - prior.time_ms
    is_measured = np.abs(off_ms) < np.maximum(
        rule.apart * prior.uncertainty_ms, rule.other_lobe * period_ms / 2
    )
    is_measured &= again.uncertainty_ms < settings.parameters.doubt.error * period_ms
    is_filled = is_wanted & ~is_measured & fill.interpolate
    # Near the source the ground varies too fast for the prior, and a loud pick is the better guess.
    is_filled &= ~(first.snr_db > 3 * settings.config.quality.good_snr_db)
    is_measured &= is_wanted
    own = prior.uncertainty_ms**2 / (prior.uncertainty_ms**2 + again.uncertainty_ms**2)
    own[again.status == Status.GOOD] = 1

    def chosen(measured: np.ndarray, filled: np.ndarray | float, kept: np.ndarray) -> np.ndarray:
        return np.where(is_measured, measured, np.where(is_filled, filled, kept))

    time_ms = chosen(prior.time_ms + own * off_ms, prior.time_ms, first.time_ms).round(
        TIME_DECIMALS
    )
    uncertainty_ms = chosen(
        again.uncertainty_ms * np.sqrt(own), prior.uncertainty_ms, first.uncertainty_ms
    )
    kept_flags = first._flags & FLAG_TYPE(_KEPT_FLAGS | Flag.CONTRADICTED)
    flags = np.where(is_measured, again.flags | kept_flags, first._flags)
    status = chosen(again.status, Status.INTERPOLATED, first._status).astype(np.uint8)
    status[has_flag(flags, Flag.CONTRADICTED) & (status == Status.GOOD)] = Status.DOUBTFUL
    extra = dict(first.extra)
    for name in ("trough_ms", "peak_ms") if settings.config.output.extrema else ():
        extra[name] = chosen(getattr(arrivals, name).round(TIME_DECIMALS), np.nan, extra[name])
    graded = Graded(
        time_ms,
        chosen(again.snr_db.round(1), np.nan, first.snr_db),
        np.maximum(uncertainty_ms.round(TIME_DECIMALS), 10.0**-TIME_DECIMALS),
        status,
        flags,
    )
    return Picks(*checked_against_physics(recording, graded, settings), extra)


def _measured(
    recording: Recording, prior: Prior, is_wanted: np.ndarray, settings: Settings
) -> tuple[Arrivals, Graded]:
    """Time the wanted traces in a narrow corridor, with a few neighbours to stack."""
    half_ms = settings.parameters.prior.half_width * settings.period_ms
    centre_ms = prior.time_ms - _phase_delay_ms(settings) - settings.config.pick.shift_ms
    is_read = (_around(is_wanted * 1.0, recording.lines) > 0) & np.isfinite(centre_ms)
    settings = settings.but(
        {"corridor.shape": "refraction", "corridor.repick": True, "corridor.width_ms": 2 * half_ms}
    )
    corridor = Corridor.around(np.where(is_read, centre_ms, np.nan), settings.width_ms)
    arrivals = pick_in_corridor(recording, corridor, Arrivals.blank(len(is_read)), settings)
    return arrivals, grade(recording.flagged(arrivals.flags), corridor, arrivals, settings)


def _phase_delay_ms(settings: Settings) -> float:
    """How long the picked phase of a sinusoid follows the arrival time."""
    pick = settings.config.pick
    if pick.phase == "onset":
        return 0.0
    first = {"positive": "peak", "negative": "trough"}.get(pick.polarity)
    quarters = 2 if pick.phase == "zero-crossing" or not first else 1 if pick.phase == first else 3
    return (quarters - settings.is_zero_phase) * settings.period_ms / 4
