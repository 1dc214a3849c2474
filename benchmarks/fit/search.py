"""Searches the fitted parameters with CMA-ES (Hansen and Ostermeier, 2001)."""

from collections.abc import Callable, Sequence

import cma
import numpy as np

Values = dict[str, float]
# Given the centre of a generation and its trials, the merit of each trial.
Merits = Callable[[Values, Sequence[Values]], Sequence[float]]

POPULATION = 16
_FIRST_STEP = 0.07  # of each range
# Holds a parameter on which no survey has anything to say at its start.
_RIDGE = 0.01


class Space:
    """Some rows of the table, each scaled to run from 0 to 1; logarithmically if it spans decades."""

    def __init__(self, rows: list[dict[str, str]]) -> None:
        self.names = [row["name"] for row in rows]
        low, high, value = (
            np.array([float(r[key]) for r in rows]) for key in ("low", "high", "value")
        )
        self._is_log = (low > 0) & (high > 5 * low)
        self._low, self._span = self._warped(low), self._warped(high) - self._warped(low)
        self.present = (self._warped(value) - self._low) / self._span

    def values(self, point: np.ndarray) -> Values:
        """A point as parameter values, to three digits."""
        warped = self._low + np.clip(point, 0, 1) * self._span
        values = np.where(self._is_log, np.exp(warped * self._is_log), warped)
        return {name: float(f"{value:.3g}") for name, value in zip(self.names, values, strict=True)}

    def _warped(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._is_log, np.log(np.where(self._is_log, values, 1)), values)


def search(space: Space, start: np.ndarray, merits: Merits, generations: int, seed: int) -> Values:
    """The centre of the search after so many generations.

    The centre averages many trials, so it carries over to other surveys better than the best trial.
    """
    options = {"seed": seed, "popsize": POPULATION, "CMA_diagonal": True, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(start, _FIRST_STEP, options | {"CMA_mirrors": 1.0})
    for _ in range(generations):
        points = strategy.ask()
        costs = [
            np.sum((point - np.clip(point, 0, 1)) ** 2 + _RIDGE * (point - start) ** 2)
            for point in points
        ]
        found = merits(space.values(strategy.mean), [space.values(point) for point in points])
        strategy.tell(points, list(np.subtract(costs, found)))
    return space.values(strategy.mean)
