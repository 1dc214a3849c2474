"""A pick that breaks physics is flagged and never good."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

import fbpick
from fbpick.config.schema import METHODS
from fbpick.picking.conditioning.recording import open_recording
from fbpick.picking.quality.fill import fill
from fbpick.picking.results import Corridor, Graded, no_flags
from fbpick.picking.settings import Settings
from fbpick.picks import Flag, Status
from fbpick.traces.batch import Batch
from tests import support

PERIOD_MS = 40


def filled(time_ms, offset_m, changes=None):
    """Good picks, or gaps, after the last stage that can move a time."""
    time_ms, count = np.array(time_ms, float), len(time_ms)
    traces = np.random.default_rng(0).normal(size=(count, 100))
    known = {"pick.period_ms": PERIOD_MS, "pick.window_ms": 20, "condition.hum_hz": "none"}
    settings = Settings(fbpick.load_config(None, known | (changes or {})))
    recording = open_recording(Batch.of(fbpick.Gather(traces, 2.0, offset=offset_m)), settings)
    status = np.isfinite(time_ms).astype(np.uint8)
    graded = Graded(
        time_ms, np.ones(count), np.ones(count), status, no_flags(count), np.ones(count)
    )
    return fill(recording, Corridor.around(np.zeros(count), 80.0), graded, settings)


@pytest.mark.parametrize(
    ("time_ms", "offset_m", "changes", "is_impossible"),
    [
        (99.9, 800, {}, True),
        (99.9, -800, {}, True),
        (100, 800, {}, False),
        (99.9996, 800, {}, False),
        (100.0004, 800.002, {}, True),
        (150, 800, {"corridor.ceiling_m_s": 4000}, True),
        (-4.9, np.nan, {}, False),
        (-5.1, np.nan, {}, True),
        (10, 300_000, {}, False),
        (-5.1, 300_000, {}, True),
        (-50, 800, {"corridor.ceiling_m_s": "none"}, False),
        (-50, 800, {"corridor.shape": "path"}, False),
    ],
)
def test_the_limits(time_ms, offset_m, changes, is_impossible):
    graded = filled([time_ms], offset_m, changes)
    assert graded.time_ms[0] == time_ms
    assert graded.flags[0] == Flag.IMPOSSIBLE * is_impossible
    assert graded.status[0] == (Status.DOUBTFUL if is_impossible else Status.GOOD)


def test_interpolated_and_smoothed_times_are_the_ones_judged():
    offset_m = 800 + np.arange(5.0)
    gap = filled([50, 50, np.nan, 50, 50], offset_m)
    assert (gap.status[2], gap.flags[2]) == (Status.INTERPOLATED, Flag.IMPOSSIBLE)
    smooth = {"fill.smooth": "all", "fill.smooth_traces": 3}
    dragged = filled([110, 110, 20, 110, 110], offset_m, smooth)
    assert (dragged.flags == Flag.IMPOSSIBLE).tolist() == [False, True, True, True, False]
    assert not filled([130, 130, 90, 130, 130], offset_m, smooth).flags.any()


@pytest.mark.parametrize("method", METHODS)
def test_no_method_calls_a_pick_over_the_ceiling_good(survey, method):
    settings = f"pick.method={method}", "corridor.shape=none", "corridor.ceiling_m_s=1500"
    table = support.picked(survey, *settings)
    is_fast = table["time_ms"] < np.abs(table["offset"]) / 1.5
    assert is_fast.any()
    assert ["impossible" in flags for flags in table["flags"]] == is_fast.tolist()
    assert "good" not in table["status"][is_fast]


def test_all_outputs_agree_and_the_report_says_so():
    traces, words, _ = support.small_survey()
    traces[[10, 40]] = 0
    support.write_segy("late.sgy", traces, {**words, 109: -150})
    for name in ("p.csv", "p.parquet", "p.sgy"):
        support.fbpick("run", "late.sgy", "-o", name, "--set", "corridor.shape=none")
    table = support.read_table("p.csv")
    is_flagged = np.char.find(table["flags"], "impossible") >= 0
    assert 0 < is_flagged.sum() < len(is_flagged)
    assert pyarrow.parquet.read_table("p.parquet")["flags"].to_pylist() == table["flags"].tolist()
    records = np.fromfile("p.sgy", np.uint8)[3600:].reshape(len(traces), -1)
    word = records[:, 234:236].copy().view(">u2")[:, 0]
    np.testing.assert_array_equal(word >> 13 == 6, is_flagged)
    assert not (word[is_flagged] & 0b101000).any()
    reports = [
        json.loads(support.fbpick("report", name, "--json").stdout) for name in ("p.csv", "p.sgy")
    ]
    assert reports[0]["flags"] == reports[1]["flags"]
    assert reports[0]["status"] == reports[1]["status"]
    assert any(f"{is_flagged.sum()} impossible picks" in text for text in reports[0]["attention"])
    # Words with the new code are known as fbpick's own even without their record.
    Path("p.sgy.run.toml").unlink()
    support.fbpick("run", "p.sgy", "--in-place")
