"""The other methods, later arrivals and three-component stations."""

from dataclasses import replace

import numpy as np
import pytest

import fbpick
from benchmarks.downhole import DT_MS, P_MS, S_MS, event, wavelet
from fbpick.config.schema import METHODS


def pick(gather, **settings):
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return fbpick.pick(gather, fbpick.load_config("microseismic", overrides))


@pytest.mark.parametrize("components", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_hans_synthetic(method, components):
    picks = [
        pick(event(3.5, seed, components=components).gather, pick__method=method)
        for seed in range(5)
    ]
    errors_ms = [each.time_ms - P_MS.repeat(3 if components else 1) for each in picks]
    assert np.mean(np.abs(errors_ms) <= 4) >= 0.95
    assert all(np.isnan(each.extra["time2_ms"]).all() for each in picks)


@pytest.mark.parametrize("shape", ["none", "median", "hyperbola", "refraction"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_every_corridor(method, shape):
    picks = pick(event(5, 0).gather, pick__method=method, corridor__shape=shape)
    assert np.mean(np.abs(picks.time_ms - P_MS) <= 4) >= 0.9


def test_the_median_window_recovers_wild_picks():
    gather = event(3.5, 0).gather
    gather.traces[[3, 8]] += 5 * wavelet(np.array([400.0, 40]), 80)
    alone, windowed = (
        pick(gather, pick__method="mer", corridor__shape=s) for s in ("none", "median")
    )
    assert (np.abs(alone.time_ms - P_MS) > 50).sum() == 2
    assert np.abs(windowed.time_ms - P_MS).max() < 4


@pytest.mark.parametrize("method", METHODS)
def test_p_comes_first_though_s_is_stronger(method):
    picks = pick(event(3.5, 0, s_size=3).gather, pick__method=method, pick__arrivals=3)
    assert np.mean(np.abs(picks.time_ms - P_MS) <= 4) > 0.9
    assert np.mean(np.abs(picks.extra["time2_ms"] - S_MS) <= 4) > 0.9
    assert np.isnan(picks.extra["time3_ms"]).all()


def test_no_shot_instant_is_assumed():
    gather = event(3.5, 0, s_size=2).gather
    np.testing.assert_allclose(
        pick(replace(gather, delay_ms=-180)).time_ms + 180, pick(gather).time_ms, atol=0.01
    )


@pytest.mark.parametrize("layout", ["kind", "kind in blocks", "interleaved", "blocks"])
def test_a_station_gets_one_pick(layout):
    gather = event(3.5, 0, s_size=2, components=True).gather
    gather.traces[4] = 0
    order = np.arange(36).reshape(12, 3).T.ravel() if "blocks" in layout else np.arange(36)
    kind = gather.kind[order] if "kind" in layout else 1
    picks = pick(
        fbpick.Gather(gather.traces[order], DT_MS, kind=kind), input__components=layout.split()[0]
    )
    back = np.argsort(order)
    for found_ms, true_ms in ((picks.time_ms, P_MS), (picks.extra["time2_ms"], S_MS)):
        by_station = found_ms[back].reshape(12, 3)
        assert not np.ptp(by_station, axis=1).any()
        assert np.abs(by_station[:, 0] - true_ms).max() <= 4
    assert picks.flags[back][4] == "dead"


@pytest.mark.parametrize("preset", ["picking", "microseismic"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_vsp_in_depth_order(preset, step):
    depth_m = (100 + 15.0 * np.arange(60))[::step]
    true_ms = np.hypot(depth_m, 80) / (1.8 + depth_m / 900)
    traces = wavelet(true_ms, 60) + 0.5 * wavelet(2 * true_ms.max() + 20 - true_ms, 60)
    traces += np.random.default_rng(0).normal(0, 0.03, traces.shape)
    gather = fbpick.Gather(traces, DT_MS, source_x=0, receiver_x=80, receiver_z=-depth_m)
    assert np.abs(fbpick.pick(gather, preset).time_ms - true_ms).max() < 4
