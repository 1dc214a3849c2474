"""Chooses the refractors that statics rest on, and their offsets, from time against offset."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.statics.earth import LEAST_CONTRAST
from fbpick.statics.inventory import Sites
from fbpick.traveltime.checks.cables import Arrivals
from fbpick.traveltime.fit import CannotFitError
from fbpick.traveltime.layout import station_spacing_m
from fbpick.traveltime.refractors import Curve, Segment, binned_curve, find_refractors
from fbpick.traveltime.sample import Observations
from fbpick.traveltime.spread import group_medians, misfit_spread

# A shorter segment may be a rounded crossover. A refractor passes one of these pairs: its far over
# its near offset, and its length in receiver spacings. The last is only for more layers.
_LONG_ENOUGH: Sequence[tuple[float, int]] = ((1.6, 4), (2.5, 3), (1.6, 1))
# Crossovers move from place to place, so the offsets that are used keep clear of them.
_PAST_CROSSOVER = 1.25
_SHORT_OF_CROSSOVER = 0.8
_MOST_SAG = 1.0  # a refractor's departure from a straight line, in spreads of the picks
_AHEAD_OF_DIRECT = 0.9  # a share of its time
_ANOTHER = 1.1  # the least ratio of velocities at which a refractor is not one that is used
_DEPTHS_AWAY = 2.0
_SLOWEST_HOLES = 0.1  # the share of them that is taken to lie nearly all in the weathering
_NEAREST_PICKS = 20
BESIDE_SOURCE = 0.25  # receiver spacings; a nearer offset is too inexact to give a velocity
_MUCH_DOUBT = 0.1  # a share of the near picks; leaving out fewer hardly moves a median


class NeedsVelocityError(CannotFitError):
    """The data do not give the weathering velocity."""

    def __init__(self) -> None:
        super().__init__(
            "the picks give no weathering velocity: there are no uphole times, and no direct "
            "arrival at the nearest offsets"
        )


class NoRefractionError(CannotFitError):
    """Nothing in the picks is clearly faster than the weathering."""

    def __init__(self, where: str, weathering_m_s: float) -> None:
        super().__init__(
            f"the picks show no refraction: {where} they are not clearly faster than the weathering"
        )
        self.weathering_m_s = weathering_m_s


class TooFewRefractorsError(CannotFitError):
    """More layers were asked for than the picks show."""


class Refractors(NamedTuple):
    """Offsets are in metres."""

    used: list[Segment]  # one for each layer
    others: list[Segment]  # deeper ones, and shallower ones that were too short to use
    edges_m: np.ndarray  # the nearest offset that is used, each crossover, and the farthest
    weathering_m_s: float  # as given, or a first guess


def choose_refractors(
    picks: Observations,
    arrivals: Arrivals,
    receivers: Sites,
    layers: int,
    weathering_m_s: float | None,
    offsets_m: tuple[float, float] | None,
) -> Refractors:
    """The first `layers` long segments that are clearly faster than the weathering."""
    spacing_m = station_spacing_m(receivers.places)
    guess_m_s = weathering_m_s or _first_guess_m_s(picks, spacing_m)
    # Near a deep hole the rays slant, and the curve is no straight line.
    is_kept = _for_curve(picks, spacing_m)
    is_used = is_kept & (picks.rays.offset_m >= _DEPTHS_AWAY * picks.rays.depth_m)
    if 2 * is_used.sum() < is_kept.sum():
        is_used = is_kept
    offset_m = picks.rays.offset_m[is_used]
    kept = Arrivals(*(column[is_used] for column in arrivals))
    time_ms, spread_ms = _without_station_delays(offset_m, kept)
    curve = _past_direct_wave(binned_curve(offset_m, time_ms), guess_m_s)
    found = _refractors(curve, layers, guess_m_s, spacing_m)
    if offsets_m:
        is_inside = (offset_m >= offsets_m[0]) & (offset_m <= offsets_m[1])
        if not is_inside.any():
            raise CannotFitError("no pick lies at the refractor's offsets")
        used = find_refractors(binned_curve(offset_m[is_inside], time_ms[is_inside]), layers)
        if used and used[0].velocity < LEAST_CONTRAST * guess_m_s:
            used = []
        near_m, far_m = offsets_m
    else:
        used = found[:layers]
    if not used and (layers == 1 or not found):
        if weathering_m_s is None and not picks.rays.uphole_ms.any():
            raise NeedsVelocityError
        where = "at the offsets used" if offsets_m else "over any long range of offsets"
        raise NoRefractionError(where, guess_m_s)
    if len(used) < layers:
        raise TooFewRefractorsError(f"the picks do not show {layers} refractors")
    if not offsets_m:
        far_m = used[-1].far
        if len(found) > layers:
            far_m = min(far_m, _SHORT_OF_CROSSOVER * _crossover_m(used[-1], found[layers]))
        used[-1] = _straight_part(curve, used[-1], far_m, _MOST_SAG * spread_ms)
        near_m = max(used[0].near, 0.9 * spacing_m)
        far_m = used[-1].far
        # Just past the crossover, the direct wave still distorts the head wave's first lobe.
        crossover_m = used[0].intercept_ms / (1e3 / guess_m_s - used[0].slowness)
        near_m = max(near_m, min(_PAST_CROSSOVER * crossover_m, used[0].far / 4))
        if far_m == curve.offset[-1]:
            far_m = float(np.quantile(offset_m, 0.995).clip(far_m))
    crossovers_m = [_crossover_m(upper, lower) for upper, lower in pairwise(used)]
    others = [
        each
        for each in find_refractors(curve)
        if LEAST_CONTRAST * guess_m_s < each.velocity < used[0].velocity / LEAST_CONTRAST
        and _is_long(each, False, _LONG_ENOUGH, spacing_m)
    ]
    others += [each for each in found if each.velocity > _ANOTHER * used[-1].velocity]
    return Refractors(used, others, np.array([near_m, *crossovers_m, far_m]), guess_m_s)


def _for_curve(picks: Observations, spacing_m: float) -> np.ndarray:
    """The good picks, and the doubtful ones nearer than the median good offset.

    Doubt clusters by place as well as by offset. Good picks alone would come from other ground at
    each offset, and the steps that this makes in the curve would pass for refractors. Farther out,
    too many doubtful picks are wrong for the curve's medians to resist, as they are at the source.
    """
    offset_m = picks.rays.offset_m
    is_beside_source = offset_m <= BESIDE_SOURCE * spacing_m
    is_near = ~is_beside_source & (offset_m < np.median(offset_m[picks.is_good]))
    if np.sum(is_near & ~picks.is_good) < _MUCH_DOUBT * is_near.sum():
        return picks.is_good
    return picks.is_good | is_near


def _first_guess_m_s(picks: Observations, spacing_m: float) -> float:
    """No wave is slower than the weathering, so the slowest holes or nearest picks come closest."""
    rays = picks.rays
    is_hole = (rays.depth_m > 0) & (rays.uphole_ms > 0)
    if is_hole.any():
        return float(
            np.quantile(1e3 * rays.depth_m[is_hole] / rays.uphole_ms[is_hole], _SLOWEST_HOLES)
        )
    usable = np.flatnonzero((rays.offset_m > BESIDE_SOURCE * spacing_m) & (picks.time_ms > 0))
    if not len(usable):
        raise NeedsVelocityError
    near = usable[np.argsort(rays.offset_m[usable])[:_NEAREST_PICKS]]
    distance_m = np.hypot(rays.offset_m[near], rays.depth_m[near])
    return float(np.median(1e3 * distance_m / picks.time_ms[near]))


def _without_station_delays(offset_m: np.ndarray, picks: Arrivals) -> tuple[np.ndarray, float]:
    """The times less each shot's and receiver's median delay, and their spread about the curve."""
    time_ms = picks.time_ms.copy()
    for station in (picks.shot, picks.receiver, picks.shot, picks.receiver):
        rest_ms = time_ms - _usual_ms(offset_m, time_ms)
        delay_ms = np.nan_to_num(group_medians(station, rest_ms, station.max() + 1, 3))
        time_ms -= delay_ms[station]
    return time_ms, misfit_spread(time_ms - _usual_ms(offset_m, time_ms))


def _usual_ms(offset_m: np.ndarray, time_ms: np.ndarray) -> np.ndarray:
    curve = binned_curve(offset_m, time_ms)
    return np.interp(offset_m, curve.offset, curve.time_ms)


def _past_direct_wave(curve: Curve, weathering_m_s: float) -> Curve:
    """A direct wave on too few bins for a segment of its own would bend the first refractor's."""
    is_ahead = curve.time_ms < _AHEAD_OF_DIRECT * 1e3 * curve.offset / weathering_m_s
    first = int(is_ahead.argmax()) if is_ahead.any() else len(is_ahead)
    return Curve(curve.offset[first:], curve.time_ms[first:])


def _refractors(
    curve: Curve, layers: int, weathering_m_s: float, spacing_m: float
) -> list[Segment]:
    """Where the best fit has too few, one with more segments is tried, and then shorter ones."""
    found: list[Segment] = []
    attempts = [(count, _LONG_ENOUGH[:-1]) for count in (None, layers, layers + 1)]
    if layers > 1:
        attempts += [(count, _LONG_ENOUGH) for count in (None, layers)]
    for count, limits in attempts:
        segments = find_refractors(curve, count)
        long = [
            each
            for each in segments
            if each.velocity > LEAST_CONTRAST * weathering_m_s
            and _is_long(each, each is segments[-1], limits, spacing_m)
        ]
        found = max(found, long, key=len)
        if len(found) >= layers:
            break
    return found


def _is_long(
    segment: Segment, is_last: bool, limits: Sequence[tuple[float, int]], spacing_m: float
) -> bool:
    """The last is cut short by the end of the spread, so only its length counts."""
    return any(
        (is_last or segment.far >= span * segment.near)
        and segment.far - segment.near >= stations * spacing_m
        for span, stations in limits
    )


def _crossover_m(upper: Segment, lower: Segment) -> float:
    offset_m = (lower.intercept_ms - upper.intercept_ms) / (upper.slowness - lower.slowness)
    return float(np.clip(offset_m, (upper.near + upper.far) / 2, lower.near))


def _straight_part(curve: Curve, segment: Segment, far_m: float, most_sag_ms: float) -> Segment:
    """Drop far bins until the rest is straight: a slight bend moves the intercept a long way."""
    start = int(np.searchsorted(curve.offset, segment.near))
    last = max(int(np.searchsorted(curve.offset, far_m, side="right")), start + 2)
    for stop in range(last, start + 2, -1):
        if curve.offset[stop - 1] < max(2 * segment.near, far_m / 3):
            break
        # The nearest bins hold few picks, and some of those are direct arrivals.
        is_far = curve.offset[start:stop] > curve.offset[stop - 1] / 3
        if np.abs(curve.misfits_ms(start, stop)[is_far]).max() < most_sag_ms:
            return curve.line(start, stop)
    return curve.line(start, last)
