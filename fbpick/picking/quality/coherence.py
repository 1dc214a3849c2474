"""The uncertainty and flags of picks that were timed with their neighbours."""

import numpy as np

from fbpick.kernels.running import running_mean
from fbpick.picking.results import flag_where
from fbpick.picking.settings import Settings
from fbpick.picking.timing.coherent.line import Timings
from fbpick.picks import Flag

_FEWEST_ON_A_LINE = 3


def coherent_uncertainty(found: Timings, settings: Settings) -> np.ndarray:
    """In ms: the timing's own error, and that of judging where a faint first lobe starts."""
    errors = settings.parameters.uncertainty
    faintness = errors.faint_lobe / np.maximum(found.height, errors.faintest)
    return settings.period_ms * np.sqrt(errors.variance_share * found.variance + faintness**2)


def coherence_flags(
    found: Timings, snr_db: np.ndarray, lines: np.ndarray, settings: Settings
) -> np.ndarray:
    """Flag the traces that disagree with their neighbours, hold only noise, or are reversed."""
    doubt, around_db, sizes = settings.parameters.doubt, np.empty(len(snr_db)), np.diff(lines)
    running_mean(snr_db, lines, 2, np.inf, around_db)
    is_unlike = found.correlation < doubt.correlation
    is_noisy = is_unlike & (found.noise > doubt.noise_share)
    is_noisy &= around_db > snr_db + doubt.noise_contrast
    is_inconsistent = (
        is_unlike
        | (around_db < doubt.neighbour_snr)
        | (found.misfit > doubt.misfit)
        | (found.earlier > settings.parameters.earlier.size)
        | (found.variance > doubt.error**2)
    )
    return (
        flag_where(Flag.NOISY, is_noisy)
        | flag_where(Flag.INCONSISTENT, is_inconsistent & ~is_noisy)
        | flag_where(Flag.REVERSED, (found.gain < 0) & ~is_unlike)
        | flag_where(Flag.NO_FIT, np.repeat(sizes < _FEWEST_ON_A_LINE, sizes))
    )
