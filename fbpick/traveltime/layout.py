"""Chooses the model's unknowns from the picks: its stations, shots, layers and grid."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fbpick.traveltime.rays import Rays, station_keys
from fbpick.traveltime.slowness import Grid

_MOST_BENDS = 48
_MOST_LAYERS = 7
_MOST_NODES = 10_000
_TIED_NEIGHBOURS = 4


class Layout(NamedTuple):
    """Arrays of indices have one entry for each pick."""

    station_keys: np.ndarray
    places: np.ndarray
    source: np.ndarray  # the index of each pick's stations
    receiver: np.ndarray
    shot_keys: np.ndarray
    shot: np.ndarray
    first_of_shot: np.ndarray  # a pick of each shot
    spacing_m: float
    curve_offsets_m: np.ndarray
    knots_m: np.ndarray
    grid: Grid


def lay_out(rays: Rays, is_good: np.ndarray) -> Layout:
    """Layers and knots crowd toward the source, where the traveltime curve bends most."""
    ends = np.concatenate([rays.source, rays.receiver])
    keys, firsts, station = np.unique(station_keys(ends), return_index=True, return_inverse=True)
    places = ends[firsts]
    source, receiver = station.reshape(2, -1)
    shot_keys, first_of_shot, shot = np.unique(
        rays.shot_keys, return_index=True, return_inverse=True
    )
    spacing_m = station_spacing_m(places[np.unique(receiver)])
    far_m = max(float(np.quantile(rays.offset_m[is_good], 0.95)), spacing_m)
    layers = int(np.clip(np.sqrt(far_m / spacing_m), 2, _MOST_LAYERS))
    farthest_m = rays.offset_m.max()
    bends = int(np.clip(farthest_m / spacing_m / 2, 3, _MOST_BENDS))
    return Layout(
        station_keys=keys,
        places=places,
        source=source,
        receiver=receiver,
        shot_keys=shot_keys,
        shot=shot,
        first_of_shot=first_of_shot,
        spacing_m=spacing_m,
        curve_offsets_m=farthest_m * (np.arange(bends + 1) / bends) ** 1.4,
        knots_m=np.append(far_m * (np.arange(layers) / layers) ** 1.8, np.inf),
        # A finer field would only copy the delays.
        grid=grid_over(places, max(far_m / 12, 3 * spacing_m), points=1),
    )


def station_spacing_m(places: np.ndarray) -> float:
    """The usual distance from a station to the nearest other."""
    return float(np.median(KDTree(places[:, :2]).query(places[:, :2], [2])[0]))


def grid_over(places: np.ndarray, cell_m: float, points: int) -> Grid:
    """A grid that covers some places, with larger cells if it would have too many nodes."""
    west, south = places[:, :2].min(axis=0)
    span_m = np.ptp(places[:, :2], axis=0)
    while np.prod(span_m / cell_m + 2) > _MOST_NODES:
        cell_m *= 1.25
    columns, rows = np.ceil(span_m / cell_m) + 1
    return Grid(float(west), float(south), float(cell_m), int(columns), int(rows), points)


def long_axis(places: np.ndarray) -> np.ndarray:
    """The unit vector in plan along which some places spread most; it points east, or else north."""
    axis = np.linalg.eigh(np.cov(places[:, :2].T))[1][:, -1]
    return axis * np.sign(axis[np.argmax(abs(axis))])


def neighbour_pairs(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of stations that stand close, as a row of two indices, and their distance in metres."""
    ranks = list(range(2, min(_TIED_NEIGHBOURS + 1, len(places)) + 1))
    near = KDTree(places[:, :2]).query(places[:, :2], ranks)[1]
    pairs = np.column_stack([np.repeat(np.arange(len(places)), len(ranks)), near.ravel()])
    pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return pairs, np.linalg.norm(places[pairs[:, 0], :2] - places[pairs[:, 1], :2], axis=1)
