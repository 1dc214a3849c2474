"""The tracker follows what can be a first arrival, even where something else is louder."""

import numpy as np
import pytest

import fbpick
from tests.picking.gathers import (
    COUNT,
    OFFSET_M,
    PERIOD_MS,
    PLACE_M,
    TIME_MS,
    TRUE_MS,
    causal,
    correlated,
    noise,
    pick,
    share_within,
)

with_and_without_offsets = pytest.mark.parametrize(
    "offset", [OFFSET_M, None], ids=["offsets", "no offsets"]
)


@with_and_without_offsets
@pytest.mark.parametrize("event", [causal, correlated])
def test_noise_that_begins_at_the_shot_is_no_arrival(event, offset):
    traces = event(TRUE_MS + 100) + noise(0.03)
    traces[:, :100] = 0
    assert share_within(pick(traces, offset, delay_ms=-100.0), 2) > 0.95


@with_and_without_offsets
@pytest.mark.parametrize("rise_ms", [1, 20], ids=["abrupt", "ramped"])
def test_a_loud_start_of_the_record_is_no_arrival(offset, rise_ms):
    start = noise(1.5, seed=1) * np.exp(-TIME_MS / 20) * np.minimum(TIME_MS / rise_ms, 1)
    assert share_within(pick(causal() + noise(0.03) + start, offset), 2) > 0.95


@pytest.mark.parametrize(
    "true_ms",
    [60 + OFFSET_M / 3, TRUE_MS - 60 - OFFSET_M / 3.5],
    ids=["late trigger", "reduced time"],
)
def test_times_over_the_ceiling_stay_right_but_are_not_good(true_ms):
    # The spread starts far from the shot, so that times of this size are too early for it.
    offset_m = OFFSET_M + 1200
    traces, is_fast = causal(true_ms) + noise(0.03), true_ms < offset_m / 8 - 2
    assert is_fast.mean() > 0.3
    picks = pick(traces, offset_m)
    assert share_within(picks, 2, true_ms) > 0.95
    assert all("impossible" in flags for flags in picks.flags[is_fast])
    assert "good" not in picks.status[is_fast]
    picks = pick(traces, offset_m, fbpick.load_config(None, {"corridor.ceiling_m_s": "none"}))
    assert share_within(picks, 2, true_ms) > 0.95
    assert np.mean(picks.status == "good") > 0.9


def test_a_side_with_only_noise_follows_the_other():
    is_dead = PLACE_M > 0
    picks = pick(causal() * ~is_dead[:, None] + noise(0.05))
    error_ms = np.abs(picks.time_ms - TRUE_MS)
    assert np.mean(error_ms[~is_dead] < 2) > 0.95
    assert np.mean(error_ms[is_dead] < 2 * PERIOD_MS) > 0.8
    assert np.mean(picks.status[is_dead] == "good") < 0.1


def test_an_arrival_under_the_noise_is_found_ahead_of_a_strong_event_with_another_dip():
    # From 400 m, the arrival's peak is only twice the noise's RMS, and so under its peaks.
    size = np.interp(OFFSET_M, [100, 400], [1, 0.2])[:, None] / np.abs(causal()).max()
    traces = size * causal() + 2 * causal(160 + OFFSET_M / 1.2) + noise(0.1)
    error_ms = np.abs(pick(traces).time_ms - TRUE_MS)
    assert np.mean(error_ms[OFFSET_M > 400] < PERIOD_MS) > 0.85


@pytest.mark.parametrize("periods", [2, 3])
def test_picks_behind_a_weak_parallel_event_are_not_good(periods):
    # The bound forces the picks onto the strong event, which is a refraction at 3 km/s.
    offset_m = 1500 + 5 * np.arange(COUNT)
    strong_ms = offset_m / 3
    config = fbpick.load_config(None, {"corridor.max_velocity_m_s": 3060, "pick.wavelet": "causal"})
    traces = causal(strong_ms) + noise(0.03)
    assert np.mean(pick(traces, offset_m, config).status == "good") > 0.9
    traces += 0.4 * causal(strong_ms - periods * PERIOD_MS)
    picks = pick(traces, offset_m, config)
    assert share_within(picks, PERIOD_MS / 2, strong_ms) > 0.9
    assert np.mean(picks.status == "good") < 0.1


@pytest.mark.parametrize("size", [0.1, 0.2, 0.4])
def test_a_weak_parallel_event_is_picked_or_the_picks_are_doubted(size):
    picks = pick(size * causal() + causal(TRUE_MS + 2.5 * PERIOD_MS) + noise(0.05))
    assert np.mean((picks.status == "good") & (picks.time_ms > TRUE_MS + PERIOD_MS)) < 0.1
