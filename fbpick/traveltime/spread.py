"""Standard deviations that outliers do not inflate."""

import numpy as np

# A normal distribution's standard deviation over its median absolute deviation.
SPREAD_PER_MEDIAN = 1.4826


def misfit_spread(misfits: np.ndarray) -> float:
    """The robust standard deviation about zero: `1.4826 median(|misfit|)`."""
    return SPREAD_PER_MEDIAN * float(np.median(np.abs(misfits)))


def spread(values: np.ndarray) -> float:
    """The robust standard deviation of the finite values about their median; 0 for none."""
    values = values[np.isfinite(values)]
    return misfit_spread(values - np.median(values)) if len(values) else 0.0
