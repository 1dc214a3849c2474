"""From picks to statics, by the delay-time method (Gardner, 1939; Barry, 1967).

Under a weathering layer of thickness `h` and velocity `v0`, over a refractor of velocity `v1`, a
station at elevation `z` has

    delay  = h sqrt(1 - v0^2 / v1^2) / v0
    static = -(h / v0 + (z - h - datum) / v_replacement)

A source's static also adds its uphole time, and takes away its timing error.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fbpick.statics.delays import Delays, delays_at
from fbpick.statics.inventory import Inventory, Sites
from fbpick.statics.refractor import (
    LEAST_CONTRAST,
    NoRefractionError,
    direct_velocity_m_s,
    first_refractor_m,
)
from fbpick.traveltime.fit import CannotFitError, fit_model
from fbpick.traveltime.model import Model, find_keys
from fbpick.traveltime.sample import Observations, Sampler
from fbpick.traveltime.spread import misfit_spread

Stream = Callable[[], Iterable[Observations]]  # called once for each reading of the tables


class NeedsVelocityError(CannotFitError):
    """The data do not give the weathering velocity."""


class Choices(NamedTuple):
    """None asks for a value from the data."""

    datum_m: float | None = None
    weathering_m_s: float | None = None
    replacement_m_s: float | None = None
    offsets_m: tuple[float, float] | None = None  # of the first refractor


class StationStatics(NamedTuple):
    """One entry for each source, or each receiver. NaN where a value needs an unknown elevation."""

    sites: Sites  # `picks` counts the good ones on the refractor
    delay_ms: np.ndarray
    thickness_m: np.ndarray
    refractor_m_s: np.ndarray
    static_ms: np.ndarray
    uncertainty_ms: np.ndarray
    shift_ms: np.ndarray  # how late a shot's times all are; 0 for a receiver


@dataclass(frozen=True)
class Statics:
    """The solution, and what it rests on."""

    sources: StationStatics
    receivers: StationStatics
    choices: Choices  # with none left open
    origins: dict[str, str]  # for each of the choices that the data gave, what gave it
    model: Model
    picks: Observations  # those that were fitted
    misfit_ms: np.ndarray


def solve_statics(stream: Stream, given: Choices) -> Statics:
    """Raises CannotFitError with what is missing."""
    weathering_m_s, offsets_m, origins = _from_all_offsets(stream, given)
    sampler = Sampler()
    inventories = (Inventory(True), Inventory(False))
    for block in stream():
        rays = block.rays
        is_used = (rays.offset_m >= offsets_m[0]) & (rays.offset_m <= offsets_m[1])
        for inventory in inventories:
            inventory.add(rays, is_used & block.is_good & np.isfinite(block.time_ms))
        uphole_ms = _uphole_ms(rays.uphole_ms, rays.depth_m, weathering_m_s)
        sampler.add(block._replace(rays=rays._replace(uphole_ms=uphole_ms)).chosen(is_used))
    if (picks := sampler.sample()) is None:
        raise CannotFitError("no pick lies at the refractor's offsets")
    model = fit_model(picks, offsets_m)
    sources, receivers = (inventory.sites() for inventory in inventories)
    source_delays, receiver_delays = (
        delays_at(model, each.places) for each in (sources, receivers)
    )
    refractor_m_s = float(np.median(receiver_delays.velocity_m_s))
    if not refractor_m_s > LEAST_CONTRAST * weathering_m_s:
        raise NoRefractionError("at the offsets used", weathering_m_s)
    datum_m = given.datum_m
    replacement_m_s = given.replacement_m_s
    if datum_m is None:
        datum_m = float(np.nanmean(receivers.places[:, 2]))
        origins["datum_m"] = "the receivers' mean elevation"
    if replacement_m_s is None:
        replacement_m_s = refractor_m_s
        origins["replacement_m_s"] = "the refractor's median velocity"
    systematic_variance = _systematic_variance(model, _fit_halves(picks), picks)

    def at(sites: Sites, delays: Delays, is_source: bool) -> StationStatics:
        delay_ms, variance, velocity_m_s = delays
        velocity_m_s = np.maximum(velocity_m_s, LEAST_CONTRAST * weathering_m_s)
        metres_per_ms = weathering_m_s / 1e3 / np.sqrt(1 - (weathering_m_s / velocity_m_s) ** 2)
        thickness_m = metres_per_ms * delay_ms
        below_m = sites.places[:, 2] - thickness_m - datum_m
        static_ms = -1e3 * (thickness_m / weathering_m_s + below_m / replacement_m_s)
        shot, is_fitted = find_keys(model.shots.keys, sites.keys)
        shift_ms = model.shots.shift_ms[shot] * (is_fitted & is_source)
        sites = sites._replace(uphole_ms=_uphole_ms(sites.uphole_ms, sites.depth_m, weathering_m_s))
        static_ms += sites.uphole_ms - shift_ms
        gain = 1e3 * metres_per_ms * abs(1 / weathering_m_s - 1 / replacement_m_s)
        return StationStatics(
            sites,
            delay_ms,
            thickness_m.clip(0),
            velocity_m_s,
            static_ms,
            gain * np.sqrt(variance + systematic_variance),
            shift_ms,
        )

    return Statics(
        at(sources, source_delays, True),
        at(receivers, receiver_delays, False),
        Choices(datum_m, weathering_m_s, replacement_m_s, offsets_m),
        origins,
        model,
        picks,
        picks.time_ms - model.predict(picks.rays)[0],
    )


def _from_all_offsets(
    stream: Stream, given: Choices
) -> tuple[float, tuple[float, float], dict[str, str]]:
    """The weathering velocity and the refractor's offsets, and where each came from."""
    sampler = Sampler()
    origins = {}
    for block in stream():
        sampler.add(block)
    picks = sampler.sample()
    if picks is not None:
        for name, places in (("receiver", picks.rays.receiver), ("source", picks.rays.source)):
            if np.isnan(places[:, 2]).all():
                raise CannotFitError(f"the {name}s have no elevations")
    weathering_m_s = given.weathering_m_s
    offsets_m = given.offsets_m
    if picks is not None and weathering_m_s is not None and offsets_m is not None:
        return weathering_m_s, offsets_m, {}
    model = fit_model(picks)
    assert picks is not None
    if weathering_m_s is None:
        depth_m = picks.rays.depth_m
        uphole_ms = picks.rays.uphole_ms
        if (is_hole := (depth_m > 0) & (uphole_ms > 0)).any():
            weathering_m_s = float(np.median(1e3 * depth_m[is_hole] / uphole_ms[is_hole]))
            origins["weathering_m_s"] = "source depths over uphole times"
        elif weathering_m_s := direct_velocity_m_s(picks, model):
            origins["weathering_m_s"] = "the direct arrival"
        else:
            raise NeedsVelocityError(
                "the picks give no weathering velocity: there are no uphole times, and no direct "
                "arrival at the nearest offsets"
            )
    if offsets_m is None:
        offsets_m = first_refractor_m(picks, model, weathering_m_s)
        origins["offsets_m"] = "the first straight stretch of the traveltime curve"
    return weathering_m_s, offsets_m, origins


def _uphole_ms(uphole_ms: np.ndarray, depth_m: np.ndarray, weathering_m_s: float) -> np.ndarray:
    """A buried shot with no uphole time is taken to lie in the weathering."""
    return np.where(uphole_ms > 0, uphole_ms, 1e3 * depth_m / weathering_m_s)


def _fit_halves(picks: Observations) -> list[Model]:
    """Models of the nearer and the farther picks; none if either has too few."""
    middle_m = float(np.median(picks.rays.offset_m[picks.is_good]))
    try:
        return [fit_model(picks, limits) for limits in ((0, middle_m), (middle_m, np.inf))]
    except CannotFitError:
        return []


def _systematic_variance(model: Model, halves: list[Model], picks: Observations) -> float:
    """The variance of a delay, in ms², that more picks would not reduce.

    One flat refractor would give the same delays from near and far offsets, so half their difference
    measures how far the ground is from that. A bias in the picks is shared by a ray's two ends.
    """
    known_ms = picks.uncertainty_ms[picks.is_good & (picks.uncertainty_ms > 0)]
    bias_ms = np.median(known_ms) if len(known_ms) else np.median(model.misfits_ms)
    if not halves:
        return float(bias_ms**2 / 4 + np.mean(model.misfits_ms**2))
    near_ms, far_ms = (delays_at(half, model.stations.places).delay_ms for half in halves)
    return float(bias_ms**2 + misfit_spread(near_ms - far_ms) ** 2) / 4
