"""Statics from pick tables: their table in the survey's unit, their summary and their warnings."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.statics.refractor import NoRefractionError
from fbpick.statics.solve import Choices, NeedsVelocityError, Statics, solve_statics
from fbpick.statics.straightness import scatter_ms
from fbpick.tables.lobe import followed_lobe
from fbpick.tables.lobe_agreement import differing_lobes, differing_lobes_text
from fbpick.tables.observations import read_observations
from fbpick.tables.pick_table import PickTable
from fbpick.traces.batch import Columns
from fbpick.traveltime.fit import CannotFitError
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.sample import Observations
from fbpick.traveltime.spread import misfit_spread

_VALUE_NAMES = ("datum", "weathering_velocity", "replacement_velocity", "offsets")
_MANY_UNPICKED = 0.1  # as a share of the sources, or of the receivers
_FAR_MS = 4.0
_FAR_MISFITS = 3.0
_FEWEST_TO_JUDGE = 4  # picks at a receiver
_POOR_FIT = 0.25  # the misfit, as a share of the usual delay
_NAMED_SHOTS = 8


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


def statics_of(tables: Sequence[PickTable], given: Choices) -> Statics:
    """Solve, or raise an InputError that says what is missing."""
    unit = unit_of(tables)
    for table in tables:
        table.require(["source_x", "source_z", "receiver_x", "receiver_z"], "computing statics")

    def stream() -> Iterator[Observations]:
        return read_observations(tables)

    try:
        return solve_statics(stream, given)
    except CannotFitError as error:
        if isinstance(error, NeedsVelocityError):
            remedy = f"Give --weathering-velocity, in {unit}/s."
        elif isinstance(error, NoRefractionError):
            remedy = (
                f"Its velocity was taken as {error.weathering_m_s / tables[0].metres_per_unit:.0f} "
                f"{unit}/s. Check --weathering-velocity, --offsets and the picks."
            )
        elif "elevations" in str(error):
            remedy = "Pick again with input.topography_csv, input.geometry_csv or input.sps."
        elif "positions of both" in str(error):
            remedy = "Pick again with input.geometry_csv or input.sps, if the headers have none."
        else:
            remedy = "Give all of the survey's tables, and check --offsets if you gave it."
        more = f" and {len(tables) - 1:,} more" * (len(tables) > 1)
        raise InputError(f"{tables[0].path}{more}: no statics, as {error}. {remedy}") from None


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
    """Sources, then receivers. Positions are copied from the pick tables, so that they match exactly."""
    both = (statics.sources, statics.receivers)
    unit_m = tables[0].metres_per_unit
    is_source = np.repeat([True, False], [len(each.static_ms) for each in both])

    def joined(name: str) -> np.ndarray:
        owners = (each if name in each._fields else each.sites for each in both)
        return np.concatenate([getattr(owner, name) for owner in owners])

    names = [f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz"]
    rows = rows_at(tables, joined("row"), ["ffid", *names])
    cells = {name: rows[name].to_numpy() for name in rows.column_names}
    return {
        "kind": np.where(is_source, "source", "receiver"),
        "ffid": np.where(is_source, cells["ffid"], np.nan),
        **{
            axis: np.where(is_source, cells[f"source_{axis}"], cells[f"receiver_{axis}"])
            for axis in "xyz"
        },
        "delay_ms": joined("delay_ms"),
        "thickness": joined("thickness_m") / unit_m,
        "refractor_velocity": joined("refractor_m_s") / unit_m,
        "static_ms": joined("static_ms"),
        "uncertainty_ms": np.where(np.isnan(joined("static_ms")), np.nan, joined("uncertainty_ms")),
        "picks": joined("picks"),
        "uphole_ms": np.where(is_source, joined("uphole_ms"), np.nan),
        "shift_ms": np.where(is_source, joined("shift_ms"), np.nan),
    }


def summarise(statics: Statics, tables: Sequence[PickTable]) -> dict[str, Any]:
    """What `--json` prints. Lengths are in the survey's unit."""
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
            "static_ms": _spread(stations.static_ms),
            "uncertainty_ms": _spread(stations.uncertainty_ms),
            "thickness": _spread(stations.thickness_m / unit_m),
            "refractor_velocity": _spread(stations.refractor_m_s / unit_m),
        }
    misfit_ms = misfit_spread(statics.misfit_ms[statics.picks.is_good])
    shift_ms = statics.sources.shift_ms
    scatter = scatter_ms(statics)
    mistimed = np.flatnonzero(abs(shift_ms) > _limit_ms(misfit_ms))
    summary |= {
        "picks": int(statics.receivers.sites.picks.sum()),
        "misfit_ms": round(misfit_ms, 3),
        "scatter_ms": scatter and {"before": round(scatter[0], 3), "after": round(scatter[1], 3)},
        "mistimed_shots": [
            {"ffid": int(statics.sources.sites.ffid[shot]), "shift_ms": round(shift_ms[shot], 2)}
            for shot in mistimed[np.argsort(-abs(shift_ms[mistimed]))]
        ],
    }
    return summary | {"warnings": [*_pick_warnings(tables), *_warnings(statics, summary)]}


def _limit_ms(misfit_ms: float) -> float:
    return max(_FAR_MS, _FAR_MISFITS * misfit_ms)


def _unfitted_receivers(statics: Statics, limit_ms: float) -> int:
    """The fit may take all of a receiver's picks for wild ones, where they jump from its neighbours'."""
    is_good = statics.picks.is_good
    keys = station_keys(statics.picks.rays.receiver[is_good])
    _, receiver, counts = np.unique(keys, return_inverse=True, return_counts=True)
    far = np.bincount(receiver, abs(statics.misfit_ms[is_good]) > limit_ms)
    return int(np.sum((far > counts / 2) & (counts >= _FEWEST_TO_JUDGE)))


def _spread(values: np.ndarray) -> dict[str, float] | None:
    if np.isnan(values).all():
        return None
    ends = np.nanquantile(values, [0, 0.5, 1]).round(2).tolist()
    return dict(zip(("min", "median", "max"), ends, strict=True))


def _pick_warnings(tables: Sequence[PickTable]) -> Iterator[str]:
    """A later phase is not taken out, as its lag is known only roughly. A shift may be a correction."""
    if groups := differing_lobes((str(table.path), table.lobe) for table in tables):
        yield differing_lobes_text(groups)
    late = []
    shifted = []
    for table in tables:
        pick = table.config.pick
        onset = followed_lobe(pick.method, "onset", pick.wavelet, pick.polarity)
        if followed_lobe(pick.method, pick.phase, pick.wavelet, pick.polarity) != onset:
            late.append(table)
        if pick.shift_ms:
            shifted.append(table)
    if late:
        yield (
            f"{late[0].path} was picked on the {late[0].config.pick.phase}, after the onset. Half "
            "of that lag is in every delay, so the weathering is too thick and the statics too "
            "negative. Pick again with --set pick.phase=onset."
        )
    if shifted:
        yield (
            f"{shifted[0].path} was picked with pick.shift_ms = {shifted[0].config.pick.shift_ms:g}, "
            "and half of that is in every delay. Unless it puts the picks on the true onset, pick "
            "again with --set pick.shift_ms=0."
        )


def _warnings(statics: Statics, summary: dict[str, Any]) -> Iterator[str]:
    if shots := summary["mistimed_shots"]:
        named = ", ".join(f"{s['ffid']} ({s['shift_ms']:+.0f} ms)" for s in shots[:_NAMED_SHOTS])
        more = f" and {len(shots) - _NAMED_SHOTS:,} more" * (len(shots) > _NAMED_SHOTS)
        yield (
            f"These shots seem mistimed: FFID {named}{more}. Their statics correct for it, which "
            "is wrong if their picks are on another lobe. Check them with fbpick plot."
        )
    for name, stations in (("sources", statics.sources), ("receivers", statics.receivers)):
        counts = summary[name]
        share = f"of {counts['count']:,} {name}"
        if counts["without_picks"] > _MANY_UNPICKED * counts["count"]:
            yield (
                f"{counts['without_picks']:,} {share} have no good pick on the refractor, so their "
                "delays come from their neighbours. Wider --offsets may reach them."
            )
        if counts["without_static"]:
            yield (
                f"The static is empty for {counts['without_static']:,} {share}, for lack of an "
                "elevation. Pick again with input.topography_csv, input.geometry_csv or input.sps."
            )
        if negative := int(np.sum(stations.delay_ms < 0)):
            yield (
                f"The delay is negative at {negative:,} {share}, where the thickness is given as 0. "
                "The refractor may crop out there, or the picks or the time zero may be early."
            )
    if unfitted := _unfitted_receivers(statics, _limit_ms(summary["misfit_ms"])):
        yield (
            f"Most picks at {unfitted:,} of the receivers are far from the model, so their statics "
            "may be wrong. Check their positions and picks with fbpick report."
        )
    delay_ms = float(np.median(statics.receivers.delay_ms))
    if 0 < _POOR_FIT * delay_ms < summary["misfit_ms"]:
        yield (
            f"The misfit is large beside the usual delay of {delay_ms:.1f} ms. Check the picks, and "
            "that the offsets hold one refractor only."
        )
    if (scatter := summary["scatter_ms"]) and scatter["after"] > scatter["before"]:
        yield (
            "The first breaks are less straight after these statics. Check the elevations and the "
            "velocities, and look at --plot."
        )
    if np.nanmax(heights_m := statics.receivers.sites.places[:, 2]) == np.nanmin(heights_m):
        yield "All receivers have the same elevation. Check that the ground is really flat."
