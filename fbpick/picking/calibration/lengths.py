"""The filter band and the lengths that follow from the dominant period."""

from fbpick.picking.settings import Settings
from fbpick.picking.timing.single_trace import method_module


def with_period(settings: Settings, period_ms: float, low_cut: float | None = None) -> Settings:
    """Set each `auto` length and the band for this period. `low_cut` is in dominant frequencies."""
    pick, band, width = settings.config.pick, settings.parameters.band, settings.parameters.width
    low_cut = (low_cut or band.low_cut) if pick.phase == "onset" else band.lobe_low_cut
    # Only the middle of each ramp reaches the filter.
    corners = (low_cut / 2, 3 * low_cut / 2, 3 * band.high_cut / 4, 5 * band.high_cut / 4)
    attribute = settings.parameters.attribute
    periods = width.tracked if settings.is_tracked else width.around_picks
    settings = settings.or_else(
        {
            "pick.period_ms": period_ms,
            "pick.window_ms": period_ms * getattr(attribute, method_module(pick.method).WINDOW),
            "condition.band_hz": tuple(corner * 1e3 / period_ms for corner in corners),
            "condition.taper_ms": period_ms,
            "corridor.width_ms": period_ms * periods,
        }
    )
    return settings.or_else(
        {
            "pick.side_lobe": settings.side_lobe,
            "pick.long_window_ms": attribute.long_windows * settings.window_ms,
        }
    )
