"""What the networks mend, where they are spent, and how the user overrides them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fbpick
from fbpick.config.schema import updated
from fbpick.examples import synthetic
from fbpick.examples.synthetic import wavelet
from fbpick.picking.network import verdicts
from fbpick.picking.network.design import EVENT, LIGHT_TIMING, TIMING
from fbpick.picking.network.model import SHIPPED, load_model
from tests import support
from tests.picking.gathers import (
    OFFSET_M,
    PERIOD_MS,
    TIME_MS,
    TRUE_MS,
    causal,
    correlated,
    noise,
    pick,
    share_within,
)

LARGE = synthetic.Design(shots=5, lines=4, stations=120, station_m=30, samples=900, noise=0.002)


def config(**settings):
    return fbpick.load_config(
        None, {key.replace("__", "."): each for key, each in settings.items()}
    )


def test_a_short_arrival_through_rock_is_picked_ahead_of_the_ground_roll():
    time_ms = np.arange(1200) / 4
    offset_m = np.abs(2.0 * np.arange(24) + 2)
    true_ms = np.minimum(offset_m / 0.5, 11.8 + offset_m / 3)
    traces = wavelet(time_ms - true_ms[:, None], 70)
    traces += 3 * wavelet(time_ms - 2 - offset_m[:, None] / 0.25, 28)
    traces += np.random.default_rng(0).normal(0, 0.01, traces.shape)
    assert (
        share_within(fbpick.pick(fbpick.Gather(traces, 0.25, offset=offset_m)), 2, true_ms) > 0.95
    )


def test_a_pulse_of_one_sign_is_picked():
    cycles = np.maximum(TIME_MS - TRUE_MS[:, None], 0) / PERIOD_MS
    traces = cycles**2 * np.exp(-9 * cycles)
    assert share_within(pick(traces / traces.max() + noise(0.01)), 3) > 0.95


def test_good_picks_keep_to_one_event():
    # The direct wave shows only on the nearest traces, long before a strong reflection.
    offset_m = 100 + 8.0 * np.arange(len(TRUE_MS))
    direct_ms = offset_m / 1.5
    traces = 0.3 * causal(direct_ms) * (offset_m < 200)[:, None] + noise(0.01)
    traces += 3 * causal(np.hypot(600, direct_ms))
    picks = pick(traces, offset_m)
    is_direct = np.abs(picks.time_ms - direct_ms) < PERIOD_MS
    assert is_direct[:10].mean() > 0.5
    assert "good" not in picks.status[~is_direct]


def test_no_good_pick_lies_in_a_blank_start():
    traces = (correlated() + noise(0.1)) * (TIME_MS > 100)
    picks = pick(traces, None)
    assert not ((picks.status == "good") & (picks.time_ms < 105)).any()
    assert share_within(picks, 2) > 0.9


def test_the_users_polarity_overrides_the_network():
    traces = causal() + noise(0.02)
    later = pick(traces, config=config(pick__polarity="negative"))
    assert share_within(later, PERIOD_MS / 10, TRUE_MS + PERIOD_MS / 2) > 0.95
    followed = pick(traces, config=config(pick__polarity="negative", pick__reversed_shots="follow"))
    assert share_within(followed, 1.5) > 0.95


def test_a_polarity_that_is_set_beside_a_record_overrides_too(survey):
    support.fbpick("run", survey, "-o", "day1.csv")
    assert fbpick.load_config("day1.csv").pick.reversed_shots == "follow"
    changes = {"pick.polarity": "negative"}
    assert fbpick.load_config("day1.csv", changes).pick.reversed_shots == "auto"
    assert fbpick.load_config(None, changes, like="day1.csv").pick.reversed_shots == "auto"


def test_the_users_side_lobe_passes_over_a_smaller_lobe():
    traces = 0.6 * correlated() + correlated(TRUE_MS + PERIOD_MS) + noise(0.01)
    settings = {"pick__wavelet": "zero-phase", "pick__polarity": "positive"}
    passed = pick(traces, config=config(**settings, pick__side_lobe=0.9))
    assert share_within(passed, 2, TRUE_MS + PERIOD_MS) > 0.95


def test_the_users_wavelet_overrides_the_network():
    picks = pick(correlated() + noise(0.02), config=config(pick__wavelet="causal"))
    assert np.nanmedian(picks.time_ms - TRUE_MS) < -PERIOD_MS / 8


@pytest.fixture
def looked_at(monkeypatch):
    """The periods of trace that the event network and the timing networks have been shown."""
    periods = {EVENT: 0, TIMING: 0}
    network_inputs = verdicts.network_inputs

    def counted(design, waveforms, layout, settings):
        periods[TIMING if design == LIGHT_TIMING else design] += (
            len(layout.start_ms) * layout.periods
        )
        return network_inputs(design, waveforms, layout, settings)

    monkeypatch.setattr(verdicts, "network_inputs", counted)
    return periods


def large_survey(monkeypatch):
    monkeypatch.setattr("fbpick.survey.survey._FEWEST_TRACES_FOR_A_TREND", 0)
    traces, words, true_ms = support.small_survey(LARGE)
    gathers = list(fbpick.read_gathers(support.write_segy("large.sgy", traces, words)))
    support.fbpick("run", "large.sgy")
    return gathers, true_ms.reshape(len(gathers), -1), fbpick.load_config("large.picks.csv")


def test_a_large_clear_gather_shows_the_networks_little(looked_at, monkeypatch):
    gathers, true_ms, resolved = large_survey(monkeypatch)
    looked_at.update({EVENT: 0, TIMING: 0})
    picks = fbpick.pick(gathers[0], resolved)
    assert np.mean(np.abs(picks.time_ms - true_ms[0])[np.isfinite(true_ms[0])] < 4) > 0.98
    assert 0 < looked_at[EVENT] < 2 * len(picks)
    assert 0 < looked_at[TIMING] < 2 * len(picks)


def test_only_large_gathers_use_the_light_network_and_a_model_may_lack_it(monkeypatch):
    gathers, true_ms, resolved = large_survey(monkeypatch)
    shipped = load_model(SHIPPED)
    full = {name: shipped.networks[name] for name in ("event", "timing", "wavelet")}
    Path("full.npz").write_bytes(replace(shipped, networks=full).to_bytes())
    without = updated(resolved, {"pick.model": "full.npz"})
    apart_ms = np.abs(
        fbpick.pick(gathers[0], resolved).time_ms - fbpick.pick(gathers[0], without).time_ms
    )
    assert 0 < np.quantile(apart_ms[np.isfinite(true_ms[0])], 0.98) < 2
    small = causal() + noise(0.05)
    np.testing.assert_array_equal(
        pick(small).time_ms, pick(small, config=config(pick__model="full.npz")).time_ms
    )


@pytest.mark.parametrize("shift_ms", [-250, 250, 500])
def test_a_shot_far_from_the_surveys_trend_is_searched_whole(shift_ms, monkeypatch):
    gathers, true_ms, resolved = large_survey(monkeypatch)
    assert resolved.corridor.trend != "none"
    shot = replace(gathers[0], delay_ms=shift_ms)
    picks = fbpick.pick(shot, resolved)
    whole = fbpick.pick(shot, updated(resolved, {"corridor.trend": "none"}))
    np.testing.assert_array_equal(picks.time_ms, whole.time_ms)
    error_ms = np.abs(picks.time_ms - shift_ms - true_ms[0])
    assert np.mean(error_ms[np.isfinite(true_ms[0])] < 4) > 0.95


# The crossover falls at the edge of a pilot's group, or inside it.
@pytest.mark.parametrize("intercept_ms", [260, 266, 272, 284, 290, 298])
def test_pilots_do_not_carry_a_pick_across_a_crossover(intercept_ms):
    offset_m = np.abs(np.arange(400) - 199.6) * 5
    direct_ms = 60 + offset_m / 1.0
    head_ms = intercept_ms + offset_m / 3.0
    traces = wavelet(TIME_MS - direct_ms[:, None], 40) + 0.3 * wavelet(
        TIME_MS - head_ms[:, None], 30
    )
    traces += np.random.default_rng(0).normal(0, 0.01, traces.shape)
    picks = pick(traces, offset_m)
    is_right = np.abs(picks.time_ms - np.minimum(direct_ms, head_ms)) < PERIOD_MS / 4
    assert is_right.mean() > 0.97
    assert is_right[picks.status == "good"].all()


def test_the_trace_at_the_source_and_its_neighbours_are_right_or_not_good():
    true_ms = np.minimum(OFFSET_M / 0.6, 60 + OFFSET_M / 3.0)
    hz = 40 + 80 * np.exp(-OFFSET_M / 30)
    traces = np.array([wavelet(TIME_MS - at, each) for at, each in zip(true_ms, hz, strict=True)])
    picks = pick((traces / (OFFSET_M[:, None] + 5) * 100 + noise(0.002)).clip(-1, 1))
    is_near = OFFSET_M < 50
    assert (np.abs(picks.time_ms - true_ms)[is_near & (picks.status == "good")] < 2).all()
    assert (picks.status[is_near] == "good").any()


def test_dead_traces_are_interpolated():
    traces = causal() + noise(0.02)
    traces[[10, 70, 71]] = 0
    picks = pick(traces)
    assert (picks.status[[10, 70, 71]] == "interpolated").all()
    assert share_within(picks, 2) > 0.97
