import numpy as np
import pytest

import fbpick
from fbpick.examples import synthetic
from tests.support import SMALL

pytestmark = pytest.mark.parametrize("preset", ["picking", "wong2014"])


def test_dead_constant_and_nan_traces_are_flagged_and_harm_no_other(preset):
    gather, _ = next(synthetic.shots(SMALL))
    config = fbpick.load_config(preset, {"fill.interpolate": False, "pick.period_ms": 28})
    clean = fbpick.pick(gather, config)
    bad = [5, 9, 14, 20]
    gather.traces[5], gather.traces[9], gather.traces[14] = 0, 7.5, np.nan
    gather.traces[20, 100] = np.inf
    picks = fbpick.pick(gather, config)
    assert [flags.split("|")[-1] for flags in picks.flags[bad]] == ["dead"] * 2 + ["non_finite"] * 2
    assert set(picks.status[bad]) == {"none"}
    assert np.isnan(picks.time_ms[bad]).all()
    np.testing.assert_allclose(np.delete(picks.time_ms, bad), np.delete(clean.time_ms, bad), atol=1)


def test_a_lone_trace_is_picked_and_doubted(preset):
    trace = synthetic.wavelet(np.arange(400.0) - 120, 50) + np.random.default_rng(0).normal(
        0, 0.01, 400
    )
    picks = fbpick.pick(fbpick.Gather(trace[None], 1.0), preset)
    assert picks.time_ms[0] == pytest.approx(120, abs=2.5)
    assert (picks.status[0], picks.flags[0]) == ("doubtful", "no_fit")


@pytest.mark.parametrize("shape", [(1, 1), (3, 2), (40, 7), (2, 17), (20, 300)])
@pytest.mark.parametrize("fill", [0.0, np.nan, None])
def test_hopeless_gathers_get_a_row_for_each_trace(preset, shape, fill):
    traces = np.random.default_rng(0).normal(size=shape) if fill is None else np.full(shape, fill)
    picks = fbpick.pick(fbpick.Gather(traces, 1.0, offset=np.arange(shape[0])), preset)
    assert len(picks) == shape[0]
    assert (np.isnan(picks.time_ms) == (picks.status == "none")).all()
    assert all(picks.flags[picks.status != "good"])
