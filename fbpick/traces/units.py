"""Units of length and position."""

import numpy as np

METRES_PER_UNIT = {"m": 1.0, "ft": 0.3048}
# No first break is recorded further away: such an offset is a wrong scalar or a missing position.
LONGEST_OFFSET_M = 200_000.0
# WGS 84
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990e-3


def to_degrees(values: np.ndarray, unit: str) -> np.ndarray:
    """Angles in `arc-seconds`, `degrees` or `dms` (DDDMMSS) as degrees."""
    if unit != "dms":
        return values / 3600 if unit == "arc-seconds" else values
    degrees, rest = np.divmod(np.abs(values), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    return np.sign(values) * (degrees + minutes / 60 + seconds / 3600)


def metres_from(
    x: np.ndarray, y: np.ndarray, origin_x: np.ndarray, origin_y: np.ndarray, unit: str
) -> tuple[np.ndarray, np.ndarray]:
    """Metres east and north of an origin, for angular positions a survey's length apart."""
    x = to_degrees(x, unit)
    y = to_degrees(y, unit)
    origin_x = to_degrees(origin_x, unit)
    origin_y = to_degrees(origin_y, unit)
    latitude = np.radians((y + origin_y) / 2)
    flattening = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    east_radius_m = _EQUATOR_RADIUS_M / np.sqrt(flattening)
    north_radius_m = east_radius_m * (1 - _ECCENTRICITY_SQUARED) / flattening
    east = np.radians((x - origin_x + 180) % 360 - 180) * east_radius_m * np.cos(latitude)
    return east, np.radians(y - origin_y) * north_radius_m
