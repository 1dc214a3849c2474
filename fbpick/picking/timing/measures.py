"""Turns picks on windows into arrivals: their times, their SNR and the lobes that follow them."""

import numpy as np

from fbpick.picking.conditioning.windows import Windows
from fbpick.picking.quality.snr import measure_snr
from fbpick.picking.results import Arrivals
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picking.timing.extrema import find_lobes


def measure_arrivals(
    windows: Windows, picks: np.ndarray, settings: Settings, lobes: np.ndarray | None = None
) -> Arrivals:
    """`picks` are fractional samples; so are the peak, trough and zero crossing in `lobes`."""
    quality = settings.config.quality
    picks = np.where(windows.usable(settings), picks, np.nan)
    # A zero-phase wavelet has half its energy before the pick, so it is measured at its start.
    starts = np.maximum(picks - settings.lead_ms / windows.dt_ms, 0)
    snr_db = np.empty(len(picks))
    window = whole_steps(settings.window_ms, windows.dt_ms)
    measure_snr(windows.tiles, windows.spans, starts, window, snr_db)
    if lobes is None:
        lobes = np.full((3, len(picks)), np.nan)
        if settings.needs_lobes or quality.check_extrema:
            is_wanted = snr_db <= (np.inf if settings.needs_lobes else quality.low_snr_db)
            period = settings.period_ms / windows.dt_ms
            ripple = settings.parameters.attribute.lobe_share
            find_lobes(windows.tiles, np.where(is_wanted, starts, np.nan), period, ripple, lobes)
    peak_ms, trough_ms, crossing_ms = windows.times_at(lobes)
    unknown = np.full(len(picks), np.nan)
    return Arrivals(
        time_ms=windows.times_at(picks),
        snr_db=snr_db,
        uncertainty_ms=unknown,
        peak_ms=peak_ms,
        trough_ms=trough_ms,
        crossing_ms=crossing_ms,
        positive=unknown,
        probability=unknown,
        correlation=unknown,
        flags=windows.flags,
    )
