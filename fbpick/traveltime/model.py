"""The fitted model, which predicts a time and an uncertainty for any source and receiver.

    t = curve(offset) + sum(length * field) + sum(length * tilt) (z_source + z_receiver)
        + g (delay(source) + delay(receiver)) + uphole (1 - 2 g) + shift(shot)

The sums are over the layers that the ray crosses: see `slowness`. Each layer has its own `tilt`,
since shallow refractors follow the topography and deep ones do not. `g` rises from 0 at the source
to 1 at `direct_m`, since a direct wave has no delay. Delays belong to places on the ground, whichever
end of the ray stands there, so the times are reciprocal. The shift is a shot's timing error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbpick.traveltime.rays import Rays, station_keys
from fbpick.traveltime.slowness import Grid, path_times

# Beyond the offsets that were fitted, the slowness may be off by this share.
_EXTRAPOLATION_ERROR = 0.02


class Stations(NamedTuple):
    """Places on the ground that hold a source or a receiver, in the order of their keys."""

    keys: np.ndarray
    places: np.ndarray  # `[station, 3]` in metres; the elevation is NaN where unknown
    delay_ms: np.ndarray
    picks: np.ndarray  # how many the fit trusted, as a sum of weights from 0 to 1


class Shots(NamedTuple):
    """In the order of their keys."""

    keys: np.ndarray
    station: np.ndarray
    ffid: np.ndarray
    shift_ms: np.ndarray
    picks: np.ndarray


@dataclass(frozen=True)
class Model:
    """Get one from `fit.fit_model`."""

    knots_m: np.ndarray
    grid: Grid
    direct_m: float
    spacing_m: float  # between neighbouring receivers
    mean_elevation_m: float
    stations: Stations
    shots: Shots
    curve_offsets_m: np.ndarray  # with `curve_ms`, the usual time; it starts at offset 0
    curve_ms: np.ndarray
    field: np.ndarray  # ms/m at each node of each layer
    tilt: np.ndarray  # ms/m², for each layer
    roughness_ms: float  # RMS difference in delay between neighbouring stations
    misfit_offsets_m: np.ndarray  # with `misfits_ms`, the robust spread of picks about the model
    misfits_ms: np.ndarray

    def predict(self, rays: Rays) -> tuple[np.ndarray, np.ndarray]:
        """Times and their standard deviations, in ms; NaN for a ray whose ends are unknown."""
        time_ms, uncertainty_ms = np.full((2, len(rays.offset_m)), np.nan)
        is_known = rays.is_known
        rays = rays if is_known.all() else rays.chosen(is_known)
        share = delay_share(rays.offset_m, self.direct_m)
        path_ms = np.empty(len(rays.offset_m))
        path_times(ray_ends(rays), self.knots_m, self.grid, self.field, path_ms)
        (source_ms, source_variance), (receiver_ms, receiver_variance) = map(
            self.delays_at, (rays.source, rays.receiver)
        )
        shot, is_fitted = find_keys(self.shots.keys, rays.shot_keys)
        heights_m = heights(rays, self.mean_elevation_m)
        time_ms[is_known] = (
            self.usual_ms(rays.offset_m)
            + path_ms
            + self.shots.shift_ms[shot] * is_fitted
            + rays.uphole_ms * (1 - 2 * share)
            + share * (source_ms + receiver_ms)
            + layer_lengths(rays.offset_m, self.knots_m) @ self.tilt * heights_m
        )
        beyond_ms = (self.usual_ms(rays.offset_m) - self.usual_ms(self.misfit_offsets_m[-1:])).clip(
            0
        )
        uncertainty_ms[is_known] = np.sqrt(
            np.interp(rays.offset_m, self.misfit_offsets_m, self.misfits_ms) ** 2
            + (source_variance + receiver_variance)
            + (_EXTRAPOLATION_ERROR * beyond_ms) ** 2
        )
        return time_ms, uncertainty_ms

    def usual_ms(self, offset_m: np.ndarray) -> np.ndarray:
        """The survey's usual time at some offsets."""
        knot, share = between_knots(offset_m, self.curve_offsets_m)
        return self.curve_ms[knot] * (1 - share) + self.curve_ms[knot + 1] * share

    def delays_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Delays and their variances. A new place takes the nearest station's, as a random walk."""
        station, is_fitted = find_keys(self.stations.keys, station_keys(places))
        steps = np.zeros(len(places))
        if not is_fitted.all():
            from scipy.spatial import KDTree

            tree = KDTree(self.stations.places[:, :2])
            distance_m, station[~is_fitted] = tree.query(places[~is_fitted, :2])
            steps[~is_fitted] = distance_m / self.spacing_m
        variance = self.roughness_ms**2 * (1 / (1 + self.stations.picks[station]) ** 2 + steps)
        return self.stations.delay_ms[station], variance


def find_keys(known: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of each key among sorted ones, and whether it is there."""
    index = np.searchsorted(known, keys).clip(max=len(known) - 1)
    return index, known[index] == keys


def delay_share(offset_m: np.ndarray, direct_m: float) -> np.ndarray:
    """`g` of the module's equation."""
    return np.minimum(offset_m / direct_m, 1) if direct_m else np.ones(len(offset_m))


def between_knots(offset_m: np.ndarray, knots_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knot before each offset, and the share of the way to the next; over 1 past the last."""
    knot = (np.searchsorted(knots_m, offset_m) - 1).clip(0, len(knots_m) - 2)
    return knot, (offset_m - knots_m[knot]) / np.diff(knots_m)[knot]


def layer_lengths(offset_m: np.ndarray, knots_m: np.ndarray) -> np.ndarray:
    """`[ray, layer]`: how much of each offset lies in each layer."""
    return np.diff(np.minimum(offset_m[:, None], knots_m), axis=1)


def heights(rays: Rays, mean_elevation_m: float) -> np.ndarray:
    """The summed heights of each ray's ends above the mean; 0 for an end of unknown elevation."""
    source, receiver = (np.nan_to_num(end[:, 2] - mean_elevation_m) for end in rays[:2])
    return source + receiver


def ray_ends(rays: Rays) -> np.ndarray:
    """The rays as the kernels of `slowness` take them."""
    return np.column_stack([rays.source[:, :2], rays.receiver[:, :2], rays.offset_m])
