"""The kernels of the coherent method, against NumPy statements of what they compute."""

import numba
import numpy as np
import pytest

from fbpick.picking.parameters import PARAMETERS
from fbpick.picking.timing.coherent.earlier_event import measure_earlier_events
from fbpick.picking.timing.coherent.line import Line, Wavelet
from fbpick.picking.timing.coherent.onset import _arrival
from fbpick.picking.timing.coherent.shrinkage import shrink_to_neighbours


def test_the_onset_extends_the_first_lobes_rise():
    ramp = 0.3 + np.clip((np.arange(32, dtype=np.float32) - 12.4) / 3, 0, 1)
    onset = PARAMETERS.onset
    place, rise = numba.njit(_arrival)(-ramp[None], 0, 12.0, Wavelet(16.0, -1.0, 0.0, 0.0), onset)
    visible = min(onset.low_share + onset.visible, onset.low_limit * onset.high_share)
    levels = 0.3 + np.array([visible, onset.high_share])
    low, high = np.interp(levels, ramp[12:17], np.arange(12, 17))
    assert (place, rise) == pytest.approx((low - onset.extrapolation * (high - low), 1), abs=1e-4)


def test_shrinking_moves_a_poor_pick_and_spares_a_clear_one():
    random = np.random.default_rng(0)
    time = 0.01 * np.arange(40) + random.normal(0, 0.03, 40)
    variance, misfit = np.full(40, 1e-6), np.empty(40)
    time[20], variance[20] = 0.7, 0.1
    before = time.copy()
    numba.njit(shrink_to_neighbours)(time, variance, PARAMETERS.shrinkage, misfit)
    assert time[20] == pytest.approx(0.2, abs=0.04)
    np.testing.assert_allclose(np.delete(time, 20), np.delete(before, 20), atol=1e-3)


@pytest.mark.parametrize("lead", [0, 8])
def test_earlier_events_are_the_energy_of_a_stack_beyond_its_noise(lead):
    random, rule, count, period = np.random.default_rng(0), PARAMETERS.earlier, 24, 16
    traces = random.normal(size=(count, 256)).astype(np.float32)
    arrival, noise = random.integers(100, 140, count), random.uniform(0.01, 0.5, count)
    gain, weight = random.uniform(0.5, 1.5, (2, count))
    noise[0], unused, out = 2 * rule.size, np.zeros(count), np.zeros(count)
    line = Line(traces, *[unused] * 4, arrival.astype(float), gain, noise, unused, weight)
    wavelet = Wavelet(float(period), 1.0, float(lead), 0.0)
    measure = numba.njit(measure_earlier_events)
    measure(line, wavelet, rule, out)

    trace, at = np.arange(count), arrival[:, None] - lead + np.arange(-56, -8)
    shares = (rule.stack / (rule.stack + 1)) ** np.abs(trace[:, None] - trace) * weight
    stacks = shares @ (traces[trace[:, None], at] * gain[:, None]) / shares.sum(axis=1)[:, None]
    windows = np.lib.stride_tricks.sliding_window_view(stacks**2, period, axis=1)[:, ::8]
    chance = rule.chance * noise / min(4 * rule.stack + 2, count)
    expected = np.minimum(windows.mean(axis=2).max(axis=1) - chance, noise)
    np.testing.assert_allclose(out, expected, atol=1e-5)

    out[:], noise[:] = 0, rule.size / 2
    measure(line, wavelet, rule, out)
    assert not out.any()
