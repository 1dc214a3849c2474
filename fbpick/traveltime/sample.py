"""Keeps a bounded random sample of a stream of picks, so that any survey is fitted in bounded memory."""

from typing import NamedTuple

import numpy as np

from fbpick.traveltime.rays import Rays, station_keys

_FEWEST_PICKS = 60_000
_MOST_PICKS = 1_200_000
_PICKS_PER_STATION = 24


class Observations(NamedTuple):
    """Measured picks."""

    rays: Rays
    time_ms: np.ndarray
    uncertainty_ms: np.ndarray
    is_good: np.ndarray

    def chosen(self, picks: np.ndarray | slice) -> "Observations":
        """Some of the picks."""
        time_ms, uncertainty_ms, is_good = (column[picks] for column in self[1:])
        return Observations(self.rays.chosen(picks), time_ms, uncertainty_ms, is_good)


class Sampler:
    """Reservoir sampling: each pick draws a seeded random number, and the lowest draws are kept."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._parts: list[Observations] = []
        self._draws: list[np.ndarray] = []
        self._highest = 1.0

    def add(self, picks: Observations) -> None:
        """Offer some picks. Those with no time or no positions are passed over."""
        draws = self._random.random(len(picks.time_ms))
        is_kept = (draws < self._highest) & np.isfinite(picks.time_ms) & picks.rays.is_known
        self._parts.append(picks.chosen(is_kept))
        self._draws.append(draws[is_kept])
        if sum(map(len, self._draws)) > 1.5 * _MOST_PICKS:
            self._keep(_MOST_PICKS)

    def sample(self) -> Observations | None:
        """About 24 picks for each station, or all of a small survey's; None if there are none."""
        if not sum(map(len, self._draws)):
            return None
        rays = self._keep(_MOST_PICKS).rays
        stations = len(np.unique(rays.shot_keys)) + len(np.unique(station_keys(rays.receiver)))
        return self._keep(max(_PICKS_PER_STATION * stations, _FEWEST_PICKS))

    def _keep(self, count: int) -> Observations:
        draws = np.concatenate(self._draws)
        parts = self._parts
        if len(draws) > count:
            self._highest = np.partition(draws, count)[count]
        parts = [
            part.chosen(own < self._highest) for part, own in zip(parts, self._draws, strict=True)
        ]
        rays = Rays(*map(np.concatenate, zip(*(part.rays for part in parts), strict=True)))
        columns = (np.concatenate([part[index] for part in parts]) for index in range(1, 4))
        self._parts = [Observations(rays, *columns)]
        self._draws = [draws[draws < self._highest]]
        return self._parts[0]
