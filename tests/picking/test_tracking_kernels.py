"""The kernels that track the corridor, against NumPy statements of what they compute."""

import numpy as np
import pytest

from fbpick.picking.corridor.tracking.bin_lookup import best_near, largest_between, mean_after
from fbpick.picking.corridor.tracking.dip_stack import DIP_RANGE, stack_dips
from fbpick.picking.corridor.tracking.energy_rise import measure_rises
from fbpick.picking.corridor.tracking.onset_score import score_onsets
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


def plain_rises(energy, period, side_lobe):
    rule, bins = PARAMETERS.rise, len(energy)
    after, before, opening = (
        int(periods * period + 0.5) for periods in (rule.after, rule.before, rule.opening)
    )
    quietest = energy[: bins // opening * opening].reshape(-1, opening)[1:].mean(axis=1).min()
    noise = min(
        energy[:opening].mean(),
        rule.opening_over_quietest * quietest,
        rule.opening_over_start * energy[: -(-opening // 2)].sum() / opening,
    )
    usual = min(rule.usual_over_quietest * quietest, rule.opening_over_quietest * noise)
    floor, (rise, persistence) = rule.noise_floor * energy.mean(), np.empty((2, bins))
    for at in range(bins):
        recent = np.append([noise] * before, energy[:at])[-before:].mean()
        weights = np.exp(np.arange(-at, 1) / (rule.noise_memory * period))
        weights[0] *= before
        past = max(
            recent,
            np.average([noise, *energy[:at]], weights=weights),
            usual * (at < opening),
            side_lobe**2 * energy[at : at + int(4 * period)].max(),
        )
        rise[at] = np.log((energy[at : at + after].sum() / after + floor) / (past + floor))
        persistence[at] = max(np.log((recent + floor) / (noise + floor)), 0)
    return rise, persistence


@pytest.mark.parametrize("side_lobe", [0.0, 0.2])
def test_energy_rises(random, side_lobe):
    traces = random.normal(size=(16, 192)) * np.where(np.arange(192) > 90, 9, 1)
    traces[:, 150:] *= 8
    traces[0, :60] *= 50  # a loud start is not taken for the noise level
    tiles, spans, _ = as_tiles(traces)
    spans, places = spans[:, [0, 1, 2, 0]].copy() / 3, random.permutation(16)
    out = np.empty((3, 16, 64), np.float32)
    measure_rises(tiles, spans, 3, 4.0, side_lobe, PARAMETERS.rise, places[None], out)
    for trace, place in zip(traces, places, strict=True):
        energy = np.sum(trace.reshape(64, 3) ** 2, axis=1)
        np.testing.assert_allclose(out[0, place], energy, rtol=1e-5)
        np.testing.assert_allclose(out[1:, place], plain_rises(energy, 4.0, side_lobe), atol=1e-3)


def plain_dip_stack(rises, base, unit):
    rule, (count, bins) = PARAMETERS.dip_stack, rises.shape
    rises, trace = rises.clip(-rule.floor, rule.cap), np.arange(count)
    weights = (rule.length / (rule.length + 1)) ** np.abs(trace[:, None] - trace)
    best = np.zeros(rises.shape)
    for dip in np.arange(3 * DIP_RANGE + 1) / 3:
        shift = np.floor(np.append(0, np.cumsum((base + dip * unit)[1:])) + 0.5001).astype(int)
        for row, weight in enumerate(weights):
            at = np.arange(bins) + (shift - shift[row])[:, None]
            along = rises[trace[:, None], at.clip(0, bins - 1)] * ((at >= 0) & (at < bins))
            mean = weight @ along / np.sqrt(weight.sum() * (2 * rule.length + 1))
            left, right = (
                (weight[side] @ along[side] + mean) / (weight[side].sum() + 1)
                for side in (trace <= row, trace >= row)
            )
            best[row] = np.maximum(best[row], np.min([mean, left, right], axis=0))
    return best


@pytest.mark.parametrize("is_by_offset", [False, True])
def test_dip_stacks_stay_within_their_lines(random, is_by_offset):
    rises, out = random.normal(0.2, 1.5, (2, 30, 48)).astype(np.float32)
    base, unit = np.full(30, -4.0), np.ones(30)
    if is_by_offset:
        base, unit = np.zeros(30), random.uniform(0.2, 2, 30)
    stack_dips(rises, base, unit, np.array([0, 19, 20, 30]), PARAMETERS.dip_stack, out)
    for line in (slice(0, 19), slice(19, 20), slice(20, 30)):
        expected = plain_dip_stack(rises[line], base[line], unit[line])
        np.testing.assert_allclose(out[line], expected, atol=1e-4)


def test_onset_scores(random):
    rule, gap, event_gap, at = PARAMETERS.onset_score, 5, 8, np.arange(64)
    rises = random.normal(0, 1.5, (32, 64)).astype(np.float32)
    stacks = (rule.stack_chance + rule.veto * random.normal(-0.5, 0.6, (32, 64))).astype("f4")
    persistence, out = random.exponential(0.5, (2, 32, 64)).astype(np.float32)
    possible, trusted, fastest = random.uniform(0, 20, (3, 32, 1))
    starts = np.stack(
        [each.reshape(2, 16) for each in (possible, trusted, fastest)], axis=1, dtype=np.float32
    )
    score_onsets(rises, stacks, persistence, starts, gap, event_gap, rule, out)

    def most_before(values, lag):
        return np.pad(np.maximum.accumulate(values.clip(0), axis=1), ((0, 0), (lag, 0)))[:, :64]

    excess = (rises - rule.chance).clip(0)
    own = excess * rule.saturation / (excess + rule.saturation)
    own *= np.where(at < possible, rule.impossible, 1)
    shared = (stacks - rule.stack_chance).clip(0) * (at >= trusted)
    shared = np.where(at < fastest, shared.clip(max=rule.veto / 2), shared)
    spared = (1 - most_before(shared, event_gap) / rule.veto).clip(rule.least_share)
    penalty = np.minimum(
        rule.earlier_weight * most_before(own - rule.clear_onset, gap),
        rule.least_penalty + rule.persistence_weight * persistence,
    )
    expected = own + rule.stack_weight * shared - penalty
    expected = np.minimum(expected * spared, expected)
    np.testing.assert_allclose(out, expected, atol=1e-4)


def fitted(offset, time, weight=1.0, split=None):
    out, weight = np.empty(len(time)), weight * np.ones(len(time))
    sides = np.array([[0, split or len(time), len(time)]])
    fit_traveltimes(offset, time, weight, sides, PARAMETERS.traveltime_fit, out)
    return out


def test_each_side_is_reweighted_least_squares_with_a_share_of_the_other(random):
    rule, knots = PARAMETERS.traveltime_fit, (np.arange(1, 9) / 8) ** 2
    offset, is_right = np.abs(np.linspace(-1, 1, 400)), np.arange(400) >= 200
    offset = (offset - offset.min()).round(9) / (1 - offset.min())
    basis = np.column_stack([np.ones(400), np.minimum(offset[:, None], knots)])
    # The bends are sharp enough that none is dropped as convex.
    time = basis @ np.full(9, 90.0) + is_right + random.normal(0, 0.3, 400)
    weight = random.uniform(0.5, 2, 400)
    found = fitted(offset, time, weight, split=200)
    for side in (~is_right, is_right):
        share, scale = weight * np.where(side, 1, rule.other_side), 1.0
        for fit in range(6):
            root = np.sqrt(share / scale)
            curve = basis @ np.linalg.lstsq(basis * root[:, None], time * root)[0]
            scale = np.maximum((time - curve) * rule.late_discount, curve - time).clip(1 / 4)
            scale *= 1 + (fit >= 3) * ((time - curve) / rule.other_event) ** 2
        np.testing.assert_allclose(found[side], curve[side], atol=0.02)


def test_a_side_with_no_clear_times_follows_the_other(random):
    offset, is_dead = np.abs(np.arange(-40, 40) + 0.5) * 20, np.arange(80) >= 40
    time = np.minimum(offset / 20, 8 + offset / 70)
    picked = np.where(is_dead, random.uniform(0, 40, 80), time)
    found = fitted(offset, picked, np.where(is_dead, 1e-4, 1), split=40)
    assert np.abs(found - time).max() < 0.6


def test_the_curve_stays_concave_past_a_stretch_of_late_picks():
    offset = np.linspace(0, 900, 60)
    time = np.minimum(offset / 20, 8 + offset / 70)
    found = fitted(offset, time + 6 * ((offset > 500) & (offset < 700)))
    assert np.abs(found - time).max() < 0.6
    assert np.diff(found, 2).max() < 1e-9


def test_selected_traces_cover_the_offsets_in_order(random):
    offset, is_usable = random.uniform(0, 3000, 2000), np.arange(2000) % 7 > 0
    chosen, (counts, splits) = np.empty(2000, np.int64), np.empty((2, 1), np.int64)
    select_traces(
        offset, is_usable, np.array([0, 2000]), PARAMETERS.selection, chosen, counts, splits
    )
    chosen = chosen[: counts[0]]
    assert is_usable[chosen].all()
    assert splits[0] == 2000
    np.testing.assert_allclose(offset[chosen], (np.arange(96) + 0.5) * 3000 / 96, atol=16)


def test_largest_between(random):
    values, out = random.normal(size=(30, 16)).astype(np.float32), np.empty(30, np.float32)
    starts, stops = random.integers(-4, 20, (2, 30, 1))
    largest_between(values, starts[:, 0], stops[:, 0], out)
    is_between = (np.arange(16) >= starts) & (np.arange(16) < stops)
    np.testing.assert_array_equal(out, values.max(axis=1, where=is_between, initial=0))
