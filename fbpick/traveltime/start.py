"""A first traveltime curve and shot shifts from quantiles, which wrong shots cannot bend."""

import numpy as np
from scipy.optimize import nnls

from fbpick.traveltime.layout import Layout
from fbpick.traveltime.sample import Observations
from fbpick.traveltime.spread import group_quantiles

_MOST_BINS = 80
_ROUNDS = 8
# A wrong pick is more often on a later event than on an earlier one.
_LATE_DISCOUNT = 3.0
_EARLY_SHARE = 0.25


def first_curve(
    picks: Observations, layout: Layout, least_ms: float
) -> tuple[np.ndarray, np.ndarray]:
    """The times at the layout's `curve_offsets_m`, and each shot's shift."""
    offset_m = picks.rays.offset_m
    time_ms = picks.time_ms
    count = min(len(offset_m) // 5, _MOST_BINS)
    knots_m = layout.curve_offsets_m
    good = picks.is_good
    edges_m = np.quantile(offset_m, np.linspace(0, 1, count + 1)[1:-1] ** 1.2)
    bins = np.searchsorted(edges_m, offset_m)
    sizes = np.bincount(bins, picks.trust, count)
    middles_m = group_quantiles(bins, offset_m, count)[sizes > 0]
    curve_ms = np.zeros(len(knots_m))
    shift_ms = np.zeros(len(layout.shot_keys))
    last_m = min(np.quantile(offset_m[good], 0.98), middles_m[-min(3, len(middles_m))])
    for share in (0.5, _EARLY_SHARE, _EARLY_SHARE):
        rest_ms = time_ms - shift_ms[layout.shot] - np.interp(offset_m, knots_m, curve_ms)
        usual_ms = group_quantiles(bins, rest_ms, count, share)[sizes > 0]
        usual_ms += np.interp(middles_m, knots_m, curve_ms)
        curve_ms = _concave_curve(middles_m, usual_ms, sizes[sizes > 0], knots_m, last_m, least_ms)
        rest_ms = (time_ms - np.interp(offset_m, knots_m, curve_ms))[good]
        shift_ms = group_quantiles(layout.shot[good], rest_ms, len(shift_ms))
        common_ms = np.nanmedian(shift_ms)
        shift_ms = np.nan_to_num(shift_ms - common_ms)
    return curve_ms + common_ms, shift_ms


def _concave_curve(
    offset_m: np.ndarray,
    time_ms: np.ndarray,
    sizes: np.ndarray,
    knots_m: np.ndarray,
    last_m: float,
    least_ms: float,
) -> np.ndarray:
    """`a + sum(b_k min(x, knot_k))` with `b_k >= 0`, in the L1 norm, by reweighted NNLS."""
    # Beyond `last_m` few picks are good, and a bend would follow noise.
    bends_m = np.append(knots_m[1:-1][knots_m[1:-1] < last_m], np.inf)

    def terms(x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(x)), -np.ones(len(x)), np.minimum(x[:, None], bends_m)])

    system = terms(offset_m)
    weights = np.sqrt(sizes)
    for _ in range(_ROUNDS):
        found = nnls(system * weights[:, None], time_ms * weights, maxiter=100 * len(knots_m))[0]
        misfit_ms = time_ms - system @ found
        cost_ms = np.where(misfit_ms > 0, misfit_ms * _LATE_DISCOUNT, -misfit_ms)
        weights = np.sqrt(sizes / cost_ms.clip(least_ms))
    return terms(knots_m) @ found
