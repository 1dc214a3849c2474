"""Sources and receivers as the model takes them: in metres, with a key for each shot and station."""

from typing import NamedTuple

import numpy as np

from fbpick.gather import HOLE_COLUMNS
from fbpick.traces.batch import Columns
from fbpick.traces.units import LONGEST_OFFSET_M, metres_from

# The columns of a pick table or a batch that `rays_of` reads. Those of holes are optional.
RAY_COLUMNS = (
    "ffid",
    "source_x",
    "source_y",
    "source_z",
    "receiver_x",
    "receiver_y",
    "receiver_z",
    "offset",
)
_KEY_STEP_M = 0.02
# Odd multipliers that spread the bits of each coordinate over the whole key.
_MIXERS = (0x2545F4914F6CDD1D, 0x1C69B3F74AC4AE35, 0x369DEA0F31A53F85)


class Rays(NamedTuple):
    """One entry for each trace."""

    source: np.ndarray  # `[trace, 3]`: east, north and up in metres; NaN where unknown
    receiver: np.ndarray
    offset_m: np.ndarray
    uphole_ms: np.ndarray  # 0 for a shot at the surface
    ffid: np.ndarray
    depth_m: np.ndarray  # of the source below the surface; 0 where unknown

    def chosen(self, traces: np.ndarray | slice) -> "Rays":
        """Some of the rays."""
        return Rays(*(column[traces] for column in self))

    @property
    def is_known(self) -> np.ndarray:
        """Whether each ray has both ends, and a believable length."""
        ends = self.source[:, 0] + self.receiver[:, 0]
        return np.isfinite(ends) & (self.offset_m <= LONGEST_OFFSET_M)

    @property
    def shot_keys(self) -> np.ndarray:
        """Equal for the traces of one shot."""
        return station_keys(self.source) + self.ffid.astype(np.int64) * _MIXERS[2]


class Frame(NamedTuple):
    """How a table's or a file's positions become metres."""

    metres_per_unit: float = 1.0
    coordinate_unit: str = "length"
    origin: tuple[float, float] = (0.0, 0.0)  # for angular positions; any point of the survey


def rays_of(columns: Columns, frame: Frame) -> Rays:
    """The rays of a batch's headers, or of a block of a pick table."""
    offset_m = np.abs(columns["offset"]) * frame.metres_per_unit
    depth, uphole_ms = (
        np.nan_to_num(columns.get(name, np.zeros(len(offset_m)))) for name in HOLE_COLUMNS
    )
    return Rays(
        source=places_of(columns["source_x"], columns["source_y"], columns["source_z"], frame),
        receiver=places_of(
            columns["receiver_x"], columns["receiver_y"], columns["receiver_z"], frame
        ),
        offset_m=offset_m,
        uphole_ms=uphole_ms,
        ffid=np.nan_to_num(columns["ffid"]).astype(np.int64),
        depth_m=depth * frame.metres_per_unit,
    )


def places_of(x: np.ndarray, y: np.ndarray, z: np.ndarray, frame: Frame) -> np.ndarray:
    """`[station, 3]`: east, north and up in metres. A line needs no y."""
    if frame.coordinate_unit in ("auto", "length"):
        east_m = x * frame.metres_per_unit
        north_m = np.nan_to_num(y) * frame.metres_per_unit
    else:
        longitude, latitude = map(np.array, frame.origin)
        east_m, north_m = metres_from(x, y, longitude, latitude, frame.coordinate_unit)
    return np.column_stack([east_m, north_m, z * frame.metres_per_unit])


def station_keys(places: np.ndarray) -> np.ndarray:
    """Equal for places that are the same in plan."""
    # The odd shift keeps positions that were typed as round numbers off the edges of the steps.
    plan_m = np.nan_to_num(places[:, :2]).clip(-1e12, 1e12)
    steps = np.floor(plan_m / _KEY_STEP_M + 0.3183).astype(np.int64)
    return steps[:, 0] * _MIXERS[0] + steps[:, 1] * _MIXERS[1]
