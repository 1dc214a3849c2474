"""Calibration chooses the wavelet and its lobe, and owns up to a close call."""

import json

import numpy as np
import pytest

import fbpick
from fbpick.picking.calibration.resolve import examine
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch
from tests import support
from tests.picking.gathers import (
    COUNT,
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

both_signs = pytest.mark.parametrize(("sign", "polarity"), [(1, "positive"), (-1, "negative")])


def examined(traces, threads=1):
    batch = Batch.of(fbpick.Gather(traces, 1.0, offset=OFFSET_M.round()), 1.0)
    return examine(lambda: [batch], Settings(fbpick.load_config()), threads)


def test_periods_that_are_tried_side_by_side_give_the_same_settings():
    traces = correlated() + noise(0.05)
    assert examined(traces, threads=3).settings == examined(traces).settings


@both_signs
def test_a_faint_first_lobe_sets_the_polarity(sign, polarity):
    cycles = (TIME_MS - TRUE_MS[:, None]) / PERIOD_MS
    size = np.select([cycles < 0, cycles < 0.5, cycles < 1], [0, 0.15, 1], np.exp(1 - abs(cycles)))
    traces = sign * size * np.sin(2 * np.pi * cycles) + noise(0.04)
    chosen = examined(traces).settings.config.pick
    assert (chosen.wavelet, chosen.polarity) == ("causal", polarity)
    assert share_within(pick(traces), PERIOD_MS / 5) > 0.9


@both_signs
def test_correlated_data_needs_no_config(sign, polarity):
    traces = sign * correlated() + noise(0.03)
    chosen = examined(traces).settings.config.pick
    assert (chosen.wavelet, chosen.polarity) == ("zero-phase", polarity)
    picks, preset = pick(traces), pick(traces, config="vibroseis")
    assert share_within(picks, 1) > 0.97
    # The event network is told a given wavelet, so the period that it finds differs a little.
    assert share_within(picks, 1, preset.time_ms) > 0.97
    assert np.mean(picks.status == preset.status) > 0.95


@both_signs
@pytest.mark.parametrize("noise_size", [0, 0.003, 0.03, 0.15])
def test_causal_data_stays_causal(sign, polarity, noise_size):
    found = examined(sign * causal() + noise(noise_size))
    chosen = found.settings.config.pick
    assert (chosen.wavelet, chosen.polarity, chosen.side_lobe) == ("causal", polarity, 0)
    assert not found.close_calls


@pytest.mark.parametrize("config", [None, "vibroseis"])
@pytest.mark.parametrize("degrees", [45, 90, 135, 270])
def test_a_rotated_wavelet_keeps_one_lobe(degrees, config):
    # The rotation drifts along the line, so at 90 degrees the larger lobe changes halfway.
    drift = np.linspace(-15, 15, COUNT)[:, None]
    picks = pick(correlated(degrees=degrees + drift) + noise(0.05), config=config)
    error_ms = picks.time_ms - TRUE_MS
    assert abs(np.median(error_ms)) < PERIOD_MS / 2
    assert np.mean(np.abs(error_ms - np.median(error_ms)) < PERIOD_MS / 8) > 0.97


def test_a_real_close_call_reaches_the_summary():
    # Half a turn swaps the polarity, so some rotation on the way must be a close call.
    rotated = (correlated(degrees=degrees) + noise(0.03) for degrees in range(0, 180, 2))
    close = (each for each in rotated if "pick.polarity" in str(examined(each).close_calls))
    traces = next(close, None)
    assert traces is not None
    words = {9: 1, 13: np.arange(COUNT) + 1, 29: 1, 37: OFFSET_M.round()}
    support.write_segy("close.sgy", traces, words, interval_us=1000)
    result = support.fbpick("run", "close.sgy", "-o", "p.csv", "--json")
    (call,) = json.loads(result.stdout)["files"][0]["close_calls"]
    setting = f"pick.polarity={call['pick.polarity']}"
    assert f"close call on the polarity; for the other choice, pick with --set {setting}" in (
        " ".join(result.stderr.split())
    )
    moved_ms = support.picked("close.sgy", setting)["time_ms"]
    moved_ms -= support.read_table("p.csv")["time_ms"]
    assert abs(np.median(moved_ms)) == pytest.approx(PERIOD_MS / 2, rel=0.2)
