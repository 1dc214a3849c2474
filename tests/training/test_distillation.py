"""The views that the light network learns from, and a short course of distillation."""

import numpy as np
import pytest

from fbpick.picking.network.design import LIGHT_TIMING, TIMING
from fbpick.picking.network.model import SHIPPED, load_model
from fbpick.traces.batch import decoded
from fbpick.training import examples, large_views
from fbpick.training.simulator.dense import densified
from fbpick.training.simulator.draws import Draws
from fbpick.training.simulator.shots import plain_shot


@pytest.fixture
def distillation():
    pytest.importorskip("optax", reason="the train extra is not installed")
    from fbpick.training import distillation

    return distillation


def test_the_teacher_finds_the_arrival_where_a_view_says_that_it_is(distillation):
    teacher = distillation.Network(*load_model(SHIPPED).packed[TIMING])
    taught = distillation.taught(large_views.trace_example, teacher)
    draws = Draws(0)
    misses = []
    for _ in range(20):
        shot = plain_shot(draws)
        inputs, targets = taught(draws, shot, examples.opened(shot))
        outputs = targets[:, examples.TARGETS :].reshape(*inputs.shape[:2], -1)
        scores = outputs[..., : TIMING.bins_per_position].reshape(len(inputs), -1)
        misses.append(scores.argmax(axis=1) - targets[:, examples.BIN])
    misses = np.concatenate(misses)
    periods = misses[np.isfinite(misses)] / TIMING.bins_per_period
    assert abs(np.median(periods)) < 1 / 32
    assert np.median(np.abs(periods)) < 1 / 8


def test_a_denser_line_keeps_its_first_breaks():
    shot = plain_shot(Draws(0))
    dense = densified(Draws(0), shot, examples.filled_times(shot), fold=3, snr=1e6)

    def arrivals(line):
        traces = decoded(line.batch.read(0, len(line.batch)))
        first = line.time_ms - line.batch.headers["delay_ms"]
        places = first[:, None] + np.median(line.period_ms) * np.linspace(-1, 1, 17)
        pairs = zip(places, traces, strict=True)
        return np.array([np.interp(at, np.arange(len(trace)), trace) for at, trace in pairs])

    assert np.isfinite(shot.time_ms).all()
    assert np.ptp(dense.time_ms.reshape(-1, 3), axis=1).max() > np.median(shot.period_ms) / 4
    copies = arrivals(shot).repeat(3, axis=0)
    assert np.corrcoef(arrivals(dense).ravel(), copies.ravel())[0, 1] > 0.98


def test_pilots_are_fewer_than_the_traces_and_have_no_true_times():
    draws = Draws(0)
    shot = plain_shot(draws)
    inputs, targets = large_views.pilot_example(draws, shot, examples.opened(shot))
    assert 3 <= len(inputs) <= len(shot.time_ms) / 2
    assert np.isfinite(inputs).all()
    assert not targets[:, examples.WEIGHT].any()


def test_a_short_course_teaches_the_light_network_alone(distillation):
    teacher = load_model(SHIPPED)
    course = distillation.Course(7, 2, 0, 40, rate=3e-3, has_all_shapes=False)

    def gathers(*_):
        return [plain_shot(Draws(seed)) for seed in range(4)]

    first, second = distillation.distil(teacher, course, gathers)
    assert second.losses[LIGHT_TIMING.name] < 0.9 * first.losses[LIGHT_TIMING.name]
    for name in ("event", "timing"):
        np.testing.assert_equal(second.networks[name], teacher.networks[name])
