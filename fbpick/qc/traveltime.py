"""Explains picks as a curve of offset plus a delay at each shot and each receiver."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fbpick.qc.totals import Totals

FEWEST_PICKS = 5
_MOST_BINS = 60
_MOST_CURVE_PICKS = 300_000
_MOST_REFRACTORS = 4
# A further refractor must cut the misfit to this share, and be this much faster.
_BETTER_FIT = 0.4
_FASTER = 1.15


@dataclass(frozen=True)
class Model:
    """Arrays by pick have one entry for each pick that the model was fitted to."""

    offsets: np.ndarray  # with `times_ms`, the curve
    times_ms: np.ndarray
    shot_ms: np.ndarray  # NaN where there are too few picks
    receiver_ms: np.ndarray
    shot: np.ndarray  # by pick
    receiver: np.ndarray
    distance: np.ndarray
    misfit_ms: np.ndarray

    def curve_ms(self, distance: np.ndarray) -> np.ndarray:
        """The curve, continued straight past its ends."""
        return _on_curve(distance, self.offsets, self.times_ms)


def group_medians(
    groups: np.ndarray, values: np.ndarray, count: int, fewest: int = 1
) -> np.ndarray:
    """The median of each of `count` groups; NaN for one with fewer than `fewest` values."""
    sizes = np.bincount(groups, minlength=count)
    order = np.argsort(values)
    ordered = np.append(values[order[np.argsort(groups[order], kind="stable")]], np.nan)
    starts = np.cumsum(sizes) - sizes
    middles = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
    return np.where(sizes >= fewest, middles, np.nan)


def spread(values: np.ndarray) -> float:
    """A standard deviation that outliers do not inflate; 0 for no values."""
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0


def fit_model(totals: Totals) -> Model | None:
    """Alternate medians, which a minority of wrong shots cannot bend. None without offsets."""
    sample = totals.sample
    is_used = np.isfinite(sample["distance"])
    if np.sum(is_used & sample["is_good"]) > 0.3 * is_used.sum():
        is_used &= sample["is_good"]
    shot, receiver, distance, time_ms = (
        sample[name][is_used] for name in ("shot", "receiver", "distance", "time_ms")
    )
    shots, receivers = len(totals.shots["traces"]), len(totals.receivers["traces"])
    shot_ms, receiver_ms = np.zeros(shots), np.zeros(receivers)
    for _ in range(3):
        receiver_term = np.nan_to_num(receiver_ms)[receiver]
        offsets, times_ms = _binned(
            distance, time_ms - np.nan_to_num(shot_ms)[shot] - receiver_term
        )
        if len(offsets) < 2:
            return None
        rest_ms = time_ms - _on_curve(distance, offsets, times_ms)
        shot_ms = group_medians(shot, rest_ms - receiver_term, shots, FEWEST_PICKS)
        rest_ms -= np.nan_to_num(shot_ms)[shot]
        receiver_ms = group_medians(receiver, rest_ms, receivers, 3)
    rest_ms -= np.nan_to_num(receiver_ms)[receiver]
    # The curve takes the common part, so that it is the survey's usual time.
    for delays_ms in (shot_ms, receiver_ms):
        usual_ms = np.nanmedian(delays_ms) if np.isfinite(delays_ms).any() else 0
        delays_ms -= usual_ms
        times_ms += usual_ms
    return Model(offsets, times_ms, shot_ms, receiver_ms, shot, receiver, distance, rest_ms)


def refractors(model: Model) -> list[dict[str, float]]:
    """The fewest straight segments that fit the curve, each faster than the one before."""
    x, y, count = model.offsets, model.times_ms, len(model.offsets)
    lines, misfits = {}, np.full((count + 1, count + 1), np.inf)
    for start in range(count - 1):
        for stop in range(min(start + 3, count), count + 1):
            slope, intercept = lines[start, stop] = np.polyfit(
                x[start:stop] - x[start], y[start:stop], 1
            )
            if slope > 0:
                misfits[start, stop] = np.sum(
                    (y[start:stop] - intercept - slope * (x[start:stop] - x[start])) ** 2
                )
    best: list[int] = []
    costs, edges, least = np.append(0, np.full(count, np.inf)), [[0]] * (count + 1), np.inf
    for _ in range(_MOST_REFRACTORS):
        through = costs[:, None] + misfits
        costs, edges = (
            through.min(axis=0),
            [[*edges[start], stop] for stop, start in enumerate(through.argmin(axis=0))],
        )
        if costs[-1] < _BETTER_FIT * least:
            slopes = [lines[span][0] for span in pairwise(edges[-1])]
            if all(upper > _FASTER * lower for upper, lower in pairwise(slopes)):
                best, least = edges[-1], costs[-1]
    return [
        {
            "min_offset": round(float(x[start]), 2),
            "max_offset": round(float(x[stop - 1]), 2),
            "velocity": round(1e3 / lines[start, stop][0]),
            "intercept_ms": round(
                float(lines[start, stop][1] - lines[start, stop][0] * x[start]), 2
            ),
        }
        for start, stop in pairwise(best)
    ]


def _binned(distance: np.ndarray, time_ms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Medians in bins that are narrow near the source, where the curve bends most."""
    if len(distance) < 2 * FEWEST_PICKS:
        return np.empty(0), np.empty(0)
    kept = slice(None, None, len(distance) // _MOST_CURVE_PICKS + 1)
    distance, time_ms = distance[kept].astype(float), time_ms[kept]
    count = min(len(distance) // FEWEST_PICKS, _MOST_BINS)
    bins = np.searchsorted(
        np.quantile(distance, np.linspace(0, 1, count + 1)[1:-1] ** 1.7), distance, side="right"
    )
    offsets, times_ms = (group_medians(bins, values, count, 3) for values in (distance, time_ms))
    return offsets[np.isfinite(offsets)], times_ms[np.isfinite(offsets)]


def _on_curve(distance: np.ndarray, offsets: np.ndarray, times_ms: np.ndarray) -> np.ndarray:
    back = max(len(offsets) // 5, 1)
    near = (times_ms[1] - times_ms[0]) / (offsets[1] - offsets[0])
    far = (times_ms[-1] - times_ms[-1 - back]) / (offsets[-1] - offsets[-1 - back])
    beyond = near * np.minimum(distance - offsets[0], 0) + far * np.maximum(
        distance - offsets[-1], 0
    )
    return np.interp(distance, offsets, times_ms) + beyond
