"""The kernels of the coherent method, against NumPy statements of what they compute."""

import numba
import numpy as np
import pytest

from fbpick.examples.synthetic import wavelet
from fbpick.kernels.tiles import tiles_to_traces
from fbpick.kernels.waveforms import resample_rows
from fbpick.picking.parameters import PARAMETERS
from fbpick.picking.receiver_lines import equal_groups
from fbpick.picking.timing.coherent import matching
from fbpick.picking.timing.coherent.by_network import likeliest_bins
from fbpick.picking.timing.coherent.lobes import time_lobes
from fbpick.picking.timing.coherent.pilots import robust_stack, stack_pilots
from tests.support import as_tiles

PERIOD = 16.0
SAMPLES = np.arange(400.0)


@pytest.fixture
def random():
    return np.random.default_rng(0)


def arrivals(onsets):
    return wavelet(SAMPLES - onsets[:, None], 1e3 / PERIOD).astype(np.float32)


def test_tiles_become_traces_between_margins(random):
    traces = random.normal(size=(32, 21)).astype(np.float32)
    out = np.full((32, 31), np.nan, np.float32)
    tiles_to_traces(as_tiles(traces)[0], 5, out)
    np.testing.assert_array_equal(out, np.pad(traces, ((0, 0), (5, 5))))


def test_rows_are_resampled_exactly_where_they_are_cubic():
    starts = np.array([3.25, 10.0, 20.7])
    out = np.empty((3, 16), np.float32)
    resample_rows(np.tile((SAMPLES[:64] / 20) ** 3, (3, 1)).astype(np.float32), starts, out)
    np.testing.assert_allclose(out, ((starts[:, None] + np.arange(16)) / 20) ** 3, rtol=1e-4)


def test_the_likeliest_bin_has_the_most_probability_under_a_triangle(random):
    probability = random.random((20, 64)).astype(np.float32) ** 8
    low = random.uniform(-5, 30, 20)
    high = low + random.uniform(6, 40, 20)
    found = np.empty(20)
    likeliest_bins(probability, low, high, 4, found)
    summed = np.array([np.convolve(row, [1, 2, 3, 4, 3, 2, 1], "same") for row in probability])
    is_allowed = (np.arange(64) >= np.floor(low)[:, None]) & (
        np.arange(64) <= np.ceil(high)[:, None]
    )
    np.testing.assert_array_equal(found, np.argmax(summed * is_allowed, axis=1))


def test_the_robust_stack_is_a_mean_reweighted_by_cauchys_rule(random):
    frames = random.normal(size=(12, 32)).astype(np.float32)
    weights = random.dirichlet(np.ones(12))
    out = np.empty((1, 32), np.float32)
    numba.njit(robust_stack)(frames, weights, out, 0)
    mean = weights @ frames
    for _ in range(2):
        shares = weights[:, None] / (1 + ((frames - mean) / (weights @ np.abs(frames - mean))) ** 2)
        mean = np.sum(shares * frames, axis=0) / shares.sum(axis=0)
    np.testing.assert_allclose(out[0], mean, atol=1e-4)


def test_a_reversed_trace_puts_no_lobe_ahead_of_its_pilot(random):
    onsets = 200 + np.cumsum(random.normal(0, 0.5, 20))
    traces = arrivals(onsets) + random.normal(0, 0.003, (20, 400)).astype(np.float32)
    traces[7] *= -1
    pilots = np.empty((1, 128), np.float32)
    statics = np.empty(1)
    bounds = np.array([0, 20]), np.array([0, 1])
    stack_pilots(
        traces, np.full(20, 200.0), *bounds, PERIOD, 80.0, PARAMETERS.pilot, pilots, statics
    )
    onset = 80 + onsets[0] - 200
    pilot = pilots[0] / np.abs(pilots).max()
    assert np.abs(pilot[: int(onset) - 1]).max() < 0.005
    assert np.corrcoef(pilot, arrivals(np.array([onset]))[0, :128])[0, 1] > 0.99
    assert statics[0] == pytest.approx(np.mean(onsets - onsets[0]), abs=0.3)


def test_traces_are_matched_at_the_top_of_their_correlation(random):
    onsets = 200 + np.cumsum(random.normal(0, 0.7, 30))
    signs = np.where(np.arange(30) == 11, -1, 1)
    traces = (signs[:, None] * arrivals(onsets) + random.normal(0, 0.02, (30, 400))).astype("f4")
    pilot = arrivals(np.array([16.0]))[:, :64].copy()
    search = np.array([[200.0], [180.0], [220.0]]).repeat(30, axis=1)
    out = np.empty((matching.MATCH_ROWS, 30))
    lengths = (PERIOD, 16.0, 33, 48)
    rows = np.zeros(30, np.int64), np.array([0, 30])
    matching.match_lines(traces, search, pilot, *rows, lengths, PARAMETERS.match, out)
    np.testing.assert_allclose(out[matching.TIME], onsets, atol=0.2)
    for trace, start in enumerate(np.rint(out[matching.TIME]).astype(int) - 16):
        window = traces[trace, start : start + 33]
        cosine = window @ pilot[0, :33] / np.linalg.norm(window) / np.linalg.norm(pilot[0, :33])
        noise = np.sum(traces[trace, start - 33 : start] ** 2) / np.sum(window**2)
        assert out[[matching.CORRELATION, matching.NOISE], trace] == pytest.approx(
            [cosine, noise], abs=1e-4
        )
    assert (out[matching.MARGIN] > 2).all()


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_lobes_are_timed_on_clean_traces(random, sign):
    onsets = 200 + random.normal(0, 3, 10)
    out = np.empty((4, 10))
    traces = np.float32(sign) * arrivals(onsets)
    time_lobes(traces, onsets, np.full(10, sign), np.array([0, 10]), PERIOD, PARAMETERS.lobes, out)
    fine = np.arange(0, 24, 0.001)
    shape = wavelet(fine, 1e3 / PERIOD)
    lags = [fine[np.argmax(shape)], PERIOD / 2, fine[np.argmin(shape)]]
    np.testing.assert_allclose(out[:3] - onsets, np.repeat(lags, 10).reshape(3, 10), atol=0.15)
    np.testing.assert_allclose(out[3], shape.max() / shape[fine > PERIOD].max(), rtol=0.1)


def test_lines_are_cut_into_nearly_equal_groups():
    assert equal_groups(np.array([0, 3, 53, 92]), 20).tolist() == [0, 3, 19, 36, 53, 72, 92]
