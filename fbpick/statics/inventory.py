"""Lists every source and receiver in a stream of picks, whether or not it has a pick."""

from typing import NamedTuple

import numpy as np

from fbpick.traveltime.model import find_keys
from fbpick.traveltime.rays import Rays, station_keys


class Sites(NamedTuple):
    """Sources or receivers. A receiver's FFID, uphole time and depth are 0."""

    keys: np.ndarray
    row: np.ndarray  # the first at which each appears, counted through all the tables
    places: np.ndarray  # `[site, 3]` in metres
    ffid: np.ndarray
    uphole_ms: np.ndarray
    depth_m: np.ndarray
    picks: np.ndarray  # 0 until they are counted

    def index_of(self, keys: np.ndarray) -> np.ndarray:
        """The site with each key; -1 for a key that is not listed."""
        order = np.argsort(self.keys)
        index, is_listed = find_keys(self.keys[order], keys)
        return np.where(is_listed, order[index], -1)


class Inventory:
    """Holds one entry for each site, however many rows are added."""

    def __init__(self, is_source: bool) -> None:
        self._is_source = is_source
        self._rows = 0
        self._parts: list[Sites] = []

    def add(self, rays: Rays) -> None:
        """Take the next rows."""
        rows = self._rows + np.arange(len(rays.ffid))
        self._rows += len(rows)
        none = np.zeros(len(rows), np.int64)
        if self._is_source:
            sites = Sites(
                rays.shot_keys, rows, rays.source, rays.ffid, rays.uphole_ms, rays.depth_m, none
            )
        else:
            sites = Sites(station_keys(rays.receiver), rows, rays.receiver, none, none, none, none)
        is_placed = np.isfinite(sites.places[:, 0])
        self._parts.append(_merged([Sites(*(column[is_placed] for column in sites))]))
        # Merging only once the newer parts outweigh the first keeps the total work linear.
        if sum(len(part.keys) for part in self._parts) > 2 * len(self._parts[0].keys):
            self._parts = [_merged(self._parts)]

    def sites(self) -> Sites:
        """In the order in which they first appear."""
        sites = _merged(self._parts)
        order = np.argsort(sites.row)
        return Sites(*(column[order] for column in sites))


def _merged(parts: list[Sites]) -> Sites:
    joined = Sites(*map(np.concatenate, zip(*parts, strict=True)))
    first = np.unique(joined.keys, return_index=True)[1]
    return Sites(*(column[first] for column in joined))
