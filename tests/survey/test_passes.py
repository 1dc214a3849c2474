"""Runs of two passes, with and without earlier tables."""

import json
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
from click.testing import CliRunner

import fbpick
from fbpick.cli.commands.run import run as command
from fbpick.errors import ConfigError, InputError, OutputError
from fbpick.examples import synthetic
from fbpick.gather import POSITION_COLUMNS
from fbpick.io import source
from fbpick.picking import second_pass
from fbpick.survey.workers import schedule

DESIGN = synthetic.Design(shots=8, lines=2, stations=40, samples=300, noise=0.04)
SHOTS, TRUTH = zip(*synthetic.shots(DESIGN), strict=True)


@pytest.fixture(autouse=True)
def small_ranges(monkeypatch):
    monkeypatch.setattr(source, "_MOST_RANGE_TRACES", 60)  # some ranges begin no gather


def write(name, shots=SHOTS):
    synthetic.write_segy(Path(name), shots)
    return name


def moved(shots, metres):
    return [
        replace(shot, source_x=shot.source_x + metres, receiver_x=shot.receiver_x + metres)
        for shot in shots
    ]


def times(path):
    return pyarrow.csv.read_csv(path)["time_ms"].to_numpy()


def same(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()


def hidden():
    return [path.name for path in Path().glob(".*")]


def test_a_second_pass_is_suggested_and_mends_picks():
    one = fbpick.run(write("s.sgy"), "one.csv")
    assert one.passes == 1
    assert "--passes 2" in one.second_pass_note
    result = CliRunner().invoke(command, ["s.sgy", "-o", "two.csv", "--passes", "2", "--json"])
    assert json.loads(result.stdout)["files"][0]["passes"] == 2
    assert tomllib.loads(Path("two.csv.run.toml").read_text())["run"]["passes"] == 2
    hits = [np.sum(abs(times(name) - np.concatenate(TRUTH)) < 4) for name in ("one.csv", "two.csv")]
    assert hits[1] > hits[0]
    again = CliRunner().invoke(command, ["s.sgy", "--config", "two.csv.run.toml"])
    assert "To repeat it, add --passes 2" in again.stderr
    assert not hidden()


def test_threads_dask_and_in_place_agree():
    fbpick.run(write("s.sgy"), "a.sgy", passes=2, threads=1)
    fbpick.run("s.sgy", "b.sgy", passes=2, threads=3)
    assert same("a.sgy", "b.sgy")
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        fbpick.run("s.sgy", in_place=True, passes=2, scheduler=cluster.scheduler_address)
    assert same("a.sgy", "s.sgy")


@pytest.mark.parametrize("stop", [4, 11, 16])  # each pass has 11 ranges
def test_resuming_repeats_no_range(monkeypatch, stop):
    fbpick.run(write("s.sgy"), "whole.csv", passes=2)
    calls, usual = [], schedule.pick_range

    def interrupted(task, threads):
        calls.append(task)
        if len(calls) == stop + 1:
            raise KeyboardInterrupt
        return usual(task, threads)

    monkeypatch.setattr(schedule, "pick_range", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fbpick.run("s.sgy", "p.csv", passes=2, threads=1)
    assert fbpick.run("s.sgy", "p.csv", passes=2, threads=1, resume=True).resumed_traces
    assert len(calls) == 23
    assert same("p.csv", "whole.csv")
    assert not hidden()
    assert fbpick.run("s.sgy", "p.csv", passes=2, resume=True).passes == 2
    with pytest.raises(OutputError, match="--passes"):
        fbpick.run("s.sgy", "p.csv", resume=True)


def test_regrouped_shots_get_the_same_picks():
    fbpick.run(write("s.sgy"), "s.csv", passes=2)
    data = Path("s.sgy").read_bytes()
    traces = np.frombuffer(data[3600:], np.uint8).reshape(8, 80, -1)
    Path("r.sgy").write_bytes(data[:3600] + traces.transpose(1, 0, 2).tobytes())
    assert fbpick.run("r.sgy", "r.csv", passes=2).passes == 2
    np.testing.assert_array_equal(times("r.csv").reshape(80, 8).T.ravel(), times("s.csv"))


def test_gathers_beyond_doubt_are_not_picked_again(monkeypatch):
    shots = [shot for shot, _ in synthetic.shots(replace(DESIGN, noise=0.001, bad_share=0))]
    shots[3].traces[20] = np.random.default_rng(0).normal(0, 1, 300)
    shots[4].traces[20] = 0  # a dead trace has nothing to measure again
    seen, usual = set(), second_pass.pick_again

    def watched(batch, *rest):
        seen.update(batch.headers["ffid"].tolist())
        return usual(batch, *rest)

    monkeypatch.setattr(second_pass, "pick_again", watched)
    fbpick.run(write("s.sgy", shots), passes=2)
    assert 104 in seen
    assert 105 not in seen
    assert len(seen) < len(shots)


@pytest.mark.parametrize(
    ("shots", "cause"),
    [
        (SHOTS[:2], "too few shots"),
        ([replace(s, **dict.fromkeys(POSITION_COLUMNS, 0.0)) for s in SHOTS], "positions"),
    ],
)
def test_without_a_model_the_first_pass_is_kept(shots, cause, caplog):
    assert not fbpick.run(write("s.sgy", shots), "one.csv").second_pass_note
    summary = fbpick.run("s.sgy", "two.csv", passes=2)
    assert summary.passes == 1
    assert cause in summary.second_pass_note
    assert "first pass is kept" in caplog.text
    assert same("one.csv", "two.csv")


def test_a_folder_of_earlier_days_helps_a_single_shot():
    fbpick.run(write("day1.sgy", SHOTS[:4] + SHOTS[5:]), "picks/", prior="picks")
    Path("picks/notes.csv").write_text("crew,day\na,1\n")
    fbpick.run(write("day2.sgy", SHOTS[4:5]), "alone.csv")
    summary = fbpick.run("day2.sgy", "picks/", prior="picks")
    assert summary.passes == 2
    assert not same("alone.csv", summary.output)
    helped = Path(summary.output).read_bytes()
    fbpick.run("day2.sgy", "picks/", prior=["picks", "picks/day1.picks.csv"], overwrite=True)
    assert Path(summary.output).read_bytes() == helped
    assert fbpick.run("day1.sgy", "picks/", prior="picks", resume=True).resumed_traces == 560


def test_tables_of_another_area_keep_the_first_pass():
    fbpick.run(write("far.sgy", moved(SHOTS, 50_000)), "far.parquet")
    fbpick.run(write("s.sgy"), "one.csv")
    assert "another area" in fbpick.run("s.sgy", "two.csv", prior="far.parquet").second_pass_note
    assert same("one.csv", "two.csv")


def test_a_table_of_other_ground_at_the_same_positions_keeps_the_first_pass():
    one = fbpick.run(write("s.sgy", SHOTS[4:5]), "one.csv")
    fbpick.run(write("other.sgy"), "other.csv")
    table = pyarrow.csv.read_csv("other.csv")
    slower = pyarrow.array(2 * times("other.csv"))
    place = table.column_names.index("time_ms")
    pyarrow.csv.write_csv(table.set_column(place, "time_ms", slower), "other.csv")
    assert "contradict" in fbpick.run("s.sgy", "two.csv", prior="other.csv").second_pass_note
    assert same(one.output, "two.csv")


def test_a_prior_on_another_phase_is_warned_of(caplog):
    troughs = fbpick.load_config(overrides={"pick": {"phase": "trough"}})
    fbpick.run(write("s.sgy"), "troughs.csv", config=troughs)
    fbpick.run("s.sgy", prior="troughs.csv")
    assert "add --like troughs.csv" in caplog.text


def test_bad_arguments_are_refused_before_any_work(survey):
    Path("bare.csv").write_text("trace,time_ms\n0,1\n")
    with pytest.raises(InputError, match="--prior needs the columns"):
        fbpick.run(survey, prior="bare.csv")
    with pytest.raises(InputError, match=r"missing\.csv"):
        fbpick.run(survey, prior="missing.csv")
    with pytest.raises(ConfigError, match="also an input"):
        fbpick.run(survey, "bare.csv", prior="bare.csv", overwrite=True)
    with pytest.raises(ConfigError, match="1 or 2"):
        fbpick.run(survey, passes=3)
