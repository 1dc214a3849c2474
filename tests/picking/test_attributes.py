import functools

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.trigger import modified_energy_ratio
from scipy.signal import hilbert

from fbpick.picking.parameters import PARAMETERS
from fbpick.picking.quality.snr import measure_snr
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.extrema import find_lobes, largest_in_tile
from fbpick.picking.timing.single_trace import method_module
from tests.picking import formulas
from tests.support import as_tiles, as_traces

compiled = functools.cache(numba.njit(error_model="numpy"))


def arrivals(seed=0, count=19, samples=160):
    random = np.random.default_rng(seed)
    late = np.maximum(np.arange(samples) - random.integers(40, 100, (count, 1)), 0)
    traces = np.sin(late * 0.5) * np.exp(-late / 20) + random.normal(0, 0.03, (count, samples))
    return traces.astype(np.float32)


def attribute(method, traces, window, long_window=0, power=0):
    tiles, spans, limits = as_tiles(traces)
    out = np.empty_like(tiles)
    options = Options(window, long_window, power, **PARAMETERS.akram._asdict())
    module = method_module(method)
    picks = np.empty((len(tiles), 16), np.float32)
    module.pick(tiles, spans, limits, options, picks)
    for index, tile in enumerate(module.envelope(tiles) if method == "ier" else tiles):
        compiled(module.attribute)(tile, spans[index], limits[index], options, out[index])
    picked = np.take_along_axis(out, picks.astype(int)[:, None], axis=1)[:, 0]
    np.testing.assert_allclose(picked, out.max(axis=1), rtol=1e-5)
    return as_traces(out, len(traces)).astype(float)


@given(st.integers(0, 1000), st.integers(1, 200))
def test_mer_equals_the_formula(seed, window):
    traces = arrivals(seed, 3)
    expected = [formulas.mer(trace, window) for trace in traces]
    np.testing.assert_allclose(
        attribute("mer", traces, window) ** 3, expected, rtol=1e-4, atol=1e-12
    )


def test_mer_equals_obspy_once_sample_i_leaves_the_earlier_window():
    """ObsPy compares x[i : i + n] with x[i - n : i]; Wong's earlier window also holds x[i]."""
    trace, window = arrivals()[0].astype(float), 10
    inner = np.arange(window + 2, len(trace) - window - 2)
    ours = np.array([np.sum(trace[i - window : i + 1] ** 2) for i in inner])
    theirs = np.array([np.sum(trace[i - window - 1 : i] ** 2) for i in inner])
    found = (attribute("mer", trace[None], window)[0, inner] * ours / theirs) ** 3
    np.testing.assert_allclose(found, modified_energy_ratio(trace, window + 1)[inner], rtol=1e-4)


def test_a_quiet_window_survives_after_loud_samples():
    trace = arrivals()[0] * 1e-3
    trace[:5] = 1
    np.testing.assert_allclose(
        attribute("mer", trace[None], 10)[0] ** 3, formulas.mer(trace, 10), rtol=1e-3
    )


def test_largest_in_tile_is_argmax_within_limits():
    values = np.random.default_rng(0).random((16, 50))
    tiles, _, limits = as_tiles(values)
    limits[0, 0], limits[0, 1, :15], limits[0, 1, 15] = 10, 30, 9
    rows = np.empty((1, 16), np.float32)
    compiled(largest_in_tile)(tiles[0], limits[0], 0, rows)
    np.testing.assert_array_equal(rows[0], [*(10 + values[:15, 10:31].argmax(axis=1)), np.nan])


def test_snr_is_twenty_log_of_the_energy_ratio():
    traces, rows = arrivals(), np.arange(19.0) * 8
    out = np.empty(19)
    measure_snr(*as_tiles(traces)[:2], rows, 10, out)
    ratios = [formulas.energy_ratio(x, 10)[int(row)] for x, row in zip(traces, rows, strict=True)]
    np.testing.assert_allclose(out, 20 * np.log10(ratios), atol=1e-4)


def test_lobes_of_a_sine():
    trace = np.sin(2 * np.pi * np.maximum(np.arange(100) - 30.3, 0) / 20)
    out, ripple = np.empty((3, 1)), PARAMETERS.attribute.lobe_share
    find_lobes(as_tiles(trace[None])[0], np.array([30.0]), 20.0, ripple, out)
    peak, trough, crossing = out[:, 0]
    assert [peak, crossing, trough] == pytest.approx([35.3, 40.3, 45.3], abs=0.02)


@pytest.mark.parametrize("power", [0, 1, 3])
def test_er_and_its_weightings(power):
    traces = arrivals()
    expected = [formulas.energy_ratio(x, 12) * np.abs(x) ** power for x in traces]
    np.testing.assert_allclose(attribute("er", traces, 12, power=power), expected, rtol=1e-4)


def test_sta_lta():
    traces = arrivals()
    expected = [formulas.sta_lta_rise(x.astype(float), 8, 50) for x in traces]
    np.testing.assert_allclose(attribute("sta-lta", traces, 8, 50), expected, atol=1e-4)


def test_std():
    traces = arrivals()
    traces -= traces.mean(axis=1, keepdims=True)
    expected = [formulas.akram_pick(x.astype(float), 12) for x in traces]
    assert np.argmax(attribute("std", traces, 12), axis=1).tolist() == expected


def test_ier():
    traces = arrivals()
    envelopes = np.abs(hilbert(traces.astype(float), 256))[:, :160]
    expected = [[formulas.improved_ratio(a, i, 12) for i in range(12, 160)] for a in envelopes]
    np.testing.assert_allclose(attribute("ier", traces, 12)[:, 12:], expected, rtol=1e-3)


def test_aic():
    traces = arrivals()
    for trace, found in zip(traces.astype(float), attribute("aic", traces, 12), strict=True):
        x = trace[: np.argmax(np.abs(trace)) + 7]
        rises = [k for k in range(3, len(x) - 2) if x[k:].var() > x[:k].var()]
        expected = [len(x) * np.log(x.var()) - formulas.aic(x, k) for k in rises]
        np.testing.assert_allclose(found[rises], expected, atol=1e-3)
        assert np.argmax(found) == rises[np.argmax(expected)]
