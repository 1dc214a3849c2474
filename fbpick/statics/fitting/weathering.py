"""The weathering's velocity at each station, from uphole times and direct arrivals.

A hole in the weathering gives `v0 = D / u`, for its depth `D` and uphole time `u`. One that ends in a
refractor of velocity `v1`, under a delay `d`, gives

    v0 = v1 (1 - r^2) / (1 + r^2),    r = (u - D / v1) / d

A direct arrival gives distance over time. These measurements are kriged to all stations.
"""

from typing import NamedTuple

import numpy as np

from fbpick.statics.earth import LEAST_CONTRAST, Earth
from fbpick.statics.fitting.network import Network, Paths, Solution
from fbpick.statics.offsets import BESIDE_SOURCE, NeedsVelocityError
from fbpick.traveltime.kriging import krige
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.sample import joined
from fbpick.traveltime.spread import group_medians, spread

UPHOLE_ERROR_MS = 0.5  # they are stored in whole milliseconds
_SLOWEST_M_S = 100.0
_LEAST_SHARE = 0.1  # of the refractor's velocity; less means that picks and uphole times disagree
# Where all the holes pass the base, the weathering is slower than the slowest of them: by a guess,
# this share of it, with that relative error.
_GUESS = 0.8
_GUESS_ERROR = 0.3
_AHEAD = 3.0  # a direct arrival precedes the head wave by so many spreads of the picks
_FEWEST_DIRECT = 5
_LEAST_SPAN = 1.25  # of the direct arrivals' farthest distance over their nearest
_WILD = 4.0  # spreads of the measurements


class Weathering(NamedTuple):
    """One entry for each station."""

    velocity_m_s: np.ndarray
    error_m_s: np.ndarray  # one standard deviation
    origin: str


class Measured(NamedTuple):
    """Velocities at some places."""

    places: np.ndarray  # east and north in metres
    velocity_m_s: np.ndarray
    error_m_s: np.ndarray


def estimate_weathering(
    network: Network, solution: Solution, ground: Earth, error_ms: float
) -> Weathering:
    """`ground` is what the receivers give under each source, and `error_ms` that of a pick."""
    holes = _from_holes(network, solution, ground, error_ms)
    direct = _from_direct_arrivals(network, solution, error_ms)
    # A hole measures the vertical velocity that a static needs, so it goes first where there is one.
    has_no_hole = ~np.isin(station_keys(direct.places), station_keys(holes.places))
    found = {
        "uphole times": holes,
        "the direct arrival": Measured(*(column[has_no_hole] for column in direct)),
    }
    found = {origin: each for origin, each in found.items() if len(each.places)}
    if not found:
        sources = network.evidence.sources
        if not (sources.depth_m * sources.uphole_ms).any():
            raise NeedsVelocityError
        guess_m_s = np.full(
            len(network.places), _GUESS * network.evidence.refractors.weathering_m_s
        )
        return Weathering(guess_m_s, _GUESS_ERROR * guess_m_s, "the slowest uphole times")
    measured = Measured(*map(np.concatenate, zip(*found.values(), strict=True)))
    off_m_s = np.abs(measured.velocity_m_s - np.median(measured.velocity_m_s))
    limit_m_s = max(_WILD * spread(measured.velocity_m_s), np.median(measured.velocity_m_s) / 2)
    places, velocity_m_s, error_m_s = (column[off_m_s <= limit_m_s] for column in measured)
    estimate = krige(places, velocity_m_s, network.places, error_m_s)
    # Rounding and a picker's bias are the same at every shot, so they do not average out.
    shared_m_s = np.mean(error_m_s**-2.0) ** -0.5
    fastest_m_s = 1e3 / np.median(ground.slowness[:, 1]) / LEAST_CONTRAST
    return Weathering(
        estimate.value.clip(_SLOWEST_M_S, max(0.95 * fastest_m_s, _SLOWEST_M_S)),
        np.hypot(estimate.error, shared_m_s),
        " and ".join(found),
    )


def _from_holes(network: Network, solution: Solution, ground: Earth, error_ms: float) -> Measured:
    sources = network.evidence.sources
    own = network.earth(solution).at(network.source_station)
    slowness = ground.slowness[:, 1]
    # What lies below a second refractor says nothing of the weathering.
    depth_m = sources.depth_m
    if ground.layers > 1:
        depth_m = np.minimum(depth_m, ground.base_m[:, 1].clip(0))
    uphole_ms = sources.uphole_ms - ground.uphole_ms(sources.depth_m) + ground.uphole_ms(depth_m)
    # The picks give this sum whatever the velocity, though not its parts.
    intercept_ms = ground.delay_ms[:, 0] + own.head_delay_ms(depth_m, 0) + solution.shift_ms
    is_used = (depth_m > 0) & (sources.uphole_ms > 0) & (uphole_ms > 0) & (sources.picks > 0)
    depth_m = depth_m[is_used]
    uphole_ms = uphole_ms[is_used]
    slowness = slowness[is_used]
    intercept_ms = intercept_ms[is_used]
    is_deep = intercept_ms.clip(0) ** 2 < uphole_ms**2 - (depth_m * slowness) ** 2

    def velocity_m_s(uphole_ms: np.ndarray, intercept_ms: np.ndarray) -> np.ndarray:
        ratio = (uphole_ms - depth_m * slowness).clip(0) / intercept_ms.clip(1e-6)
        deep_m_s = 1e3 / slowness * (1 - ratio**2) / (1 + ratio**2)
        return np.where(is_deep, deep_m_s, 1e3 * depth_m / uphole_ms)

    found_m_s = velocity_m_s(uphole_ms, intercept_ms)
    error_m_s = np.hypot(
        velocity_m_s(uphole_ms + UPHOLE_ERROR_MS, intercept_ms) - found_m_s,
        velocity_m_s(uphole_ms, intercept_ms + error_ms) - found_m_s,
    )
    share = found_m_s * slowness / 1e3
    is_sound = (share < 1 / LEAST_CONTRAST) & (error_m_s > 0)
    if is_deep.any() and np.median(share[is_deep]) < _LEAST_SHARE:
        # The picks are too early for these holes, and so cannot say which of them are deep.
        is_sound &= ~is_deep & (is_deep.mean() < 0.5)
    places = network.places[network.source_station[is_used], :2]
    return Measured(places[is_sound], found_m_s[is_sound], error_m_s[is_sound])


def _from_direct_arrivals(network: Network, solution: Solution, error_ms: float) -> Measured:
    """One measurement for each shot with picks that are clearly ahead of the head wave."""
    nothing = Measured(np.empty((0, 2)), np.empty(0), np.empty(0))
    evidence = network.evidence
    picks = evidence.picks.chosen(network.paths.offset_m < 2 * evidence.refractors.edges_m[0])
    if evidence.near_picks:
        picks = joined([evidence.near_picks, picks])
    paths = Paths(
        evidence.sources.index_of(picks.rays.shot_keys),
        evidence.receivers.index_of(station_keys(picks.rays.receiver)),
        picks.rays.offset_m,
    )
    distance_m = network.direct_distances_m(solution, paths)
    time_ms = picks.time_ms - solution.shift_ms[paths.shot]
    is_usable = np.isfinite(distance_m) & (time_ms > 2 * error_ms)
    is_usable &= paths.offset_m > BESIDE_SOURCE * network.spacing_m
    ahead_ms = network.head_times_ms(solution, paths).min(axis=1) - picks.time_ms
    is_direct = is_usable & (ahead_ms > _AHEAD * error_ms)
    if is_direct.sum() < _FEWEST_DIRECT:
        return nothing
    # Wild picks are early too, but they are few among those at their distance.
    is_nearest = is_usable & (distance_m <= np.median(distance_m[is_direct]))
    if is_direct[is_nearest].mean() < 0.5:
        return nothing
    shot = paths.shot[is_direct]
    time_ms = time_ms[is_direct]
    shots = len(network.source_station)
    velocity_m_s = 1e3 * distance_m[is_direct] / time_ms
    usual_m_s = np.median(velocity_m_s)
    # At one distance alone, a pick on any later event would pass for the direct wave.
    is_farther = distance_m[is_direct] > _LEAST_SPAN * np.quantile(distance_m[is_direct], 0.1)
    if is_farther.sum() < 2:
        return nothing
    usual_m_s = np.median(velocity_m_s[is_farther])
    # Later arrivals give the velocity better, so the fit through the shot instant weights them.
    weight = picks.trust[is_direct] * time_ms**2
    weight[np.abs(velocity_m_s - usual_m_s) > max(_WILD * spread(velocity_m_s), usual_m_s / 2)] = 0
    total = np.bincount(shot, weight, shots)
    has_any = total > 0
    found_m_s = np.bincount(shot, weight * velocity_m_s, shots)[has_any] / total[has_any]
    error_m_s = found_m_s * error_ms / group_medians(shot, time_ms, shots)[has_any]
    return Measured(network.places[network.source_station[has_any], :2], found_m_s, error_m_s)
