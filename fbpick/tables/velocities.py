"""A user's table of weathering velocities at some places."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.io.text.dialect import sniff
from fbpick.io.text.text_table import text_blocks
from fbpick.traces.units import METRES_PER_UNIT
from fbpick.traveltime.rays import Frame, places_of

# What a velocity's column may be called, and the unit of length that each name states.
_VELOCITY_NAMES = {
    f"{name}{suffix}": unit
    for name in ("velocity", "weathering_velocity")
    for suffix, unit in (("", ""), ("_m_s", "m"), ("_ft_s", "ft"))
}
_POSSIBLE_M_S = (30.0, 8_000.0)
_REMEDY = "Give a table with x, y and velocity; a line along x needs no y."


def read_velocities(path: Path, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """`[place, 2]` in metres, with NaN for north if there is no y, and the velocities in m/s.

    The table is in the survey's `frame`, unless it states its units.
    """
    dialect = sniff(path, [("x", name) for name in _VELOCITY_NAMES], _REMEDY)
    name = next(name for name in _VELOCITY_NAMES if name in dialect.names)
    blocks = list(text_blocks(dialect, ("x", "y", name)))
    if not sum(map(len, blocks)):
        raise InputError(f"{path}: it has a header but no rows. {_REMEDY}")
    table = pa.concat_tables(blocks)
    x = np.asarray(table["x"], float)
    y = np.asarray(table["y"], float) if "y" in dialect.names else np.full(len(x), np.nan)
    has_y = np.isfinite(y).any()
    if dialect.length_unit:
        frame = frame._replace(metres_per_unit=METRES_PER_UNIT[dialect.length_unit])
    unit_m = METRES_PER_UNIT.get(_VELOCITY_NAMES[name], frame.metres_per_unit)
    velocity_m_s = unit_m * np.asarray(table[name], float)
    lowest, highest = _POSSIBLE_M_S
    for is_wrong, fault in (
        (np.isnan(x) | (np.isnan(y) & has_y), "no position"),
        (np.isnan(velocity_m_s), "no velocity"),
        (
            (velocity_m_s < lowest) | (velocity_m_s > highest),
            f"a velocity outside {lowest:.0f} to {highest:.0f} m/s",
        ),
    ):
        if is_wrong.any():
            line = table["line"][int(is_wrong.argmax())].as_py()
            raise InputError(f"{path}: line {line:,} has {fault}. Correct it, or delete it.")
    places = places_of(x, y if has_y else np.full(len(x), frame.origin[1]), x, frame)[:, :2]
    if not has_y:
        places[:, 1] = np.nan
    return places, velocity_m_s
