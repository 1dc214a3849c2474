"""Fits the survey's traveltime model to a report's picks, and lists what it leaves unexplained."""

from dataclasses import dataclass

import numpy as np

from fbpick.qc.totals import Totals
from fbpick.traces.batch import Columns
from fbpick.traveltime.fit import fit_model
from fbpick.traveltime.kriging import krige
from fbpick.traveltime.model import Model, find_keys
from fbpick.traveltime.rays import Rays
from fbpick.traveltime.sample import Observations, Sampler
from fbpick.traveltime.spread import group_medians

FEWEST_PICKS = 5
_PICKS_AT_ONCE = 200_000
_GROUND_RECEIVERS = 2


@dataclass(frozen=True)
class Residuals:
    """Lengths are in the tables' unit. A station with too few picks has NaN."""

    model: Model
    metres_per_unit: float
    shot_ms: np.ndarray  # the delay of a station's picks against the survey's usual curve
    receiver_ms: np.ndarray
    shift_ms: np.ndarray  # a shot's delay and shift, less the delay of the receivers beside it
    ground_error_ms: np.ndarray  # how far the ground at a shot may differ from that at those
    shot: np.ndarray  # by pick
    receiver: np.ndarray
    distance: np.ndarray
    model_misfit_ms: np.ndarray  # what the whole model leaves
    # What the curve, `shot_ms` and `receiver_ms` leave. The slowness field is left out, since it can
    # bend to fit a misplaced shot.
    misfit_ms: np.ndarray

    def curve_ms(self, distance: np.ndarray) -> np.ndarray:
        """The survey's usual time."""
        return self.model.usual_ms(distance * self.metres_per_unit)

    @property
    def usual_ms(self) -> float:
        """The size of a typical time."""
        return abs(float(self.curve_ms(np.median(self.distance, keepdims=True))[0]))


def trusted(sample: Columns) -> np.ndarray:
    """The sampled picks to judge by: the good ones, unless they are few."""
    is_used = np.isfinite(sample["distance"])
    is_good = is_used & sample["is_good"]
    return is_good if is_good.sum() > 0.3 * is_used.sum() else is_used


def find_residuals(totals: Totals, metres_per_unit: float) -> Residuals:
    """Raises `CannotFitError` if the picks give no model."""
    sample = totals.sample
    is_trusted = trusted(totals.sample)
    sources, receivers = (places * metres_per_unit for places in _places(totals))
    uphole_ms = np.nan_to_num(totals.shots["uphole_ms"])
    depth = np.nan_to_num(totals.shots["elevation"]) - totals.shots["z"]
    depth_m = np.nan_to_num(depth).round(3).clip(0) * np.float64(metres_per_unit)

    def rays(rows: np.ndarray) -> Rays:
        shot = sample["shot"][rows]
        return Rays(
            source=sources[shot],
            receiver=receivers[sample["receiver"][rows]],
            offset_m=sample["distance"][rows] * np.float64(metres_per_unit),
            uphole_ms=uphole_ms[shot],
            ffid=shot,  # several tables may share an FFID
            depth_m=depth_m[shot],
        )

    sampler = Sampler()
    for rows in _blocks(np.arange(len(is_trusted))):
        sampler.add(
            Observations(
                rays=rays(rows),
                time_ms=sample["time_ms"][rows].astype(float),
                uncertainty_ms=sample["uncertainty_ms"][rows].astype(float),
                is_good=is_trusted[rows],
                confidence=sample["confidence"][rows] if "confidence" in sample else None,
            )
        )
    model = fit_model(sampler.sample())
    del sampler
    used = np.flatnonzero(is_trusted)
    misfit_ms = np.concatenate(
        [sample["time_ms"][rows] - model.predict(rays(rows))[0] for rows in _blocks(used)]
    )
    used = used[np.isfinite(misfit_ms)]
    misfit_ms = misfit_ms[np.isfinite(misfit_ms)]
    shot = sample["shot"][used]
    receiver = sample["receiver"][used]
    distance = sample["distance"][used]
    left_ms = group_medians(shot, misfit_ms, len(sources), FEWEST_PICKS)
    misfit_ms -= np.nan_to_num(left_ms)[shot]
    has_picks = np.bincount(receiver, minlength=len(receivers)) >= 3
    shift_ms, error_ms = _shifts(model, sources, receivers[has_picks], np.isfinite(left_ms))
    rest_ms = sample["time_ms"][used] - model.usual_ms(distance * metres_per_unit)
    receiver_ms = np.zeros(len(receivers))
    for _ in range(2):
        own_ms = rest_ms - np.nan_to_num(receiver_ms)[receiver]
        shot_ms = group_medians(shot, own_ms, len(sources), FEWEST_PICKS)
        own_ms = rest_ms - np.nan_to_num(shot_ms)[shot]
        receiver_ms = group_medians(receiver, own_ms, len(receivers), 3)
    return Residuals(
        model=model,
        metres_per_unit=metres_per_unit,
        shot_ms=_centred(shot_ms),
        receiver_ms=_centred(receiver_ms),
        shift_ms=_centred(shift_ms + left_ms),
        ground_error_ms=error_ms,
        shot=shot,
        receiver=receiver,
        distance=distance,
        model_misfit_ms=misfit_ms,
        misfit_ms=own_ms - np.nan_to_num(receiver_ms)[receiver],
    )


def _shifts(
    model: Model, sources: np.ndarray, receivers: np.ndarray, is_judged: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Residuals.shift_ms` and `ground_error_ms`.

    The fit draws small shifts toward zero and leaves the rest in the source's delay. The sum of
    the two has an honest spread.
    """
    shift_ms = np.full(len(sources), np.nan)
    error_ms = shift_ms.copy()
    if len(receivers) <= _GROUND_RECEIVERS:
        return shift_ms, error_ms
    shots = np.flatnonzero(is_judged)
    order = np.argsort(model.shots.ffid)
    fitted, is_fitted = find_keys(model.shots.ffid[order], shots)
    own_ms = np.where(is_fitted, model.shots.shift_ms[order[fitted]], 0)
    own_ms += model.delays_at(sources[shots])[0]
    ground = krige(receivers, model.delays_at(receivers)[0], sources[shots])
    shift_ms[shots] = own_ms - ground.value
    error_ms[shots] = ground.error
    return shift_ms, error_ms


def station_places(stations: Columns) -> np.ndarray:
    """`[station, 3]` in the tables' unit, from the totals of the shots or the receivers."""
    columns = [stations["x"], np.nan_to_num(stations["y"]), stations["elevation"]]
    return np.column_stack(columns).astype(float)


def _places(totals: Totals) -> tuple[np.ndarray, np.ndarray]:
    """Where the shots and the receivers stand, as `[station, 3]`.

    A table with offsets alone is laid out as a line of its channels, with each shot beside the
    channel of its least offset.
    """
    sources = station_places(totals.shots)
    receivers = station_places(totals.receivers)
    shot = totals.sample["shot"]
    receiver = totals.sample["receiver"]
    distance = totals.sample["distance"]
    is_placed = np.isfinite(sources[shot, 0] + receivers[receiver, 0])
    steps = np.abs(np.diff(distance))
    if 2 * is_placed.sum() < len(shot) and (steps > 0).any():
        spacing = float(np.median(steps[steps > 0]))
        sources[:, :2] = receivers[:, :2] = 0
        receivers[:, 0] = spacing * np.arange(len(receivers))
        order = np.lexsort((distance, shot))
        shots, nearest = np.unique(shot[order], return_index=True)
        sources[shots, 0] = receivers[receiver[order[nearest]], 0]
        # A rolling spread keeps its shots at one channel, but they are not at one place.
        sources[:, 1] = spacing * np.linspace(0.1, 0.5, len(sources))
    return sources, receivers


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return np.array_split(rows, len(rows) // _PICKS_AT_ONCE + 1)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - np.nanmedian(values) if np.isfinite(values).any() else values
