"""Finds bounds in time that hold the event which the guide picks are on."""

from typing import Any

import numpy as np

from fbpick.traveltime.spread import misfit_spread

_FEWEST_PICKS = 5
_MUTE_POINTS = 9
_ROUNDS = 20
_SPREADS = 3  # robust standard deviations that the bounds allow, beyond one period


def event_bounds(offset_m: np.ndarray, time_ms: np.ndarray, period_ms: float) -> dict[str, Any]:
    """Settings that put the bounds a period or more to either side of the picks' trend.

    The trend is `t = a + b sqrt(x) + c x` with `b, c >= 0`, since first arrivals speed up with
    offset `x`. It is fitted under a Cauchy loss. Where offsets are unknown it is a constant.
    """
    if len(time_ms) < _FEWEST_PICKS:
        return {}
    is_placed = np.isfinite(offset_m)
    if is_placed.sum() < _FEWEST_PICKS or not np.ptp(offset_m[is_placed]) > 0:
        middle_ms = np.median(time_ms)
        half_width_ms = period_ms + _SPREADS * misfit_spread(time_ms - middle_ms)
        return {
            "corridor.min_time_ms": round(float(middle_ms - half_width_ms), 2),
            "corridor.max_time_ms": round(float(middle_ms + half_width_ms), 2),
        }
    offset_m, time_ms = offset_m[is_placed], time_ms[is_placed]
    farthest_m = offset_m.max()

    def terms(x_m: np.ndarray) -> np.ndarray:
        return (x_m[:, None] / farthest_m) ** (np.arange(3) / 2)

    factors = _cauchy_fit(terms(offset_m), time_ms, period_ms / 2)
    knots_m = farthest_m * np.linspace(0, 1, _MUTE_POINTS) ** 2
    trend_ms = terms(knots_m) @ factors
    half_width_ms = period_ms + _SPREADS * misfit_spread(terms(offset_m) @ factors - time_ms)
    # Beyond the guide picks a faster refractor may take over, so the top mute rises half as fast.
    beyond_ms = (trend_ms[-1] - trend_ms[-2]) / (knots_m[-1] - knots_m[-2]) * farthest_m
    knots_m = np.append(knots_m, 2 * farthest_m)
    lines_ms = {
        "corridor.top_mute": np.append(trend_ms, trend_ms[-1] + beyond_ms / 2) - half_width_ms,
        "corridor.bottom_mute": np.append(trend_ms, trend_ms[-1] + beyond_ms) + half_width_ms,
    }
    return {key: np.c_[knots_m, line].round(6).tolist() for key, line in lines_ms.items()}


def _cauchy_fit(terms: np.ndarray, time_ms: np.ndarray, scale_ms: float) -> np.ndarray:
    """Iteratively reweighted least squares, leaving out a term whose factor would be negative.

    Importing SciPy's solver would take longer than all the rest of the learning.
    """
    weights = np.ones(len(time_ms))
    for _ in range(_ROUNDS):
        factors, used = np.zeros(3), np.ones(3, bool)
        while True:
            factors[used] = np.linalg.lstsq(terms[:, used] * weights[:, None], time_ms * weights)[0]
            if factors[worst := 1 + np.argmin(factors[1:])] >= 0:
                break
            factors[worst], used[worst] = 0, False
        weights = 1 / np.hypot(1, (terms @ factors - time_ms) / scale_ms)
    return factors
