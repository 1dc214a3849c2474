"""Reads the weathering velocity and the first refractor's offsets from the survey's picks."""

import numpy as np

from fbpick.traveltime.fit import CannotFitError
from fbpick.traveltime.model import Model
from fbpick.traveltime.sample import Observations

LEAST_CONTRAST = 1.25  # of a refractor's velocity to the weathering's
_STRAIGHT = 0.12  # a refractor's slowness stays within this share of its mean
_LEAST_SPAN = 2.0  # its farthest offset over its nearest
_LEAST_STATIONS = 5  # receiver spacings that it spans
_MOST_SAG = 2.0  # its departure from a straight line, in spreads of the picks
_STEPS = 200
_FEWEST_DIRECT = 5
_LEAST_DIRECT_SPAN = 1.25  # over a shorter range of offsets, any wave seems direct
_MOST_DIRECT_POWER = 0.25  # the largest p, in velocity ~ offset^p, that counts as direct


class NoRefractionError(CannotFitError):
    """Nothing in the picks is clearly faster than the weathering."""

    def __init__(self, where: str, weathering_m_s: float) -> None:
        super().__init__(
            f"the picks show no refraction: {where} they are not clearly faster than the weathering"
        )
        self.weathering_m_s = weathering_m_s


def direct_velocity_m_s(picks: Observations, model: Model) -> float | None:
    """The velocity of the nearest picks, where they lie on a line through the shot instant.

    A head wave's offset over time rises with offset, and a direct wave's does not.
    """
    rays = picks.rays
    below_m = np.nan_to_num(rays.receiver[:, 2] - rays.source[:, 2]) + rays.depth_m
    is_usable = (rays.offset_m > model.spacing_m / 4) & (picks.time_ms > 0)
    order = np.flatnonzero(is_usable)[np.argsort(rays.offset_m[is_usable])]
    if len(order) < 2 * _FEWEST_DIRECT:
        return None
    near = order[rays.offset_m[order] <= rays.offset_m[order[_FEWEST_DIRECT]] + model.spacing_m]
    distance_m = np.hypot(rays.offset_m[near], below_m[near])
    time_ms = picks.time_ms[near]
    is_nearer = distance_m < (distance_m[0] + distance_m[-1]) / 2
    if min(is_nearer.sum(), (~is_nearer).sum()) < 2:
        return None
    (near_m, near_m_s), (far_m, far_m_s) = (
        np.median([distance_m[at], 1e3 * distance_m[at] / time_ms[at]], axis=1)
        for at in (is_nearer, ~is_nearer)
    )
    span = far_m / near_m
    is_direct = span > _LEAST_DIRECT_SPAN and far_m_s / near_m_s < span**_MOST_DIRECT_POWER
    return float(far_m_s) if is_direct else None


def first_refractor_m(
    picks: Observations, model: Model, weathering_m_s: float
) -> tuple[float, float]:
    """The nearest long, straight stretch of the usual traveltime curve, past the direct wave."""
    good_m = picks.rays.offset_m[picks.is_good]
    edges_m = np.geomspace(max(good_m.min(), model.spacing_m), np.quantile(good_m, 0.98), _STEPS)
    time_ms = model.usual_ms(edges_m)
    slowness = np.diff(time_ms) / np.diff(edges_m)
    ends_m = edges_m.copy()
    is_fast = (slowness > 0) & (slowness < 1e3 / weathering_m_s / LEAST_CONTRAST)
    for start in np.flatnonzero(is_fast):
        means = (time_ms[start + 1 :] - time_ms[start]) / (edges_m[start + 1 :] - edges_m[start])
        highest, lowest = (way.accumulate(slowness[start:]) for way in (np.maximum, np.minimum))
        is_straight = np.maximum(highest - means, means - lowest) < _STRAIGHT * means
        # Over a long stretch, a slight bend would still shift the intercept by many milliseconds.
        along_m = edges_m[start + 1 :] - edges_m[start]
        later_ms = time_ms[start + 1 :] - time_ms[start]
        sag_ms = np.tril(later_ms - means[:, None] * along_m).max(axis=1)
        is_straight &= sag_ms < _MOST_SAG * np.median(model.misfits_ms)
        ends_m[start] = edges_m[start + np.argmin(np.append(is_straight, False))]
    spans = np.where(ends_m - edges_m >= _LEAST_STATIONS * model.spacing_m, ends_m / edges_m, 0)
    if not spans.any():
        raise NoRefractionError("over any long range of offsets", weathering_m_s)
    first = np.argmax(spans >= min(_LEAST_SPAN, spans.max()))
    # A stretch that starts a little farther out may reach much farther on the same refractor.
    is_rival = (edges_m >= edges_m[first]) & (edges_m**2 <= edges_m[first] * ends_m[first])
    best = np.argmax(spans * is_rival)
    return float(edges_m[best]), float(ends_m[best])
