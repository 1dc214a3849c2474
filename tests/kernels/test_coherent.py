"""The kernels of the default stages, against NumPy statements of what they compute."""

import itertools

import numba
import numpy as np
import pytest
from scipy.optimize import nnls

from fbpick.kernels import align, evidence, hum, lanes, onset, path, rows, statics, trend
from fbpick.kernels.line import Wavelet
from fbpick.kernels.scouts import choose_scouts
from tests.support import as_tiles, as_traces


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_logarithm(random):
    @numba.njit
    def logarithms(values):
        for row in range(len(values)):
            lanes.store(values, row, 0, rows.logarithm(lanes.load(values, row, 0)))
        return values

    values = np.exp(random.uniform(-60, 60, (50, 16))).astype(np.float32)
    np.testing.assert_allclose(logarithms(values.copy()), np.log(values), atol=1e-5)


def test_resample_is_exact_for_a_cubic():
    def cubic(x):
        return (x - 9) * (x - 20) * (x - 40) / 1e3

    out = np.empty((1, 32), np.float32)
    numba.njit(rows.resample)(cubic(np.arange(64, dtype=np.float32))[None], 0, 7.3, -2.0, out, 0)
    np.testing.assert_allclose(out[0], -2 * cubic(7.3 + np.arange(32)), atol=1e-4)


def test_mix(random):
    values, weights = random.normal(size=(9, 32)).astype(np.float32), random.uniform(0, 1, 9)
    reach = 5 + (1 - 5) * np.maximum(weights[1:], weights[:-1])
    depth = np.append(0, np.cumsum(np.log(reach / (reach + 1))))
    shares = np.exp(-np.abs(depth - depth[:, None])) * weights
    out = np.empty_like(values)
    numba.njit(rows.mix)(values, weights, 1.0, 5.0, out)
    np.testing.assert_allclose(out, shares @ values / shares.sum(axis=1)[:, None], atol=1e-5)


def test_correlate(random):
    trace, pilot = random.normal(size=(2, 1, 96)).astype(np.float32)
    out = np.empty((1, 32), np.float32)
    numba.njit(align.correlate)(trace, 0, 5, pilot, 0, 21, out)
    cuts, pilot = np.lib.stride_tricks.sliding_window_view(trace[0, 5:], 21)[:32], pilot[0, :21]
    expected = cuts @ pilot / np.linalg.norm(cuts, axis=1) / np.linalg.norm(pilot)
    np.testing.assert_allclose(out[0], expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_best_path_beats_every_other(seed):
    random = np.random.default_rng(seed)
    scores, cap = random.integers(-150, 150, (4, 16)).astype(np.float32) / 64, 1.25
    steps = np.column_stack(
        [
            random.choice([1, 0.7], 4),
            random.integers(-3, 4, 4),
            random.integers(50, 600, 4) / 1024,
            [2] * 4,
            [13] * 4,
        ]
    )
    paths = np.array(list(itertools.product(range(2, 14), repeat=4)))
    expected = np.floor(paths * steps[:, path.SCALE] + steps[:, path.SHIFT] + 0.501)
    jumps = np.minimum(np.abs(expected[:, 1:] - paths[:, :-1]) * steps[1:, path.COST], cap)
    best = paths[np.argmax(scores[np.arange(4), paths].sum(axis=1) - jumps.sum(axis=1))]
    found = np.empty(4)
    path.best_paths(scores, steps, np.array([0, 4]), cap, found)
    assert found.tolist() == best.tolist()


def test_cell_scores(random):
    traces = random.normal(size=(16, 192)) * np.where(np.arange(192) > 90, 9, 1)
    traces[:, 150:] *= 8
    tiles, spans, _ = as_tiles(traces)
    out, period = np.empty((2, 16, 64), np.float32), 4.0
    evidence.score_cells(tiles, spans[:, [0, 1, 2, 0]].copy() / 3, 3, period, True, out)

    after, before, opening, gap = (
        int(periods * period + 0.5)
        for periods in (
            evidence._AFTER_PERIODS,
            evidence._BEFORE_PERIODS,
            evidence._OPENING_PERIODS,
            evidence._EARLIER_GAP_PERIODS,
        )
    )
    energy, padding = (
        np.sum(traces[0].reshape(64, 3) ** 2, axis=1),
        evidence._PADDING_PERIODS * period,
    )
    noise, floor = energy[:opening].mean(), evidence._STABILISER * energy.mean()
    strength, score = np.zeros(64), np.zeros(64)
    for cell in range(64):
        recent = np.append([noise] * before, energy[:cell])[-before:].mean()
        past = max(recent, (energy[:cell].sum() + noise * padding) / (cell + padding))
        if cell < opening:
            quietest = energy.reshape(-1, opening)[1:].mean(axis=1).min()
            past = max(past, evidence._USUAL_OVER_QUIETEST * quietest)
        ratio = (energy[cell : cell + after].sum() / after + floor) / (past + floor)
        excess = max(np.log(ratio) - evidence._CHANCE_LOG_RATIO, 0)
        strength[cell] = excess * evidence._SATURATION / (excess + evidence._SATURATION)
        gone = strength[: max(cell - gap + 1, 0)]
        fading = np.exp(-np.arange(len(gone))[::-1] / (evidence._EARLIER_MEMORY_PERIODS * period))
        earlier = np.max((gone - evidence._CLEAR_ONSET) * fading, initial=0)
        score[cell] = strength[cell] - evidence._EARLIER_WEIGHT * earlier
        score[cell] -= evidence._SUMMED_WEIGHT * gone.sum() / period
    np.testing.assert_allclose(out[1, 0], energy, rtol=1e-5)
    np.testing.assert_allclose(out[0, 0], score, atol=0.01)
    assert np.abs(np.argmax(out[0], axis=1) - 30).max() <= 2


def fitted(offset, time):
    out = np.empty(len(time))
    trend.fit_trends(offset, time, np.ones(len(time)), np.array([0, len(time)]), out)
    return out


def test_the_trend_is_nonnegative_least_squares_where_misfits_are_small(random):
    offset = np.linspace(0, 1, 60)
    basis = np.column_stack([np.ones(60), np.minimum(offset[:, None], (np.arange(1, 9) / 8) ** 2)])
    time = basis @ np.full(9, 3.0) + random.normal(0, 0.01, 60)
    np.testing.assert_allclose(fitted(offset, time), basis @ nnls(basis, time)[0], atol=1e-3)


def test_the_trend_stays_concave_past_a_stretch_of_late_picks():
    offset = np.linspace(0, 900, 60)
    time = np.minimum(offset / 20, 8 + offset / 70)
    found = fitted(offset, time + 6 * ((offset > 500) & (offset < 700)))
    assert np.abs(found - time).max() < 0.6
    assert np.diff(found, 2).max() < 1e-9


def test_scouts_cover_the_offsets_in_order(random):
    offset, is_usable = random.uniform(0, 3000, 2000), np.arange(2000) % 7 > 0
    scouts, counts, sides = np.empty(2000, np.int64), np.empty(1, np.int64), np.zeros(2001, bool)
    choose_scouts(offset, is_usable, np.array([0, 2000]), scouts, counts, sides)
    scouts = scouts[: counts[0]]
    assert is_usable[scouts].all()
    np.testing.assert_allclose(offset[scouts], (np.arange(96) + 0.5) * 3000 / 96, atol=16)


def test_hum_is_a_least_squares_sinusoid(random):
    phase = np.arange(120) * 2 * np.pi / 11.3
    waves = np.column_stack([np.cos(phase), np.sin(phase)])
    traces = random.normal(size=(16, 120))
    traces[:8] += 9 * np.cos(phase + random.uniform(0, 7, (8, 1)))
    tiles, spans, _ = as_tiles(traces)
    spans[:, 1], found = 50, np.empty((1, 16), np.float32)
    hum.cancel_hum(tiles, spans[:, :2].copy(), waves.astype(np.float32), 11.3, found)
    traces[:8] -= (waves @ np.linalg.lstsq(waves[:50], traces[:8, :50].T)[0]).T
    assert found[0].tolist() == [1] * 8 + [0] * 8
    np.testing.assert_allclose(as_traces(tiles, 16), traces, atol=1e-3)


def test_the_onset_extends_the_first_lobes_rise():
    ramp = 0.3 + np.clip((np.arange(32, dtype=np.float32) - 12.4) / 3, 0, 1)
    place, rise = numba.njit(onset._arrival)(-ramp[None], 0, 12.0, Wavelet(16.0, -1.0, 0.0))
    levels = 0.3 + np.array([onset._LOW_SHARE + onset._VISIBLE_SIZE, onset._HIGH_SHARE])
    low, high = np.interp(levels, ramp[12:17], np.arange(12, 17))
    assert (place, rise) == pytest.approx((low - onset._EXTRAPOLATION * (high - low), 1), abs=1e-4)


def test_shrinking_moves_a_poor_pick_and_spares_a_clear_one(random):
    time = 0.01 * np.arange(40) + random.normal(0, 0.03, 40)
    variance, misfit = np.full(40, 1e-6), np.empty(40)
    time[20], variance[20] = 0.7, 0.1
    before = time.copy()
    numba.njit(statics.shrink_to_neighbours)(time, variance, misfit)
    assert time[20] == pytest.approx(0.2, abs=0.04)
    np.testing.assert_allclose(np.delete(time, 20), np.delete(before, 20), atol=1e-3)


def test_scores_between(random):
    scores, out = random.normal(size=(2, 6, 32)).astype(np.float32)
    scores[4:] = scores[4:].clip(max=0.2)
    after, before, cell = (
        random.uniform(0, 9, (6, 1)),
        random.uniform(15, 30, (6, 1)),
        np.arange(32),
    )
    evidence.scores_between(
        scores, after[:, 0].copy(), before[:, 0].copy(), np.array([0, 3, 6]), 0.3, 2, out
    )
    np.testing.assert_array_equal(out[:3], (scores * (cell > after) * (cell < before))[:3])
    assert not out[3:].any()
