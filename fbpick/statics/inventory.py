"""Lists every source and receiver in a stream of picks, whether or not it has a pick."""

from typing import NamedTuple

import numpy as np

from fbpick.traveltime.rays import Rays, station_keys


class Sites(NamedTuple):
    """Sources or receivers."""

    keys: np.ndarray
    row: np.ndarray  # the first at which each appears, counted through all the tables
    places: np.ndarray  # `[site, 3]` in metres
    ffid: np.ndarray
    uphole_ms: np.ndarray
    depth_m: np.ndarray
    picks: np.ndarray  # how many were counted


class Inventory:
    """Holds one entry for each site, however many rows are added."""

    def __init__(self, is_source: bool) -> None:
        self._is_source = is_source
        self._rows = 0
        self._parts: list[Sites] = []

    def add(self, rays: Rays, is_counted: np.ndarray) -> None:
        """Take the next rows."""
        places = rays.source if self._is_source else rays.receiver
        keys = rays.shot_keys if self._is_source else station_keys(places)
        rows = self._rows + np.arange(len(keys))
        is_placed = np.isfinite(places[:, 0])
        holes = (column * self._is_source for column in (rays.ffid, rays.uphole_ms, rays.depth_m))
        columns = (keys, rows, places, *holes, is_counted)
        self._parts.append(_merged([Sites(*(column[is_placed] for column in columns))]))
        self._rows += len(keys)
        # Merging only once the newer parts outweigh the first keeps the total work linear.
        if sum(len(part.keys) for part in self._parts) > 2 * len(self._parts[0].keys):
            self._parts = [_merged(self._parts)]

    def sites(self) -> Sites:
        """In the order in which they first appear."""
        sites = _merged(self._parts)
        return Sites(*(column[np.argsort(sites.row)] for column in sites))


def _merged(parts: list[Sites]) -> Sites:
    joined = Sites(*map(np.concatenate, zip(*parts, strict=True)))
    _, first, site = np.unique(joined.keys, return_index=True, return_inverse=True)
    picks = np.bincount(site, joined.picks, len(first)).astype(np.int64)
    return Sites(*(column[first] for column in joined))._replace(picks=picks)
