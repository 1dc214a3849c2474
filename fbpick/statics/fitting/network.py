"""The stations, rays and unknowns of a survey, and the times that a near surface gives them.

    time = delay(source) + delay(receiver) + the refractor's slowness summed along the path
           - slowness * skid(shot) . direction + shift(shot) + lag

A pick belongs to the refractor that gives the earliest time. Delays are those of `earth`, and belong
to places on the ground. The skid is how far a shot stood from its stated position, the shift is its
timing error, and the lag is common to all picks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fbpick.statics.earth import Earth
from fbpick.statics.reading import Evidence
from fbpick.traveltime.layout import grid_over, long_axis, neighbour_pairs, station_spacing_m
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.slowness import Grid, path_times

ONE_LAYER_KNOTS = np.array([0, np.inf])
_CELLS_PER_OFFSET = 3  # a finer field of slowness would only copy the delays
_POINTS_PER_HALF_RAY = 3
_FASTEST = 0.3  # the least slowness of a refractor, as a share of its usual one


class Solution(NamedTuple):
    """The near surface, and the timing errors."""

    delay_ms: np.ndarray  # `[station, layer]`, as in `Earth`
    shift_ms: np.ndarray  # for each shot
    skid_m: np.ndarray  # `[shot, 2]`, in the frame of the network
    lag_ms: float
    fields: list[np.ndarray]  # each refractor's slowness at the nodes of its grid, in ms/m
    weathering_m_s: np.ndarray  # at each station

    def moved(self, change: np.ndarray) -> "Solution":
        """Add a change, which lists the unknowns in the order of the fields above."""
        sizes = [
            self.delay_ms.size,
            len(self.shift_ms),
            self.skid_m.size,
            1,
            *map(len, self.fields),
        ]
        delay_ms, shift_ms, skid_m, lag_ms, *fields = np.split(change, np.cumsum(sizes)[:-1])
        return self._replace(
            delay_ms=self.delay_ms + delay_ms.reshape(self.delay_ms.shape),
            shift_ms=self.shift_ms + shift_ms,
            skid_m=self.skid_m + skid_m.reshape(-1, 2),
            lag_ms=self.lag_ms + float(lag_ms[0]),
            fields=[old + new for old, new in zip(self.fields, fields, strict=True)],
        )


class Paths(NamedTuple):
    """Some rays."""

    shot: np.ndarray  # an index among the sources
    station: np.ndarray  # the receiver's index among the stations
    offset_m: np.ndarray

    def chosen(self, rays: np.ndarray) -> "Paths":
        """Some of them."""
        return Paths(self.shot[rays], self.station[rays], self.offset_m[rays])


@dataclass(frozen=True)
class Network:
    """A station is a place that holds a receiver, sources or both. Get one from `network_of`."""

    evidence: Evidence
    places: np.ndarray  # `[station, 3]` in metres, turned so that a line runs along the grids
    source_station: np.ndarray  # for each source; the receivers are the first stations
    picked_receivers: np.ndarray  # the stations of those with good picks
    paths: Paths  # of the evidence's picks
    grids: list[Grid]  # one for each refractor
    spacing_m: float
    ties: np.ndarray  # `[tie, 2]`: stations that stand close

    def earth(self, solution: Solution) -> Earth:
        """The layers under each station."""
        # A ray of one metre that stays at a station reads the field there.
        plan = self.places[:, :2]
        ends = np.column_stack([plan, plan, np.ones(len(plan))])
        slowness = [1e3 / solution.weathering_m_s]
        for grid, field in zip(self.grids, solution.fields, strict=True):
            slowness.append(_path_ms(ends, grid, field).clip(_FASTEST * abs(np.median(field))))
        return Earth.of(solution.delay_ms, np.column_stack(slowness))

    def depths_m(self, earth: Earth) -> np.ndarray:
        """Of each source's charge."""
        sources = self.evidence.sources
        return earth.at(self.source_station).hole_depth_m(sources.depth_m, sources.uphole_ms)

    def ends(self, paths: Paths) -> np.ndarray:
        """The rays as the kernels of `slowness` take them."""
        sources = self.places[self.source_station[paths.shot], :2]
        return np.column_stack([sources, self.places[paths.station, :2], paths.offset_m])

    def directions(self, paths: Paths) -> np.ndarray:
        """`[ray, 2]`: unit vectors from source to receiver."""
        apart_m = self.places[paths.station, :2] - self.places[self.source_station[paths.shot], :2]
        return apart_m / np.hypot(*apart_m.T).clip(1e-9)[:, None]

    def head_times_ms(self, solution: Solution, paths: Paths) -> np.ndarray:
        """`[ray, refractor]`; infinite where the charge lies below a deeper refractor."""
        earth = self.earth(solution)
        under_shots = earth.at(self.source_station)
        depth_m = self.depths_m(earth)
        beneath_m = np.where(depth_m[:, None] > 0, depth_m[:, None] - under_shots.base_m.clip(0), 0)
        ends = self.ends(paths)
        nearer_m = np.sum(solution.skid_m[paths.shot] * self.directions(paths), axis=1)
        time_ms = np.empty((len(ends), earth.layers))
        for refractor, grid in enumerate(self.grids):
            source_ms = under_shots.head_delay_ms(depth_m, refractor) + solution.shift_ms
            if refractor + 1 < earth.layers:
                source_ms[beneath_m[:, refractor + 1] > 0] = np.inf
            receiver_ms = earth.head_delay_ms(np.zeros(len(self.places)), refractor)
            # From a charge inside the refractor, the ray slants up through it.
            rise_m = beneath_m[paths.shot, refractor].clip(0)
            longer_m = np.hypot(paths.offset_m, rise_m) - paths.offset_m - nearer_m
            time_ms[:, refractor] = (
                source_ms[paths.shot]
                + receiver_ms[paths.station]
                + _path_ms(ends, grid, solution.fields[refractor])
                + longer_m * under_shots.slowness[paths.shot, refractor + 1]
            )
        return time_ms + solution.lag_ms

    def direct_distances_m(self, solution: Solution, paths: Paths) -> np.ndarray:
        """From the charge to the receiver; infinite for a charge below the weathering."""
        earth = self.earth(solution)
        depth_m = self.depths_m(earth)
        is_deep = depth_m > earth.base_m[self.source_station, 0].clip(0)
        surface_m = self.places[self.source_station[paths.shot], 2]
        up_m = np.nan_to_num(self.places[paths.station, 2] - surface_m) + depth_m[paths.shot]
        return np.where(is_deep[paths.shot], np.inf, np.hypot(paths.offset_m, up_m))


def network_of(evidence: Evidence) -> Network:
    """Every source and receiver gets a station, with picks or without."""
    sources = evidence.sources
    receivers = evidence.receivers
    source_keys = station_keys(sources.places)
    source_station = receivers.index_of(source_keys)
    is_apart = source_station < 0
    _, first, index = np.unique(source_keys[is_apart], return_index=True, return_inverse=True)
    source_station[is_apart] = len(receivers.keys) + index
    on_receivers_datum = sources.places - [0, 0, evidence.elevations.datum_gap_m]
    places = np.concatenate([receivers.places, on_receivers_datum[is_apart][first]])
    rays = evidence.picks.rays
    paths = Paths(
        sources.index_of(rays.shot_keys),
        receivers.index_of(station_keys(rays.receiver)),
        rays.offset_m,
    )
    picked = np.unique(paths.station[evidence.picks.is_good])
    east, north = long_axis(places[picked])
    places[:, :2] = (places[:, :2] - places[picked[0], :2]) @ [[east, -north], [north, east]]
    spacing_m = station_spacing_m(places[picked])
    crossed = places[np.union1d(paths.station, source_station[paths.shot])]
    grids = [
        grid_over(crossed, max(far_m / _CELLS_PER_OFFSET, 3 * spacing_m), _POINTS_PER_HALF_RAY)
        for far_m in evidence.refractors.edges_m[1:].clip(max=rays.offset_m.max())
    ]
    return Network(
        evidence, places, source_station, picked, paths, grids, spacing_m, _ties(places, picked)
    )


def _ties(places: np.ndarray, picked: np.ndarray) -> np.ndarray:
    """Each station's nearest neighbours, and its two nearest receivers with picks."""
    nearest = picked[KDTree(places[picked, :2]).query(places[:, :2], 2)[1]]
    anchors = np.column_stack([np.repeat(np.arange(len(places)), 2), nearest.ravel()])
    ties = np.unique(np.sort(np.concatenate([neighbour_pairs(places)[0], anchors]), axis=1), axis=0)
    return ties[ties[:, 0] != ties[:, 1]]


def _path_ms(ends: np.ndarray, grid: Grid, field: np.ndarray) -> np.ndarray:
    time_ms = np.empty(len(ends))
    path_times(ends, ONE_LAYER_KNOTS, grid, field, time_ms)
    return time_ms
