"""Elevations, reversed cables, kriging and refractors, on plain arrays."""

import numpy as np
import pytest

from fbpick.traveltime.checks.cables import Arrivals, find_reversals
from fbpick.traveltime.checks.elevations import check_elevations
from fbpick.traveltime.kriging import krige
from fbpick.traveltime.refractors import binned_curve, find_refractors


def line(level_m=320.0, stations=120):
    """Sources and receivers over hills."""
    x = 20.0 * np.arange(stations)
    return [
        np.column_stack([at, 0 * at, level_m + 12 * np.sin(at / 300)]) for at in (x[2::4] + 10, x)
    ]


@pytest.mark.parametrize("wrong", [[0], [50], [50, 51], range(40, 52), range(110, 120)])
@pytest.mark.parametrize("level_m", [320.0, 25.0])
def test_blank_zeros_are_interpolated(wrong, level_m):
    sources, receivers = line(level_m)
    true_m = receivers[:, 2].copy()
    receivers[wrong, 2] = 0
    found = check_elevations(sources, receivers)
    assert np.flatnonzero(found.receivers.is_mended).tolist() == list(wrong)
    assert (np.abs(found.receivers.elevation_m - true_m) <= 3 * found.receivers.error_m).all()
    assert not found.sources.is_mended.any()


@pytest.mark.parametrize("off_m", [-999, -20, 30, 2880])
@pytest.mark.parametrize("end", [0, 1])
def test_a_spike_is_interpolated(off_m, end):
    places = line()
    true_m = places[end][:, 2].copy()
    places[end][11, 2] += off_m
    checked = check_elevations(*places)[end]
    assert np.flatnonzero(checked.is_mended).tolist() == [11]
    assert checked.elevation_m == pytest.approx(true_m, abs=0.2)


@pytest.mark.parametrize(("end", "blank"), [(0, 0), (0, np.nan), (1, 0)])
def test_one_end_with_no_elevations_takes_the_others(end, blank):
    places = line()
    true_m = places[end][:, 2].copy()
    places[end][:, 2] = blank
    assert check_elevations(*places)[end].elevation_m == pytest.approx(true_m, abs=1.5)


def test_sources_on_another_datum_are_named_and_kept():
    sources, receivers = line()
    sources[:, 2] += 47
    found = check_elevations(sources, receivers)
    assert found.datum_gap_m == pytest.approx(47, abs=0.1)
    assert not found.sources.is_mended.any()


@pytest.mark.parametrize("kind", ["sea level", "cliff", "rough", "flat", "borehole", "sea floor"])
def test_real_ground_is_left_alone(kind):
    sources, receivers = line(0.0)
    receivers[:, 2] = {
        "sea level": receivers[:, 2].round(),
        "cliff": np.where(receivers[:, 0] > 1010, 340, 300),
        "rough": 500 + np.random.default_rng(0).normal(0, 4, 120).cumsum(),
        "flat": 0,
        "borehole": -10.0 * np.arange(120),
        "sea floor": receivers[:, 2] - 3000,
    }[kind]
    sources[:, 2] = np.interp(sources[:, 0], receivers[:, 0], receivers[:, 2])
    if kind in ("borehole", "sea floor"):
        sources[:, 2] = 0
    if kind == "borehole":
        receivers[:, 0] = 0
    found = check_elevations(sources, receivers)
    assert not found.sources.is_mended.any()
    assert not found.receivers.is_mended.any()
    assert bool(found.datum_gap_m) == found.is_afloat == (kind == "sea floor")


@pytest.mark.parametrize("turned", [None, (0, 47), (24, 47), (12, 23)])
def test_a_cable_laid_backwards_is_found(turned):
    stated = 2.0 * np.arange(48)
    true = stated.copy()
    if turned:
        true[turned[0] : turned[1] + 1] = stated[turned[0] : turned[1] + 1][::-1]
    sources = np.array([-2.0, 23, 47, 71, 96])
    shot, receiver = np.divmod(np.arange(5 * 48), 48)
    offset = np.abs(true[receiver] - sources[shot])
    time_ms = np.minimum(2 * offset, 16 + offset / 2) + np.random.default_rng(0).normal(0, 0.3, 240)
    places = [np.column_stack([x, 0 * x]) for x in (sources, stated)]
    assert find_reversals(*places, Arrivals(shot, receiver, time_ms)) == (
        [turned] if turned else []
    )


def test_kriging_a_random_walk_gives_its_errors():
    walk = np.random.default_rng(0).normal(size=4001).cumsum()
    places = np.column_stack([np.arange(4001.0), np.zeros(4001)])
    estimate = krige(places[::4], walk[::4], places[2::4])
    assert np.std((estimate.value - walk[2::4]) / estimate.error) == pytest.approx(1, abs=0.15)


def test_the_segments_of_a_curve():
    offset = np.arange(1.0, 1000)
    time_ms = np.min([offset / 0.6, 40 + offset / 1.8, 120 + offset / 3.5], axis=0)
    segments = find_refractors(binned_curve(offset, time_ms))
    assert [each.velocity for each in segments] == pytest.approx([600, 1800, 3500], rel=0.01)
    assert [each.intercept_ms for each in segments] == pytest.approx([0, 40, 120], abs=0.5)
