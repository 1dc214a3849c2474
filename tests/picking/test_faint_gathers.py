"""Large gathers whose far arrivals are under the noise are tracked on stacks of neighbours."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fbpick
from fbpick.examples import synthetic
from fbpick.picking.calibration.period import Sighting
from fbpick.picking.calibration.trend import survey_trend
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.corridor.tracking import track
from fbpick.picking.corridor.tracking.every_trace import Tracked
from fbpick.picking.corridor.tracking.slant_stack import Slant, slant_stacks
from fbpick.picking.results import Corridor
from fbpick.picking.settings import Settings
from fbpick.survey.survey import open_survey
from fbpick.traces.batch import Batch
from fbpick.traveltime.concave import curve_times
from tests import support

FAINT = synthetic.Design(shots=4, lines=5, stations=140, samples=900, noise=0.04)
KNOWN = {"pick.period_ms": 27, "pick.wavelet": "causal", "pick.polarity": "positive"}


def test_a_slant_stack_equals_its_formula():
    random = np.random.default_rng(0)
    traces = random.normal(size=(12, 150)).astype(np.float32)
    starts = random.integers(-40, 90, 12)
    groups = np.array([[0, 1, 2, 3, 4], [-1, -1, 5, 6, 7], [7, 8, 9, 10, -1]])
    slant = Slant(0.7, dips=3, dip_cost=0.2, scaled_until=50, judged_from=10, judged_until=60)
    out = np.empty((3, 96), np.float32)
    slant_stacks(traces, starts, groups, slant, out)

    padded = np.pad(traces.astype(float), ((0, 0), (100, 100)))

    def stack(group, dip):
        summed = np.zeros(96)
        for place, trace in enumerate(group, -2):
            if trace >= 0:
                start = 100 + starts[trace]
                moved = start + round(dip * 0.7 * place)
                summed += padded[trace, moved : moved + 96] / np.linalg.norm(
                    padded[trace, start : start + 50]
                )
        return summed

    def merit(group, dip):
        return np.sum(stack(group, dip)[10:60] ** 2) * (1 - 0.2 * (dip / 3) ** 2)

    best = [max(range(-3, 4), key=lambda dip: merit(group, dip)) for group in groups]
    assert any(best)
    np.testing.assert_allclose(out, list(map(stack, groups, best)), atol=1e-5)


def share_right(shots):
    config = fbpick.load_config(None, KNOWN)
    error_ms = np.concatenate(
        [fbpick.pick(shot, config).time_ms - true_ms for shot, true_ms in shots]
    )
    is_known = np.concatenate([np.isfinite(true_ms) for _, true_ms in shots])
    return np.mean(np.abs(error_ms[is_known]) < 8)


def without_stacks(monkeypatch):
    monkeypatch.setattr(
        track, "track_by_stacks", lambda recording, *_: Tracked.blank(len(recording.batch))
    )


def test_stacks_follow_an_arrival_that_single_traces_lose(monkeypatch):
    shots = list(synthetic.shots(FAINT))
    stacked = share_right(shots)
    without_stacks(monkeypatch)
    assert stacked > 0.82
    assert stacked > share_right(shots) + 0.02


def test_statics_that_spoil_the_stacks_do_little_harm(monkeypatch):
    random = np.random.default_rng(0)
    shots = []
    for shot, true_ms in synthetic.shots(replace(FAINT, shots=24, noise=FAINT.noise / 3)):
        statics = random.integers(-6, 7, len(true_ms))
        traces = np.array(list(map(np.roll, shot.traces, statics)))
        shots.append((replace(shot, traces=traces), true_ms + statics * FAINT.dt_ms))
    stacked = share_right(shots)
    without_stacks(monkeypatch)
    assert stacked > share_right(shots) - 0.03  # single shots differ by much more, either way


def test_bytes_do_not_depend_on_which_gathers_share_a_range(monkeypatch):
    stacked = []
    track_by_stacks = track.track_by_stacks

    def counted(*arguments):
        tracked = track_by_stacks(*arguments)
        stacked.append(np.isfinite(tracked.time_ms).sum())
        return tracked

    monkeypatch.setattr(track, "track_by_stacks", counted)
    support.write_segy("in.sgy", *support.small_survey(FAINT)[:2])
    fbpick.run("in.sgy", "together.csv")
    assert max(stacked) > FAINT.lines * FAINT.stations
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 500)
    fbpick.run("in.sgy", "apart.csv")
    assert Path("apart.csv").read_bytes() == Path("together.csv").read_bytes()


@pytest.mark.parametrize(("late_periods", "has_trend"), [(20, True), (4, False)])
def test_far_later_events_leave_the_trend_but_reverberations_do_not(late_periods, has_trend):
    offset_m = np.linspace(0, 4000, 200)
    true_ms = np.minimum(offset_m / 2, 200 + offset_m / 4)
    is_lost = (np.arange(200) > 120) & (np.arange(200) % 3 == 0)
    settings = Settings(fbpick.load_config(None, KNOWN))
    gather = fbpick.Gather(np.ones((200, 1500)), 2.0, offset=offset_m)
    corridor = Corridor.around(true_ms + is_lost * late_periods * 27, 100.0)
    tracks = [
        (open_recording(Batch.of(gather), settings), corridor._replace(probability=np.ones(200)))
    ]
    trend = survey_trend(Sighting(27, 1, 27, 0, tracks), settings)
    assert (trend != "none") == has_trend
    if has_trend:
        np.testing.assert_allclose(curve_times(offset_m, *np.transpose(trend)), true_ms, atol=27)


def test_the_sample_of_a_large_survey_does_not_fall_in_with_its_pattern(monkeypatch):
    monkeypatch.setattr("fbpick.survey.survey._FEWEST_TRACES_FOR_A_TREND", 0)
    design = synthetic.Design(shots=80, lines=1, stations=6, samples=50)
    support.write_segy("in.sgy", *support.small_survey(design)[:2])
    sample = open_survey(Path("in.sgy"), fbpick.Config()).sample()
    # Eight even steps through 80 shots would meet the same place in each swath of ten.
    assert len({batch.headers["ffid"][0] % 10 for batch in sample}) > 5
