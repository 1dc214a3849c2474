"""Floors under the figures of the accuracy benchmark."""

from dataclasses import replace

import numpy as np
import pytest

import fbpick
from benchmarks.accuracy import rows_of
from benchmarks.references import CORE, field_survey, simulated
from tests.support import SHARED, needs_shared

pytestmark = needs_shared


def hit_rate(row, tolerance_ms):
    return row["hit_rates"][str(tolerance_ms)]["value"]


def test_the_core_surveys():
    rows = [next(rows_of(field_survey(name), False)) for name in CORE]
    assert min(hit_rate(row, 2) for row in rows) >= 0.85
    assert np.mean([hit_rate(row, 2) for row in rows]) >= 0.90
    assert np.mean([hit_rate(row, 5) for row in rows]) >= 0.985
    assert min(row["good"] for row in rows) >= 0.85
    assert min(row["good_within_5_ms"] for row in rows) >= 0.99


@pytest.mark.parametrize(
    ("name", "tolerance_ms", "floor"),
    [
        ("csiro-survey1", 5, 0.88),
        ("cef-shear", 5, 0.79),
        ("geostack", 5, 0.81),
        ("halfmile-8bit", 4, 0.79),
    ],
)
def test_the_hard_surveys(name, tolerance_ms, floor):
    assert hit_rate(next(rows_of(field_survey(name), False)), tolerance_ms) >= floor


def test_wongs_procedure():
    survey = field_survey("fontaines-salees")
    assert hit_rate(survey.score(survey.picks("wong2014")["time_ms"]), 5) >= 0.65


@pytest.mark.parametrize("options", ["", "--source vibroseis", "--seed 41 --hz 55 --dt-ms 1"])
def test_exploration_scale(tmp_path, options):
    survey = simulated("land3d", f"--shots 2 {options}")
    row = next(rows_of(survey, False))
    assert hit_rate(row, 4) >= 0.96
    assert 0.92 <= row["within_two_uncertainties"] <= 0.99
    # Two shots have as few as 49 such channels, so this allows one of them.
    assert row["good_without_reference"] < 0.025


def test_bursts_of_noise_ahead_of_a_steep_arrival_are_not_strung_together():
    (gather,) = fbpick.read_gathers(SHARED / "field/stratton-shot/survey.sgy")
    assert (np.diff(fbpick.pick(gather).time_ms[25:]) > 0).all()


@pytest.mark.parametrize("name", ["cef-shear", "daloro-gather", "downhole-microseismic"])
def test_rounding_does_not_choose_between_paths_through_noise(name):
    for gather in fbpick.read_gathers(SHARED / "field" / name / "survey.sgy"):
        usual, scaled = (
            fbpick.pick(replace(gather, traces=gather.traces * size)) for size in (1, 0.001)
        )
        np.testing.assert_allclose(scaled.time_ms, usual.time_ms, atol=gather.dt_ms / 2)
