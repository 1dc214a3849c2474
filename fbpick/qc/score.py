"""Scores picks against reference picks. A reference pick with no pick to match is a miss."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

# Errors are counted by the microsecond up to this size, which gives a median in bounded memory.
_LARGEST_ERROR_US = 1_000_000


def wilson_interval(hits: float, count: float, confidence: float) -> list[float]:
    """The score interval for a share, which stays sound near 0 and 1."""
    if not count:
        return [0.0, 1.0]
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    middle = (hits + z * z / 2) / (count + z * z)
    half = z * math.sqrt(hits * (count - hits) / count + z * z / 4) / (count + z * z)
    return [max(middle - half, 0.0), min(middle + half, 1.0)]


class Tally:
    """Adds up errors a block at a time."""

    def __init__(self, tolerances_ms: Sequence[float], confidence: float = 0.95) -> None:
        self.tolerances_ms = tuple(tolerances_ms)
        self.confidence = confidence
        self.references = 0
        self._hits = np.zeros(len(self.tolerances_ms), np.int64)
        self._histogram = np.zeros(2 * _LARGEST_ERROR_US + 1, np.int64)
        self._sums = np.zeros(2)

    def add(self, time_ms: np.ndarray, reference_ms: np.ndarray) -> None:
        """Count pairs of times, with NaN for no pick or no reference."""
        error_ms = (time_ms - reference_ms)[np.isfinite(reference_ms)]
        self.references += len(error_ms)
        error_ms = error_ms[np.isfinite(error_ms)].round(6)
        size_ms = np.abs(error_ms)
        self._hits += [np.count_nonzero(size_ms <= limit) for limit in self.tolerances_ms]
        self._sums += size_ms.sum(), np.sum(size_ms**2)
        error_us = np.rint(error_ms * 1e3).clip(-_LARGEST_ERROR_US, _LARGEST_ERROR_US)
        np.add.at(self._histogram, error_us.astype(np.int64) + _LARGEST_ERROR_US, 1)

    def result(self) -> dict[str, Any]:
        """Each figure as a `value` and its confidence `interval`; None where nothing was matched."""
        ranks = np.cumsum(self._histogram)
        picked = int(ranks[-1])
        z = NormalDist().inv_cdf((1 + self.confidence) / 2)
        bias = mean_error = None
        if picked:
            reach = z * math.sqrt(picked) / 2
            middle = (picked + 1) / 2

            def error_ms(rank: int) -> float:
                place = np.searchsorted(ranks, min(max(rank, 1), picked))
                return float(place - _LARGEST_ERROR_US) / 1e3

            median_ms = (error_ms(math.floor(middle)) + error_ms(math.ceil(middle))) / 2
            ends_ms = [error_ms(math.floor(middle - reach)), error_ms(math.ceil(middle + reach))]
            bias = _figure(median_ms, ends_ms)
            mean, mean_square = self._sums / picked
            half = z * math.sqrt(max(mean_square - mean**2, 0) / max(picked - 1, 1))
            mean_error = _figure(mean, [max(mean - half, 0), mean + half])
        return {
            "references": self.references,
            "coverage": self._share(picked),
            "hit_rates": {
                f"{limit:g}": self._share(int(hits))
                for limit, hits in zip(self.tolerances_ms, self._hits, strict=True)
            },
            "bias_ms": bias,
            "mean_absolute_error_ms": mean_error,
        }

    def _share(self, hits: int) -> dict[str, Any]:
        interval = wilson_interval(hits, self.references, self.confidence)
        return _figure(hits / max(self.references, 1), interval)


def _figure(value: float, interval: Sequence[float]) -> dict[str, Any]:
    return {"value": round(float(value), 6), "interval": [round(float(end), 6) for end in interval]}
