"""The kernels of the coherent method, against NumPy statements of what they compute."""

import numba
import numpy as np
import pytest

from fbpick.picking.parameters import PARAMETERS
from fbpick.picking.timing.coherent.line import Wavelet
from fbpick.picking.timing.coherent.onset import _arrival
from fbpick.picking.timing.coherent.shrinkage import shrink_to_neighbours


def test_the_onset_extends_the_first_lobes_rise():
    ramp = 0.3 + np.clip((np.arange(32, dtype=np.float32) - 12.4) / 3, 0, 1)
    onset = PARAMETERS.onset
    place, rise = numba.njit(_arrival)(-ramp[None], 0, 12.0, Wavelet(16.0, -1.0, 0.0), onset)
    levels = 0.3 + np.array([onset.low_share + onset.visible, onset.high_share])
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
