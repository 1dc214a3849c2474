"""Picking again near a prior."""

import numpy as np
import pytest

import fbpick
from fbpick.examples.synthetic import wavelet
from fbpick.picking.calibration.resolve import calibrate
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.results import Prior
from fbpick.picking.second_pass import pick_again
from fbpick.picking.settings import Settings
from fbpick.picks import Status
from fbpick.traces.batch import Batch
from tests.picking.test_default import COUNT, HZ, OFFSET_M, PERIOD_MS, TIME_MS, TRUE_MS, record


def passes(traces, prior_ms, error_ms=1.0, change=None, **overrides):
    batch = Batch.of(fbpick.Gather(traces, 1.0, offset=OFFSET_M))
    settings = calibrate(lambda: [batch], Settings(fbpick.load_config(None, overrides)))
    first = pick_batch(batch, settings).picks
    if change:
        change(first)
    return first, pick_again(batch, first, Prior(prior_ms, np.full(COUNT, error_ms)), settings)


def test_clear_picks_that_the_prior_bears_out_are_untouched():
    first, again = passes(record(), TRUE_MS + 1.5)
    is_good = first.status == "good"
    assert is_good.mean() > 0.9
    np.testing.assert_array_equal(again.time_ms[is_good], first.time_ms[is_good])
    assert (again.status[is_good] == "good").all()


def test_a_confident_pick_on_another_lobe_is_contradicted_and_measured_again():
    def skip_a_cycle(picks):
        picks.time_ms[70:80] += PERIOD_MS

    _, again = passes(record(), TRUE_MS + 2, change=skip_a_cycle)
    assert np.flatnonzero(np.char.find(again.flags, "contradicted") >= 0).tolist() == list(
        range(70, 80)
    )
    assert (again.status[70:80] == "doubtful").all()
    np.testing.assert_allclose(again.time_ms[70:80], TRUE_MS[70:80], atol=1)


@pytest.mark.parametrize(("phase", "after_ms"), [("onset", 0), ("zero-crossing", PERIOD_MS / 2)])
def test_the_time_comes_from_the_data_so_a_static_survives(phase, after_ms):
    def doubt(picks):
        picks._status[70] = Status.DOUBTFUL

    true_ms = TRUE_MS + 3.0 * (np.arange(COUNT) == 70)
    _, again = passes(record(true_ms), TRUE_MS + after_ms, 2.0, doubt, **{"pick.phase": phase})
    assert again.time_ms[70] == pytest.approx(true_ms[70] + after_ms, abs=1)


def test_a_dead_stretch_takes_the_priors_times_as_interpolated():
    traces = record()
    traces[60:] = 0
    first, again = passes(traces, TRUE_MS)
    assert (first.status[60:] == "none").all()
    assert (again.status[60:] == "interpolated").all()
    np.testing.assert_allclose(again.time_ms[60:], TRUE_MS[60:], atol=0.5)
    assert (passes(traces, TRUE_MS, **{"fill.interpolate": False})[1].status[60:] == "none").all()


def test_an_arrival_under_the_noise_is_found_near_the_prior():
    fading = np.exp(-OFFSET_M[:, None] / 250)
    traces = fading * wavelet(TIME_MS - TRUE_MS[:, None], HZ)
    traces += np.random.default_rng(0).normal(0, 0.08, traces.shape)
    first, again = (np.abs(each.time_ms - TRUE_MS) < 3 for each in passes(traces, TRUE_MS))
    assert first.mean() < 0.9 < 0.97 < again.mean()


def test_a_vague_or_missing_prior_changes_nothing():
    for prior_ms, error_ms in ((TRUE_MS + 40, PERIOD_MS), (TRUE_MS * np.nan, np.nan)):
        first, again = passes(record(noise=0.4), prior_ms, error_ms)
        for name in ("time_ms", "status", "flags"):
            np.testing.assert_array_equal(getattr(again, name), getattr(first, name))


def test_faint_good_picks_are_averaged_with_the_prior_and_clear_ones_are_not():
    def add_errors(picks):
        picks.time_ms[:] = np.random.default_rng(0).normal(picks.time_ms, 1).round(3)
        picks.uncertainty_ms[:] = 1
        picks.snr_db[::2] = 8

    first, again = passes(record(), TRUE_MS + 1, change=add_errors)
    is_good = first.status == "good"
    is_faint = is_good & (first.snr_db < 10)
    is_clear = is_good & (first.snr_db > 10)
    assert is_faint.sum() > 30
    assert is_clear.sum() > 30
    np.testing.assert_array_equal(again.time_ms[is_clear], first.time_ms[is_clear])
    assert (again.uncertainty_ms[is_faint] < first.uncertainty_ms[is_faint]).all()
    before, after = (np.std((each.time_ms - TRUE_MS)[is_faint]) for each in (first, again))
    assert after < 0.8 * before


def test_the_peak_moves_with_an_averaged_pick():
    def make_faint(picks):
        picks.snr_db[:] = 8
        picks._status[70] = Status.DOUBTFUL

    settings = {"pick.phase": "peak", "output.extrema": True}
    first, again = passes(record(noise=0.3), TRUE_MS + 7, change=make_faint, **settings)
    assert np.mean(again.time_ms != first.time_ms) > 0.5
    np.testing.assert_allclose(
        again.extra["peak_ms"][again.status != "interpolated"],
        again.time_ms[again.status != "interpolated"],
        atol=0.002,
    )


def test_a_stations_components_keep_one_time():
    traces = np.repeat(record(), 3, axis=0)
    kind = np.tile([12, 13, 14], COUNT)
    batch = Batch.of(fbpick.Gather(traces, 1.0, offset=np.repeat(OFFSET_M, 3), kind=kind))
    settings = calibrate(lambda: [batch], Settings(fbpick.Config()))
    first = pick_batch(batch, settings).picks
    first.snr_db[:] = 8
    prior_ms = first.time_ms + np.random.default_rng(0).normal(0, 1, len(batch))
    again = pick_again(batch, first, Prior(prior_ms, np.ones(len(batch))), settings)
    assert np.mean(again.status == "good") > 0.5
    np.testing.assert_array_equal(again.time_ms, first.time_ms)
