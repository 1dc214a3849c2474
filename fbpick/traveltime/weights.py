"""How much each pick counts in a fit.

Picks get Geman-McClure weights, `1 / (1 + (r / (4 s))^2)^2` for a misfit `r` and a robust spread `s`,
so that those on another lobe count for little.
"""

from typing import NamedTuple

import numpy as np

from fbpick.traveltime.sample import Observations
from fbpick.traveltime.spread import SPREAD_PER_MEDIAN

_OUTLIER = 4.0  # robust spreads
_OFFSET_BINS = 8


class Spreads(NamedTuple):
    """The robust spread of the good picks' misfits, in bins of offset."""

    offset_m: np.ndarray  # the middle of each bin
    spread_ms: np.ndarray

    def at(self, offset_m: np.ndarray) -> np.ndarray:
        """The spread in ms at any offsets."""
        return np.interp(offset_m, self.offset_m, self.spread_ms)


def outlier_weights(
    misfit: np.ndarray, spread: np.ndarray | float, trust: np.ndarray | float = 1.0
) -> np.ndarray:
    """The module's equation, times each one's `trust` before the fit."""
    return trust / (1 + (misfit / (_OUTLIER * spread)) ** 2) ** 2


def least_error_ms(picks: Observations) -> float:
    """The usual error of a good pick; 1% of the usual time for a table with no uncertainties."""
    known = picks.uncertainty_ms[picks.is_good & (picks.uncertainty_ms > 0)]
    usual = np.median(known) if len(known) else np.median(np.abs(picks.time_ms)) / 100
    return max(float(usual), 1e-6)


def spreads_by_offset(picks: Observations, misfit_ms: np.ndarray, least_ms: float) -> Spreads:
    """No spread is under half of `least_ms`. The bins are narrow near the source."""
    offset_m = picks.rays.offset_m[picks.is_good]
    sizes_ms = np.abs(misfit_ms[picks.is_good])
    edges_m = np.unique(np.quantile(offset_m, np.linspace(0, 1, _OFFSET_BINS + 1) ** 1.5))
    bins = np.searchsorted(edges_m[1:-1], offset_m)
    filled = np.unique(bins)
    medians_ms = np.array([np.median(sizes_ms[bins == each]) for each in filled])
    # Far from the shot, a wide spread comes from picks on a later event, and must not excuse them.
    far = slice(len(medians_ms) // 2, None)
    medians_ms[far] = np.minimum(medians_ms[far], 2 * np.median(medians_ms))
    middles_m = (edges_m[1:] + edges_m[:-1]) / 2
    return Spreads(middles_m[filled], np.maximum(SPREAD_PER_MEDIAN * medians_ms, least_ms / 2))
