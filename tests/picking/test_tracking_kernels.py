"""The kernels that track the corridor, against NumPy statements of what they compute."""

import numpy as np
import pytest

from fbpick.picking.corridor.tracking import weak_search
from fbpick.picking.corridor.tracking.bin_lookup import best_near, mean_after
from fbpick.picking.corridor.tracking.onset_score import score_bins
from fbpick.picking.corridor.tracking.trace_selection import select_traces
from fbpick.picking.corridor.tracking.traveltime_fit import fit_traveltimes
from fbpick.picking.parameters import PARAMETERS
from tests.support import as_tiles


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_bins_around_a_path(random):
    values, at = random.normal(size=(30, 16)).astype(np.float32), random.integers(-6, 22, 30)
    around = np.take_along_axis(values, (at[:, None] + np.arange(-2, 3)).clip(0, 15), axis=1)
    out = np.empty(30, np.float32)
    best_near(values, at, 2, out)
    np.testing.assert_array_equal(out, around.max(axis=1, initial=0))
    mean_after(values, at, 1, 3, out)
    np.testing.assert_allclose(out, around[:, 3:].mean(axis=1), atol=1e-6)


def test_onset_scores(random):
    traces = random.normal(size=(16, 192)) * np.where(np.arange(192) > 90, 9, 1)
    traces[:, 150:] *= 8
    tiles, spans, _ = as_tiles(traces)
    out, period = np.empty((2, 16, 64), np.float32), 4.0
    spans, places = spans[:, [0, 1, 2, 0]].copy() / 3, np.arange(16)[None]
    rule = PARAMETERS.onset_score
    score_bins(tiles, spans, 3, period, True, rule, places, out[0], out[1])

    after, before, opening, gap = (
        int(periods * period + 0.5)
        for periods in (
            rule.after,
            rule.before,
            rule.opening,
            rule.earlier_gap,
        )
    )
    energy, padding = (
        np.sum(traces[0].reshape(64, 3) ** 2, axis=1),
        rule.padding * period,
    )
    noise, floor = energy[:opening].mean(), rule.noise_floor * energy.mean()
    quietest = energy[: 64 // opening * opening].reshape(-1, opening)[1:].mean(axis=1).min()
    strength, score = np.zeros(64), np.zeros(64)
    for at in range(64):
        recent = np.append([noise] * before, energy[:at])[-before:].mean()
        weights = np.exp(np.arange(-at, 1) / (rule.noise_memory * period))
        weights[0] *= padding
        past = max(recent, np.average([noise, *energy[:at]], weights=weights))
        if at < opening:
            past = max(past, rule.usual_over_quietest * quietest)
        ratio = (energy[at : at + after].sum() / after + floor) / (past + floor)
        excess = max(np.log(ratio) - rule.chance, 0)
        strength[at] = excess * rule.saturation / (excess + rule.saturation)
        gone = strength[: max(at - gap + 1, 0)]
        fading = np.exp(-np.arange(len(gone))[::-1] / (rule.earlier_memory * period))
        earlier = np.max((gone - rule.clear_onset) * fading, initial=0)
        persistence = max(np.log((recent + floor) / (noise + floor)), 0)
        score[at] = strength[at] - min(
            rule.earlier_weight * earlier + rule.summed_weight * gone.sum() / period,
            rule.persistence_weight * persistence + rule.least_penalty,
        )
    np.testing.assert_allclose(out[1, 0], energy, rtol=1e-5)
    np.testing.assert_allclose(out[0, 0], score, atol=0.01)
    assert np.sum(np.argmax(out[0], axis=1) == 30) >= 15
    assert np.argmax(out[0].mean(axis=0)) == 30  # not 50, where the energy rises as steeply


def fitted(offset, time):
    out = np.empty(len(time))
    bounds = np.array([0, len(time)])
    fit_traveltimes(offset, time, np.ones(len(time)), bounds, PARAMETERS.traveltime_fit, out)
    return out


def test_the_curve_is_least_squares_with_a_cost_for_bends_where_misfits_are_small(random):
    offset, knots = np.linspace(0, 1, 200), (np.arange(9) / 8) ** 2
    basis = np.column_stack([np.ones(200), np.minimum(offset[:, None], knots[1:])])
    time = basis @ np.full(9, 9.0) + random.normal(0, 0.01, 200)
    rule = PARAMETERS.traveltime_fit
    cost = rule.bend_cost * rule.rounding * knots**2 * (knots < 1)
    terms = np.linalg.solve(basis.T @ basis, basis.T @ time - cost)
    np.testing.assert_allclose(fitted(offset, time), basis @ terms, atol=1e-4)


def test_the_curve_stays_concave_past_a_stretch_of_late_picks():
    offset = np.linspace(0, 900, 60)
    time = np.minimum(offset / 20, 8 + offset / 70)
    found = fitted(offset, time + 6 * ((offset > 500) & (offset < 700)))
    assert np.abs(found - time).max() < 0.6
    assert np.diff(found, 2).max() < 1e-9


def test_selected_traces_cover_the_offsets_in_order(random):
    offset, is_usable = random.uniform(0, 3000, 2000), np.arange(2000) % 7 > 0
    chosen, counts, sides = np.empty(2000, np.int64), np.empty(1, np.int64), np.zeros(2001, bool)
    select_traces(
        offset, is_usable, np.array([0, 2000]), PARAMETERS.selection, chosen, counts, sides
    )
    chosen = chosen[: counts[0]]
    assert is_usable[chosen].all()
    np.testing.assert_allclose(offset[chosen], (np.arange(96) + 0.5) * 3000 / 96, atol=16)


def test_parallel_events(random):
    scores = random.normal(-0.1, 0.3, (40, 64)).astype(np.float32)
    latest, row = 30 + np.arange(40) // 2, np.arange(40)
    scores[row[20:], latest[20:] - 9] += 0.6
    scores[row, latest - 20] += 5 * (latest < 40)  # before the earliest bin
    out, weak = np.empty(40), PARAMETERS.weak
    reach = weak.half_window
    weak_search.find_parallel_events(
        scores, latest, np.full(40, 20.0), np.ones(40, "f4"), np.array([0, 40]), weak, out
    )

    bins = latest[:, None] - np.arange(weak_search._MOST_LAG)
    aligned = scores[row[:, None], bins].clip(0, weak.parallel_cap) * (bins >= 20)
    means = np.lib.stride_tricks.sliding_window_view(aligned, 2 * reach + 1, axis=0).mean(axis=2)
    means = np.pad(means, ((reach, reach), (0, 0)), "edge")
    expected = np.where(
        means.max(axis=1) > weak.parallel_score, latest - means.argmax(axis=1), np.nan
    )
    np.testing.assert_array_equal(out, expected)
    assert np.isnan(out[:10]).all()
    assert (out[28:] == latest[28:] - 9).all()
    weak_search.find_parallel_events(
        scores, latest, np.full(40, 20.0), np.full(40, 3, "f4"), np.array([0, 40]), weak, out
    )
    assert np.isnan(out).all()


def test_scores_between(random):
    scores, out = random.normal(size=(2, 6, 32)).astype(np.float32)
    scores[4:] = scores[4:].clip(max=0.2)
    after, before, at = random.uniform(0, 9, 6), random.uniform(15, 30, 6), np.arange(32)
    weak_search.scores_between(scores, after, before, np.array([0, 3, 6]), 0.3, 2, out)
    is_between = (at > after[:, None]) & (at < before[:, None])
    np.testing.assert_array_equal(out[:3], (scores * is_between)[:3])
    assert not out[3:].any()
