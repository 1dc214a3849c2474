"""The kernels that several stages share, against NumPy statements of what they compute."""

import itertools

import numba
import numpy as np
import pytest

from fbpick.kernels import simd, viterbi
from fbpick.kernels.correlation import correlate
from fbpick.kernels.tiles import logarithm
from fbpick.kernels.waveforms import resample, stack_neighbours


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_logarithm(random):
    @numba.njit
    def logarithms(values):
        for row in range(len(values)):
            simd.store(values, row, 0, logarithm(simd.load(values, row, 0)))
        return values

    values = np.exp(random.uniform(-60, 60, (50, 16))).astype(np.float32)
    np.testing.assert_allclose(logarithms(values.copy()), np.log(values), atol=1e-5)


def test_resample_is_exact_for_a_cubic():
    def cubic(x):
        return (x - 9) * (x - 20) * (x - 40) / 1e3

    out = np.empty((1, 32), np.float32)
    numba.njit(resample)(cubic(np.arange(64, dtype=np.float32))[None], 0, 7.3, -2.0, out, 0)
    np.testing.assert_allclose(out[0], -2 * cubic(7.3 + np.arange(32)), atol=1e-4)


def test_stack_neighbours(random):
    values, weights = random.normal(size=(9, 32)).astype(np.float32), random.uniform(0, 1, 9)
    reach = 5 + (1 - 5) * np.maximum(weights[1:], weights[:-1])
    depth = np.append(0, np.cumsum(np.log(reach / (reach + 1))))
    shares = np.exp(-np.abs(depth - depth[:, None])) * weights
    out = np.empty_like(values)
    numba.njit(stack_neighbours)(values, weights, 1.0, 5.0, out)
    np.testing.assert_allclose(out, shares @ values / shares.sum(axis=1)[:, None], atol=1e-5)


def test_correlate(random):
    trace, pilot = random.normal(size=(2, 1, 96)).astype(np.float32)
    out = np.empty((1, 32), np.float32)
    numba.njit(correlate)(trace, 0, 5, pilot, 0, 21, out)
    cuts, pilot = np.lib.stride_tricks.sliding_window_view(trace[0, 5:], 21)[:32], pilot[0, :21]
    expected = cuts @ pilot / np.linalg.norm(cuts, axis=1) / np.linalg.norm(pilot)
    np.testing.assert_allclose(out[0], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_path_beats_every_other(seed):
    random = np.random.default_rng(seed)
    scores, cap = random.integers(-150, 150, (4, 16)).astype(np.float32) / 64, 1.25
    steps = np.column_stack(
        [
            random.integers(-3, 4, 4),
            random.integers(50, 600, 4) / 1024,
            [2] * 4,
            [13] * 4,
        ]
    )
    paths = np.array(list(itertools.product(range(2, 14), repeat=4)))
    expected = np.floor(paths + steps[:, viterbi.SHIFT] + 0.501)
    jumps = np.minimum(np.abs(expected[:, 1:] - paths[:, :-1]) * steps[1:, viterbi.COST], cap)
    best = paths[np.argmax(scores[np.arange(4), paths].sum(axis=1) - jumps.sum(axis=1))]
    found = np.empty(4)
    viterbi.best_paths(scores, steps, np.array([0, 4]), cap, found)
    assert found.tolist() == best.tolist()


@pytest.mark.parametrize("seed", range(6))
def test_a_path_over_many_states_gains_what_the_plain_recurrence_does(seed):
    random, states = np.random.default_rng(seed), np.arange(80)
    scores, cap = random.integers(-150, 150, (12, 80)).astype(np.float32) / 64, 9.0
    shift = random.integers(-20, 20, 12)
    cost = random.integers(20, 300, 12) / 1024
    expected = np.floor(states[:, None] + shift + 0.501).T
    jumps = np.minimum(np.abs(expected[:, :, None] - states) * cost[:, None, None], cap)
    totals = scores[0]
    for row in range(1, 12):
        totals = scores[row] + np.max(totals - jumps[row], axis=1)
    steps, found = np.column_stack([shift, cost, [0] * 12, [79] * 12]), np.empty(12)
    viterbi.best_paths(scores, steps, np.array([0, 12]), cap, found)
    found, every = found.astype(int), np.arange(12)
    assert (
        scores[every, found].sum() - jumps[every[1:], found[1:], found[:-1]].sum() == totals.max()
    )
