"""Confidence decides the status, holds on fresh simulations, and is low on what is no shot."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import fbpick
from fbpick.examples import synthetic
from fbpick.picking.network.model import SHIPPED, load_model
from fbpick.picking.quality.confidence import logistic
from fbpick.training.reliability import Outcomes, fit_factors, simulated_outcomes
from fbpick.training.simulator.draws import Draws
from fbpick.training.simulator.shots import mixed_shot
from tests import support
from tests.picking.gathers import COUNT, OFFSET_M, TIME_MS, TRUE_MS, causal, noise, pick

# Just under the figures of the shipped weights, so that a worse picker fails.
RIGHT_FLOOR = 0.63
GOOD_FLOOR = 0.40
LARGE_RIGHT_FLOOR = 0.63
LARGE_GOOD_FLOOR = 0.40
FADING = causal() * np.exp(-OFFSET_M[:, None] / 250) + noise(0.02)


@pytest.mark.parametrize("least", [0.75, 0.85, 0.97])
def test_good_is_a_confidence_over_the_limit_and_flags_say_why_not(least):
    picks = pick(FADING, config=fbpick.load_config(None, {"quality.min_confidence": least}))
    is_measured = np.isin(picks.status, ["good", "doubtful"])
    is_good = picks.status == "good"
    assert 0 < is_good.sum() < is_measured.sum()
    np.testing.assert_array_equal(is_good[is_measured], picks.confidence[is_measured] >= least)
    assert all(picks.flags[picks.status == "doubtful"])
    np.testing.assert_array_equal(np.isnan(picks.confidence), np.isnan(picks.time_ms))


def test_a_users_limit_on_snr_still_makes_picks_doubtful():
    picks = pick(FADING, config=fbpick.load_config(None, {"quality.good_snr_db": 40}))
    is_faint = picks.snr_db < 39.9
    assert (picks.confidence[is_faint] > 0.9).any()
    assert "good" not in picks.status[is_faint]


@pytest.mark.parametrize("config", ["wong2014", "microseismic"])
def test_the_papers_methods_leave_it_empty(config):
    assert np.isnan(pick(causal() + noise(0.03), config=config).confidence).all()


def test_a_second_pass_raises_the_confidence_of_picks_that_the_survey_agrees_with():
    design = synthetic.Design(shots=8, lines=1, stations=60, samples=500, noise=0.02, bad_share=0)
    traces, words, true_ms = support.small_survey(design)
    support.write_segy("line.sgy", traces, words)
    support.fbpick("run", "line.sgy", "-o", "one.csv")
    support.fbpick("run", "line.sgy", "-o", "two.csv", "--passes", 2)
    one = support.read_table("one.csv")
    two = support.read_table("two.csv")
    is_right = (np.abs(one["time_ms"] - true_ms) < 2) & (one["status"] == "good")
    assert np.mean(1 - two["confidence"][is_right]) < 0.7 * np.mean(1 - one["confidence"][is_right])


def test_the_fit_recovers_known_factors():
    random = np.random.default_rng(0)
    terms = np.vstack([np.ones(40_000), random.normal(size=(4, 40_000))])
    true = np.array([[0.5, 0.7, 0.3, 0, -0.2], [-1, 1.2, 0, 0.6, 0]])
    is_carried = random.random(40_000) < 0.5
    is_right = random.random(40_000) < logistic(np.sum(true[is_carried * 1].T * terms, axis=0))
    np.testing.assert_allclose(
        fit_factors([(Outcomes(terms, is_carried, is_right), 1)]), true, atol=0.07
    )


def test_accuracy_and_confidence_hold_on_shots_that_no_training_saw():
    draws = Draws(1001)
    picks = Outcomes.joined(simulated_outcomes(mixed_shot(draws), "", False) for _ in range(400))
    confidence = logistic(load_model(SHIPPED).confidence[0] @ picks.terms)
    assert picks.is_right.mean() > RIGHT_FLOOR
    assert np.mean(confidence >= 0.85) > GOOD_FLOOR
    assert picks.is_right[confidence >= 0.95].mean() > 0.98
    # Fifths, since the errors within one shot go together and these are few shots.
    fifth = np.minimum(5 * confidence, 4).astype(int)
    for each in range(5):
        is_in = fifth == each
        assert picks.is_right[is_in].mean() == pytest.approx(confidence[is_in].mean(), abs=0.07)


def test_they_hold_too_where_those_shots_are_picked_as_large_gathers():
    draws = Draws(1001)
    picks = Outcomes.joined(simulated_outcomes(mixed_shot(draws), "", True) for _ in range(400))
    factors = load_model(SHIPPED).confidence[picks.is_carried.astype(int)]
    confidence = logistic(np.sum(factors.T * picks.terms, axis=0))
    assert picks.is_carried.mean() > 0.25  # most simulated lines are too rough for pilots
    assert picks.is_right.mean() > LARGE_RIGHT_FLOOR
    assert np.mean(confidence >= 0.85) > LARGE_GOOD_FLOOR
    assert picks.is_right[confidence >= 0.95].mean() > 0.98


def uncorrelated():
    sweep = signal.chirp(TIME_MS[:800] / 1e3, 10, 0.8, 80) * signal.windows.tukey(800, 0.3)
    return signal.fftconvolve(causal(TRUE_MS - 100), sweep[None], axes=1)[:, :1000] + noise(0.1)


def radar():
    """A section at one offset: the direct wave on every trace at once, then reflectors."""
    depth_ms = 300 + 60 * np.sin(np.arange(COUNT) / 15)
    return causal(np.full(COUNT, 30.0)) + 0.1 * causal(depth_ms) + noise(0.002)


@pytest.mark.parametrize("traces", [lambda: noise(1.0), uncorrelated, radar])
def test_what_is_no_shot_record_gets_low_confidence_and_a_warning(traces):
    words = {9: 1, 13: np.arange(COUNT) + 1, 29: 1}
    support.write_segy("odd.sgy", traces(), words, interval_us=1000)
    assert "few picks are good" in support.fbpick("run", "odd.sgy").stderr
    assert np.nanmean(support.read_table("odd.picks.csv")["confidence"]) < 0.5
    report = json.loads(support.fbpick("report", "odd.picks.csv", "--json").stdout)
    assert report["verdict"] != "sound"


def test_a_clean_survey_gets_no_warning(survey):
    assert "Warning" not in support.fbpick("run", survey).stderr
    assert Path("survey.picks.csv").read_text().splitlines()[0].endswith(",confidence")
