import numpy as np

from fbpick.kernels import running

BOUNDS = np.array([0, 12, 30])


def values_with_gaps():
    values = np.random.default_rng(0).normal(size=30)
    values[[3, 4, 11, 12, 20, 21, 22]] = np.nan
    return values


def test_running_median():
    values, out = values_with_gaps(), np.empty(30)
    running.running_median(values, BOUNDS, 2, out)
    starts = np.r_[np.clip(np.arange(12) - 2, 0, 7), np.clip(np.arange(12, 30) - 2, 12, 25)]
    np.testing.assert_allclose(out, [np.nanmedian(values[at : at + 5]) for at in starts])


def test_running_mean_is_a_boxcar_and_keeps_a_slope_at_gaps():
    values, out = np.random.default_rng(0).normal(size=30), np.empty(30)
    running.running_mean(values, BOUNDS, 2, np.inf, out)
    np.testing.assert_allclose(out[2:10], np.convolve(values[:12], np.ones(5) / 5, "valid"))
    slope = np.arange(30.0) + 0 * values_with_gaps()
    running.running_mean(slope, BOUNDS, 2, np.inf, out)
    np.testing.assert_allclose(out, slope)


def test_short_gaps_inside_a_gather_are_interpolated():
    values, out, reach = values_with_gaps(), np.empty(30), np.zeros(30)
    running.interpolate_gaps(values, BOUNDS, 2, out, reach)
    assert np.flatnonzero(np.isfinite(out)).tolist() == [3, 4]
    np.testing.assert_allclose(out[3:5], np.interp([3, 4], [2, 5], values[[2, 5]]))
