"""Tells a position that was never filled in from a station that really stands at (0, 0)."""

import numpy as np

from fbpick.traces.batch import Columns
from fbpick.traces.holes import largest_by_gather, span_by_gather
from fbpick.traces.segy_fields import DEAD

ENDS = ("source", "receiver")
# One station has at most this many channels: three components and a hydrophone.
_STATION_CHANNELS = 4
# A shot is fired within this many spread lengths of its spread.
_FARTHEST_SPREADS = 30


def unknown_ends(columns: Columns, words: Columns, bounds: np.ndarray) -> dict[str, np.ndarray]:
    """For the source and the receiver, the traces on which its position cannot be believed."""
    is_zero = {end: (columns[f"{end}_x"] == 0) & (columns[f"{end}_y"] == 0) for end in ENDS}
    is_bare = is_zero["source"] & is_zero["receiver"]
    unknown = {}
    for end, other in (("source", "receiver"), ("receiver", "source")):
        unknown[end] = np.isnan(columns[f"{end}_x"])
        if is_zero[end].any():
            is_set = ~(is_zero[end] | unknown[end])
            unknown[end] |= is_zero[end] & ~np.where(
                largest_by_gather(is_set, bounds),
                _origin_fits_neighbours(columns, end, is_zero[end], words, bounds),
                _origin_fits_other_end(columns, end, other, is_zero[other], words, bounds),
            )
    is_blank = is_bare & (unknown["source"] | unknown["receiver"])
    is_fixed = shares_one_position(columns, words, bounds)
    return {
        "source": unknown["source"] | is_blank | (is_fixed & is_zero["source"]),
        "receiver": unknown["receiver"] | is_blank | is_fixed,
    }


def shares_one_position(columns: Columns, words: Columns, bounds: np.ndarray) -> np.ndarray:
    """The traces of gathers whose many channels all have one position, such as the recorder's."""
    is_fixed = span_by_gather(columns["receiver_x"], bounds) == 0
    if is_fixed.any():
        for name in ("receiver_y", "receiver_z", "source_x", "source_y", "source_z"):
            is_fixed &= ~(span_by_gather(columns[name], bounds) > 0)
        is_fixed &= ~(span_by_gather(words["source_depth"], bounds) > 0)
        is_fixed &= span_by_gather(words["channel"], bounds) >= _STATION_CHANNELS
    return is_fixed


def _origin_fits_other_end(
    columns: Columns, end: str, other: str, is_zero: np.ndarray, words: Columns, bounds: np.ndarray
) -> np.ndarray:
    """For an end that is (0, 0) all through a gather: whether the other end lies around there."""
    x, y, z = (np.where(is_zero, np.nan, columns[f"{other}_{axis}"]) for axis in "xyz")
    distance = np.hypot(x, y)
    stated = np.abs(words["offset"])
    spans = [span_by_gather(part, bounds) for part in (x, y, z, columns[f"{end}_z"])]
    nearest = -largest_by_gather(-distance, bounds)
    is_near = nearest <= _FARTHEST_SPREADS * np.fmax.reduce(spans)
    is_confirmed = (stated > 0) & (np.abs(distance - stated) <= 1 + 0.02 * stated)
    # A lone station says nothing about the size of its spread.
    is_lone = (np.repeat(np.diff(bounds), np.diff(bounds)) <= _STATION_CHANNELS) & (nearest < 1e4)
    fits: np.ndarray = is_near | is_lone | largest_by_gather(is_confirmed, bounds)
    return fits


def _origin_fits_neighbours(
    columns: Columns, end: str, is_zero: np.ndarray, words: Columns, bounds: np.ndarray
) -> np.ndarray:
    """For an end that is (0, 0) on some traces: whether the channels beside them lead there."""
    place = np.where(is_zero, np.nan, columns[f"{end}_x"] + 1j * columns[f"{end}_y"])
    gather = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    order = np.lexsort((words["ffid"], words["channel"], gather))
    place = place[order]
    count = len(order)
    is_set = np.isfinite(place)
    rows = np.arange(count)
    before = np.maximum.accumulate(np.where(is_set, rows, -1))
    after = np.minimum.accumulate(np.where(is_set, rows, count)[::-1])[::-1]
    before = np.maximum(before, bounds[gather] - 1)
    after = np.minimum(after, bounds[gather + 1])
    first = np.where(before >= bounds[gather], place[before], np.nan)
    last = np.where(after < bounds[gather + 1], place[after % count], np.nan)
    extent = np.hypot(span_by_gather(place.real, bounds), span_by_gather(place.imag, bounds))
    stations = np.add.reduceat(is_set, bounds[:-1], dtype=np.int64)[gather]
    nearest = np.fmin(np.abs(first), np.abs(last))
    # Between two neighbours, the origin must be on the way; past the last, about a step beyond.
    fits = np.where(
        np.isfinite(first + last),
        np.abs(first) + np.abs(last) <= 1.5 * np.abs(first - last),
        (nearest <= np.maximum(0.5, 2 / np.maximum(stations, 1)) * extent) | (stations == 1),
    )
    # Several zeros in a row are the components of one station, or else some of them are blank.
    run = after - before - 1
    fits &= (run == 1) | ((run <= _STATION_CHANNELS) & (words["kind"][order] != DEAD))
    unsorted = np.empty(count, bool)
    unsorted[order] = fits
    return unsorted
