"""Confidence reaches every table and summary, and commands cut and rank by it."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest

import fbpick
from fbpick.examples import synthetic
from fbpick.io import source
from fbpick.picking import pipeline
from fbpick.qc.totals import add_up
from fbpick.review.find import worst_places
from fbpick.survey.survey import open_survey
from fbpick.survey.workers import schedule
from fbpick.tables.opening import open_table
from tests.support import fbpick as command
from tests.support import read_table, small_survey, write_segy

HEAD = "trace,ffid,channel,time_ms,status,flags,confidence\n"
ROWS = "0,101,1,10,good,,0.99\n1,101,2,20,good,,0.9\n2,101,3,30,good,manual,\n"
ROWS += "32,102,1,10,good,,0.6\n64,103,1,10,doubtful,,0.7\n65,103,2,20,good,,0.95\n"


def confidence_of(trace):
    return (1 - trace / 301).round(3)


@pytest.fixture
def known_confidence(monkeypatch):
    """Gives each pick a confidence that its trace's number tells."""
    pick_batch = pipeline.pick_batch

    def rated(batch, settings):
        picked = pick_batch(batch, settings)
        picks = replace(picked.picks, confidence=1 - batch.headers["trace"] / 301)
        return picked._replace(picks=picks)

    monkeypatch.setattr(pipeline, "pick_batch", rated)
    monkeypatch.setattr(source, "_MOST_RANGE_TRACES", 30)


def expected_wrong(table):
    return pytest.approx(np.nansum(1 - table["confidence"][table["status"] == "good"]), abs=1e-9)


def test_picks_have_no_confidence_unless_given_one():
    picks = fbpick.Picks(*np.zeros((5, 3)))
    assert np.isnan(picks.confidence).tolist() == [True] * 3
    rated = replace(picks, confidence=np.float32([0.12345, 0.9, 1]))
    assert rated._chosen(np.array([1, 0])).confidence.tolist() == [0.9, 0.123]


@pytest.mark.parametrize("is_regrouped", [False, True])
def test_it_is_the_last_column(known_confidence, is_regrouped):
    traces, words, _ = small_survey()
    order = np.arange(96).reshape(3, 32).T.ravel() if is_regrouped else np.arange(96)
    words = {byte: np.broadcast_to(value, 96)[order] for byte, value in words.items()}
    Path("in").mkdir()
    write_segy("in/a.sgy", traces[order], words | {49: 5})
    for name in ("p.csv", "p.parquet"):
        command("run", "in", "-o", name, "--set", "output.extrema=true")
        stored = fbpick.read_picks(name).columns["confidence"]
        np.testing.assert_array_equal(stored, confidence_of(np.arange(96)))
    last = ["flags", "trough_ms", "peak_ms", "file", "source_depth", "uphole_ms", "confidence"]
    assert list(read_table("p.csv"))[-7:] == last
    assert pyarrow.parquet.read_schema("p.parquet").names[-7:] == last


def test_the_first_pass_keeps_it(known_confidence):
    design = synthetic.Design(shots=1, lines=1, stations=32, samples=300)
    synthetic.write_segy(Path("s.sgy"), [shot for shot, _ in synthetic.shots(design)])
    assert "first pass is kept" in fbpick.run("s.sgy", "p.csv", passes=2).second_pass_note
    np.testing.assert_array_equal(read_table("p.csv")["confidence"], confidence_of(np.arange(32)))


def test_the_summary_expects_wrong_picks_however_the_work_is_split(
    survey, known_confidence, monkeypatch
):
    result = command("run", survey, "-o", "a.csv", "--json", "--threads", 3)
    summary = json.loads(result.stdout)
    wrong = summary["expected_wrong_good"]
    assert wrong == expected_wrong(read_table("a.csv"))
    assert list(summary)[-1] == list(summary["files"][0])[-1] == "expected_wrong_good"
    assert f"about {wrong:.0f} of the {summary['status']['good']} good picks" in result.stderr
    assert tomllib.loads(Path("a.csv.run.toml").read_text())["run"]["expected_wrong_good"] == wrong
    assert add_up([open_table(Path("a.csv"))]).expected_wrong_good == wrong
    pick_range = schedule.pick_range

    def failing(task, threads):
        if task.start >= 60:
            raise KeyboardInterrupt
        return pick_range(task, threads)

    with monkeypatch.context() as patch:
        patch.setattr(schedule, "pick_range", failing)
        with pytest.raises(KeyboardInterrupt):
            fbpick.run(survey, "b.csv", threads=1)
    for resumed_traces in (64, 96):
        resumed = fbpick.run(survey, "b.csv", resume=True)
        assert resumed.resumed_traces == resumed_traces
        assert resumed.expected_wrong_good == wrong


def test_a_papers_method_has_none(survey):
    assert fbpick.run(survey, "p.csv", config="wong2014").expected_wrong_good is None
    assert np.isnan(read_table("p.csv")["confidence"]).all()
    refused = command("export", "p.csv", "-o", "p.txt", "--min-confidence", 0.5, status=1)
    assert "p.csv: it has no confidence" in refused.stderr


def test_an_export_keeps_the_confident_and_the_manual_picks():
    Path("p.csv").write_text(HEAD + ROWS)
    command("export", "p.csv", "-o", "p.txt", "--min-confidence", 0.95)
    assert Path("p.txt").read_text() == "101 1 10.0\n101 3 30.0\n103 2 20.0\n"


def test_shots_are_ranked_by_it_where_a_table_has_it(survey):
    def ranked(head):
        Path("p.csv").write_text(head + ROWS)
        table = open_table(Path("p.csv"))
        worst = worst_places(open_survey(survey, table.config), table, 2)
        return [(trace, remark) for (_, trace), remark in worst], add_up([table]).mean_confidence

    assert ranked(HEAD) == ([(32, "mean confidence 0.60"), (64, "mean confidence 0.82")], 0.828)
    assert ranked(HEAD.replace("confidence", "other")) == (
        [(64, "50% good"), (0, "100% good")],
        None,
    )


@pytest.mark.parametrize(("cell", "is_kept"), [("high", False), ("80", False), ("0.8", True)])
def test_a_persons_own_column_of_that_name_is_passed_over(cell, is_kept):
    rows = [f"{trace},1,{trace + 1},{10 * trace},{20 + trace},good,{cell}\n" for trace in range(12)]
    Path("mine.csv").write_text(
        "trace,ffid,channel,offset,time_ms,status,confidence\n" + "".join(rows)
    )
    assert np.isfinite(fbpick.read_picks("mine.csv").columns["confidence"]).all() == is_kept
    done = command("report", "mine.csv", "-o", "report.html")
    assert ("passed over" not in done.stderr) == is_kept


@pytest.mark.parametrize("cell", ["low", "80"])
def test_such_a_column_may_be_empty_at_first(cell, monkeypatch):
    monkeypatch.setattr("fbpick.io.text.text_table._BLOCK_CHARACTERS", 100)
    rows = "".join(f"{trace},{20 + trace},\n" for trace in range(300))
    Path("mine.csv").write_text(f"trace,time_ms,confidence\n{rows}300,7,{cell}\n")
    assert np.isnan(fbpick.read_picks("mine.csv").columns["confidence"]).all()
