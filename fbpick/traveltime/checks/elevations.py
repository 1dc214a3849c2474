"""Checks each station's elevation against its neighbours', and mends blank zeros and spikes."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fbpick.traveltime.kriging import Estimate, krige
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.spread import SPREAD_PER_MEDIAN, spread

_FEWEST_STATIONS = 4
_NEIGHBOURS = 6
_LEAST_GAP_M = 2.0  # between a blank zero and the ground, or between two datums
# A spike passes all of these: a height, a slope, and so many times the scatter of the ground.
_LEAST_SPIKE_M = 5.0
_LEAST_SPIKE_SLOPE = 0.15
_OVER_SCATTER = 5.0
_DEEPEST_GUN_M = 30.0
_NAMED = 6


class Checked(NamedTuple):
    """One entry for each source, or each receiver."""

    elevation_m: np.ndarray  # as given, or from the neighbours where that was wrong
    error_m: np.ndarray  # of an elevation from the neighbours; otherwise 0
    is_mended: np.ndarray

    @classmethod
    def unchanged(cls, places: np.ndarray) -> "Checked":
        """Elevations that are taken as they are."""
        return cls(places[:, 2], np.zeros(len(places)), np.zeros(len(places), bool))


class Elevations(NamedTuple):
    """What `check_elevations` found."""

    sources: Checked
    receivers: Checked
    # How far the sources stand above the receivers' ground, if they seem to be on another datum.
    datum_gap_m: float = 0.0
    is_afloat: bool = False  # the gap is that of sources at sea level, over receivers below it


def check_elevations(sources: np.ndarray, receivers: np.ndarray) -> Elevations:
    """Places are `[station, 3]`: east, north and the surface's elevation, in metres.

    An elevation that is NaN stays so, unless no source has one. Stations in boreholes, which lie
    above each other, are left as they are.
    """
    is_source = _is_on_ground(sources)
    is_receiver = _is_on_ground(receivers)
    checked = Checked.unchanged(receivers)
    if is_receiver.sum() < max(_FEWEST_STATIONS, np.isfinite(receivers[:, 2]).sum() / 2):
        return Elevations(Checked.unchanged(sources), checked)
    is_zero = is_receiver & (receivers[:, 2] == 0)
    if (is_zero == is_receiver).all():
        known = sources[is_source & (sources[:, 2] > _LEAST_SPIKE_M)]
        if 2 * len(known) > len(sources) >= _FEWEST_STATIONS:
            checked = _mended(receivers, is_zero, known)
    else:
        is_wrong = _is_blank(receivers, is_zero, receivers[is_receiver & ~is_zero])
        is_wrong |= _is_spike(receivers, is_receiver & ~is_wrong)
        checked = _mended(receivers, is_wrong, receivers[is_receiver & ~is_wrong])
    ground = np.column_stack([receivers[:, :2], checked.elevation_m])[is_receiver]
    return _with_sources(sources, is_source, ground, checked)


def _with_sources(
    sources: np.ndarray, is_judged: np.ndarray, ground: np.ndarray, receivers: Checked
) -> Elevations:
    """Judge the sources by the receivers' ground."""
    if np.isnan(sources[:, 2]).all():
        return Elevations(_mended(sources, np.isfinite(sources[:, 0]), ground), receivers)
    if not is_judged.any():
        return Elevations(Checked.unchanged(sources), receivers)
    places = sources[is_judged]
    around = _ground_at(ground, places)
    gap_m = places[:, 2] - around.value
    is_afloat = np.median(around.value) < 0 and -_DEEPEST_GUN_M < np.median(places[:, 2]) <= 0
    is_blank = _are_blank_zeros(places[:, 2] == 0, around)
    if not places[:, 2].any() and np.median(around.value) > 0:
        is_blank = np.abs(around.value) > around.error
    datum_gap_m = 0.0
    is_wrong = is_blank.copy()
    if not is_blank.all():
        is_near = ~is_blank & (around.error <= np.median(around.error[~is_blank]))
        usual_m = float(np.median(gap_m[is_near]))
        scatter_m = np.maximum(spread(gap_m[is_near]), around.error)
        if abs(usual_m) > max(_LEAST_GAP_M, 2 * np.median(scatter_m[is_near])):
            datum_gap_m = usual_m
        apart_m = KDTree(ground[:, :2]).query(places[:, :2])[0]
        limit_m = np.maximum(_OVER_SCATTER * scatter_m, _LEAST_SPIKE_SLOPE * apart_m)
        # A source that agrees with the receivers is right, whatever datum the others are on.
        off_m = np.minimum(np.abs(gap_m - datum_gap_m), np.abs(gap_m))
        if not (is_afloat and datum_gap_m):
            is_wrong |= off_m > limit_m.clip(_LEAST_SPIKE_M)
    is_mended = is_judged.copy()
    is_mended[is_judged] = is_wrong
    mended = _mended(sources, is_mended, ground)
    return Elevations(mended, receivers, datum_gap_m, bool(is_afloat and datum_gap_m))


def _is_on_ground(places: np.ndarray) -> np.ndarray:
    """Whether each station has a position, and no other stands above or below it."""
    is_known = np.isfinite(places).all(axis=1)
    keys, site = np.unique(station_keys(places[is_known]), return_inverse=True)
    top_m = np.full(len(keys), -np.inf)
    bottom_m = np.full(len(keys), np.inf)
    # A zero beside another elevation may be a blank one.
    elevation_m = np.where(places[is_known, 2] == 0, np.nan, places[is_known, 2])
    np.fmax.at(top_m, site, elevation_m)
    np.fmin.at(bottom_m, site, elevation_m)
    is_known[is_known] = (top_m - bottom_m)[site] < _LEAST_GAP_M
    return is_known


def _ground_at(known: np.ndarray, places: np.ndarray) -> Estimate:
    return krige(known, known[:, 2], places)


def _is_blank(places: np.ndarray, is_zero: np.ndarray, known: np.ndarray) -> np.ndarray:
    is_blank = is_zero.copy()
    if is_zero.any():
        is_blank[is_zero] = _are_blank_zeros(is_zero[is_zero], _ground_at(known, places[is_zero]))
    return is_blank


def _are_blank_zeros(is_zero: np.ndarray, around: Estimate) -> np.ndarray:
    """A zero under higher ground was not filled in. Over lower ground, it may be sea level."""
    is_low = is_zero & (around.value > _LEAST_GAP_M)
    is_clear = is_low & (around.value > _OVER_SCATTER * around.error)
    # Far into an unsurveyed stretch the ground is unknown, so the zero at its edge decides.
    edge = np.argmin(np.where(is_zero, around.error, np.inf))
    return is_low if is_clear[edge] else is_clear


def _is_spike(places: np.ndarray, is_judged: np.ndarray) -> np.ndarray:
    """A Hampel filter: far from the median of the neighbours, beside their own scatter."""
    is_spike = np.zeros(len(places), bool)
    judged = places[is_judged]
    if len(judged) < _FEWEST_STATIONS:
        return is_spike
    ranks = list(range(2, min(_NEIGHBOURS + 1, len(judged)) + 1))
    apart_m, near = KDTree(judged[:, :2]).query(judged[:, :2], ranks)
    usual_m = np.median(judged[near, 2], axis=1)
    scatter_m = SPREAD_PER_MEDIAN * np.median(np.abs(judged[near, 2] - usual_m[:, None]), axis=1)
    off_m = judged[:, 2] - usual_m
    limit_m = np.maximum(
        _OVER_SCATTER * scatter_m.clip(spread(off_m)),
        _LEAST_SPIKE_SLOPE * np.median(apart_m, axis=1),
    )
    # At the edge of a cliff, half of the neighbours share the station's level.
    is_alone = np.sum(np.abs(judged[near, 2] - judged[:, 2:]) < np.abs(off_m)[:, None] / 2, 1) < 3
    is_spike[is_judged] = (np.abs(off_m) > limit_m.clip(_LEAST_SPIKE_M)) & is_alone
    return is_spike


def _mended(places: np.ndarray, is_wrong: np.ndarray, known: np.ndarray) -> Checked:
    elevation_m = places[:, 2].copy()
    error_m = np.zeros(len(places))
    if is_wrong.any():
        elevation_m[is_wrong], error_m[is_wrong] = _ground_at(known, places[is_wrong])
    return Checked(elevation_m, error_m, is_wrong)


def mended_text(noun: str, names: list[str], total: int) -> str:
    """Says that the stations with these names, of `total` sources or receivers, were mended."""
    if len(names) == total:
        other = "receivers" if noun == "source" else "sources"
        return f"The {noun}s' elevations are blank, so they are taken from the {other}'."
    listed = ", ".join(names[:_NAMED])
    if len(names) > _NAMED:
        listed += f" and {len(names) - _NAMED:,} more"
    return (
        f"The elevation is blank, or far from its neighbours', at {len(names):,} of {total:,} "
        f"{noun}s ({listed}). It is interpolated there. Check the surveyed elevations."
    )


def datum_gap_text(gap: float, unit: str) -> str:
    """Says that the sources stand `gap` above the receivers, in a unit of length."""
    return (
        f"The sources stand {abs(gap):.1f} {unit} {'above' if gap > 0 else 'below'} the receivers "
        "beside them, so their elevations may be on another datum. They are used as given. Correct "
        "the elevations of one or the other, and pick again."
    )
