"""The simulator's physics, and that its labels are where its arrivals are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fbpick.traces.batch import decoded_rows
from fbpick.training import examples
from fbpick.training.simulator import wavelets
from fbpick.training.simulator.draws import FREQUENCIES, SAMPLES, TRACES, Draws, to_traces
from fbpick.training.simulator.elastic import (
    SAMPLES_PER_PERIOD,
    elastic_shot,
    propagate,
    sweep_eikonal,
)
from fbpick.training.simulator.elastic_gathers import elastic_gather
from fbpick.training.simulator.first_break import FRAME_BEFORE, FRAME_SAMPLES, onsets, periods_of
from fbpick.training.simulator.rays import ray_gather
from fbpick.training.simulator.shots import mixed_shot, simulated_shot

seeds = st.integers(0, 10**6)


def test_attenuation_is_causal_with_the_constant_q_spectrum():
    spectrum = wavelets.attenuation(np.array(20.0))
    np.testing.assert_allclose(np.abs(spectrum), np.exp(-20 * FREQUENCIES), rtol=1e-3)
    assert np.sum(to_traces(spectrum)[:100] ** 2) > 0.999 * np.sum(np.fft.irfft(spectrum) ** 2)


def test_the_period_and_the_onset_of_a_sinusoid():
    cycles = np.clip((np.arange(FRAME_SAMPLES) - FRAME_BEFORE - 3) / 20, 0, 4)
    frames = -np.sin(2 * np.pi * cycles)[None]
    assert periods_of(frames) == pytest.approx(20, rel=0.01)
    found = onsets(frames)
    assert found.sign == -1
    assert found.lag == pytest.approx(3 + 20 * np.arcsin(0.11) / (2 * np.pi), abs=0.02)


def quiet_ahead(field):
    """The share of the traces that hold next to nothing until half a period before their label."""
    is_ahead = np.arange(SAMPLES) < (field.first_break - field.period / 2)[:, None]
    return np.mean(np.abs(field.traces * is_ahead).max(axis=1) < 0.15 * field.height)


def test_nothing_but_the_air_wave_comes_before_a_causal_label():
    shares = [quiet_ahead(ray_gather(Draws(seed), False, True)) for seed in range(40)]
    assert np.mean(shares) > 0.9


def test_the_wave_equation_agrees_with_the_eikonal_equation():
    shot = elastic_shot(Draws(5))
    is_ahead = np.arange(shot.traces.shape[1]) < shot.ray_times[:, None] - SAMPLES_PER_PERIOD / 4
    is_soon = np.arange(shot.traces.shape[1]) < shot.ray_times[:, None] + SAMPLES_PER_PERIOD
    ahead, soon = (np.abs(shot.traces * each).max(axis=1) for each in (is_ahead, is_soon))
    assert np.mean(ahead < 0.02 * soon) > 0.95
    assert quiet_ahead(elastic_gather(Draws(6), shot, False)) > 0.9


def test_one_step_is_the_staggered_difference_of_the_stresses():
    medium = np.random.default_rng(0).uniform(0.1, 0.2, (6, 12, 14)).astype(np.float32)
    out = np.zeros((2, 14), np.float32)
    for row, share in ((4, -1 / 24), (5, 9 / 8), (6, -9 / 8), (7, 1 / 24)):
        propagate(medium, np.ones(2, np.float32), 6, 7, True, np.full(14, row), out)
        expected = np.where(np.arange(14) == 7, share * medium[4, row], 0)
        np.testing.assert_allclose(out[1], expected, atol=1e-6)


def test_eikonal_times_in_even_ground_are_distances():
    times = np.full((60, 80), 1e9)
    times[10, 20] = 0
    sweep_eikonal(np.full(times.shape, 0.5), times)
    rows, columns = np.indices(times.shape)
    np.testing.assert_allclose(
        times[1:-1, 1:-1], np.hypot(rows - 10, columns - 20)[1:-1, 1:-1] / 2, atol=0.7
    )


@given(seeds)
def test_a_seed_gives_one_shot_and_finite_examples(seed):
    shot = mixed_shot(Draws(seed))
    again = mixed_shot(Draws(seed))
    np.testing.assert_array_equal(*(decoded_rows(each.batch, 0, TRACES) for each in (shot, again)))
    for make in (examples.event_example, examples.timing_example):
        example = make(Draws(seed), shot, examples.opened(shot))
        assert np.abs(example.inputs).max() < 20
        assert not np.isnan(example.targets[:, [examples.BIN, examples.WEIGHT]]).any()


def test_every_kind_of_record_is_drawn():
    shots = [simulated_shot(Draws(seed)) for seed in range(120)]
    kinds = {
        "vibroseis": [shot.is_zero_phase for shot in shots],
        "no shot instant": [not shot.has_shot for shot in shots],
        "no arrival": [np.isinf(shot.time_ms).all() for shot in shots],
        "no geometry": [np.isnan(shot.batch.offset_m).all() for shot in shots],
        "crosstalk": [shot.has_crosstalk.any() for shot in shots],
    }
    assert all(0 < np.mean(drawn) < 0.5 for drawn in kinds.values()), kinds
