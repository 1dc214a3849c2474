"""Keeps a bounded random sample of a stream of picks, so that any survey is fitted in bounded memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fbpick.traveltime.rays import Rays, station_keys

DOUBTFUL_TRUST = 0.3  # of a good pick's weight
_FEWEST_PICKS = 60_000
_MOST_PICKS = 1_200_000
_PICKS_PER_STATION = 24


class Observations(NamedTuple):
    """Measured picks, with one entry for each ray."""

    rays: Rays
    time_ms: np.ndarray
    uncertainty_ms: np.ndarray
    is_good: np.ndarray
    confidence: np.ndarray | None = None  # from 0 to 1; NaN or None where the picker gave none

    def chosen(self, picks: np.ndarray | slice) -> "Observations":
        """Some of the picks."""
        return Observations(
            self.rays.chosen(picks),
            self.time_ms[picks],
            self.uncertainty_ms[picks],
            self.is_good[picks],
            None if self.confidence is None else self.confidence[picks],
        )

    @property
    def trust(self) -> np.ndarray:
        """Each pick's weight before any fit: its confidence, or else what its status is worth."""
        by_status = np.where(self.is_good, 1, DOUBTFUL_TRUST)
        if self.confidence is None:
            return by_status
        # No weight is quite zero, so that every station of a fit has an equation.
        return np.where(np.isnan(self.confidence), by_status, self.confidence.clip(1e-3, 1))


def joined(parts: Sequence[Observations]) -> Observations:
    """Several sets of picks, end to end."""
    ray_columns = zip(*(part.rays for part in parts), strict=True)
    confidence = None
    if any(part.confidence is not None for part in parts):
        confidence = np.concatenate([_confidence(part) for part in parts])
    return Observations(
        Rays(*map(np.concatenate, ray_columns)),
        np.concatenate([part.time_ms for part in parts]),
        np.concatenate([part.uncertainty_ms for part in parts]),
        np.concatenate([part.is_good for part in parts]),
        confidence,
    )


def _confidence(picks: Observations) -> np.ndarray:
    return np.full(len(picks.time_ms), np.nan) if picks.confidence is None else picks.confidence


class Sampler:
    """Reservoir sampling: each pick draws a seeded random number, and the lowest draws are kept.

    Samplers that are filled at the same time each take a `share` of the memory.
    """

    def __init__(self, share: float = 1.0) -> None:
        self._random = np.random.default_rng(0)
        self._parts: list[Observations] = []
        self._draws: list[np.ndarray] = []
        self._highest = 1.0
        self._most = int(share * _MOST_PICKS)

    def add(self, picks: Observations) -> None:
        """Offer some picks. Those with no time or no positions are passed over."""
        draws = self._random.random(len(picks.time_ms))
        is_kept = (draws < self._highest) & np.isfinite(picks.time_ms) & picks.rays.is_known
        self._parts.append(picks.chosen(is_kept))
        self._draws.append(draws[is_kept])
        if sum(map(len, self._draws)) > 1.5 * self._most:
            self._keep(self._most)

    def sample(self) -> Observations | None:
        """About 24 picks for each station, or all of a small survey's; None if there are none."""
        if not sum(map(len, self._draws)):
            return None
        shots = [np.unique(part.rays.shot_keys) for part in self._parts]
        receivers = [np.unique(station_keys(part.rays.receiver)) for part in self._parts]
        stations = sum(len(np.unique(np.concatenate(keys))) for keys in (shots, receivers))
        return self._keep(min(max(_PICKS_PER_STATION * stations, _FEWEST_PICKS), self._most))

    def _keep(self, count: int) -> Observations:
        draws = np.concatenate(self._draws)
        if len(draws) > count:
            self._highest = np.partition(draws, count)[count]
        for index, own in enumerate(self._draws):
            self._parts[index] = self._parts[index].chosen(own < self._highest)
        self._parts = [joined(self._parts)]
        self._draws = [draws[draws < self._highest]]
        return self._parts[0]
