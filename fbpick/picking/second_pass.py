"""Picks the doubtful traces again, near the times that the rest of the survey predicts.

The prior chooses the event and the lobe. The time is measured on the data, and then averaged with
the prior by inverse variances, as is a good pick on a faint trace. A clear trace keeps its own time.
"""

from dataclasses import replace

import numpy as np

from fbpick.kernels.running import running_mean
from fbpick.picking.conditioning.components import leaders
from fbpick.picking.conditioning.recording import Recording, open_recording
from fbpick.picking.ground_order import ground_order_of, in_ground_order
from fbpick.picking.quality.columns import as_graded, gravest_only, rounded_picks
from fbpick.picking.quality.confidence import with_agreement, within_quarter_period
from fbpick.picking.quality.status import checked_against_physics, grade, regraded
from fbpick.picking.results import Arrivals, Corridor, Graded, Prior, flag_where, has_flag
from fbpick.picking.settings import Settings
from fbpick.picking.timing.methods import pick_in_corridor
from fbpick.picks import FLAG_TYPE, TIME_DECIMALS, Flag, Picks, Status
from fbpick.traces.batch import Batch

# What the first pass found in stretches of the trace that the second does not read.
_KEPT_FLAGS = Flag.CLIPPED | Flag.SPIKE | Flag.HUM | Flag.DC_OFFSET | Flag.CROSSTALK
_NEIGHBOURS = 4
_LOBES = ("trough_ms", "peak_ms")
# How many quarter periods a phase follows the onset of a sinusoid, by the sign of its first lobe.
_QUARTERS = {
    ("peak", "positive"): 1,
    ("peak", "negative"): 3,
    ("trough", "positive"): 3,
    ("trough", "negative"): 1,
}


def pick_again(batch: Batch, first: Picks, prior: Prior, settings: Settings) -> Picks:
    """The first pass's picks, revised where they are doubtful or the prior contradicts them.

    Parameters
    ----------
    batch
        The gathers of the first pass.
    first, prior
        One entry for each of the batch's traces. The prior is NaN where it predicts nothing.
    """
    batch, place = in_ground_order(batch)
    order = ground_order_of(place)
    first = first._chosen(order)
    prior = Prior(prior.time_ms[order], prior.uncertainty_ms[order])
    recording = open_recording(batch, settings)
    prior, is_apart = _adjusted(prior, first, recording.lines, settings)
    is_sharp = prior.uncertainty_ms < settings.parameters.prior.sharp * settings.period_ms
    is_sharp &= ~has_flag(first._flags, Flag.EXCLUDED) & is_recorded(recording, prior.time_ms)
    is_contradicted = (first._status == Status.GOOD) & is_apart & is_sharp
    graded = as_graded(first)
    graded = graded._replace(flags=graded.flags | flag_where(Flag.CONTRADICTED, is_contradicted))
    is_wanted = is_sharp & ((first._status != Status.GOOD) | is_contradicted)
    graded = _agreed(graded, prior, is_sharp & (first._status != Status.INTERPOLATED), settings)
    if leaders(batch, settings.config.input.components) is not None:
        # A station's components share one pick, so none is moved alone.
        picks = rounded_picks(graded, first.extra)
    else:
        is_steadied = is_sharp & ~is_wanted & _is_faint(graded, settings)
        steadied = graded.but(is_steadied, _averaged(graded, prior))
        extra = first.extra | _moved_lobes(first.extra, steadied.time_ms - graded.time_ms)
        picks = rounded_picks(checked_against_physics(recording, steadied, settings), extra)
        if is_wanted.any():
            picks = revised(recording, picks, prior, is_wanted, settings)
    return replace(picks, _flags=gravest_only(picks._flags))._chosen(place)


def _adjusted(
    prior: Prior, first: Picks, lines: np.ndarray, settings: Settings
) -> tuple[Prior, np.ndarray]:
    """The prior, moved by the misfit of the good picks nearby; and which picks are far from it."""
    rule = settings.parameters.prior
    is_good = first._status == Status.GOOD
    misfit_ms = first.time_ms - prior.time_ms
    spread_ms = np.hypot(prior.uncertainty_ms, np.where(is_good, first.uncertainty_ms, 0))
    limit_ms = np.maximum(rule.apart * spread_ms, rule.other_lobe * settings.period_ms)
    is_apart = np.abs(misfit_ms) > limit_ms
    is_anchor = is_good & ~is_apart & np.isfinite(misfit_ms)
    summed_ms = _around(np.where(is_anchor, misfit_ms, 0.0), lines)
    # One more neighbour that has no misfit keeps a lone anchor from moving the prior all the way.
    share = _around(is_anchor * 1.0, lines) + 1 / (2 * _NEIGHBOURS + 1)
    return prior._replace(time_ms=prior.time_ms + summed_ms / share), is_apart


def _agreed(graded: Graded, prior: Prior, is_judged: np.ndarray, settings: Settings) -> Graded:
    """With the prior's evidence in the confidence and the status of the judged picks."""
    own_ms = np.minimum(graded.uncertainty_ms, settings.period_ms / 8)
    spread_ms = np.hypot(prior.uncertainty_ms, own_ms)
    misfit_ms = graded.time_ms - prior.time_ms
    confidence = with_agreement(graded.confidence, misfit_ms, spread_ms, settings)
    graded = graded._replace(confidence=np.where(is_judged, confidence, graded.confidence))
    return regraded(graded, settings)


def _is_faint(graded: Graded, settings: Settings) -> np.ndarray:
    """The networks can be sure of the lobe on these traces, but noise still moves their times."""
    return (graded.snr_db < settings.config.quality.low_snr_db) & settings.has_confidence


def _averaged(graded: Graded, prior: Prior) -> Graded:
    """With the times averaged with the prior's, by inverse variances."""
    own = prior.uncertainty_ms**2 / (prior.uncertainty_ms**2 + graded.uncertainty_ms**2)
    return graded._replace(
        time_ms=prior.time_ms + own * (graded.time_ms - prior.time_ms),
        uncertainty_ms=graded.uncertainty_ms * np.sqrt(own),
    )


def _moved_lobes(columns: dict[str, np.ndarray], shift_ms: np.ndarray) -> dict[str, np.ndarray]:
    """Those of the columns that are a pick's peak and trough, which move with it."""
    shift_ms = np.nan_to_num(shift_ms)
    names = (name for name in _LOBES if name in columns)
    return {name: (columns[name] + shift_ms).round(TIME_DECIMALS) for name in names}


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
    rule = settings.parameters.prior
    period_ms = settings.period_ms
    arrivals, again = _measured(recording, prior, is_wanted, settings)
    off_ms = again.time_ms - prior.time_ms
    limit_ms = np.maximum(rule.apart * prior.uncertainty_ms, rule.other_lobe * period_ms / 2)
    is_measured = is_wanted & (np.abs(off_ms) < limit_ms)
    is_measured &= again.uncertainty_ms < settings.parameters.doubt.error * period_ms
    is_filled = is_wanted & ~is_measured & settings.config.fill.interpolate
    # Near the source the ground varies too fast for the prior, and a loud pick is the better guess.
    is_filled &= ~(first.snr_db > 3 * settings.config.quality.low_snr_db)

    is_clear = (again.status == Status.GOOD) & ~_is_faint(again, settings)
    kept_flags = first._flags & FLAG_TYPE(_KEPT_FLAGS | Flag.CONTRADICTED)
    again = _agreed(again._replace(flags=again.flags | kept_flags), prior, is_measured, settings)
    measured = _averaged(again, prior).but(is_clear, again)
    unknown = np.full(len(first), np.nan)
    expected = rule.trust * within_quarter_period(prior.uncertainty_ms, settings)
    filled = Graded(
        time_ms=prior.time_ms,
        snr_db=unknown,
        uncertainty_ms=prior.uncertainty_ms,
        status=np.full(len(first), Status.INTERPOLATED, np.uint8),
        flags=first._flags,
        confidence=expected if settings.has_confidence else unknown,
    )
    graded = as_graded(first).but(is_filled, filled).but(is_measured, measured)
    if not settings.has_confidence:
        graded = graded._replace(confidence=unknown)
    extra = dict(first.extra)
    lobes = {name: getattr(arrivals, name) for name in extra if name in _LOBES}
    for name, lobe_ms in _moved_lobes(lobes, measured.time_ms - again.time_ms).items():
        extra[name] = np.where(is_measured, lobe_ms, np.where(is_filled, np.nan, extra[name]))
    return rounded_picks(checked_against_physics(recording, graded, settings), extra)


def _measured(
    recording: Recording, prior: Prior, is_wanted: np.ndarray, settings: Settings
) -> tuple[Arrivals, Graded]:
    """Time the wanted traces in a narrow corridor, with a few neighbours for the network to see."""
    half_ms = settings.parameters.prior.half_width * settings.period_ms
    centre_ms = prior.time_ms - _phase_delay_ms(settings) - settings.config.pick.shift_ms
    is_measurable = is_wanted & recording.usable(settings)
    is_read = (_around(is_measurable * 1.0, recording.lines) > 0) & np.isfinite(centre_ms)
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
    quarters = _QUARTERS.get((pick.phase, pick.polarity), 2)
    if settings.is_zero_phase:  # its arrival time is the top of a lobe
        quarters -= 1
    return quarters * settings.period_ms / 4
