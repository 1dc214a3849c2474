"""Measures how straight the refracted first breaks are, before and after statics."""

import numpy as np

from fbpick.statics.solve import Statics, StationStatics
from fbpick.traveltime.layout import long_axis
from fbpick.traveltime.rays import station_keys

_FEWEST_PICKS = 6


def static_of(stations: StationStatics, keys: np.ndarray) -> np.ndarray:
    """The static for each key; NaN for one that is not listed."""
    return np.append(stations.static_ms, np.nan)[stations.sites.index_of(keys)]


def scatter_ms(statics: Statics) -> tuple[float, float] | None:
    """The RMS of good picks about a line of time against offset, before and after statics.

    Each side of each shot has its own line for the last refractor, and their median is returned.
    """
    picks = statics.evidence.picks
    static_ms = static_of(statics.receivers, station_keys(picks.rays.receiver))
    is_used = statics.is_refracted & np.isfinite(static_ms)
    is_used &= statics.fit.weights.refractor == statics.layers - 1
    rays = picks.rays.chosen(is_used)
    time_ms = picks.time_ms[is_used]
    is_ahead = (rays.receiver - rays.source)[:, :2] @ long_axis(statics.receivers.sites.places) > 0
    _, side, counts = np.unique(rays.shot_keys + is_ahead, return_inverse=True, return_counts=True)
    if not (counts >= _FEWEST_PICKS).any():
        return None

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(side, values) / counts

    def about_lines(values_ms: np.ndarray) -> float:
        farther_m = rays.offset_m - mean(rays.offset_m)[side]
        later_ms = values_ms - mean(values_ms)[side]
        slope = mean(farther_m * later_ms) / np.maximum(mean(farther_m**2), 1e-12)
        rms_ms = np.sqrt(mean((later_ms - slope[side] * farther_m) ** 2))
        return float(np.median(rms_ms[counts >= _FEWEST_PICKS]))

    return about_lines(time_ms), about_lines(time_ms + static_ms[is_used])
