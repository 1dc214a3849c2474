"""Medians, quantiles and standard deviations that outliers do not move."""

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


def group_quantiles(
    groups: np.ndarray, values: np.ndarray, count: int, share: float = 0.5
) -> np.ndarray:
    """A quantile of each of `count` groups, by default the median; NaN for an empty group."""
    sizes = np.bincount(groups, minlength=count)
    by_value = np.argsort(values)
    by_group = by_value[np.argsort(groups[by_value], kind="stable")]
    ordered = np.append(values[by_group], np.nan)
    starts = np.cumsum(sizes) - sizes
    at = starts + share * np.maximum(sizes - 1, 0)
    below = ordered[np.floor(at).astype(int)]
    above = ordered[np.ceil(at).astype(int)]
    return np.where(sizes, (below + above) / 2, np.nan)


def group_medians(
    groups: np.ndarray, values: np.ndarray, count: int, fewest: int = 1
) -> np.ndarray:
    """The median of each of `count` groups; NaN for one with fewer than `fewest` values."""
    sizes = np.bincount(groups, minlength=count)
    return np.where(sizes >= fewest, group_quantiles(groups, values, count), np.nan)
