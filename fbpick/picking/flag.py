"""Stage 6: decide which picks to keep and which to doubt."""

import numpy as np

from fbpick.kernels.neighbours import running_median
from fbpick.picking.state import Settings, State
from fbpick.picks import EXCLUSIVE_FLAGS, Flag, Status

_CAUSES_OF_DOUBT = Flag.LOW_SNR | Flag.INCONSISTENT | Flag.NO_FIT | Flag.NOISY | Flag.NON_FINITE
# Wong (2014) gives an eighth of a period as the error of a clean pick.
_CLEAN_ERROR_PERIODS = 1 / 8
_OTHER_LOBE_PERIODS = 0.4


def check_extrema(state: State, settings: Settings) -> None:
    """A sound low-SNR pick precedes the next trough and peak by P/4 to 3P/4 (Wong, 2014)."""
    first = (np.minimum(state.peak_ms, state.trough_ms) - state.time_ms) / settings.period_ms
    second = (np.maximum(state.peak_ms, state.trough_ms) - state.time_ms) / settings.period_ms
    is_sound = (first >= 0.25 - _CLEAN_ERROR_PERIODS) & (second <= 0.75 + _CLEAN_ERROR_PERIODS)
    is_checked = np.isfinite(state.time_ms) & (state.snr_db <= settings.config.quality.good_snr_db)
    state.mark(Flag.INCONSISTENT, is_checked & ~is_sound)


def check_neighbours(state: State, lines: np.ndarray, settings: Settings) -> None:
    """Doubt a single-trace pick that is on another lobe than the picks beside it."""
    static_ms, usual_ms = state.time_ms - state.centre_ms, np.empty(len(state.time_ms))
    running_median(static_ms, lines, 2, usual_ms)
    state.mark(
        Flag.INCONSISTENT, np.abs(static_ms - usual_ms) > _OTHER_LOBE_PERIODS * settings.period_ms
    )


def uncertainty_from_snr(state: State, settings: Settings, dt_ms: float) -> None:
    """A single-trace pick's error: P/8 when clean, growing to a period as noise takes over."""
    rows = np.isnan(state.uncertainty_ms)
    noise_share = np.minimum(10 ** (-state.snr_db[rows] / 20), 1)
    periods = np.hypot(_CLEAN_ERROR_PERIODS, noise_share)
    state.uncertainty_ms[rows] = np.hypot(periods * settings.period_ms, dt_ms / np.sqrt(12))


def move_to_phase(state: State, settings: Settings) -> None:
    """Move each onset to the phase that was asked for."""
    phases = {"peak": state.peak_ms, "trough": state.trough_ms, "zero-crossing": state.crossing_ms}
    phase_ms = phases.get(settings.config.pick.phase)
    if phase_ms is not None:
        is_picked = np.isfinite(state.time_ms)
        state.mark(Flag.INCONSISTENT, is_picked & np.isnan(phase_ms))
        state.time_ms[is_picked] = phase_ms[is_picked]


def assign_status(state: State, settings: Settings) -> None:
    """Apply the SNR thresholds, and turn flags into a status."""
    quality = settings.config.quality
    is_low = state.snr_db < quality.good_snr_db
    state.mark(Flag.LOW_SNR, is_low)
    if quality.min_snr_db != "none":
        state.mark(Flag.LOW_SNR, state.snr_db < quality.min_snr_db)
        state.time_ms[state.snr_db < quality.min_snr_db] = np.nan
    is_killed = state.has(settings.killing_flags)
    state.time_ms[is_killed | state.has(Flag.NOISY)] = np.nan
    is_picked = np.isfinite(state.time_ms)
    # The second pass found these, so the first pass's miss no longer describes them.
    state.flags[is_picked] &= ~np.uint16(Flag.OUTSIDE_CORRIDOR)
    state.mark(Flag.OUTSIDE_CORRIDOR, ~is_picked & ~is_killed & np.isnan(state.snr_db))
    state.status[:] = is_picked * np.where(
        state.has(_CAUSES_OF_DOUBT), Status.DOUBTFUL, Status.GOOD
    )


def keep_one_exclusive(state: State) -> None:
    """Leave each trace only the gravest of the flags that share a code in trace headers."""
    for index, flag in enumerate(EXCLUSIVE_FLAGS):
        state.flags[state.has(flag)] &= ~np.uint16(sum(EXCLUSIVE_FLAGS[:index]))
