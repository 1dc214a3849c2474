import numpy as np
import pytest

import fbpick
from fbpick.examples.synthetic import wavelet
from fbpick.picking.corridor.around_picks import hyperbolas
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch

OFFSET_M = np.linspace(0, 3400, 137)
TRUE_MS = np.hypot(25, OFFSET_M / 2.8)
TIME_MS = np.arange(1200) * 2.0
PERIOD_MS = 30.0


def wong(**overrides):
    return fbpick.load_config("wong2014", {k.replace("__", "."): v for k, v in overrides.items()})


def traces_of(true_ms=TRUE_MS, noise=0.03, time_ms=TIME_MS):
    clean = wavelet(time_ms - true_ms[:, None], 1e3 / PERIOD_MS)
    return clean + np.random.default_rng(0).normal(0, noise, clean.shape)


def gather_of(traces, **more):
    return fbpick.Gather(traces, 2.0, offset=OFFSET_M, **more)


@pytest.fixture
def wild():
    """A quarter of the traces have a burst that outshines the arrival, early or late."""
    random, traces = np.random.default_rng(1), traces_of()
    rows = random.choice(137, 34, replace=False)
    burst_ms = TRUE_MS[rows] + random.uniform(300, 900, 34)
    burst_ms = np.where(TRUE_MS[rows] > 700, TRUE_MS[rows] - random.uniform(300, 600, 34), burst_ms)
    traces[rows] += 40 * wavelet(TIME_MS - burst_ms[:, None], 60)
    return gather_of(traces), rows


def test_the_fit_survives_wild_picks(wild):
    gather, rows = wild
    first = fbpick.pick(gather, wong(corridor__shape="none"))
    assert (np.abs(first.time_ms - TRUE_MS)[rows] > 200).all()
    settings = Settings(wong(pick__period_ms=PERIOD_MS))
    t0_squared, slowness_squared = hyperbolas(
        Batch.of(gather), first.time_ms, first.snr_db, settings
    )[0]
    assert np.sqrt(t0_squared) == pytest.approx(25, abs=2)
    assert 1e3 / np.sqrt(slowness_squared) == pytest.approx(2800, rel=0.005)


def test_the_second_pass_recovers_what_the_first_lost(wild):
    gather, rows = wild
    once = fbpick.pick(gather, wong(corridor__repick=False, fill__interpolate=False))
    assert set(once.status[rows]) == {"none"}
    assert set(once.flags[rows]) == {"outside_corridor"}
    twice = fbpick.pick(gather, wong())
    assert set(twice.status) == {"good"}
    assert np.abs(twice.time_ms - TRUE_MS).max() < PERIOD_MS / 4


def test_a_majority_of_false_picks_at_the_shot_instant_does_not_flatten_the_corridor():
    gather = gather_of(traces_of(noise=0.16))
    first = fbpick.pick(gather, wong(corridor__shape="none", corridor__ceiling_m_s="none"))
    assert np.mean(first.time_ms < 100) > 0.5
    for config in (wong(), wong(corridor__ceiling_m_s="none")):
        assert np.mean(np.abs(fbpick.pick(gather, config).time_ms - TRUE_MS) < 10) > 0.9


def test_a_negative_t0_squared_is_fitted():
    time_ms = np.sqrt(np.where(OFFSET_M > 90, OFFSET_M**2 / 9 - 900, np.nan))
    settings = Settings(wong(pick__period_ms=PERIOD_MS))
    fit = hyperbolas(Batch.of(gather_of(traces_of())), time_ms, np.full(137, 20.0), settings)[0]
    assert fit == pytest.approx([-900, 1 / 9], rel=0.1)


def test_clean_picks_are_within_an_eighth_of_a_period():
    picks = fbpick.pick(gather_of(traces_of(noise=0.06)), wong())
    assert np.mean(np.abs(picks.time_ms - TRUE_MS) <= PERIOD_MS / 8) > 0.95


@pytest.mark.parametrize("delay_ms", [0, -200])
def test_an_arrival_inside_the_first_window_is_found(delay_ms):
    traces = traces_of(np.full(137, 9.0), time_ms=TIME_MS + delay_ms)
    near = fbpick.Gather(traces, 2.0, offset=np.linspace(5, 15, 137), delay_ms=delay_ms)
    assert np.abs(fbpick.pick(near, wong()).time_ms - 9).mean() <= PERIOD_MS / 8


def test_noise_in_the_first_window_is_not_picked_at_far_offsets():
    gather, is_far = gather_of(traces_of(noise=0.16)), OFFSET_M > 200
    unbounded = fbpick.pick(gather, wong(corridor__shape="none", corridor__ceiling_m_s="none"))
    assert np.mean(unbounded.time_ms[is_far] < 20) > 0.3
    assert not (fbpick.pick(gather, wong(corridor__shape="none")).time_ms[is_far] < 19).any()


def test_clear_picks_faster_than_the_ceiling_do_not_steer_the_corridor():
    traces = traces_of()
    traces[OFFSET_M > 1000] += 0.5 * wavelet(TIME_MS - 50, 60)
    picks = fbpick.pick(gather_of(traces), wong())
    assert np.mean(np.abs(picks.time_ms - TRUE_MS) < 10) > 0.95
    unbounded = fbpick.pick(gather_of(traces), wong(corridor__ceiling_m_s="none"))
    assert np.mean(np.abs(unbounded.time_ms - TRUE_MS) < 10) < 0.5


def test_neither_the_start_nor_a_mute_edge_is_an_onset():
    traces = traces_of(noise=0.06) + 3
    traces[60:, :100] = 0
    picks = fbpick.pick(gather_of(traces), wong())
    assert np.mean(np.abs(picks.time_ms - TRUE_MS) < 6) > 0.97
    assert all("muted" in flags for flags in picks.flags[60:])


def test_picks_under_the_cutoff_are_dropped_and_their_gaps_interpolated():
    traces = traces_of()
    traces[[30, 31]] = np.sin(TIME_MS * 0.314)
    picks = fbpick.pick(gather_of(traces), wong())
    assert picks.status[29:33].tolist() == ["good", "interpolated", "interpolated", "good"]
    assert "low_snr" in picks.flags[30]
    assert picks.time_ms[30:32] == pytest.approx(TRUE_MS[30:32], abs=3)
    assert fbpick.pick(gather_of(traces), wong(fill__interpolate=False)).status[30] == "none"


def test_the_extrema_check_catches_a_pick_far_from_its_lobes():
    traces = traces_of()
    traces[50] = wavelet(TIME_MS - TRUE_MS[50], 12) + traces_of(TRUE_MS + 1e6)[50]
    picks = fbpick.pick(
        gather_of(traces), wong(quality__good_snr_db=150, pick__period_ms=PERIOD_MS)
    )
    is_inconsistent = np.array(["inconsistent" in flags for flags in picks.flags])
    assert is_inconsistent[50]
    assert is_inconsistent.mean() < 0.3


def test_smoothing_cuts_scatter_and_is_marked_as_not_measured():
    jittered = TRUE_MS + np.random.default_rng(2).normal(0, 3, 137)
    gather = gather_of(traces_of(jittered))
    plain, smooth = (fbpick.pick(gather, wong(fill__smooth=which)) for which in ("none", "all"))
    assert np.std(smooth.time_ms - TRUE_MS) < 0.7 * np.std(plain.time_ms - TRUE_MS)
    assert set(smooth.status[smooth.time_ms != plain.time_ms]) == {"interpolated"}
