"""Decides where the depth between a source and a receiver is part of their offset."""

from collections.abc import Mapping

import numpy as np

# A shot hole this deep, as a share of the longest horizontal offset, is no longer near the surface.
_DEEP_SHOT_SHARE = 0.5
# A lone station that lies more steeply than this below the source is down a well.
_ONE_LEVEL_SLOPE = 0.25


def largest_by_gather(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """For each trace, the largest known value in its gather."""
    return np.repeat(np.fmax.reduceat(values, bounds[:-1]), np.diff(bounds))


def span_by_gather(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """For each trace, the range of the known values in its gather."""
    return largest_by_gather(values, bounds) + largest_by_gather(-values, bounds)


def counted_depth(
    columns: Mapping[str, np.ndarray], horizontal: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The vertical distance where holes are involved, and 0 for a spread on the surface.

    Holes are involved where a gather's receivers (or sources) lie more above each other than
    beside each other, where its source lies far below them, or where its only station lies far
    below the source.
    """
    source_z = columns["source_z"]
    receiver_z = columns["receiver_z"]
    depth = np.nan_to_num(columns["source_depth"])
    if np.isnan(source_z).all() and np.isnan(receiver_z).all() and not depth.any():
        return depth
    relief = np.nan_to_num(receiver_z - source_z)
    across = np.fmax(span_by_gather(horizontal, bounds), 0)
    # Receivers on a circle around the source share an offset, but not a position.
    for name in ("source_x", "source_y", "receiver_x", "receiver_y"):
        across = np.fmax(across, span_by_gather(columns[name], bounds))
    is_well = span_by_gather(relief + depth, bounds) > 2 * across
    # Beside a surface spread, an elevation of 0 at one end only is one that was not filled in.
    relief[~is_well & ((source_z == 0) | (receiver_z == 0)) & (source_z + receiver_z > 0)] = 0
    below = relief + depth
    longest = largest_by_gather(horizontal, bounds)
    is_deep = (depth > _DEEP_SHOT_SHARE * longest) | (-largest_by_gather(-below, bounds) > longest)
    is_one_level = (across == 0) & (-below > _ONE_LEVEL_SLOPE * longest)
    return np.where(is_well | is_deep | is_one_level, np.abs(below), 0)
