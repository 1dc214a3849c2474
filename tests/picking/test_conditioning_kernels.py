import numpy as np
import pytest
from scipy import signal

from fbpick.picking.conditioning import tile_filter
from fbpick.picking.conditioning.butterworth import band_pass, biquad, cuts_hz
from fbpick.picking.conditioning.hum import cancel_hum
from fbpick.picking.conditioning.live_spans import find_live_spans
from fbpick.picking.parameters import PARAMETERS
from fbpick.traces.batch import Samples
from tests.support import as_tiles, as_traces

TRACES = np.random.default_rng(1).normal(3, 2, (16, 203)).astype(np.float32)


def conditioned(traces, step=1, band=None, zero_phase=False, taper=0.0, despike=False, starts=0):
    length = (traces.shape[1] - np.max(starts)) // step
    tiles, spans, _ = as_tiles(np.zeros((16, length)))
    spans[:, 2] = 10
    spikes = PARAMETERS.damage.spike_over_neighbours, PARAMETERS.damage.spike_over_recent
    recipe = tile_filter.Recipe(
        step, despike, *spikes, 0, True, *band_pass(band, 2.0, zero_phase), taper
    )
    health = np.empty((1, tile_filter.HEALTH_MEASURES, 16), np.float32)
    live = np.tile([0, traces.shape[1]], (16, 1))
    rows, starts = np.arange(16)[None], np.zeros((1, 16), np.int64) + starts
    tile_filter.condition_tiles(
        Samples.of(traces).raw, rows, starts, live, spans, recipe, tiles, health
    )
    return as_traces(tiles, 16), health[0]


def normalised(traces):
    return (traces - traces.mean(axis=1, keepdims=True)) / np.ptp(traces, axis=1, keepdims=True)


@pytest.mark.parametrize("step", [1, 3])
def test_windows_are_cut_averaged_and_normalised(step):
    starts, length = np.arange(16) * 2, (203 - 30) // step
    cut = np.array([row[at : at + length * step] for row, at in zip(TRACES, starts, strict=True)])
    expected = normalised(cut.reshape(16, length, step).mean(axis=2))
    np.testing.assert_allclose(conditioned(TRACES, step, starts=starts)[0], expected, atol=2e-6)


@pytest.mark.parametrize("zero_phase", [False, True])
def test_band_pass_equals_scipy(zero_phase):
    low_cut = signal.butter(2, 30, "highpass", fs=500, output="sos")
    high_cut = signal.butter(2, 150, fs=500, output="sos")
    forward = signal.sosfilt(np.vstack([low_cut, high_cut]), normalised(TRACES))
    backward = np.vstack([low_cut, high_cut]) if zero_phase else high_cut
    expected = signal.sosfilt(backward, forward[:, ::-1])[:, ::-1]
    found = conditioned(TRACES, band=cuts_hz((20, 40, 100, 200)), zero_phase=zero_phase)[0]
    np.testing.assert_allclose(found, expected, atol=5e-6)


def test_a_corner_above_nyquist_is_left_out():
    forward, backward = band_pass((30, 150), 4.0, False)
    np.testing.assert_allclose(forward, [biquad(0.12, True), [1, 0, 0, 0, 0]], rtol=1e-6)
    assert backward.tolist() == [[1, 0, 0, 0, 0]] * 2


def test_time_weight_is_the_taper_over_the_time_since_the_shot():
    time = np.arange(203) - 10.0
    after_shot = np.minimum(time / 15, 1)[11:] / time[11:]
    weight = 15 * np.concatenate([np.full(11, after_shot[0]), after_shot])
    np.testing.assert_allclose(
        conditioned(TRACES, taper=15.0)[0], normalised(TRACES) * weight, atol=2e-6
    )


def test_faults_are_counted_and_spikes_removed():
    clean = np.tile(np.sin(np.arange(203) * 0.3), (16, 1)).astype(np.float32)
    traces = clean.copy()
    traces[1, 50], traces[2, 7:9], traces[3], traces[4] = 90, np.nan, 5, clean[4].clip(-0.5, 0.5)
    found, health = conditioned(traces, despike=True)
    assert np.flatnonzero(health[tile_filter.SPIKES]).tolist() == [1]
    assert health[tile_filter.NON_FINITE].tolist() == [0, 0, 2] + [0] * 13
    assert np.flatnonzero(health[tile_filter.GAIN] == 0).tolist() == [3]
    assert np.flatnonzero(health[tile_filter.FLAT_TOPS] >= 3).tolist() == [4]
    np.testing.assert_allclose(found[1], found[0], atol=0.03)


def test_live_spans_leave_out_mutes_and_padding_but_not_a_noise_free_lead():
    traces = np.random.default_rng(0).normal(size=(5, 200))
    traces[1, :40], traces[2, 150:], traces[3] = 0, 0, 0
    traces[4] = np.where(
        np.arange(200) >= 40, np.exp(-np.arange(200) / 9) * np.cos(np.arange(200)), 0
    )
    live = np.empty((5, 2), np.int64)
    find_live_spans(
        Samples.of(traces).raw, 16, PARAMETERS.damage.mute_noise_range, np.zeros(len(live)), live
    )
    assert live.tolist() == [[0, 200], [40, 200], [0, 150], [0, 0], [0, 200]]


def test_zeros_that_end_at_the_shot_are_a_mute_however_loud_the_trace():
    traces = np.tile(np.exp(-np.arange(200) / 9) * np.cos(np.arange(200)), (3, 1))
    traces[:, :40], shots, live = 0, np.array([40.0, 38, 30]), np.empty((3, 2), np.int64)
    find_live_spans(Samples.of(traces).raw, 16, PARAMETERS.damage.mute_noise_range, shots, live)
    assert live[:, 0].tolist() == [40, 40, 0]


def test_hum_is_a_least_squares_sinusoid():
    random, hum = np.random.default_rng(0), PARAMETERS.hum
    phase = np.arange(120) * 2 * np.pi / 11.3
    waves = np.column_stack([np.cos(phase), np.sin(phase)])
    traces = random.normal(size=(16, 120))
    traces[:8] += 9 * np.cos(phase + random.uniform(0, 7, (8, 1)))
    tiles, spans, _ = as_tiles(traces)
    spans[:, 1], found = 50, np.empty((1, 16), np.float32)
    quiet, shortest = spans[:, :2].copy(), hum.fewest_cycles * 11.3
    cancel_hum(tiles, quiet, waves.astype(np.float32), shortest, hum.explained, found)
    traces[:8] -= (waves @ np.linalg.lstsq(waves[:50], traces[:8, :50].T)[0]).T
    assert found[0].tolist() == [1] * 8 + [0] * 8
    np.testing.assert_allclose(as_traces(tiles, 16), traces, atol=1e-3)
