"""`fbpick train`, and the course that it shares with `make train`."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pytest

from fbpick.examples import synthetic
from fbpick.picking.network.model import SHIPPED, load_model
from fbpick.training.simulator.shots import simulated_shot
from tests import support

needs_extra = pytest.mark.skipif(
    not importlib.util.find_spec("optax"), reason="the train extra is not installed"
)
DESIGN = synthetic.Design(shots=6, lines=1, stations=32, samples=300, noise=0.002, bad_share=0)
HABIT_MS = 9.0


def picked_survey(count=None):
    """A survey, and a person's picks on a later phase of it."""
    traces, words, true_ms = support.small_survey(DESIGN)
    support.write_segy("line.sgy", traces, words)
    rows = (f"{trace},{time_ms + HABIT_MS:.2f}\n" for trace, time_ms in enumerate(true_ms[:count]))
    Path("mine.csv").write_text("trace,time_ms\n" + "".join(rows))
    return true_ms + HABIT_MS


@needs_extra
def test_a_tiny_training_learns_a_habit_and_a_resumed_one_ends_alike():
    from fbpick.training.course import Course, run_course

    wanted_ms = picked_survey()
    result = support.fbpick(
        "train", "mine.csv", "line.sgy", "-o", "house.npz", "--rounds", 1, "--json"
    )
    outcome = json.loads(result.stdout)
    assert "trained 1 of 1 round" in result.stderr
    assert (outcome["shots"], outcome["shots_aside"], outcome["is_better"]) == (5, 1, True)
    assert outcome["before"]["close"] < 0.1 < 0.9 < outcome["after"]["close"]
    table = support.picked("line.sgy", "pick.model=house.npz")
    assert np.mean(np.abs(table["time_ms"] - wanted_ms) < 2) > 0.9
    assert np.mean(table["status"] == "good") > 0.8
    assert load_model(Path("house.npz")).about["picks"] == 160
    # The light network would pick large gathers in fbpick's way, and not in the person's.
    assert set(load_model(Path("house.npz")).networks) == {"event", "timing", "wavelet"}

    # This shares the compiled steps of the training above.
    def rounds(checkpoint):
        course = Course(7, 2, event_steps=2, timing_steps=2, rate=1e-3, has_all_shapes=False)
        start = load_model(SHIPPED).networks
        return run_course(course, start, lambda draws, _: [simulated_shot(draws)], checkpoint)

    halfway, unbroken = rounds(None)
    next(rounds(Path("checkpoint.npz")))
    (resumed,) = rounds(Path("checkpoint.npz"))
    for name in ("event", "timing"):
        weights = unbroken.networks[name]
        np.testing.assert_equal(resumed.networks[name], weights)
        assert not np.array_equal(halfway.networks[name]["stem"], weights["stem"])


@needs_extra
def test_it_says_when_the_result_is_no_better(monkeypatch):
    from fbpick.training import fine_tuning
    from fbpick.training.course import Progress

    picked_survey()
    monkeypatch.setattr(fine_tuning, "fine_tune", lambda networks, *_: [Progress(1, {}, networks)])
    result = support.fbpick("train", "mine.csv", "line.sgy", "-o", "house.npz")
    assert "house.npz is no better" in result.stderr


@needs_extra
@pytest.mark.parametrize("count", [12, 64])
def test_too_few_picks_are_refused(count):
    picked_survey(count)
    result = support.fbpick("train", "mine.csv", "line.sgy", "-o", "house.npz", status=1)
    assert all(words in result.stderr for words in ("mine.csv", "too few picks", "--guide"))
    assert not Path("house.npz").exists()


def test_it_names_the_extra_where_that_is_missing(monkeypatch):
    picked_survey()
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    result = support.fbpick("train", "mine.csv", "line.sgy", "-o", "house.npz", status=2)
    assert "`train` extra" in result.stderr


def test_it_replaces_nothing_unasked():
    picked_survey()
    Path("house.npz").write_text("mine")
    command = "train", "mine.csv", "line.sgy", "-o"
    assert "--overwrite" in support.fbpick(*command, "house.npz", status=1).stderr
    assert "also an input" in support.fbpick(*command, "line.sgy", "--overwrite", status=2).stderr
    assert Path("house.npz").read_text() == "mine"
