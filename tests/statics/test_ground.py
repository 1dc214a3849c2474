"""Statics on ground that is more than one layer under shots at the surface."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.near_surface import DATUM_M, THREE_LAYERS, TWO_LAYERS, Ground, shoot
from benchmarks.statics import solved_on
from fbpick.statics.earth import Earth
from fbpick.statics.fitting import least_squares
from fbpick.statics.offsets import TooFewRefractorsError
from fbpick.statics.solve import Choices, solve_statics

MIXED = (0, 5, 10, 15, 20, 25, 30)


def rms(values):
    return np.sqrt(np.mean(values**2))


def uncertainties_ms(statics):
    return np.append(statics.sources.uncertainty_ms, statics.receivers.uncertainty_ms)


@pytest.mark.parametrize("has_upholes", [True, False])
@pytest.mark.parametrize("depths_m", [(6,), (10,), (18,), (30,), (8, 8, 30, 8, 8), MIXED])
def test_holes_in_and_below_the_weathering(depths_m, has_upholes):
    statics, error_ms = solved_on(Ground(), shoot(Ground(), depths_m, has_upholes, stations=100))
    assert rms(error_ms) < 0.3
    assert not statics.fit.is_mistimed.any()
    true_m = Ground().thicknesses_m(statics.receivers.sites.places)[:, 0]
    assert rms(statics.receivers.thickness_m - true_m) < 0.3


def test_an_uphole_time_stands_in_for_a_missing_depth():
    picks = shoot(Ground(), MIXED, stations=100)
    true = solved_on(Ground(), picks)[0].sources
    picks.rays.depth_m[:] = 0
    found = solved_on(Ground(), picks)[0].sources
    assert rms(found.sites.depth_m - true.sites.depth_m) < 1
    assert rms(found.static_ms - true.static_ms) < 0.5


@pytest.mark.parametrize("depths_m", [(0,), (5,), (25,)])
def test_a_varying_weathering_velocity_is_found_and_its_error_counts(depths_m):
    ground = Ground(weathering_swing=0.25)
    picks = shoot(ground, depths_m)
    statics, error_ms = solved_on(ground, picks, knows_weathering=False)
    true_m_s = 1e3 / ground.slownesses(statics.receivers.sites.places)[:, 0]
    assert rms(statics.receivers.velocities_m_s[:, 0] - true_m_s) < 0.75 * true_m_s.std()
    assert rms(error_ms) < 0.4
    given, _ = solved_on(Ground(), shoot(Ground(), depths_m))
    assert np.median(statics.receivers.uncertainty_ms) > np.median(given.receivers.uncertainty_ms)


@pytest.mark.parametrize(
    ("ground", "design"),
    [
        (TWO_LAYERS, {"reach_m": 700}),
        (TWO_LAYERS, {"reach_m": 700, "depths_m": (6, 20, 70)}),
        (TWO_LAYERS, {"reach_m": 600, "lines": 4, "stations": 40, "station_m": 25}),
        # The direct wave comes first at only the nearest station.
        (Ground((10, 40), (600, 1500, 3000)), {"reach_m": 1200, "stations": 120, "station_m": 20}),
        (THREE_LAYERS, {"reach_m": 1200}),
    ],
)
def test_several_layers_are_replaced(ground, design):
    statics, error_ms = solved_on(ground, shoot(ground, **design))
    assert rms(error_ms) < 0.6
    assert np.mean(np.abs(error_ms) < 2 * uncertainties_ms(statics)) > 0.9
    true_m = ground.thicknesses_m(statics.receivers.sites.places)
    assert rms(statics.receivers.thicknesses_m / true_m - 1) < 0.05


def test_more_layers_than_the_picks_show_are_refused():
    with pytest.raises(TooFewRefractorsError):
        solve_statics(lambda: [shoot(Ground())], Choices(), layers=2)


@pytest.mark.parametrize("late_ms", [10, -10])
@pytest.mark.parametrize("ffid", [7, 8])
def test_only_a_mistimed_shot_has_a_shift(late_ms, ffid):
    picks = shoot(Ground(), (8, 30), has_upholes=False, stations=100)
    picks.time_ms[picks.rays.ffid == ffid] += late_ms
    sources = solved_on(Ground(), picks)[0].sources
    assert sources.sites.ffid[sources.shift_ms != 0].tolist() == [ffid]
    assert sources.shift_ms[ffid - 1] == pytest.approx(late_ms, abs=0.5)


def test_shots_off_the_end_of_the_spread_are_not_mistimed():
    ground = Ground(thickness_swing=0.6)
    picks = shoot(ground, stations=100)
    x = picks.rays.receiver[:, 0]
    statics, error_ms = solved_on(ground, picks.chosen((x > 200) & (x < 750)))
    assert not statics.fit.is_mistimed.any()
    assert np.mean(np.abs(error_ms) < 2 * uncertainties_ms(statics)) > 0.9


def test_deep_holes_show_a_lag_in_all_the_picks():
    picks = shoot(Ground(), (25,), stations=100)
    statics, error_ms = solved_on(Ground(), picks._replace(time_ms=picks.time_ms - 12))
    assert statics.fit.solution.lag_ms == pytest.approx(-12, abs=0.5)
    assert rms(error_ms) < 0.5
    assert np.median(statics.receivers.uncertainty_ms) > 2


def test_shots_away_from_their_stated_positions_are_allowed_for():
    picks = shoot(Ground(), (25,), stations=100)
    skid_m = np.random.default_rng(0).normal(0, 4, 26)
    rays = picks.rays
    rays.source[:, 0] -= skid_m[rays.ffid]
    rays.offset_m[:] = np.abs(rays.receiver[:, 0] - rays.source[:, 0])
    statics, error_ms = solved_on(Ground(), picks)
    assert rms(statics.fit.solution.skid_m[2:-2, 0] - skid_m[3:-2]) < 1
    assert rms(error_ms) < 0.5
    assert not statics.fit.is_mistimed.any()


def test_a_line_of_6000_stations_converges():
    statics, error_ms = solved_on(Ground(), shoot(Ground(), stations=6000, reach_m=200))
    assert statics.fit.has_converged
    assert rms(error_ms) < 0.2


def test_a_solver_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(least_squares, "_MOST_ITERATIONS", 1)
    assert not solved_on(Ground(), shoot(Ground(), stations=60))[0].fit.has_converged


def test_picks_count_by_their_confidence():
    picks = shoot(Ground(), stations=100)
    is_biased = np.random.default_rng(0).random(len(picks.time_ms)) < 0.4
    picks.time_ms[is_biased] += 2
    plain_ms = solved_on(Ground(), picks)[1]
    unknown = picks._replace(confidence=np.full(len(is_biased), np.nan))
    np.testing.assert_array_equal(solved_on(Ground(), unknown)[1], plain_ms)
    weighted = picks._replace(confidence=np.where(is_biased, 0.05, 0.99))
    assert rms(solved_on(Ground(), weighted)[1]) < rms(plain_ms) / 2


@pytest.mark.parametrize("depth_m", [0.0, 5.0, 30.0, 80.0])
def test_the_earths_formulas_and_their_derivatives(depth_m):
    ground = replace(TWO_LAYERS, thickness_swing=0.0, refractor_swing=0.0)
    place = np.array([[0.0, 0.0, 300.0]])
    depth = np.array([depth_m])
    slowness = ground.slownesses(place)
    earth = Earth(ground.thicknesses_m(place) * np.sqrt(-np.diff(slowness**2)), slowness)
    uphole_ms = np.sum(ground.above_m(place, depth) * slowness, axis=1)
    assert earth.uphole_ms(depth) == pytest.approx(uphole_ms)
    assert earth.hole_depth_m(0 * depth, uphole_ms) == pytest.approx(depth)
    static_ms = earth.static_ms(depth, place[:, 2] - DATUM_M, 0.4)
    assert static_ms == pytest.approx(ground.static_ms(place, depth, 2500))
    for layer, step in enumerate(0.01 * np.eye(2)):
        thicker = earth._replace(delay_ms=earth.delay_ms + step)
        later_ms = thicker.head_delay_ms(depth, 1) - earth.head_delay_ms(depth, 1)
        assert later_ms == pytest.approx(0.01 * earth.head_delay_gains(depth, 1)[:, layer])
        later_ms = thicker.uphole_ms(depth) - earth.uphole_ms(depth)
        assert later_ms == pytest.approx(0.01 * earth.uphole_gains(depth)[:, layer])


@pytest.mark.parametrize("band_m", [40, 90])
def test_doubt_that_moves_across_the_ground_with_offset_makes_no_refractor(band_m):
    ground = Ground((17.0, 90.0), (850.0, 2200.0, 3800.0), thickness_swing=0.5)
    picks = shoot(ground, station_m=20.0, reach_m=1500.0, noise_ms=1.0)
    offset_m = picks.rays.offset_m
    is_thick = ground.thicknesses_m(picks.rays.source)[:, 0] > 17
    is_good = (is_thick == (offset_m // band_m % 2 == 0)) | (offset_m > 400)
    given = Choices(DATUM_M, 850.0, 2200.0)
    usual = solve_statics(lambda: [picks], given)
    doubted = solve_statics(lambda: [picks._replace(is_good=is_good)], given)
    np.testing.assert_allclose(doubted.choices.offsets_m, usual.choices.offsets_m, atol=10)
