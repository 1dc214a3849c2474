"""Turns header words into delays, positions and offsets."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.gather import HOLE_COLUMNS, POSITION_COLUMNS
from fbpick.io.geometry.blank_positions import unknown_ends
from fbpick.io.layout import Layout
from fbpick.io.segy.times import scaled_time_ms
from fbpick.traces.batch import Columns
from fbpick.traces.holes import largest_by_gather
from fbpick.traces.segy_fields import DEAD, scaled
from fbpick.traces.units import LONGEST_OFFSET_M, METRES_PER_UNIT, metres_from

PLAN_COLUMNS = ("source_x", "source_y", "receiver_x", "receiver_y")
# Grids with a zone number before the easting reach 6e7 m.
LARGEST_COORDINATE_M = 1e8
_DEEPEST_HOLE_M = 13_000.0


def delays_ms(words: Columns, layout: Layout, settings: Input) -> np.ndarray:
    """The time of each trace's first sample after the shot instant."""
    if settings.delay_ms != "header":
        return np.full(len(words["delay"]), settings.delay_ms)
    return scaled_time_ms(words["delay"], words["time_scalar"], layout, settings)


def shot_holes(words: Columns, layout: Layout, settings: Input) -> Columns:
    """Each source's depth below the surface and its uphole time; NaN where none is given."""
    depth = words["source_depth"]
    uphole = words["uphole"]
    if settings.source_depths == "none" or not ((depth > 0).any() or (uphole > 0).any()):
        return {name: np.full(len(depth), np.nan) for name in HOLE_COLUMNS}
    scalar = settings.elevation_scalar
    depth = scaled(depth, words["elevation_scalar"] if scalar == "header" else scalar)
    uphole_ms = scaled_time_ms(uphole, words["time_scalar"], layout, settings)
    is_possible = (depth > 0) & (depth * METRES_PER_UNIT[settings.length_unit] < _DEEPEST_HOLE_M)
    return {
        "source_depth": np.where(is_possible, depth, np.nan),
        "uphole_ms": np.where(uphole_ms > 0, uphole_ms, np.nan),
    }


def stored_positions(words: Columns, bounds: np.ndarray, settings: Input) -> Columns:
    """Scaled coordinates and elevations; NaN in a gather that has only zeros for them."""
    columns = {}
    for names, key in (
        (PLAN_COLUMNS, "coordinate_scalar"),
        (("source_z", "receiver_z"), "elevation_scalar"),
    ):
        scalar = words[key] if getattr(settings, key) == "header" else getattr(settings, key)
        is_set = np.logical_or.reduce([np.abs(words[name]) > 0 for name in names])
        times = np.maximum(scalar, 1)
        divisor = np.maximum(np.negative(scalar), 1)
        times = np.where(largest_by_gather(is_set, bounds), times, np.nan)
        columns.update({name: words[name] * times / divisor for name in names})
    return columns


def positions(words: Columns, bounds: np.ndarray, settings: Input) -> Columns:
    """The stored positions, with NaN for those that are blank, absurd or rejected."""
    if settings.positions == "none":
        return {name: np.full(bounds[-1], np.nan) for name in POSITION_COLUMNS}
    columns = stored_positions(words, bounds, settings)
    if settings.positions == "header":
        return columns
    has_plan = np.isfinite(columns["source_x"]) | np.isfinite(columns["receiver_x"])
    for end, is_unknown in unknown_ends(columns, words, bounds).items():
        if is_unknown.any():
            is_level = columns[f"{end}_z"] == 0
            is_located = np.abs(columns[f"{end}_x"]) + np.abs(columns[f"{end}_y"]) > 0
            # An elevation may be all that was surveyed; beside a false position it is false too.
            columns[f"{end}_z"][is_unknown & has_plan & (is_level | is_located)] = np.nan
            columns[f"{end}_x"][is_unknown] = columns[f"{end}_y"][is_unknown] = np.nan
    is_absurd = (
        distances(columns, settings) * METRES_PER_UNIT[settings.length_unit] > LONGEST_OFFSET_M
    )
    if is_absurd.any():
        for column in columns.values():
            column[is_absurd] = np.nan
    return columns


def distances(columns: Columns, settings: Input) -> np.ndarray:
    """Horizontal source-receiver distances, in the file's unit. A line needs no y."""
    source_x = columns["source_x"]
    receiver_x = columns["receiver_x"]
    source_y = np.where(np.isnan(columns["source_y"]), 0, columns["source_y"])
    receiver_y = np.where(np.isnan(columns["receiver_y"]), 0, columns["receiver_y"])
    if settings.coordinate_unit == "length":
        east = receiver_x - source_x
        north = receiver_y - source_y
        return np.sqrt(east * east + north * north)
    east, north = metres_from(receiver_x, receiver_y, source_x, source_y, settings.coordinate_unit)
    return np.hypot(east, north) / METRES_PER_UNIT[settings.length_unit]


def stated_offsets(
    words: Columns, columns: Columns, bounds: np.ndarray, settings: Input
) -> np.ndarray:
    """The offset word, unsigned; NaN where it is absurd, or is 0 because it was not filled in."""
    stated = np.abs(words["offset"])
    is_placed = np.isfinite(columns["source_x"] + columns["receiver_x"])
    is_blank = (stated == 0) & ~is_placed
    if is_blank.any():
        # With no positions at all, a lone 0 is the receiver at the shot.
        zeros = np.repeat(np.add.reduceat(is_blank, bounds[:-1], dtype=np.int64), np.diff(bounds))
        is_blank &= largest_by_gather(is_placed, bounds) | ((zeros > 1) & (words["kind"] == DEAD))
    is_known = largest_by_gather(stated > 0, bounds) & ~is_blank
    is_known &= stated * METRES_PER_UNIT[settings.length_unit] <= LONGEST_OFFSET_M
    return np.where(is_known, stated, np.nan)
