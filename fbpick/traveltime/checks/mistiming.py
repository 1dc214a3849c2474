"""Tells a shot's timing error from slow or fast ground under it."""

import numpy as np

from fbpick.traveltime.kriging import Estimate, krige
from fbpick.traveltime.layout import neighbour_pairs
from fbpick.traveltime.spread import spread

# A shot is mistimed if its delay, less that of the ground around it, passes all of these: so many
# times the spread among shots, its own error and the spread among picks, and a share of the usual
# time.
_OVER_SHOTS = 5.0
_OVER_ERROR = 4.5
_OVER_PICKS = 4.0
_SHARE_OF_TIME = 0.01
_FEWEST_SHOTS = 3


def delay_per_metre(places: np.ndarray, delay_ms: np.ndarray, pairs: np.ndarray) -> float:
    """How many ms the delay usually grows with a metre of elevation, between pairs of stations."""
    one, other = pairs.T
    rise_m = np.nan_to_num(places[other, 2] - places[one, 2])
    later_ms = delay_ms[other] - delay_ms[one]
    return float(rise_m @ later_ms / (rise_m @ rise_m + 1))


def ground_delays(receivers: np.ndarray, delay_ms: np.ndarray, places: np.ndarray) -> Estimate:
    """The delay in ms that the receivers around each place give it. Places are `[station, 3]`.

    The delay's usual change with elevation is taken out before, and put back after.
    """
    has_elevations = np.isfinite(receivers[:, 2]).all() and np.isfinite(places[:, 2]).all()
    if not has_elevations:
        return krige(receivers, delay_ms, places)
    per_metre = delay_per_metre(receivers, delay_ms, neighbour_pairs(receivers)[0])
    level = krige(receivers, delay_ms - per_metre * receivers[:, 2], places)
    return Estimate(level.value + per_metre * places[:, 2], level.error)


def is_mistimed(
    late_ms: np.ndarray, error_ms: np.ndarray, pick_spread_ms: float, usual_time_ms: float
) -> np.ndarray:
    """Whether each shot is later or earlier than the ground can explain.

    `late_ms` is each shot's delay less that of the ground, or NaN for a shot that cannot be judged.
    `error_ms` is its standard deviation for a sound shot.
    """
    if np.isfinite(late_ms).sum() < _FEWEST_SHOTS:
        return np.zeros(len(late_ms), bool)
    late_ms = late_ms - np.nanmedian(late_ms)
    # Shots far from any receiver scatter more, and must not excuse those that stand close.
    scale_ms = np.hypot(np.nan_to_num(error_ms), pick_spread_ms) + 1e-9
    limit_ms = np.fmax(_OVER_SHOTS * spread(late_ms / scale_ms) * scale_ms, _OVER_ERROR * error_ms)
    least_ms = max(_OVER_PICKS * pick_spread_ms, _SHARE_OF_TIME * usual_time_ms)
    return np.abs(late_ms) > limit_ms.clip(least_ms)
