"""Floors under the figures of the accuracy benchmark."""

from dataclasses import replace

import numpy as np
import pytest

import fbpick
from benchmarks.accuracy import figures, shot_figures
from benchmarks.references import CORE, ROUGH_SHOTS, field_survey, simulated
from tests.support import SHARED, needs_shared

pytestmark = needs_shared


def test_the_core_surveys():
    rows = [figures(field_survey(name), (2, 5)) for name in CORE]
    assert min(row["Close"] for row in rows) >= 0.85
    assert np.mean([row["Close"] for row in rows]) >= 0.90
    assert np.mean([row["Right"] for row in rows]) >= 0.985
    assert min(row["`good`"] for row in rows) >= 0.85
    assert min(row["`good` that are right"] for row in rows) >= 0.99


@pytest.mark.parametrize(
    ("name", "tolerance_ms", "floor"),
    [
        ("csiro-survey1", 5, 0.82),
        ("geostack", 5, 0.81),
        ("halfmile-8bit", 4, 0.79),
        ("graphseg2-2018", 5, 0.9),
        ("hiper2-obs", 120, 0.8),
    ],
)
def test_the_hard_surveys(name, tolerance_ms, floor):
    assert figures(field_survey(name), (tolerance_ms, tolerance_ms))["Right"] >= floor


def test_real_exploration_shots():
    rows = [shot_figures(record) for record in ROUGH_SHOTS]
    assert min(row["With its preset"] for row in rows) >= 0.9
    assert np.mean([row["No config"] for row in rows]) >= 0.92


def test_wongs_procedure():
    survey = field_survey("fontaines-salees")
    assert survey.score(survey.picks("wong2014")["time_ms"])["hit_rates"]["5"]["value"] >= 0.65


@pytest.mark.parametrize("options", ["", "--source vibroseis", "--seed 41 --hz 55 --dt-ms 1"])
def test_exploration_scale(options):
    survey = simulated("land3d", f"--shots 2 {options}")
    row, picks = figures(survey, (4, 8)), survey.picks()
    assert row["Close"] >= 0.96
    assert row["Within two uncertainties"] >= 0.92
    assert np.nanmedian(picks["uncertainty_ms"]) < 5
    # Two shots have as few as 49 dead or noise-only channels, so this allows one of them.
    assert np.mean(picks["status"][np.isnan(survey.reference_ms(len(picks)))] == "good") < 0.025


def test_bursts_of_noise_ahead_of_a_steep_arrival_are_not_strung_together():
    (gather,) = fbpick.read_gathers(SHARED / "field/stratton-shot/survey.sgy")
    steps_ms = np.diff(fbpick.pick(gather).time_ms[25:])
    assert np.count_nonzero(steps_ms <= 0) <= 1  # one pick is a cycle early
    assert steps_ms.min() > -10


@pytest.mark.parametrize("name", ["cef-shear", "daloro-gather", "downhole-microseismic"])
def test_rounding_does_not_choose_between_paths_through_noise(name):
    for gather in fbpick.read_gathers(SHARED / "field" / name / "survey.sgy"):
        usual, scaled = (
            fbpick.pick(replace(gather, traces=gather.traces * size)) for size in (1, 0.001)
        )
        np.testing.assert_allclose(scaled.time_ms, usual.time_ms, atol=gather.dt_ms / 2)
