"""The filter band and the lengths that follow from the dominant period."""

from typing import Any

from fbpick.config.schema import Config, updated
from fbpick.picking.detect import method_module
from fbpick.picking.state import Settings

# In multiples of the dominant frequency.
LOW_CUT = 0.15
_HIGH_CUT = 3.3
# The low cut is causal. It leaves an onset in place, but moves the lobes after it earlier.
_LOBE_LOW_CUT = 0.034
# Widths in periods.
_TRACKED_WIDTH = 4.0
_FITTED_WIDTH = 6.0
_LONG_WINDOWS = 8.0


def or_else(config: Config, values: dict[str, Any]) -> Config:
    """The config with these values for the keys that are `auto`."""
    return updated(config, {key: values[key] for key in values if config.value(key) == "auto"})


def with_period(config: Config, period_ms: float, low_cut: float = LOW_CUT) -> Config:
    """The config with each `auto` length and the band set for this period."""
    low_cut = low_cut if config.pick.phase == "onset" else _LOBE_LOW_CUT
    corners = (0.5 * low_cut, 1.5 * low_cut, 0.75 * _HIGH_CUT, 1.25 * _HIGH_CUT)
    is_tracked = Settings(config).is_tracked
    usual = {
        "pick.period_ms": period_ms,
        "pick.window_ms": period_ms * method_module(config.pick.method).WINDOW_PERIODS,
        "condition.band_hz": tuple(corner * 1e3 / period_ms for corner in corners),
        "condition.taper_ms": period_ms,
        "corridor.width_ms": period_ms * (_TRACKED_WIDTH if is_tracked else _FITTED_WIDTH),
    }
    config = or_else(config, usual)
    return or_else(config, {"pick.long_window_ms": _LONG_WINDOWS * float(config.pick.window_ms)})
