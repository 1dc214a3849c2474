"""The survey's traveltime model, on times from a known earth."""

import numpy as np
import pytest

from benchmarks.near_surface import Ground, shoot
from fbpick.traveltime import sample as sampling
from fbpick.traveltime.fit import CannotFitError, fit_model
from fbpick.traveltime.rays import Frame, Rays, rays_of
from fbpick.traveltime.refractors import binned_curve
from fbpick.traveltime.sample import Observations, Sampler
from fbpick.traveltime.slowness import Grid, path_lengths, path_times


def survey(lines=1, shots=20, stations=80):
    """Rays from each shot to each station, and their times over two refractors."""
    random = np.random.default_rng(0)
    y, x = np.divmod(np.arange(lines * stations), stations)
    receivers = np.column_stack([x * 25.0, y * 150.0, 0 * x])
    sources = receivers[np.linspace(0, len(x) - 1, shots).astype(int)] + [12.5, 0, 0]
    source, receiver = np.repeat(sources, len(x), axis=0), np.tile(receivers, (shots, 1))
    offset_m = np.linalg.norm(source - receiver, axis=1)
    delay_ms = sum(12 + 5 * np.sin(end[:, 0] / 170 + end[:, 1] / 300) for end in (source, receiver))
    slowness = 0.45 * (1 + 0.05 * np.sin((source[:, 0] + receiver[:, 0]) / 1500))
    true_ms = np.minimum(
        offset_m / 0.8, delay_ms + np.minimum(offset_m * slowness, 90 + offset_m * 0.3)
    )
    rays = Rays(
        source, receiver, offset_m, 0 * offset_m, np.repeat(np.arange(shots), len(x)), 0 * offset_m
    )
    time_ms, ones = true_ms + random.normal(0, 0.7, len(true_ms)), np.ones(len(true_ms))
    return Observations(rays, time_ms, 0.7 * ones, ones > 0), true_ms


@pytest.mark.parametrize("lines", [1, 4])
def test_times_are_predicted_within_their_uncertainty_despite_wild_picks(lines):
    picks, true_ms = survey(lines)
    is_wild = np.random.default_rng(1).random(len(true_ms)) < 0.1
    model = fit_model(
        picks._replace(time_ms=picks.time_ms + 30 * is_wild).chosen(slice(0, None, 3))
    )
    time_ms, uncertainty_ms = model.predict(picks.rays)
    assert np.median(np.abs(time_ms - true_ms)) < 0.7
    assert np.mean(np.abs(time_ms - true_ms) < 3 * uncertainty_ms) > 0.9
    assert np.median(uncertainty_ms) < 2


def test_a_mistimed_shot_keeps_its_shift_and_bends_nothing_else():
    picks, _ = survey()
    model = fit_model(picks._replace(time_ms=picks.time_ms + 10 * (picks.rays.ffid == 7)))
    np.testing.assert_allclose(model.shots.shift_ms, 10 * (model.shots.ffid == 7), atol=1.5)


def test_times_are_reciprocal():
    picks, _ = survey()
    model, rays = fit_model(picks), picks.rays._replace(ffid=picks.rays.ffid + 99)
    swapped = rays._replace(source=rays.receiver, receiver=rays.source)
    np.testing.assert_allclose(model.predict(swapped)[0], model.predict(rays)[0], atol=1e-3)


def test_a_new_place_is_less_certain_and_an_unknown_one_has_no_time():
    picks, _ = survey()
    model, rays = fit_model(picks), picks.rays.chosen(np.full(3, 50))
    rays.receiver[1:, 0] += [5000, np.nan]
    time_ms, uncertainty_ms = model.predict(rays)
    assert uncertainty_ms[1] > 5 * uncertainty_ms[0]
    assert np.isnan(time_ms).tolist() == [False, False, True]


def test_what_is_missing_is_named():
    picks, _ = survey(shots=2)
    for given, cause in (
        (None, "positions"),
        (picks, "too few shots"),
        (picks.chosen(slice(9)), "good"),
    ):
        with pytest.raises(CannotFitError, match=cause):
            fit_model(given)


def test_the_sample_is_bounded_and_even(monkeypatch):
    for name, value in (("_MOST_PICKS", 300), ("_FEWEST_PICKS", 100), ("_PICKS_PER_STATION", 2)):
        monkeypatch.setattr(sampling, name, value)
    picks, sampler = survey()[0], Sampler()
    for start in range(0, 1600, 80):
        sampler.add(picks.chosen(slice(start, start + 80)))
    kept = sampler.sample()
    assert 180 <= len(kept.time_ms) <= 200
    assert np.bincount(kept.rays.ffid // 5).min() > 30


def test_feet_and_degrees_become_metres():
    columns = dict.fromkeys(("source_x", "source_y", "source_z", "receiver_y", "ffid"), np.zeros(1))
    columns |= {"receiver_x": np.full(1, 0.01), "receiver_z": np.full(1, 100), "offset": np.ones(1)}
    assert rays_of(columns, Frame(0.3048)).receiver[0] == pytest.approx([0.003048, 0, 30.48])
    assert rays_of(columns, Frame(1.0, "degrees")).receiver[0, 0] == pytest.approx(1113.2, abs=0.1)


def test_path_terms_equal_the_formula():
    from scipy import sparse
    from scipy.interpolate import RegularGridInterpolator

    random, knots, grid = (
        np.random.default_rng(0),
        np.array([0, 30, np.inf]),
        Grid(0.0, 0.0, 25.0, 5, 5, 2),
    )
    ends, field = random.uniform(0, 100, (20, 5)), random.normal(size=(2, 5, 5))
    ends[:, 4] = np.hypot(*(ends[:, :2] - ends[:, 2:4]).T)
    expected = np.zeros(20)
    for layer, length in enumerate(np.diff(np.minimum(ends[:, 4:], knots)).T):
        at = RegularGridInterpolator(
            (np.arange(5) * 25,) * 2, field[layer].T, bounds_error=False, fill_value=0
        )
        for point in (0.25, 0.75):
            share = ((knots[layer] + length * point) / (2 * ends[:, 4]))[:, None]
            for near, far in ((ends[:, :2], ends[:, 2:4]), (ends[:, 2:4], ends[:, :2])):
                expected += length / 4 * at(near + (far - near) * share)
    found, starts, nodes = np.empty(20), np.empty(21, np.int32), np.zeros(960, np.int32)
    path_times(ends, knots, grid, field.ravel(), found)
    np.testing.assert_allclose(found, expected, atol=1e-4)
    path_lengths(ends, knots, grid, starts, nodes, lengths := np.zeros(960, np.float32))
    matrix = sparse.csr_array((lengths[: starts[-1]], nodes[: starts[-1]], starts), (20, 50))
    np.testing.assert_allclose(matrix @ field.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("has_upholes", [True, False])
def test_buried_shots_have_no_timing_errors(has_upholes):
    picks = shoot(Ground(), (0, 5, 10, 15, 20, 25, 30), has_upholes, stations=100)
    model = fit_model(picks)
    assert np.abs(model.shots.shift_ms).max() < 1
    # A shot that was not fitted is predicted from its hole.
    time_ms = model.predict(picks.rays._replace(ffid=picks.rays.ffid + 99))[0]
    assert np.median(np.abs(time_ms - picks.time_ms)) < 1


def test_a_blank_elevation_does_not_move_the_times():
    picks = shoot(Ground(), stations=100)
    true_ms = fit_model(picks).predict(picks.rays)[0]
    picks.rays.receiver[picks.rays.receiver[:, 0] == 500, 2] = 0
    np.testing.assert_allclose(fit_model(picks).predict(picks.rays)[0], true_ms, atol=0.2)


def test_picks_count_by_their_confidence():
    picks, true_ms = survey()
    is_biased = np.random.default_rng(1).random(len(true_ms)) < 0.4
    picks.time_ms[is_biased] += 3

    def errors_ms(confidence):
        return fit_model(picks._replace(confidence=confidence)).predict(picks.rays)[0] - true_ms

    plain_ms = errors_ms(None)
    np.testing.assert_array_equal(errors_ms(np.full(len(true_ms), np.nan)), plain_ms)
    assert abs(errors_ms(np.where(is_biased, 0.05, 0.99)).mean()) < plain_ms.mean() / 3


def test_the_fit_is_the_same_in_blocks_and_on_any_count_of_threads(monkeypatch):
    picks = shoot(Ground(), stations=60)
    whole_ms = fit_model(picks).predict(picks.rays)[0]
    monkeypatch.setattr("fbpick.traveltime.equations._RAYS_AT_ONCE", 200)
    one_ms, three_ms = (fit_model(picks, count).predict(picks.rays)[0] for count in (1, 3))
    np.testing.assert_array_equal(one_ms, three_ms)
    np.testing.assert_allclose(one_ms, whole_ms, atol=0.1)


@pytest.mark.parametrize("nearest_m", [4, 2000])
def test_a_regular_spread_has_one_bin_for_each_near_offset(nearest_m):
    random = np.random.default_rng(0)
    offset_m = np.repeat(nearest_m + 4.0 * np.arange(60), 80) + random.normal(0, 0.03, 4800)
    curve = binned_curve(offset_m, offset_m / 2 + random.normal(0, 1, 4800))
    assert np.diff(curve.offset).min() > 1
    assert len(curve.offset) > 35
