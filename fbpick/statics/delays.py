"""Delay times and refractor velocities at any place, from a model of one refractor."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fbpick.traveltime.layout import neighbour_pairs
from fbpick.traveltime.model import Model, find_keys
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.slowness import path_times

_NEIGHBOURS = 4
_FEWEST_PICKS = 0.5  # as a sum of the fit's weights


class Delays(NamedTuple):
    """One entry for each place."""

    delay_ms: np.ndarray
    variance: np.ndarray  # ms², from the scatter of the picks and from interpolation
    velocity_m_s: np.ndarray


def delays_at(model: Model, places: np.ndarray) -> Delays:
    """A place with no picks takes its neighbours' delays, weighted by inverse distance.

    The delay's usual change with elevation is taken out before, and put back after.
    """
    stations = model.stations
    is_held = model.stations.picks >= _FEWEST_PICKS
    held = stations.places[is_held]
    picks = stations.picks[is_held]
    delay_ms = stations.delay_ms[is_held] + model.curve_ms[0] / 2
    pairs, apart_m = neighbour_pairs(held)
    rise_m, later_ms = (
        np.nan_to_num(np.diff(each[pairs])[:, 0]) for each in (held[:, 2], delay_ms)
    )
    per_metre = rise_m @ later_ms / (rise_m @ rise_m + 1)
    wander = np.mean((later_ms - per_metre * rise_m) ** 2) / apart_m.mean()  # ms² for each metre
    ranks = list(range(1, min(_NEIGHBOURS, len(held)) + 1))
    distance_m, near = KDTree(held[:, :2]).query(places[:, :2], ranks)
    weights = (distance_m + model.spacing_m / 1e3) ** -2.0
    moved_ms = delay_ms[near] + per_metre * np.nan_to_num(places[:, 2:] - held[near, 2])
    own, is_own = find_keys(stations.keys[is_held], station_keys(places))
    scatter = np.mean(model.misfits_ms**2) / picks
    return Delays(
        np.where(is_own, delay_ms[own], np.average(moved_ms, 1, weights)),
        np.where(is_own, scatter[own], scatter[near[:, 0]] + wander * distance_m[:, 0]),
        1e3 / _slowness(model, places),
    )


def _slowness(model: Model, places: np.ndarray) -> np.ndarray:
    """In ms/m: the curve's slope, plus the field's time along a ray of one metre."""
    ends = np.column_stack([places[:, :2], places[:, :2], np.ones(len(places))])
    field = np.empty(len(places))
    path_times(ends, model.knots_m, model.grid, model.field, field)
    return np.diff(model.curve_ms)[0] / model.curve_offsets_m[1] + field
