"""Finds bounds in time that hold the event which the guide picks are on."""

from typing import Any

import numpy as np

from fbpick.kernels.numerics import TINY
from fbpick.picking.settings import Settings
from fbpick.traveltime.concave import concave_curve
from fbpick.traveltime.spread import misfit_spread

_FEWEST_PICKS = 5
_MUTE_POINTS = 9
_SPREADS = 3  # robust standard deviations that the bounds allow, beyond one period


def event_bounds(offset_m: np.ndarray, time_ms: np.ndarray, settings: Settings) -> dict[str, Any]:
    """Settings that put the bounds half a period or more to either side of the picks' trend.

    The trend is the concave traveltime curve, or a constant where offsets are unknown.
    """
    if len(time_ms) < _FEWEST_PICKS:
        return {}
    period_ms = settings.period_ms
    is_placed = np.isfinite(offset_m)
    if is_placed.sum() < _FEWEST_PICKS or not np.ptp(offset_m[is_placed]) > 0:
        middle_ms = np.median(time_ms)
        half_width_ms = period_ms + _SPREADS * misfit_spread(time_ms - middle_ms)
        return {
            "corridor.min_time_ms": round(float(middle_ms - half_width_ms), 2),
            "corridor.max_time_ms": round(float(middle_ms + half_width_ms), 2),
        }
    offset_m = offset_m[is_placed]
    time_ms = time_ms[is_placed]
    farthest_m = offset_m.max()
    knots_m = farthest_m * np.linspace(0, 1, _MUTE_POINTS) ** 2
    wanted_m = np.concatenate([knots_m, offset_m])
    rule = settings.parameters.traveltime_fit
    curve_ms = period_ms * concave_curve(offset_m, time_ms / period_ms, wanted_m, rule)
    trend_ms = curve_ms[:_MUTE_POINTS]
    half_width_ms = period_ms + _SPREADS * misfit_spread(curve_ms[_MUTE_POINTS:] - time_ms)
    # An earlier event draws picks more than a later one, so the top mute is half a period closer.
    top_width_ms = half_width_ms - period_ms / 2
    # Nearer than any guide pick, a concave curve lies behind its chord from the shot instant.
    nearest = np.argmin(offset_m)
    chord_ms = max(curve_ms[_MUTE_POINTS + nearest] - top_width_ms, 0) * knots_m
    chord_ms /= offset_m[nearest] + TINY
    top_ms = np.where(knots_m < offset_m[nearest], chord_ms, trend_ms - top_width_ms)
    # Beyond the guide picks a faster refractor may take over, so the top mute rises half as fast.
    beyond_ms = (trend_ms[-1] - trend_ms[-2]) / (knots_m[-1] - knots_m[-2]) * farthest_m
    knots_m = np.append(knots_m, 2 * farthest_m)
    lines_ms = {
        "corridor.top_mute": np.append(top_ms, top_ms[-1] + beyond_ms / 2),
        "corridor.bottom_mute": np.append(trend_ms, trend_ms[-1] + beyond_ms) + half_width_ms,
    }
    return {key: np.c_[knots_m, line].round(6).tolist() for key, line in lines_ms.items()}
