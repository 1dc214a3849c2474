"""Decides which picks to keep and which to doubt.

To add a flag: name it in `fbpick.picks.Flag`, write a check that returns its bits, list that in
`_CHECKS`, and add the flag to `_CAUSES_OF_DOUBT` if it should keep a pick from being `good`.
"""

import numpy as np

from fbpick.kernels.running import running_median
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.quality.confidence import confidence_of
from fbpick.picking.results import Arrivals, Corridor, Graded, flag_where, has_flag, no_flags
from fbpick.picking.settings import Settings
from fbpick.picks import FLAG_TYPE, TIME_DECIMALS, Flag, Status
from fbpick.traces.units import LONGEST_OFFSET_M

_CAUSES_OF_DOUBT = Flag.LOW_SNR | Flag.INCONSISTENT | Flag.NO_FIT | Flag.NOISY | Flag.NON_FINITE
# An onset at the source can be measured this many periods early without being wrong.
_EARLY_PERIODS = 1 / 8


def grade(
    recording: Recording, corridor: Corridor, arrivals: Arrivals, settings: Settings
) -> Graded:
    """Move each pick to the phase that was asked for, check it, and give it a status."""
    quality = settings.config.quality
    flags = recording.flags.copy()
    for check in _CHECKS:
        flags |= check(recording, corridor, arrivals, settings)
    is_killed = has_flag(flags, settings.killing_flags)
    is_dropped = is_killed | has_flag(flags, Flag.NOISY)
    if quality.min_snr_db != "none":
        is_dropped |= arrivals.snr_db < quality.min_snr_db
    time_ms = np.where(is_dropped, np.nan, _at_phase(arrivals, settings))
    is_picked = np.isfinite(time_ms)
    confidence = np.where(is_picked, confidence_of(corridor, arrivals, settings), np.nan)
    flags |= _doubt_flags(confidence, arrivals.snr_db, flags, settings)
    # Where the re-pick found a time, the first pick's miss no longer describes the trace.
    flags &= ~flag_where(Flag.OUTSIDE_CORRIDOR, is_picked)
    flags |= flag_where(Flag.OUTSIDE_CORRIDOR, ~is_picked & ~is_killed & np.isnan(arrivals.snr_db))
    status = np.where(has_flag(flags, _CAUSES_OF_DOUBT), Status.DOUBTFUL, Status.GOOD)
    graded = Graded(
        time_ms=time_ms,
        snr_db=arrivals.snr_db,
        uncertainty_ms=_uncertainty_ms(arrivals, settings, recording.batch.dt_ms),
        status=np.where(is_picked, status, Status.NONE).astype(np.uint8),
        flags=flags,
        confidence=confidence,
    )
    return checked_against_physics(recording, graded, settings)


def regraded(graded: Graded, settings: Settings) -> Graded:
    """The measured picks with the status that their confidence and flags now give."""
    is_measured = (graded.status == Status.GOOD) | (graded.status == Status.DOUBTFUL)
    flags = graded.flags
    if settings.has_confidence:
        # These two flags only gave the reason for a low confidence, unless the user's limits did.
        quality = settings.config.quality
        is_sure = is_measured & (graded.confidence >= quality.min_confidence)
        flags = flags & ~flag_where(Flag.INCONSISTENT, is_sure & (not quality.check_extrema))
        flags &= ~flag_where(Flag.LOW_SNR, is_sure & ~_is_under_limits(graded.snr_db, settings))
        flags |= is_measured * _doubt_flags(graded.confidence, graded.snr_db, flags, settings)
    is_doubted = has_flag(flags, _CAUSES_OF_DOUBT | Flag.IMPOSSIBLE | Flag.CONTRADICTED)
    status = np.where(is_doubted, np.uint8(Status.DOUBTFUL), np.uint8(Status.GOOD))
    return graded._replace(status=np.where(is_measured, status, graded.status), flags=flags)


def _doubt_flags(
    confidence: np.ndarray, snr_db: np.ndarray, flags: np.ndarray, settings: Settings
) -> np.ndarray:
    """A reason for each pick whose confidence is too low, where its flags give none yet."""
    quality = settings.config.quality
    has_reason = has_flag(flags, _CAUSES_OF_DOUBT | Flag.CONTRADICTED)
    is_unsure = (confidence < quality.min_confidence) & ~has_reason
    is_faint = snr_db < quality.low_snr_db
    faint_flags = flag_where(Flag.LOW_SNR, is_unsure & is_faint)
    return faint_flags | flag_where(Flag.INCONSISTENT, is_unsure & ~is_faint)


def checked_against_physics(recording: Recording, graded: Graded, settings: Settings) -> Graded:
    """Flag just those times that no wave from the shot could have, and doubt them.

    The times stay, since a late trigger or reduced time makes a right pick look impossible.
    """
    if np.isinf(settings.ceiling_m_s):
        return graded
    offset_m = recording.batch.offset_m
    soonest_ms = np.where(
        offset_m <= LONGEST_OFFSET_M,
        1e3 * offset_m / settings.ceiling_m_s,
        settings.shot_ms - _EARLY_PERIODS * settings.period_ms,
    )
    is_impossible = graded.time_ms.round(TIME_DECIMALS) < soonest_ms
    is_demoted = is_impossible & (graded.status == Status.GOOD)
    other_flags = graded.flags & ~FLAG_TYPE(Flag.IMPOSSIBLE)
    return graded._replace(
        status=np.where(is_demoted, np.uint8(Status.DOUBTFUL), graded.status),
        flags=other_flags | flag_where(Flag.IMPOSSIBLE, is_impossible),
    )


def _at_phase(arrivals: Arrivals, settings: Settings) -> np.ndarray:
    phase_ms = {
        "onset": arrivals.time_ms,
        "peak": arrivals.peak_ms,
        "trough": arrivals.trough_ms,
        "zero-crossing": arrivals.crossing_ms,
    }[settings.config.pick.phase]
    return np.where(np.isnan(arrivals.time_ms), np.nan, phase_ms + settings.config.pick.shift_ms)


def _uncertainty_ms(arrivals: Arrivals, settings: Settings, dt_ms: float) -> np.ndarray:
    """The timing stage's own, or else `sqrt(P^2 (1/64 + 1/er^2) + dt^2 / 12)` for the ratio `er`."""
    uncertainty_ms = arrivals.uncertainty_ms.copy()
    lacking = np.isnan(arrivals.uncertainty_ms)
    noise_share = np.minimum(10 ** (-arrivals.snr_db[lacking] / 20), 1)
    periods = np.hypot(settings.parameters.uncertainty.clean, noise_share)
    uncertainty_ms[lacking] = np.hypot(periods * settings.period_ms, dt_ms / np.sqrt(12))
    return uncertainty_ms


def _check_snr(_: Recording, __: Corridor, arrivals: Arrivals, settings: Settings) -> np.ndarray:
    """Apply the user's two thresholds."""
    return flag_where(Flag.LOW_SNR, _is_under_limits(arrivals.snr_db, settings))


def _is_under_limits(snr_db: np.ndarray, settings: Settings) -> np.ndarray:
    quality = settings.config.quality
    limits_db = [
        each for each in (quality.good_snr_db, quality.min_snr_db) if isinstance(each, float)
    ]
    return snr_db < max(limits_db, default=-np.inf)


def _check_phase(_: Recording, __: Corridor, arrivals: Arrivals, settings: Settings) -> np.ndarray:
    """An onset must be followed by the peak, trough or zero crossing that was asked for."""
    is_missing = np.isfinite(arrivals.time_ms) & np.isnan(_at_phase(arrivals, settings))
    return flag_where(Flag.INCONSISTENT, is_missing)


def _check_extrema(
    _: Recording, __: Corridor, arrivals: Arrivals, settings: Settings
) -> np.ndarray:
    """A sound low-SNR pick precedes the next trough and peak by P/4 to 3P/4 (Wong, 2014)."""
    quality = settings.config.quality
    wong = settings.parameters.uncertainty
    if not quality.check_extrema:
        return no_flags(len(arrivals.flags))
    first, second = (
        (either(arrivals.peak_ms, arrivals.trough_ms) - arrivals.time_ms) / settings.period_ms
        for either in (np.minimum, np.maximum)
    )
    is_sound = first >= wong.first_extremum - wong.clean
    is_sound &= second <= wong.second_extremum + wong.clean
    is_checked = np.isfinite(arrivals.time_ms) & (arrivals.snr_db <= quality.low_snr_db)
    return flag_where(Flag.INCONSISTENT, is_checked & ~is_sound)


def _check_neighbours(
    recording: Recording, corridor: Corridor, arrivals: Arrivals, settings: Settings
) -> np.ndarray:
    """A single-trace pick in a tracked corridor must be on the same lobe as the picks beside it."""
    if settings.is_coherent or not settings.is_tracked:
        return no_flags(len(arrivals.flags))
    static_ms = arrivals.time_ms - corridor.centre_ms
    usual_ms = np.empty(len(arrivals.flags))
    running_median(static_ms, recording.lines, 2, usual_ms)
    other_lobe_ms = settings.parameters.doubt.other_lobe * settings.period_ms
    return flag_where(Flag.INCONSISTENT, np.abs(static_ms - usual_ms) > other_lobe_ms)


_CHECKS = (_check_snr, _check_phase, _check_extrema, _check_neighbours)
