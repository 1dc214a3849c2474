"""The kernels of the default stages, against NumPy statements of what they compute."""

import itertools

import numba
import numpy as np
import pytest
from fbpick.kernels.line import Wavelet
from fbpick.kernels.scouts import choose_scouts

from fbpick.kernels import (
    align,
    cells,
    evidence,
    faint,
    hum,
    lanes,
    onset,
    path,
    rows,
    statics,
    trend,
)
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


@pytest.mark.parametrize("seed", range(6))
def test_a_path_over_many_states_gains_what_the_plain_recurrence_does(seed):
    random, states = np.random.default_rng(seed), np.arange(80)
    scores, cap = random.integers(-150, 150, (12, 80)).astype(np.float32) / 64, 9.0
    scale, shift = random.choice([1, 0.75, 1.25], 12), random.integers(-20, 20, 12)
    cost = random.integers(20, 300, 12) / 1024
    expected = np.floor(states[:, None] * scale + shift + 0.501).T
    jumps = np.minimum(np.abs(expected[:, :, None] - states) * cost[:, None, None], cap)
    totals = scores[0]
    for row in range(1, 12):
        totals = scores[row] + np.max(totals - jumps[row], axis=1)
    steps, found = np.column_stack([scale, shift, cost, [0] * 12, [79] * 12]), np.empty(12)
    path.best_paths(scores, steps, np.array([0, 12]), cap, found)
    found, every = found.astype(int), np.arange(12)
    assert (
        scores[every, found].sum() - jumps[every[1:], found[1:], found[:-1]].sum() == totals.max()
    )


def test_cells_around_a_path(random):
    values, at = random.normal(size=(30, 16)).astype(np.float32), random.integers(-6, 22, 30)
    around = np.take_along_axis(values, (at[:, None] + np.arange(-2, 3)).clip(0, 15), axis=1)
    out = np.empty(30, np.float32)
    cells.best_near(values, at, 2, out)
    np.testing.assert_array_equal(out, around.max(axis=1, initial=0))
    cells.mean_after(values, at, 1, 3, out)
    np.testing.assert_allclose(out, around[:, 3:].mean(axis=1), atol=1e-6)


def test_cell_scores(random):
    traces = random.normal(size=(16, 192)) * np.where(np.arange(192) > 90, 9, 1)
    traces[:, 150:] *= 8
    tiles, spans, _ = as_tiles(traces)
    out, period = np.empty((2, 16, 64), np.float32), 4.0
    spans, places = spans[:, [0, 1, 2, 0]].copy() / 3, np.arange(16)[None]
    evidence.score_cells(tiles, spans, 3, period, True, places, out)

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
    quietest = energy[: 64 // opening * opening].reshape(-1, opening)[1:].mean(axis=1).min()
    strength, score = np.zeros(64), np.zeros(64)
    for cell in range(64):
        recent = np.append([noise] * before, energy[:cell])[-before:].mean()
        weights = np.exp(np.arange(-cell, 1) / (evidence._NOISE_MEMORY_PERIODS * period))
        weights[0] *= padding
        past = max(recent, np.average([noise, *energy[:cell]], weights=weights))
        if cell < opening:
            past = max(past, evidence._USUAL_OVER_QUIETEST * quietest)
        ratio = (energy[cell : cell + after].sum() / after + floor) / (past + floor)
        excess = max(np.log(ratio) - evidence._CHANCE_LOG_RATIO, 0)
        strength[cell] = excess * evidence._SATURATION / (excess + evidence._SATURATION)
        gone = strength[: max(cell - gap + 1, 0)]
        fading = np.exp(-np.arange(len(gone))[::-1] / (evidence._EARLIER_MEMORY_PERIODS * period))
        earlier = np.max((gone - evidence._CLEAR_ONSET) * fading, initial=0)
        loudness = max(np.log((recent + floor) / (noise + floor)), 0)
        score[cell] = strength[cell] - min(
            evidence._EARLIER_WEIGHT * earlier + evidence._SUMMED_WEIGHT * gone.sum() / period,
            evidence._LOUDNESS_WEIGHT * loudness + evidence._LEAST_VETO,
        )
    np.testing.assert_allclose(out[1, 0], energy, rtol=1e-5)
    np.testing.assert_allclose(out[0, 0], score, atol=0.01)
    assert np.sum(np.argmax(out[0], axis=1) == 30) >= 15
    assert np.argmax(out[0].mean(axis=0)) == 30  # not 50, where the energy rises as steeply


def fitted(offset, time):
    out = np.empty(len(time))
    trend.fit_trends(offset, time, np.ones(len(time)), np.array([0, len(time)]), out)
    return out


def test_the_trend_is_least_squares_with_a_cost_for_bends_where_misfits_are_small(random):
    offset, knots = np.linspace(0, 1, 200), (np.arange(9) / 8) ** 2
    basis = np.column_stack([np.ones(200), np.minimum(offset[:, None], knots[1:])])
    time = basis @ np.full(9, 9.0) + random.normal(0, 0.01, 200)
    cost = trend._BEND_COST * trend._ROUNDING_PERIODS * knots**2 * (knots < 1)
    terms = np.linalg.solve(basis.T @ basis, basis.T @ time - cost)
    np.testing.assert_allclose(fitted(offset, time), basis @ terms, atol=1e-4)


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


def test_twins(random):
    scores = random.normal(-0.1, 0.3, (40, 64)).astype(np.float32)
    latest, row = 30 + np.arange(40) // 2, np.arange(40)
    scores[row[20:], latest[20:] - 9] += 0.6
    scores[row, latest - 20] += 5 * (latest < 40)  # before the earliest cell
    out, reach = np.empty(40), faint._TWIN_REACH
    faint.find_twins(scores, latest, np.full(40, 20.0), np.ones(40, "f4"), np.array([0, 40]), out)

    cells = latest[:, None] - np.arange(faint._TWIN_CELLS)
    aligned = scores[row[:, None], cells].clip(0, faint._MOST_TWIN_SCORE) * (cells >= 20)
    means = np.lib.stride_tricks.sliding_window_view(aligned, 2 * reach + 1, axis=0).mean(axis=2)
    means = np.pad(means, ((reach, reach), (0, 0)), "edge")
    expected = np.where(
        means.max(axis=1) > faint._TWIN_SCORE, latest - means.argmax(axis=1), np.nan
    )
    np.testing.assert_array_equal(out, expected)
    assert np.isnan(out[:10]).all()
    assert (out[28:] == latest[28:] - 9).all()
    faint.find_twins(
        scores, latest, np.full(40, 20.0), np.full(40, 3, "f4"), np.array([0, 40]), out
    )
    assert np.isnan(out).all()


def test_scores_between(random):
    scores, out = random.normal(size=(2, 6, 32)).astype(np.float32)
    scores[4:] = scores[4:].clip(max=0.2)
    after, before, cell = random.uniform(0, 9, 6), random.uniform(15, 30, 6), np.arange(32)
    faint.scores_between(scores, after, before, np.array([0, 3, 6]), 0.3, 2, out)
    is_between = (cell > after[:, None]) & (cell < before[:, None])
    np.testing.assert_array_equal(out[:3], (scores * is_between)[:3])
    assert not out[3:].any()
