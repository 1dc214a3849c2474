"""Learning from a few picks, and tying their neighbours to them."""

import numpy as np
import pytest

import fbpick
from fbpick.examples.synthetic import wavelet
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.guide.anchor import Guide, follow_guide
from fbpick.picking.guide.habit import learn_habit
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.picks import Status
from fbpick.traces.batch import Batch
from tests.picking.test_default import COUNT, HZ, OFFSET_M, PERIOD_MS, TIME_MS, TRUE_MS, record

GUIDED = np.arange(3, COUNT, 8)
NOT_REJECTED = np.zeros(COUNT, bool)


def opened(traces):
    batch = Batch.of(fbpick.Gather(traces, 1.0, offset=OFFSET_M))
    return batch, calibrate(lambda: [batch], Settings(fbpick.load_config()))


def only(traces, time_ms):
    return np.where(np.isin(np.arange(COUNT), traces), time_ms, np.nan)


def learned(traces, wanted_ms, fixed=()):
    batch, settings = opened(traces)
    parts = [only(GUIDED[start::3], wanted_ms) for start in range(3)]
    habit = learn_habit([(batch, part) for part in parts], settings, fixed)
    return habit, pick_batch(batch, settings.but(habit.changes)).picks.time_ms


@pytest.mark.parametrize("periods", [0, -0.1, 0.25, 0.5, 0.72])
def test_the_guides_phase_is_followed(periods):
    wanted_ms = TRUE_MS + periods * PERIOD_MS
    habit, time_ms = learned(record(), wanted_ms)
    assert np.mean(np.abs(time_ms - wanted_ms) < 1.5) > 0.9
    assert not habit.is_contradicting.any()


def test_a_setting_of_the_users_stays():
    habit, _ = learned(record(), TRUE_MS + PERIOD_MS / 2, ["pick.phase", "pick.polarity"])
    assert list(habit.changes) == ["pick.shift_ms"]


def test_wild_picks_are_named_and_not_learned_from():
    wanted_ms = TRUE_MS + PERIOD_MS / 2
    wild = GUIDED[[2, 7]]
    habit, time_ms = learned(record(), wanted_ms + 70 * np.isin(np.arange(COUNT), wild))
    assert sorted(habit.trace[habit.is_contradicting]) == sorted(wild)
    assert np.mean(np.abs(time_ms - wanted_ms) < 1.5) > 0.9


def test_a_later_event_is_followed():
    shear_ms = 220 + OFFSET_M / 1.8
    noise = np.random.default_rng(0).normal(0, 0.03, (COUNT, len(TIME_MS)))
    traces = noise + sum(wavelet(TIME_MS - at[:, None], HZ) for at in (TRUE_MS, shear_ms))
    _, time_ms = learned(traces, shear_ms)
    assert np.mean(np.abs(time_ms - shear_ms) < 2) > 0.9


def test_picks_that_agree_on_nothing_change_nothing():
    habit, _ = learned(record(), np.random.default_rng(1).uniform(50, 850, COUNT))
    assert habit.changes == {}


def test_guide_picks_come_out_unchanged_and_rejected_traces_unpicked():
    batch, settings = opened(record())
    first = pick_batch(batch, settings).picks
    guide = Guide(only([50], TRUE_MS + 2.125), np.arange(COUNT) == 10)
    picks = follow_guide(batch, first, guide, settings)
    assert picks.time_ms[50] == pytest.approx(guide.time_ms[50], abs=5e-4)
    assert np.isnan(picks.time_ms[10])
    assert picks.status[[10, 50]].tolist() == ["none", "good"]
    assert np.flatnonzero(picks.flags == "manual").tolist() == [10, 50]
    assert 0.3 < picks.time_ms[51] - first.time_ms[51] < 2
    assert picks.time_ms[0] == first.time_ms[0]


def test_two_corrections_mend_the_traces_between_and_one_only_casts_doubt():
    batch, settings = opened(record())
    first = pick_batch(batch, settings).picks
    first.time_ms[60:80] += PERIOD_MS
    first._status[60:80] = Status.GOOD
    both = follow_guide(batch, first, Guide(only([60, 79], TRUE_MS), NOT_REJECTED), settings)
    np.testing.assert_allclose(both.time_ms[60:80], TRUE_MS[60:80], atol=1.5)
    one = follow_guide(batch, first, Guide(only([70], TRUE_MS), NOT_REJECTED), settings)
    assert one.time_ms[71] == first.time_ms[71]
    assert one.status[68:73].tolist() == ["good", "doubtful", "good", "doubtful", "good"]
