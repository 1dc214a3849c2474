"""The filter band and the lengths that follow from the dominant period."""

from fbpick.config.schema import WONGS_GOOD_SNR_DB
from fbpick.picking.settings import Settings
from fbpick.picking.timing.single_trace import method_module


def with_period(settings: Settings, period_ms: float) -> Settings:
    """Set each `auto` length and the band for this period, and the `auto`s that need no data."""
    pick = settings.config.pick
    parameters = settings.parameters
    band = parameters.band
    low_cut = band.low_cut if pick.phase == "onset" else band.lobe_low_cut
    window = getattr(parameters.attribute, method_module(pick.method).WINDOW)
    width = parameters.width.tracked if settings.is_tracked else parameters.width.around_picks
    settings = settings.or_else(
        {
            "pick.period_ms": period_ms,
            "pick.window_ms": period_ms * window,
            "pick.side_lobe": 0.0,
            "condition.band_hz": band_corners_hz(low_cut, band.high_cut, period_ms),
            "condition.taper_ms": period_ms,
            "corridor.width_ms": period_ms * width,
            "corridor.trend": "none",
            "quality.max_confidence": 1.0,
            "quality.good_snr_db": "none" if settings.has_confidence else WONGS_GOOD_SNR_DB,
        }
    )
    long_window_ms = parameters.attribute.long_windows * settings.window_ms
    return settings.or_else({"pick.long_window_ms": long_window_ms})


def band_corners_hz(low_cut: float, high_cut: float, period_ms: float) -> tuple[float, ...]:
    """Four corners for cuts in dominant frequencies. Only the middle of each ramp reaches the filter."""
    corners = (low_cut / 2, 3 * low_cut / 2, 3 * high_cut / 4, 5 * high_cut / 4)
    return tuple(corner * 1e3 / period_ms for corner in corners)


def trial_settings(settings: Settings, period_ms: float) -> Settings:
    """The default stages, which tell the most about the data, within the user's bounds."""
    stages = {
        "condition.despike": True,
        "condition.time_weight": False,
        "pick.method": "coherent",
        "pick.phase": "onset",
        "pick.shift_ms": 0,
        "corridor.shape": "refraction" if settings.has_shot else "path",
        "corridor.repick": True,
        "corridor.width_ms": "auto",
        "output.extrema": False,
    }
    return with_period(settings.but(stages), period_ms)
