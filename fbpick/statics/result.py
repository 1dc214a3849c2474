"""Statics from pick tables: their table in the survey's unit, their summary and their warnings."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.errors import ConfigError, InputError
from fbpick.statics.fitting.weathering import Measured
from fbpick.statics.offsets import NeedsVelocityError, NoRefractionError, TooFewRefractorsError
from fbpick.statics.reading import ReversedCableError
from fbpick.statics.solve import Choices, FarVelocitiesError, Statics, solve_statics
from fbpick.statics.straightness import scatter_ms
from fbpick.statics.warnings import reversed_cables_text, warnings_of
from fbpick.tables.observations import frame_of, read_observations
from fbpick.tables.pick_table import PickTable
from fbpick.tables.velocities import read_velocities
from fbpick.traces.batch import Columns
from fbpick.traveltime.fit import CannotFitError
from fbpick.traveltime.sample import Observations
from fbpick.traveltime.spread import misfit_spread

MOST_LAYERS = 3
# Later arrivals pull the central peak of a zero-phase wavelet, but not an onset.
_BIAS_PERIODS = {"causal": 0.05, "zero-phase": 0.09}
_VALUE_NAMES = ("datum", "weathering_velocity", "replacement_velocity", "offsets")


def unit_of(tables: Sequence[PickTable]) -> str:
    """The unit of length, which all the tables must share, as they must that of coordinates."""

    def units(table: PickTable) -> tuple[str, str]:
        read = table.config.input
        return read.length_unit.replace("auto", "m"), read.coordinate_unit.replace("auto", "length")

    for table in tables:
        if units(table) != units(tables[0]):
            raise InputError(
                f"{table.path}: its units ({', '.join(units(table))}) differ from those of "
                f"{tables[0].path} ({', '.join(units(tables[0]))}). Give tables of one survey, or "
                "correct input.length_unit or input.coordinate_unit."
            )
    return units(tables[0])[0]


def statics_of(
    tables: Sequence[PickTable],
    given: Choices,
    *,
    layers: int = 1,
    weathering_table: Path | None = None,
) -> Statics:
    """Solve the tables as one survey, or raise an InputError that says what is missing.

    `given` is in metres and m/s. `layers` is how many are replaced, from 1 to 3. `weathering_table`
    has x, y and velocity in the survey's unit, and takes the place of `given.weathering_m_s`.
    """
    if layers not in range(1, MOST_LAYERS + 1):
        raise ConfigError(f"layers: give a whole number from 1 to {MOST_LAYERS}, not {layers!r}.")
    unit = unit_of(tables)
    for table in tables:
        table.require(["source_x", "receiver_x", "receiver_z"], "computing statics")
    weathering = None
    if weathering_table:
        places, velocity_m_s = read_velocities(weathering_table, frame_of(tables))
        weathering = Measured(places, velocity_m_s, np.zeros(len(places)))
        given = given._replace(weathering_m_s=None)

    def stream() -> Iterator[Observations]:
        return read_observations(tables)

    try:
        return solve_statics(
            stream, given, layers=layers, weathering=weathering, bias_ms=_bias_ms(tables)
        )
    except FarVelocitiesError as error:
        raise InputError(
            f"{weathering_table}: {error}. Give x and y as the pick table has them."
        ) from None
    except CannotFitError as error:
        name = str(tables[0].path)
        if len(tables) > 1:
            name += f" and {len(tables) - 1:,} more"
        remedy = _remedy(error, unit, tables[0].metres_per_unit)
        raise InputError(f"{name}: no statics, as {error}. {remedy}") from None


def _bias_ms(tables: Sequence[PickTable]) -> float | None:
    """How far a band-limited break may be from the ray's time, however sure the picker is."""
    biases_ms = [
        _BIAS_PERIODS.get(pick.wavelet, _BIAS_PERIODS["causal"]) * pick.period_ms
        for pick in (table.config.pick for table in tables)
        if not isinstance(pick.period_ms, str)
    ]
    return max(biases_ms, default=None)


def _remedy(error: CannotFitError, unit: str, unit_m: float) -> str:
    if isinstance(error, NeedsVelocityError):
        return f"Give --weathering-velocity, in {unit}/s."
    if isinstance(error, NoRefractionError):
        return (
            f"Its velocity was taken as {error.weathering_m_s / unit_m:.0f} {unit}/s. Check "
            "--weathering-velocity, --offsets and the picks."
        )
    if isinstance(error, TooFewRefractorsError):
        return "Give fewer --layers, or --offsets that span all the refractors."
    if isinstance(error, ReversedCableError):
        return reversed_cables_text(error.receivers, error.reversals)
    if "elevations" in str(error):
        return "Pick again with input.topography_csv, input.geometry_csv or input.sps."
    if "positions of both" in str(error):
        return "Pick again with input.geometry_csv or input.sps, if the headers have none."
    return "Give all of the survey's tables, and check --offsets if you gave it."


def rows_at(tables: Sequence[PickTable], rows: np.ndarray, names: Sequence[str]) -> Any:
    """Some rows, counted through all the tables, with each one's `table` index, as an Arrow table."""
    wanted, back = np.unique(rows, return_inverse=True)
    parts = []
    start = 0
    for index, table in enumerate(tables):
        for block in table.blocks(names):
            low, high = np.searchsorted(wanted, [start, start + len(block)])
            part = block.take(wanted[low:high] - start)
            parts.append(part.append_column("table", pa.array(np.full(len(part), index))))
            start += len(block)
            if high == len(wanted):
                return pa.concat_tables(parts).take(back)
    raise InputError(f"{tables[-1].path}: it changed while it was being read. Run again.")


def statics_columns(statics: Statics, tables: Sequence[PickTable]) -> Columns:
    """The statics table, in the survey's unit: a row for each source, then for each receiver."""
    unit_m = tables[0].metres_per_unit
    sources = statics.sources
    receivers = statics.receivers
    columns = _stated_sites(
        statics, tables, np.ones(len(sources.shift_ms) + len(receivers.shift_ms), bool)
    )
    static_ms = np.append(sources.static_ms, receivers.static_ms)
    uncertainty_ms = np.append(sources.uncertainty_ms, receivers.uncertainty_ms)
    thickness = np.concatenate([sources.thicknesses_m, receivers.thicknesses_m]) / unit_m
    velocity = np.concatenate([sources.velocities_m_s, receivers.velocities_m_s]) / unit_m
    empty = np.full(len(receivers.static_ms), np.nan)
    columns |= {
        "delay_ms": np.append(sources.delay_ms, receivers.delay_ms),
        "thickness": thickness[:, 0],
        "refractor_velocity": velocity[:, 1],
        "static_ms": static_ms,
        "uncertainty_ms": np.where(np.isnan(static_ms), np.nan, uncertainty_ms),
        "picks": np.append(sources.sites.picks, receivers.sites.picks),
        "uphole_ms": np.append(sources.sites.uphole_ms, empty),
        "shift_ms": np.append(sources.shift_ms, empty),
        "weathering_velocity": velocity[:, 0],
    }
    for layer in range(2, statics.layers + 1):
        columns[f"thickness_{layer}"] = thickness[:, layer - 1]
        columns[f"refractor_velocity_{layer}"] = velocity[:, layer]
    return columns


def _is_mended(statics: Statics) -> np.ndarray:
    """For each row of the statics table, whether its elevation is interpolated."""
    elevations = statics.evidence.elevations
    return np.append(elevations.sources.is_mended, elevations.receivers.is_mended)


def _stated_sites(statics: Statics, tables: Sequence[PickTable], is_wanted: np.ndarray) -> Columns:
    """The first columns of some rows. Positions are copied from the picks', to match exactly."""
    sources = statics.sources.sites
    receivers = statics.receivers.sites
    is_source = np.flatnonzero(is_wanted) < len(sources.row)
    names = [f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz"]
    rows = rows_at(tables, np.append(sources.row, receivers.row)[is_wanted], ["ffid", *names])
    cells = {name: rows[name].to_numpy() for name in rows.column_names}
    columns = {
        "kind": np.where(is_source, "source", "receiver"),
        "ffid": np.where(is_source, cells["ffid"], np.nan),
    }
    for axis in "xyz":
        columns[axis] = np.where(is_source, cells[f"source_{axis}"], cells[f"receiver_{axis}"])
    used_m = np.append(sources.places[:, 2], receivers.places[:, 2])[is_wanted]
    used = np.round(used_m / tables[0].metres_per_unit, 2)
    columns["z"] = np.where(_is_mended(statics)[is_wanted], used, columns["z"])
    return columns


def summarise(statics: Statics, tables: Sequence[PickTable]) -> dict[str, Any]:
    """What `--json` prints. Lengths are in the survey's unit, and velocities in that per second."""
    unit_m = tables[0].metres_per_unit
    summary: dict[str, Any] = {"length_unit": unit_of(tables)}
    for name, field, value in zip(_VALUE_NAMES, Choices._fields, statics.choices, strict=True):
        summary[name] = {
            "value": (np.array(value) / unit_m).round(3).tolist(),
            "origin": statics.origins.get(field, "given"),
        }
    for name, stations in (("sources", statics.sources), ("receivers", statics.receivers)):
        summary[name] = {
            "count": len(stations.static_ms),
            "without_picks": int(np.sum(stations.sites.picks == 0)),
            "without_static": int(np.isnan(stations.static_ms).sum()),
            "static_ms": _range(stations.static_ms),
            "uncertainty_ms": _range(stations.uncertainty_ms),
            "thickness": _range(stations.thickness_m / unit_m),
            "refractor_velocity": _range(stations.refractor_m_s / unit_m),
            "weathering_velocity": _range(stations.velocities_m_s[:, 0] / unit_m),
        }
    fit = statics.fit
    shift_ms = statics.sources.shift_ms
    mistimed = np.flatnonzero(fit.is_mistimed)
    scatter = scatter_ms(statics)
    uphole_ms = statics.uphole_misfit_ms[np.isfinite(statics.uphole_misfit_ms)]
    summary |= {
        "picks": int(statics.receivers.sites.picks.sum()),
        "misfit_ms": round(misfit_spread(fit.weights.misfit_ms[statics.is_refracted]), 3),
        "scatter_ms": scatter and {"before": round(scatter[0], 3), "after": round(scatter[1], 3)},
        "mistimed_shots": [
            {"ffid": int(statics.sources.sites.ffid[shot]), "shift_ms": round(shift_ms[shot], 2)}
            for shot in mistimed[np.argsort(-abs(shift_ms[mistimed]))]
        ],
        "layers": [
            {
                "thickness": _range(statics.receivers.thicknesses_m[:, layer] / unit_m),
                "refractor_velocity": _range(
                    statics.receivers.velocities_m_s[:, layer + 1] / unit_m
                ),
            }
            for layer in range(statics.layers)
        ],
        "other_refractors": [
            {"min_offset": round(each.near / unit_m, 2), "velocity": round(each.velocity / unit_m)}
            for each in statics.evidence.refractors.others
        ],
        "uphole_misfit_ms": round(misfit_spread(uphole_ms), 2) if len(uphole_ms) else None,
        "lag_ms": round(fit.solution.lag_ms, 2) + 0.0,
        "skid": round(float(np.sqrt(np.mean(np.sum(fit.solution.skid_m**2, axis=1)))) / unit_m, 2),
        "interpolated_elevations": _interpolated_elevations(statics, tables),
    }
    return summary | {"warnings": warnings_of(statics, summary, tables)}


def _interpolated_elevations(statics: Statics, tables: Sequence[PickTable]) -> list[dict[str, Any]]:
    if not (is_mended := _is_mended(statics)).any():
        return []
    sites = _stated_sites(statics, tables, is_mended)
    return [
        {
            "kind": str(kind),
            "ffid": int(ffid) if np.isfinite(ffid) else None,
            "x": float(x),
            "y": float(np.nan_to_num(y)),
            "z": float(z),
        }
        for kind, ffid, x, y, z in zip(*sites.values(), strict=True)
    ]


def _range(values: np.ndarray) -> dict[str, float] | None:
    if np.isnan(values).all():
        return None
    ends = np.nanquantile(values, [0, 0.5, 1]).round(2).tolist()
    return dict(zip(("min", "median", "max"), ends, strict=True))
