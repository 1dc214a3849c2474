"""Measures how straight the refracted first breaks are, before and after statics."""

import numpy as np

from fbpick.statics.solve import Statics, StationStatics
from fbpick.traveltime.model import find_keys
from fbpick.traveltime.rays import station_keys

_FEWEST_PICKS = 6


def long_axis(places: np.ndarray) -> np.ndarray:
    """The unit vector in plan along which some places spread most; it points east, or else north."""
    axis = np.linalg.eigh(np.cov(places[:, :2].T))[1][:, -1]
    return axis * np.sign(axis[np.argmax(abs(axis))])


def static_of(stations: StationStatics, keys: np.ndarray) -> np.ndarray:
    """The static for each key; NaN for one that is not listed."""
    order = np.argsort(stations.sites.keys)
    index, is_listed = find_keys(stations.sites.keys[order], keys)
    return np.where(is_listed, stations.static_ms[order[index]], np.nan)


def scatter_ms(statics: Statics) -> tuple[float, float] | None:
    """The RMS of good picks about a line of time against offset, before and after statics.

    Each side of each shot has its own line, and the median over them is returned.
    """
    static_ms = static_of(statics.receivers, station_keys(statics.picks.rays.receiver))
    is_used = statics.picks.is_good & np.isfinite(static_ms)
    rays, time_ms, *_ = statics.picks.chosen(is_used)
    is_ahead = (rays.receiver - rays.source)[:, :2] @ long_axis(statics.receivers.sites.places) > 0
    _, side, counts = np.unique(rays.shot_keys + is_ahead, return_inverse=True, return_counts=True)
    if not (counts >= _FEWEST_PICKS).any():
        return None

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(side, values) / counts

    def about_lines(values_ms: np.ndarray) -> float:
        x, t = (each - mean(each)[side] for each in (rays.offset_m, values_ms))
        slope = mean(x * t) / np.maximum(mean(x * x), 1e-12)
        return float(np.median(np.sqrt(mean((t - slope[side] * x) ** 2))[counts >= _FEWEST_PICKS]))

    return about_lines(time_ms), about_lines(time_ms + static_ms[is_used])
