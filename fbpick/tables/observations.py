"""Reads pick tables as the traveltime model takes them, a block at a time."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from fbpick.gather import HOLE_COLUMNS
from fbpick.tables.pick_table import PickTable
from fbpick.traces.units import to_degrees
from fbpick.traveltime.rays import RAY_COLUMNS, Frame, rays_of
from fbpick.traveltime.sample import Observations

_NUMBERS = (*RAY_COLUMNS, *HOLE_COLUMNS, "time_ms", "uncertainty_ms", "confidence")
_PLAN = ("source_x", "source_y", "receiver_x", "receiver_y")


def frame_of(tables: Sequence[PickTable]) -> Frame:
    """How other positions in the first table's units come onto the map of `read_observations`."""
    unit = tables[0].config.input.coordinate_unit
    if unit not in ("auto", "length"):
        for table in tables:
            for block in table.blocks(["receiver_x", "receiver_y"]):
                for first in block.drop_null().slice(0, 1).to_pylist():
                    origin = (first["receiver_x"], first["receiver_y"])
                    return Frame(table.metres_per_unit, unit, origin)
    return Frame(tables[0].metres_per_unit)


def read_observations(
    tables: Sequence[PickTable], origin_degrees: tuple[float, float] | None = None
) -> Iterator[Observations]:
    """One entry for each row, in order and in metres. A pick that was not measured has no time.

    Angular positions become distances east and north of `origin_degrees`, a longitude and a
    latitude, or else of the first receiver. Either way, all the tables share one map.
    """
    for table in tables:
        unit = table.config.input.coordinate_unit
        for block in table.blocks([*_NUMBERS, "status"]):
            columns = {name: block[name].to_numpy().astype(float) for name in _NUMBERS}
            frame = Frame(table.metres_per_unit)
            if unit not in ("auto", "length"):
                columns |= {name: to_degrees(columns[name], unit) for name in _PLAN}
                x = columns["receiver_x"]
                y = columns["receiver_y"]
                if origin_degrees is None and len(known := np.flatnonzero(np.isfinite(x + y))):
                    origin_degrees = float(x[known[0]]), float(y[known[0]])
                frame = Frame(table.metres_per_unit, "degrees", origin_degrees or (0.0, 0.0))
            rays = rays_of(columns, frame)
            apart_m = np.hypot(*(rays.receiver - rays.source)[:, :2].T)
            is_good = pc.equal(block["status"], "good").to_numpy()
            is_doubtful = pc.equal(block["status"], "doubtful").to_numpy()
            yield Observations(
                rays._replace(offset_m=np.where(np.isnan(rays.offset_m), apart_m, rays.offset_m)),
                np.where(is_good | is_doubtful, columns["time_ms"], np.nan),
                columns["uncertainty_ms"],
                is_good,
                columns["confidence"] if "confidence" in table.names else None,
            )
