"""The report's list of refractors: the straight segments of its picks' time against offset."""

import numpy as np

from fbpick.qc.residuals import Residuals, trusted
from fbpick.traces.batch import Columns
from fbpick.traveltime.refractors import binned_curve, find_refractors


def refractors(sample: Columns, residuals: Residuals | None) -> list[dict[str, float]]:
    """Nearest first, in the tables' unit. The stations' delays are taken out where they are known."""
    used = trusted(sample)
    time_ms = sample["time_ms"][used].astype(float)
    if residuals:
        time_ms -= np.nan_to_num(residuals.shot_ms)[sample["shot"][used]]
        time_ms -= np.nan_to_num(residuals.receiver_ms)[sample["receiver"][used]]
    return [
        {
            "min_offset": round(segment.near, 2),
            "max_offset": round(segment.far, 2),
            "velocity": round(segment.velocity),
            "intercept_ms": round(segment.intercept_ms, 2),
        }
        for segment in find_refractors(binned_curve(sample["distance"][used], time_ms))
    ]
