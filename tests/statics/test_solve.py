"""Statics from times over a known near surface."""

import numpy as np
import pytest

from benchmarks import near_surface as earth
from fbpick.statics.offsets import NeedsVelocityError
from fbpick.statics.solve import Choices, solve_statics
from fbpick.traveltime.fit import CannotFitError

GIVEN = Choices(earth.DATUM_M, earth.WEATHERING_M_S, earth.REPLACEMENT_M_S)
SMALL = {"lines": 5, "stations": 40, "shots": 40}


def solved(picks, given=GIVEN):
    return solve_statics(
        lambda: [picks.chosen(slice(5000)), picks.chosen(slice(5000, None))], given
    )


def errors_ms(stations):
    return stations.static_ms - earth.true_static_ms(stations.sites.places)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_statics_are_true_and_wild_picks_hardly_move_them():
    clean, wild = (solved(earth.first_breaks(**SMALL, wild=share)) for share in (0, 0.05))
    assert rms(errors_ms(clean.receivers)) < 1.5
    assert rms(errors_ms(clean.sources)) < 1.5
    assert rms(wild.receivers.static_ms - clean.receivers.static_ms) < 0.3
    receivers = clean.receivers
    assert np.mean(np.abs(errors_ms(receivers)) < 2 * receivers.uncertainty_ms) > 0.9
    true_m_s = earth.refractor_m_s(receivers.sites.places)
    assert rms(receivers.refractor_m_s - true_m_s) < 0.6 * true_m_s.std()


def test_a_buried_shots_static_starts_at_its_depth_and_its_hole_gives_the_velocity():
    statics = solved(earth.first_breaks(**SMALL, depth_m=6.0), GIVEN._replace(weathering_m_s=None))
    assert statics.choices.weathering_m_s == pytest.approx(earth.WEATHERING_M_S)
    assert rms(errors_ms(statics.sources) - 6e3 / earth.WEATHERING_M_S) < 1.5
    assert rms(errors_ms(statics.receivers)) < 1.5


def test_a_mistimed_shot_is_corrected_and_a_dead_receiver_follows_its_neighbours():
    picks = earth.first_breaks(**SMALL)
    picks.time_ms[picks.rays.ffid == 7] += 30
    picks.time_ms[53::200] = np.nan
    statics = solved(picks)
    assert errors_ms(statics.sources)[6] == pytest.approx(-30, abs=2)
    assert rms(errors_ms(statics.receivers)) < 1.5
    assert np.flatnonzero(statics.receivers.sites.picks == 0).tolist() == [53]
    assert abs(errors_ms(statics.receivers)[53]) < 2


def test_values_left_open_come_from_the_data():
    statics = solved(earth.first_breaks(**SMALL), Choices())
    assert statics.origins.keys() == set(Choices._fields)
    assert statics.choices.weathering_m_s == pytest.approx(earth.WEATHERING_M_S, rel=0.1)
    assert statics.choices.replacement_m_s == pytest.approx(2450, rel=0.05)


def test_without_near_offsets_the_weathering_velocity_is_asked_for():
    picks = earth.first_breaks(**SMALL)
    with pytest.raises(NeedsVelocityError):
        solved(picks.chosen(picks.rays.offset_m > 120), Choices())


def test_direct_arrivals_alone_or_no_elevations_are_refused():
    picks = earth.first_breaks(**SMALL)
    with pytest.raises(CannotFitError, match="no refraction"):
        solved(picks._replace(time_ms=1e3 * picks.rays.offset_m / earth.WEATHERING_M_S))
    picks.rays.receiver[:, 2] = np.nan
    with pytest.raises(CannotFitError, match="receivers have no elevations"):
        solved(picks)
