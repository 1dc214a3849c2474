"""The fitted model, which predicts a time and an uncertainty for any source and receiver.

    t = curve(offset) + sum(length * field) + sum(length * tilt) (z_source + z_receiver)
        + g (delay(source) + delay(receiver)) + (1 - g) uphole - g advance + shift(shot)

The sums are over the layers that the ray crosses: see `slowness`. Each layer has its own `tilt`,
since shallow refractors follow the topography and deep ones do not. `g` rises from 0 at the source
to 1 at `direct_m`, since a direct wave has no delay. Delays belong to places on the ground, whichever
end of the ray stands there, so the times are reciprocal. The advance is what a buried shot gains
(see `holes`), and the shift is a shot's timing error.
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
    depth_m: np.ndarray
    advance_ms: np.ndarray


class Mended(NamedTuple):
    """Stations whose stated elevations are wrong, in the order of their keys."""

    keys: np.ndarray
    elevation_m: np.ndarray

    def applied(self, places: np.ndarray) -> np.ndarray:
        """The places, with these stations at their right elevations."""
        if not len(self.keys):
            return places
        index, is_mended = find_keys(self.keys, station_keys(places))
        elevation_m = np.where(is_mended, self.elevation_m[index], places[:, 2])
        return np.column_stack([places[:, :2], elevation_m])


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
    mended: tuple[Mended, Mended] | None = None  # sources and receivers

    def predict(self, rays: Rays) -> tuple[np.ndarray, np.ndarray]:
        """Times and their standard deviations, in ms; NaN for a ray whose ends are unknown."""
        time_ms = np.full(len(rays.offset_m), np.nan)
        uncertainty_ms = time_ms.copy()
        is_known = rays.is_known
        if not is_known.all():
            rays = rays.chosen(is_known)
        if self.mended:
            sources, receivers = self.mended
            rays = rays._replace(
                source=sources.applied(rays.source), receiver=receivers.applied(rays.receiver)
            )
        share = delay_share(rays.offset_m, self.direct_m)
        path_ms = np.empty(len(rays.offset_m))
        path_times(ray_ends(rays), self.knots_m, self.grid, self.field, path_ms)
        source_ms, source_variance = self.delays_at(rays.source)
        receiver_ms, receiver_variance = self.delays_at(rays.receiver)
        shot, is_fitted = find_keys(self.shots.keys, rays.shot_keys)
        advance_ms = np.where(is_fitted, self.shots.advance_ms[shot], self._usual_advance_ms(rays))
        heights_m = heights(rays, self.mean_elevation_m)
        usual_ms = self.usual_ms(rays.offset_m)
        time_ms[is_known] = (
            usual_ms
            + path_ms
            + np.where(is_fitted, self.shots.shift_ms[shot], 0)
            + hole_time_ms(rays.uphole_ms, advance_ms, share)
            + share * (source_ms + receiver_ms)
            + layer_lengths(rays.offset_m, self.knots_m) @ self.tilt * heights_m
        )
        beyond_ms = (usual_ms - self.usual_ms(self.misfit_offsets_m[-1:])).clip(0)
        uncertainty_ms[is_known] = np.sqrt(
            np.interp(rays.offset_m, self.misfit_offsets_m, self.misfits_ms) ** 2
            + (source_variance + receiver_variance)
            + (_EXTRAPOLATION_ERROR * beyond_ms) ** 2
        )
        return time_ms, uncertainty_ms

    def _usual_advance_ms(self, rays: Rays) -> np.ndarray:
        """For a shot that was not fitted: the advance of those at its depth, or its uphole time."""
        order = np.argsort(self.shots.depth_m)
        by_depth_ms = np.interp(
            rays.depth_m, self.shots.depth_m[order], self.shots.advance_ms[order]
        )
        return np.where(rays.depth_m > 0, by_depth_ms, rays.uphole_ms)

    def slowness(self, offset_m: float) -> float:
        """The slope of the usual curve in ms/m, over the half of an offset that lies beyond it."""
        near_ms, far_ms = self.usual_ms(np.array([offset_m, 1.5 * offset_m]))
        return float(max(far_ms - near_ms, 0) / max(0.5 * offset_m, 1e-9))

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


def hole_time_ms(uphole_ms: np.ndarray, advance_ms: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The equation's two terms for a buried shot. An uphole time is never under the advance."""
    return (1 - share) * np.maximum(uphole_ms, advance_ms) - share * advance_ms


def between_knots(offset_m: np.ndarray, knots_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knot before each offset, and the share of the way to the next; over 1 past the last."""
    knot = (np.searchsorted(knots_m, offset_m) - 1).clip(0, len(knots_m) - 2)
    return knot, (offset_m - knots_m[knot]) / np.diff(knots_m)[knot]


def layer_lengths(offset_m: np.ndarray, knots_m: np.ndarray) -> np.ndarray:
    """`[ray, layer]`: how much of each offset lies in each layer."""
    return np.diff(np.minimum(offset_m[:, None], knots_m), axis=1)


def heights(rays: Rays, mean_elevation_m: float) -> np.ndarray:
    """The summed heights of each ray's ends above the mean; 0 for an end of unknown elevation."""
    source_m = np.nan_to_num(rays.source[:, 2] - mean_elevation_m)
    receiver_m = np.nan_to_num(rays.receiver[:, 2] - mean_elevation_m)
    return source_m + receiver_m


def ray_ends(rays: Rays) -> np.ndarray:
    """The rays as the kernels of `slowness` take them."""
    return np.column_stack([rays.source[:, :2], rays.receiver[:, :2], rays.offset_m])
