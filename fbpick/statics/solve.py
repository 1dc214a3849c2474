"""From picks to statics: the stages in order. The formulas are in `earth`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from fbpick.statics.earth import LEAST_CONTRAST
from fbpick.statics.fitting.invert import Fit, invert
from fbpick.statics.fitting.network import Network, Solution, network_of
from fbpick.statics.fitting.uncertainty import static_variance
from fbpick.statics.fitting.weathering import Measured, Weathering
from fbpick.statics.inventory import Sites
from fbpick.statics.offsets import NoRefractionError
from fbpick.statics.reading import Evidence, Stream, read_evidence
from fbpick.traveltime.fit import CannotFitError
from fbpick.traveltime.kriging import krige


class FarVelocitiesError(CannotFitError):
    """A table of weathering velocities is of another place, or in another frame."""


class Choices(NamedTuple):
    """None asks for a value from the data."""

    datum_m: float | None = None
    weathering_m_s: float | None = None
    replacement_m_s: float | None = None
    offsets_m: tuple[float, float] | None = None  # the nearest and farthest of all the refractors


class StationStatics(NamedTuple):
    """One entry for each source, or each receiver. NaN where a value needs an unknown elevation."""

    sites: Sites  # with checked elevations; a hole has both its depth and its uphole time
    delay_ms: np.ndarray  # of the weathering, from the surface
    thicknesses_m: np.ndarray  # `[station, layer]`
    velocities_m_s: np.ndarray  # `[station, layer + 1]`, from the weathering down
    static_ms: np.ndarray
    uncertainty_ms: np.ndarray
    shift_ms: np.ndarray  # how late a mistimed shot's times all are; otherwise 0

    @property
    def thickness_m(self) -> np.ndarray:
        """Of the weathering."""
        return self.thicknesses_m[:, 0]

    @property
    def refractor_m_s(self) -> np.ndarray:
        """The velocity under the weathering."""
        return self.velocities_m_s[:, 1]


@dataclass(frozen=True)
class Statics:
    """The solution, and what it rests on."""

    sources: StationStatics
    receivers: StationStatics
    choices: Choices  # with none left open; a velocity that varies is given by its median
    origins: dict[str, str]  # for each of the choices that was not given as a number, what gave it
    evidence: Evidence
    fit: Fit
    uphole_misfit_ms: np.ndarray  # each source's uphole time less the model's; NaN without one

    @property
    def layers(self) -> int:
        """How many are replaced."""
        return len(self.evidence.refractors.used)

    @property
    def is_refracted(self) -> np.ndarray:
        """Which of the evidence's picks are good, and not direct arrivals."""
        return self.evidence.picks.is_good & ~self.fit.weights.is_direct


# With more threads, sums would come out in another order, and so would the last digits.
@threadpool_limits.wrap(1)
def solve_statics(
    stream: Stream,
    given: Choices,
    *,
    layers: int = 1,
    weathering: Measured | None = None,
    bias_ms: float | None = None,
) -> Statics:
    """Compute a static for each source and receiver.

    `stream` gives the survey's picks in blocks, in metres and ms, and is called twice. `layers` is
    how many are replaced, each found from the refractor at its base. `weathering` has velocities
    at some places, and takes the place of `given.weathering_m_s`. All the picks may be early
    or late by `bias_ms`, which is otherwise their usual uncertainty.

    Raises `CannotFitError` with what is missing.
    """
    usual_m_s = float(np.median(weathering.velocity_m_s)) if weathering else given.weathering_m_s
    evidence = read_evidence(stream, layers, usual_m_s, given.offsets_m)
    network = network_of(evidence)
    fit = invert(network, _known_weathering(network, given, weathering))
    choices, origins = _settled(given, network, fit)
    assert choices.datum_m is not None and choices.replacement_m_s is not None
    replacement = 1e3 / choices.replacement_m_s
    shots = len(network.source_station)
    receivers = len(evidence.receivers.keys)
    station = np.append(network.source_station, np.arange(receivers))
    elevation_m = np.append(evidence.sources.places[:, 2], evidence.receivers.places[:, 2])
    height_m = elevation_m - choices.datum_m

    def shifts_ms(solution: Solution) -> np.ndarray:
        return np.pad(np.where(fit.is_mistimed, solution.shift_ms, 0), (0, receivers))

    def statics_ms(solution: Solution) -> np.ndarray:
        earth = network.earth(solution)
        depth_m = np.pad(network.depths_m(earth), (0, receivers))
        return earth.at(station).static_ms(depth_m, height_m, replacement) - shifts_ms(solution)

    variance = static_variance(network, fit, statics_ms, bias_ms)
    elevations = evidence.elevations
    variance[:shots] += (
        replacement * np.hypot(elevations.sources.error_m, elevations.datum_gap_m)
    ) ** 2
    variance[shots:] += (replacement * elevations.receivers.error_m) ** 2
    # What is left of a sound shot's timing may belong in its static.
    variance[:shots] += np.where(fit.is_mistimed, 0, fit.solution.shift_ms) ** 2
    earth = network.earth(fit.solution)
    under = earth.at(station)
    columns = (
        under.delay_ms[:, 0],
        under.thickness_m.clip(0),
        1e3 / under.slowness,
        statics_ms(fit.solution),
        np.sqrt(variance),
        shifts_ms(fit.solution),
    )
    sources = evidence.sources
    depth_m = network.depths_m(earth)
    uphole_ms = earth.at(network.source_station).uphole_ms(depth_m)
    is_measured = (sources.uphole_ms > 0) & (sources.depth_m > 0)
    holes = sources._replace(
        depth_m=depth_m, uphole_ms=np.where(sources.uphole_ms > 0, sources.uphole_ms, uphole_ms)
    )
    return Statics(
        sources=StationStatics(holes, *(column[:shots] for column in columns)),
        receivers=StationStatics(evidence.receivers, *(column[shots:] for column in columns)),
        choices=choices,
        origins=origins,
        evidence=evidence,
        fit=fit,
        uphole_misfit_ms=np.where(is_measured, sources.uphole_ms - uphole_ms, np.nan),
    )


def _known_weathering(
    network: Network, given: Choices, table: Measured | None
) -> Weathering | None:
    stations = len(network.places)
    if table:
        places = np.empty((stations, 3))
        places[network.source_station] = network.evidence.sources.places
        places[: len(network.evidence.receivers.keys)] = network.evidence.receivers.places
        if np.isnan(table.places[:, 1]).any():  # it varies with x alone
            table = table._replace(places=np.nan_to_num(table.places))
            places[:, 1] = 0
        low, high = np.quantile(places[:, :2], [0, 1], axis=0)
        reach_m = np.max(high - low)
        if not ((table.places > low - reach_m) & (table.places < high + reach_m)).all(axis=1).any():
            raise FarVelocitiesError("none of the weathering velocities is near the survey")
        estimate = krige(table.places, table.velocity_m_s, places, power=1.0)
        velocity_m_s = estimate.value.clip(table.velocity_m_s.min(), table.velocity_m_s.max())
        return Weathering(velocity_m_s, estimate.error, "a table")
    if given.weathering_m_s:
        return Weathering(np.full(stations, given.weathering_m_s), np.zeros(stations), "given")
    return None


def _settled(given: Choices, network: Network, fit: Fit) -> tuple[Choices, dict[str, str]]:
    """The choices with none left open, and what gave those that were."""
    slowness = network.earth(fit.solution).slowness[network.picked_receivers]
    velocities_m_s = np.median(1e3 / slowness, axis=0).tolist()
    # `Earth` holds a refractor at the least contrast, so one that stays there is none.
    if not velocities_m_s[1] > 1.001 * LEAST_CONTRAST * velocities_m_s[0]:
        raise NoRefractionError("at the offsets used", velocities_m_s[0])
    edges_m = network.evidence.refractors.edges_m
    is_one = len(network.grids) == 1
    found = {
        "datum_m": (
            float(np.nanmean(network.evidence.receivers.places[:, 2])),
            "the receivers' mean elevation",
        ),
        "weathering_m_s": (velocities_m_s[0], fit.weathering.origin),
        "replacement_m_s": (
            velocities_m_s[-1],
            "the refractor's median velocity" if is_one else "the last refractor's median velocity",
        ),
        "offsets_m": (
            (float(edges_m[0]), float(edges_m[-1])),
            f"the first straight {'stretch' if is_one else 'stretches'} of the traveltime curve",
        ),
    }
    values: dict[str, Any] = {}
    origins = {}
    for name, (value, origin) in found.items():
        if getattr(given, name) is None:
            values[name] = value
            origins[name] = origin
    return given._replace(**values), origins
