"""Turns picks on windows into arrivals: their times, their SNR and the lobes that follow them."""

import numpy as np

from fbpick.picking.conditioning.windows import WindowPlan, Windows
from fbpick.picking.quality.snr import measure_snr
from fbpick.picking.results import Arrivals, has_flag
from fbpick.picking.settings import Settings, whole_steps
from fbpick.picking.timing.extrema import find_lobes


def measure_arrivals(
    windows: Windows, picks: np.ndarray, settings: Settings, lobes: np.ndarray | None = None
) -> Arrivals:
    """`picks` are fractional samples; so are the peak, trough and zero crossing in `lobes`."""
    snr_db = snr_at(windows.tiles, windows.spans, picks, windows.dt_ms, settings)
    if lobes is None:
        lobes = lobes_after(windows.tiles, picks, snr_db, windows.dt_ms, settings)
    return as_arrivals(windows, picks, snr_db, lobes, windows.flags, settings)


def snr_at(
    tiles: np.ndarray, spans: np.ndarray, picks: np.ndarray, dt_ms: float, settings: Settings
) -> np.ndarray:
    """Each pick's SNR in dB."""
    snr_db = np.empty(len(picks))
    window = whole_steps(settings.window_ms, dt_ms)
    measure_snr(tiles, spans, _wavelet_starts(picks, dt_ms, settings), window, snr_db)
    return snr_db


def lobes_after(
    tiles: np.ndarray, picks: np.ndarray, snr_db: np.ndarray, dt_ms: float, settings: Settings
) -> np.ndarray:
    """The peak, trough and zero crossing as `[3, trace]` samples; NaN where nothing needs them."""
    quality = settings.config.quality
    lobes = np.full((3, len(picks)), np.nan)
    if settings.needs_lobes or quality.check_extrema:
        is_wanted = snr_db <= (np.inf if settings.needs_lobes else quality.low_snr_db)
        starts = np.where(is_wanted, _wavelet_starts(picks, dt_ms, settings), np.nan)
        ripple = settings.parameters.attribute.lobe_share
        find_lobes(tiles, starts, settings.period_ms / dt_ms, ripple, lobes)
    return lobes


def _wavelet_starts(picks: np.ndarray, dt_ms: float, settings: Settings) -> np.ndarray:
    """A zero-phase wavelet has half its energy before the pick, so it is measured at its start."""
    return np.maximum(picks - settings.lead_ms / dt_ms, 0)


def as_arrivals(
    plan: WindowPlan,
    picks: np.ndarray,
    snr_db: np.ndarray,
    lobes: np.ndarray,
    flags: np.ndarray,
    settings: Settings,
) -> Arrivals:
    """The measures as times. A window that proved too damaged to pick has none."""
    is_killed = has_flag(flags, settings.killing_flags)
    peak_ms, trough_ms, crossing_ms = np.where(is_killed, np.nan, plan.times_at(lobes))
    unknown = np.full(len(picks), np.nan)
    return Arrivals(
        time_ms=np.where(is_killed, np.nan, plan.times_at(picks)),
        snr_db=np.where(is_killed, np.nan, snr_db),
        uncertainty_ms=unknown,
        peak_ms=peak_ms,
        trough_ms=trough_ms,
        crossing_ms=crossing_ms,
        positive=unknown,
        probability=unknown,
        correlation=unknown,
        flags=flags,
    )
