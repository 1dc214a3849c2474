"""The kernels that track the corridor, against NumPy statements of what they compute."""

import numpy as np
import pytest

from fbpick.picking.corridor.tracking.every_trace import panel_bounds
from fbpick.picking.corridor.tracking.pulses import simultaneous_rises
from fbpick.picking.corridor.tracking.trace_selection import find_sides, sample_by_offset
from fbpick.picking.parameters import PARAMETERS
from fbpick.traveltime.concave import curve_times, fit_traveltimes


@pytest.fixture
def random():
    return np.random.default_rng(0)


def fitted(offset, time, weight=1.0, split=None):
    out, weight = np.empty(len(time)), weight * np.ones(len(time))
    sides = np.array([[0, split or len(time), len(time)]])
    fit_traveltimes(offset, time, weight, sides, PARAMETERS.traveltime_fit, out)
    return out


def test_each_side_is_reweighted_least_squares_with_a_share_of_the_other(random):
    rule, knots = PARAMETERS.traveltime_fit, (np.arange(1, 9) / 8) ** 2
    offset, is_right = np.abs(np.linspace(-1, 1, 400)), np.arange(400) >= 200
    offset = (offset - offset.min()).round(9) / (1 - offset.min())
    basis = np.column_stack([np.ones(400), np.minimum(offset[:, None], knots)])
    # The bends are sharp enough that none is dropped as convex.
    time = basis @ np.full(9, 90.0) + is_right + random.normal(0, 0.3, 400)
    weight = random.uniform(0.5, 2, 400)
    found = fitted(offset, time, weight, split=200)
    for side in (~is_right, is_right):
        share, scale = weight * np.where(side, 1, rule.other_side), 1.0
        for fit in range(6):
            root = np.sqrt(share / scale)
            curve = basis @ np.linalg.lstsq(basis * root[:, None], time * root)[0]
            scale = np.maximum((time - curve) * rule.late_discount, curve - time).clip(1 / 4)
            scale *= 1 + (fit >= 3) * ((time - curve) / rule.other_event) ** 2
        np.testing.assert_allclose(found[side], curve[side], atol=0.02)


def test_a_side_with_no_clear_times_follows_the_other(random):
    offset, is_dead = np.abs(np.arange(-40, 40) + 0.5) * 20, np.arange(80) >= 40
    time = np.minimum(offset / 20, 8 + offset / 70)
    picked = np.where(is_dead, random.uniform(0, 40, 80), time)
    found = fitted(offset, picked, np.where(is_dead, 1e-4, 1), split=40)
    assert np.abs(found - time).max() < 0.6


def test_the_curve_stays_concave_past_a_stretch_of_late_picks():
    offset = np.linspace(0, 900, 60)
    time = np.minimum(offset / 20, 8 + offset / 70)
    found = fitted(offset, time + 6 * ((offset > 500) & (offset < 700)))
    assert np.abs(found - time).max() < 0.6
    assert np.diff(found, 2).max() < 1e-9


def test_the_curve_runs_straight_on_past_the_last_weighted_time():
    offset = np.linspace(0, 900, 60)
    time = np.minimum(offset / 20, 8 + offset / 70)
    assert np.abs(fitted(offset, np.where(offset < 600, time, 0), offset < 600) - time).max() < 0.6


def test_a_line_through_knots_runs_on_at_both_ends():
    found = curve_times(np.array([-1, 0, 1.5, 4]), np.array([0, 1, 2.0]), np.array([5, 7, 8.0]))
    np.testing.assert_allclose(found, [3, 5, 7.5, 10])


def test_sampled_traces_cover_the_offsets_in_order(random):
    offset = np.where(np.arange(2000) % 7 > 0, random.uniform(0, 3000, 2000), np.nan)
    chosen = np.empty(96, np.int64)
    sample_by_offset(offset, 8.0, chosen)
    np.testing.assert_allclose(offset[chosen], (np.arange(96) + 0.5) * 3000 / 96, atol=16)


def test_only_a_straight_split_spread_has_two_sides(random):
    split = np.abs(np.arange(20) - 6.7)
    offset = np.concatenate([split, np.arange(20.0), random.uniform(0, 9, 20)])
    sides = np.empty((3, 3), np.int64)
    find_sides(offset, np.array([0, 20, 40, 60]), sides)
    assert sides.tolist() == [[0, 7, 20], [20, 40, 40], [40, 60, 60]]


def test_a_gather_is_cut_into_panels_alike_whatever_comes_before_it():
    alone = np.concatenate(list(panel_bounds(np.array([0, 250]), 100)))
    panels = list(panel_bounds(np.array([0, 10, 30, 280]), 100))
    assert all(bounds[-1] - bounds[0] <= 100 for bounds in panels)
    assert set(np.concatenate(panels)) == {0, 10} | set(alone + 30)


@pytest.mark.parametrize("seed", range(6))
def test_simultaneous_rises(seed):
    random = np.random.default_rng(seed)
    samples = random.normal(size=(24, 400)).astype(np.float32)
    samples[: 24 - 2 * seed, 120 + 8 * seed :] *= 10
    track = random.uniform(60, 90, 24)
    times = np.array([np.zeros(24), np.zeros(24), np.full(24, 99), track, np.full(24, np.nan)])
    found = np.empty(1)
    simultaneous_rises(samples, 4.0, times, np.array([0, 24]), found)

    energy = np.sum(samples.reshape(24, 100, 4) ** 2, axis=2)
    shares = [
        np.mean(energy[:, i : i + 2].mean(axis=1) > 8 * energy[:, i - 6 : i].mean(axis=1))
        for i in range(6, 50)
    ]
    shown = 7 + np.flatnonzero(np.array(shares) >= 0.75)
    np.testing.assert_equal(found[0], shown[0] if len(shown) else np.nan)
