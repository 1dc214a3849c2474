"""Interpolates between stations, and says how far off the result may be: ordinary kriging.

Values at a distance `x` are taken to differ by a mean square of `2 gamma = scale x^power`, which is
fitted to the stations themselves. The weights `w` of the nearest stations solve

    sum_j w_j gamma(i, j) + mu = gamma(i, place),    sum_j w_j = 1

and the variance of the estimate is `sum_i w_i gamma(i, place) + mu` (Matheron, 1963).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 16
_RANKS = (1, 2, 4, 8)  # the neighbours from which the variogram is measured
_POWERS = (0.2, 1.8)  # from nearly independent values to nearly a constant dip
_KEPT_SHARE = 0.95  # the largest differences are capped, since they may be errors
_LOCAL_NEIGHBOURS = 6
_PLACES_AT_ONCE = 4_000


class Estimate(NamedTuple):
    """One entry for each place."""

    value: np.ndarray
    error: np.ndarray  # one standard deviation


def krige(
    stations: np.ndarray,
    values: np.ndarray,
    places: np.ndarray,
    errors: np.ndarray | float = 0.0,
    power: float | None = None,
) -> Estimate:
    """Estimate at `places` what was measured at one or more `stations`.

    Both have east and north in metres as their first columns. `errors` are the values' own standard
    deviations. A `power` of 1 interpolates linearly along a line, and None fits it.
    """
    plan = stations[:, :2]
    tree = KDTree(plan)
    noise = np.broadcast_to(np.square(errors), len(values))
    scale, power, roughness = _variogram(tree, values, noise, power)
    ranks = list(range(1, min(_NEIGHBOURS, len(values)) + 1))
    count = len(ranks)
    value = np.empty(len(places))
    variance = np.empty(len(places))
    for start in range(0, len(places), _PLACES_AT_ONCE):
        part = slice(start, start + _PLACES_AT_ONCE)
        distance_m, near = tree.query(places[part, :2], ranks)
        east, north = plan[near].transpose(2, 0, 1)
        squares = (east[:, :, None] - east[:, None]) ** 2 + (
            north[:, :, None] - north[:, None]
        ) ** 2
        system = np.ones((len(near), count + 1, count + 1))
        system[:, :count, :count] = squares ** (power / 2) / 2
        system[:, count, count] = 0
        # A little noise keeps the system solvable where two stations coincide.
        system[:, range(count), range(count)] = -noise[near] / scale - 1e-6
        wanted = np.column_stack([distance_m**power / 2, np.ones(len(near))])
        weights = np.linalg.solve(system, wanted[:, :, None])[:, :, 0]
        value[part] = np.sum(weights[:, :count] * values[near], axis=1)
        local = roughness[near[:, :_LOCAL_NEIGHBOURS]].mean(axis=1).clip(1)
        variance[part] = scale * local * np.sum(weights * wanted, axis=1)
    return Estimate(value, np.sqrt(variance.clip(0)))


def _variogram(
    tree: KDTree, values: np.ndarray, noise: np.ndarray, power: float | None
) -> tuple[float, float, np.ndarray]:
    """The scale and the power, and how much rougher than usual the ground is at each station."""
    least = 1e-12 * (1 + np.median(noise))
    ranks = [rank + 1 for rank in _RANKS if rank < len(values)]
    if not ranks:
        return least, 1.0, np.ones(len(values))
    distance_m, near = tree.query(tree.data, ranks)
    distance_m = distance_m.clip(1e-3)
    squares = (values[near] - values[:, None]) ** 2
    measured = np.minimum(squares, np.quantile(squares, _KEPT_SHARE, axis=0)).mean(axis=0)
    of_ground = np.maximum(measured - 2 * np.median(noise), measured / 20) + least
    lags_m = np.median(distance_m, axis=0)
    if power is None:
        power = 1.0
        if lags_m[-1] > 1.5 * lags_m[0]:
            power = float(np.clip(np.polyfit(np.log(lags_m), np.log(of_ground), 1)[0], *_POWERS))
    scale = float(np.mean(of_ground / lags_m**power))
    expected = scale * np.maximum(distance_m, lags_m) ** power + noise[:, None] + noise[near]
    return scale, power, (squares / expected)[:, :2].mean(axis=1)
