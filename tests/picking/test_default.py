"""The default stages, on gathers whose true times are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import fbpick
from fbpick.examples import synthetic
from fbpick.examples.synthetic import wavelet
from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch
from tests.support import picked, small_survey, write_segy

HZ, COUNT = 40.0, 96
PERIOD_MS = 1e3 / HZ
TIME_MS = np.arange(900.0)
PLACE_M = (np.arange(COUNT) - 30.4) * 15
OFFSET_M = np.abs(PLACE_M)
TRUE_MS = np.minimum(90 + OFFSET_M / 1.2, 170 + OFFSET_M / 3.0)


def record(true_ms=TRUE_MS, noise=0.03):
    """A first arrival with a coda, and a stronger, slower event behind it."""
    late_ms = TIME_MS - true_ms[:, None]
    traces = wavelet(late_ms, HZ) + 0.8 * wavelet(late_ms - 2.3 * PERIOD_MS, HZ)
    traces += 3 * wavelet(late_ms - 90 - OFFSET_M[:, None] / 4, HZ / 2)
    return traces + np.random.default_rng(0).normal(0, noise, traces.shape)


def pick(traces, offset=OFFSET_M, **settings):
    config = fbpick.load_config(None, {k.replace("__", "."): v for k, v in settings.items()})
    return fbpick.pick(fbpick.Gather(traces, 1.0, offset=offset), config)


def calibrated(traces):
    batch = Batch.of(fbpick.Gather(traces, 1.0, offset=OFFSET_M), 1.0)
    return calibrate(lambda: [batch], Settings(fbpick.load_config())).config


def share_within(picks, limit_ms, true_ms=TRUE_MS):
    return np.mean(np.abs(picks.time_ms - true_ms) <= limit_ms)


def flagged(picks, name):
    return [index for index, flags in enumerate(picks.flags) if name in flags.split("|")]


@pytest.mark.parametrize(
    "offset", [OFFSET_M, None, OFFSET_M[::-1], OFFSET_M * 1e4, np.full(COUNT, 80.0)]
)
def test_a_split_spread_is_followed_with_right_wrong_or_no_geometry(offset):
    picks = pick(record(), offset)
    assert share_within(picks, 1.5) > 0.97
    assert np.mean(picks.status == "good") > 0.9


def test_each_side_has_its_own_velocity():
    true_ms = 90 + OFFSET_M / np.where(PLACE_M < 0, 1.3, 2.6)
    assert share_within(pick(record(true_ms)), 1.5, true_ms) > 0.97


def test_topography_of_several_periods_is_followed():
    true_ms = TRUE_MS + 2.5 * PERIOD_MS * np.sin(PLACE_M / 170)
    assert share_within(pick(record(true_ms)), 1.5, true_ms) > 0.95


def test_trace_to_trace_statics_survive():
    static_ms = np.random.default_rng(1).normal(0, 2.5, COUNT)
    found_ms = pick(record(TRUE_MS + static_ms)).time_ms - TRUE_MS
    assert np.polyfit(static_ms, found_ms, 1)[0] > 0.9
    assert np.std(found_ms - static_ms) < 0.4


def test_a_weak_refraction_is_found_ahead_of_a_strong_event():
    late_ms = TIME_MS - TRUE_MS[:, None]
    traces = wavelet(late_ms, HZ) + 12 * wavelet(late_ms - 30 - OFFSET_M[:, None] / 5, HZ)
    traces += np.random.default_rng(0).normal(0, 0.35, traces.shape)
    assert share_within(pick(traces), 4) > 0.9
    assert share_within(pick(traces, pick__method="mer", corridor__shape="none"), 4) < 0.2


@pytest.mark.parametrize("sign", [1, -1])
def test_each_phase(sign):
    fine_ms = np.arange(0, 25, 0.001)
    first, second = (
        fine_ms[np.argmax(wavelet(fine_ms, HZ))],
        fine_ms[np.argmin(wavelet(fine_ms, HZ))],
    )
    peak, trough = (first, second)[::sign]
    for phase, after_ms in (("peak", peak), ("trough", trough), ("zero-crossing", PERIOD_MS / 2)):
        assert (
            share_within(pick(sign * record(), pick__phase=phase), 1.2, TRUE_MS + after_ms) > 0.97
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_vibroseis_picks_the_central_peak_and_not_a_side_lobe(sign):
    late_s = (TIME_MS - TRUE_MS[:, None]) / 1e3
    klauder = np.cos(2 * np.pi * HZ * late_s) * np.sinc(0.9 * HZ * late_s)
    traces = sign * klauder + np.random.default_rng(0).normal(0, 0.03, klauder.shape)
    picks = fbpick.pick(fbpick.Gather(traces, 1.0, offset=OFFSET_M), "vibroseis")
    assert share_within(picks, 1) > 0.97
    assert np.mean(picks.status == "good") > 0.9


def test_bad_channels_are_named_and_harm_no_other():
    traces = record()
    traces[10] *= -1
    traces[20] = np.random.default_rng(2).normal(0, 1, len(TIME_MS))
    traces[40] = traces[40].clip(-0.4, 0.4)
    traces[50, int(TRUE_MS[50]) - 30] += 40
    traces[60] += 100
    traces[70, :200] = 0
    hummers = [3, 45, 80, 81]
    traces[hummers] += 1.5 * np.sin(2 * np.pi * 0.05 * TIME_MS + np.arange(4)[:, None])
    picks = pick(traces)
    expected = {"reversed": [10], "noisy": [20], "clipped": [40], "spike": [50], "muted": [70]}
    for name, rows in (expected | {"dc_offset": [60], "hum": hummers}).items():
        assert flagged(picks, name) == rows, name
    assert picks.status[20] == "interpolated"
    assert share_within(picks, 2) > 0.98


def test_crosstalk_is_named_and_passed_over():
    traces = record() + 4 * wavelet(TIME_MS - 30, 2 * HZ)
    picks = pick(traces)
    assert share_within(picks, 2) > 0.95
    assert len(flagged(picks, "crosstalk")) == COUNT


GAINS = np.random.default_rng(4).lognormal(0, 0.5, (COUNT, 1)) * np.resize([1, 1, -1], (COUNT, 1))


@pytest.mark.parametrize("delay_ms", [0, -100])
@pytest.mark.parametrize("hz", [HZ, 3 * HZ])
def test_the_trigger_is_passed_over_where_arrivals_follow_close_behind(delay_ms, hz):
    true_ms = (TRUE_MS - 85) / 2
    traces = record(true_ms - delay_ms) + 3 * GAINS * wavelet(TIME_MS + delay_ms, hz)
    picks = fbpick.pick(fbpick.Gather(traces, 1.0, offset=OFFSET_M, delay_ms=delay_ms))
    assert share_within(picks, 2, true_ms) > 0.92
    assert len(flagged(picks, "crosstalk")) == COUNT


@pytest.mark.parametrize("at_ms", [200, 230, 260, 300])
def test_an_arrival_is_picked_through_a_pulse_that_crosses_it(at_ms):
    picks = pick(record() + 4 * GAINS * wavelet(TIME_MS - at_ms, HZ))
    assert share_within(picks, 2) > 0.95


def test_rumble_moves_no_pick_and_does_not_set_the_period():
    low_pass = signal.butter(4, 0.15 * HZ, fs=1e3, output="sos")
    rumble = signal.sosfilt(low_pass, np.random.default_rng(5).normal(size=(COUNT, 2000)))[:, -900:]
    traces = record() + 3 * rumble / rumble.std()
    assert share_within(pick(traces), 2) > 0.97
    assert 0.65 * PERIOD_MS < calibrated(traces).pick.period_ms < 1.2 * PERIOD_MS


def test_a_faint_arrival_is_not_left_for_its_stronger_repeat():
    late_ms, fading = TIME_MS - TRUE_MS[:, None], np.exp(-OFFSET_M[:, None] / 400)
    traces = fading * (wavelet(late_ms, HZ) + 2 * wavelet(late_ms - 4 * PERIOD_MS, HZ))
    traces += np.random.default_rng(0).normal(0, 0.045, traces.shape)
    assert share_within(pick(traces), 6) > 0.9


def test_one_shot_of_three_may_have_the_other_polarity(tmp_path):
    traces, words, true_ms = small_survey()
    traces[32:64] *= -1
    table = picked(write_segy(tmp_path / "line.sgy", traces, words))
    assert np.mean(np.abs(table["time_ms"] - true_ms) < 4) > 0.95


def test_a_flat_arrival_is_not_taken_for_crosstalk():
    traces = wavelet(TIME_MS - 300, HZ) + np.random.default_rng(0).normal(0, 0.03, (COUNT, 900))
    picks = pick(traces)
    assert share_within(picks, 1, 300) == 1
    assert not flagged(picks, "crosstalk")


def test_pure_noise_is_almost_never_good():
    assert np.mean(pick(np.random.default_rng(0).normal(size=(COUNT, 900))).status == "good") < 0.03


def test_bounds_are_obeyed():
    traces = record() + 2 * wavelet(TIME_MS - 10 - OFFSET_M[:, None] / 9, HZ)
    assert share_within(pick(traces), 2) < 0.1
    picks = pick(
        traces,
        corridor__max_velocity_m_s=4000,
        corridor__min_time_ms=85,
        corridor__max_offset_m=900,
    )
    assert flagged(picks, "excluded") == np.flatnonzero(OFFSET_M > 900).tolist()
    assert np.nanmin(picks.time_ms - np.maximum(85, OFFSET_M / 4)) >= -0.001
    assert np.mean(np.abs(picks.time_ms - TRUE_MS)[OFFSET_M <= 900] < 2) > 0.9
    assert np.nanmax(pick(record(), corridor__max_time_ms=300).time_ms) <= 300


@pytest.mark.parametrize("period_ms", [1e-6, 1e9])
def test_an_absurd_period_does_no_harm(period_ms):
    assert len(pick(record(), pick__period_ms=period_ms)) == COUNT


GATHER = next(synthetic.shots(synthetic.Design(lines=3, samples=450)))[0]
FACTORS = st.floats(-9, 9).map(lambda power: 10**power)


def assert_same_samples(gather):
    picks, usual = fbpick.pick(gather), fbpick.pick(GATHER)
    np.testing.assert_allclose(
        picks.time_ms / gather.dt_ms, usual.time_ms / GATHER.dt_ms, atol=0.02
    )


@given(FACTORS, st.sampled_from([1, -1]))
def test_amplitude_and_polarity_move_no_pick(factor, sign):
    assert_same_samples(replace(GATHER, traces=GATHER.traces * factor * sign))


# The gather's fastest wave stays under the ceiling over these ranges.
@given(st.floats(GATHER.dt_ms / 2, 20))
def test_stretching_time_moves_no_pick(dt_ms):
    assert_same_samples(replace(GATHER, dt_ms=dt_ms))


@given(st.floats(0.001, 2))
def test_stretching_distances_moves_no_pick(factor):
    assert_same_samples(
        replace(GATHER, **{n: getattr(GATHER, n) * factor for n in GEOMETRY_COLUMNS})
    )


def test_footsteps_before_the_shot_are_passed_over_but_a_late_trigger_is_not():
    traces = record()
    traces[28:34] += 2 * wavelet(TIME_MS - 15, HZ)
    picks = fbpick.pick(fbpick.Gather(traces, 1.0, offset=OFFSET_M, delay_ms=-90))
    # The network rounds off the sharp apex at the source.
    assert share_within(picks, 2, TRUE_MS - 90) > 0.97
    assert share_within(picks, PERIOD_MS / 6, TRUE_MS - 90) == 1
    picks = fbpick.pick(fbpick.Gather(record(), 1.0, offset=OFFSET_M, delay_ms=-160))
    assert share_within(picks, 2, TRUE_MS - 160) > 0.95


def test_the_clearest_trace_of_a_line_may_be_the_reversed_one():
    traces = record(noise=0.15)
    traces[59:62] = record(noise=0.001)[59:62]
    traces[60] *= -1
    picks = pick(traces)
    assert flagged(picks, "reversed") == [60]
    assert share_within(picks, 2) > 0.97


@pytest.mark.parametrize("count", [4, 20])
def test_a_cable_section_wired_backwards(count):
    traces = record()
    traces[50 : 50 + count] *= -1
    picks = pick(traces)
    assert flagged(picks, "reversed") == list(range(50, 50 + count))
    assert share_within(picks, 1.5) > 0.97


@pytest.mark.parametrize("ahead_ms", [0, 1, 30])
def test_a_mute_that_ends_at_or_before_the_onset(ahead_ms):
    traces = record(noise=0.05) * (TIME_MS - TRUE_MS[:, None] >= -ahead_ms)
    assert share_within(pick(traces), 2) > 0.97


def test_hum_on_every_trace_of_a_short_record():
    phases = np.random.default_rng(3).uniform(0, 7, (COUNT, 1))
    traces = wavelet(TIME_MS - TRUE_MS[:, None] / 4, HZ) + 0.4 * np.sin(
        0.1 * np.pi * TIME_MS + phases
    )
    picks = pick(traces[:, :280] + np.random.default_rng(0).normal(0, 0.02, (COUNT, 280)))
    assert len(flagged(picks, "hum")) > COUNT / 2
    assert share_within(picks, 3, TRUE_MS / 4) > 0.85


def test_a_brief_arrival_with_little_moveout_is_not_crosstalk():
    true_ms = 200 + OFFSET_M / 12
    traces = wavelet(TIME_MS - true_ms[:, None], 10) + np.random.default_rng(0).normal(
        0, 0.02, (COUNT, 900)
    )
    assert not flagged(pick(traces), "crosstalk")
