"""The published corridors, which are laid around first picks on whole traces."""

import numpy as np

from fbpick.kernels.running import running_median
from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.corridor.hyperbola_fit import FEWEST_PICKS, fit_hyperbolas
from fbpick.picking.results import Arrivals, Corridor
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch

# Half-windows of the running medians, in traces: in place of a hyperbola, and Han's five points.
_NO_OFFSETS_HALF_WINDOW = 7
_HAN_HALF_WINDOW = 2


def hyperbola_corridor(recording: Recording, first: Arrivals, settings: Settings) -> Corridor:
    """Around each gather's hyperbola (Wong, 2014) or, without offsets, a running median."""
    batch = recording.batch
    time_ms = _trusted_times(first, batch, settings)
    sizes = np.diff(batch.bounds)
    fits = hyperbolas(batch, time_ms, first.snr_db, settings)
    intercept, slope = np.repeat(fits, sizes, axis=0).T
    centre_ms = np.sqrt(np.maximum(intercept + slope * batch.offset_m**2, 0))
    has_enough = np.add.reduceat(np.isfinite(time_ms), batch.bounds[:-1]) >= FEWEST_PICKS
    follows_order = np.isnan(centre_ms) & np.repeat(has_enough, sizes)
    if follows_order.any():
        median_ms = np.empty(len(batch))
        running_median(time_ms, batch.bounds, _NO_OFFSETS_HALF_WINDOW, median_ms)
        centre_ms[follows_order] = median_ms[follows_order]
    return Corridor.around(centre_ms, settings.width_ms)


def median_corridor(recording: Recording, first: Arrivals, settings: Settings) -> Corridor:
    """One window for each gather, around all its median-filtered picks (Han et al., 2009)."""
    bounds = recording.batch.bounds
    median_ms = np.empty(len(recording.batch))
    running_median(first.time_ms, bounds, _HAN_HALF_WINDOW, median_ms)
    if settings.is_coherent:  # which needs each trace's own centre to steer by
        return Corridor.around(median_ms, settings.width_ms)
    first_ms, last_ms = (
        np.repeat(extreme.reduceat(median_ms, bounds[:-1]), np.diff(bounds))
        for extreme in (np.fmin, np.fmax)
    )
    return Corridor.around((first_ms + last_ms) / 2, settings.width_ms + (last_ms - first_ms))


def hyperbolas(
    batch: Batch, time_ms: np.ndarray, snr_db: np.ndarray, settings: Settings
) -> np.ndarray:
    """`t0**2` in ms² and `1 / v0**2` in (ms/m)² for each gather, or NaN."""
    fits = np.empty((len(batch.bounds) - 1, 2))
    clear_db = settings.parameters.hyperbola.clear_snr
    tolerance_ms = min(2 * settings.period_ms, settings.width_ms / 2)
    fit_hyperbolas(batch.offset_m, time_ms, snr_db, batch.bounds, tolerance_ms, clear_db, fits)
    return fits


def _trusted_times(first: Arrivals, batch: Batch, settings: Settings) -> np.ndarray:
    """The high-SNR picks; in a gather that has too few, all that pass the cutoff.

    Time weighting lets noise near the shot instant win on weak traces. Those picks line up and
    can outvote the arrivals, so any that is faster than the ceiling is left out.
    """
    quality = settings.config.quality
    bounds = batch.bounds
    is_too_fast = first.time_ms < 1e3 * batch.offset_m / settings.ceiling_m_s
    snr_db = np.where(is_too_fast, np.nan, first.snr_db)
    is_high = snr_db >= quality.low_snr_db
    has_few = np.add.reduceat(is_high, bounds[:-1]) < FEWEST_PICKS
    cutoff_db = -np.inf if quality.min_snr_db == "none" else quality.min_snr_db
    is_trusted = is_high | (np.repeat(has_few, np.diff(bounds)) & (snr_db >= cutoff_db))
    return np.where(is_trusted, first.time_ms, np.nan)
