import json
import os
import pty
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from tests.support import fbpick, picked, read_table, small_survey

HEADER = (
    "trace,ffid,channel,source_x,source_y,source_z,receiver_x,receiver_y,receiver_z,offset,"
    "time_ms,snr_db,uncertainty_ms,status,flags"
)


def files():
    return sorted(path.name for path in Path().iterdir())


def test_the_table_has_a_row_for_each_trace(survey):
    result = fbpick("run", survey)
    assert result.stdout == ""
    assert "96 traces" in result.stderr
    assert files() == ["survey.picks.csv", "survey.picks.csv.run.toml", "survey.sgy"]
    assert Path("survey.picks.csv").read_text().splitlines()[0] == f"{HEADER},confidence"
    table, words = read_table("survey.picks.csv"), small_survey()[1]
    assert table["trace"].tolist() == list(range(96))
    np.testing.assert_allclose(table["receiver_x"], words[81] / 10)
    np.testing.assert_allclose(table["offset"], np.abs(words[81] - words[73]) / 10)
    assert np.isnan(table["source_z"]).all()


def test_json_summary(survey):
    summary = json.loads(fbpick("run", survey, "--json").stdout)
    assert summary["traces"] == sum(summary["status"].values()) == 96
    assert summary["files"][0]["parameters"]["pick.period_ms"] > 0
    assert summary["failed"] == []


@pytest.mark.parametrize("preset", ["picking", "wong2014"])
def test_the_record_resolves_every_auto_and_repeats_the_run(survey, preset):
    fbpick("run", survey, "-o", "one.csv", "--config", preset)
    text = Path("one.csv.run.toml").read_text()
    assert '"auto"' not in text
    assert tomllib.loads(text)["run"]["input"] == str(survey)
    fbpick("run", survey, "-o", "two.csv", "--config", "one.csv.run.toml")
    assert Path("one.csv").read_bytes() == Path("two.csv").read_bytes()


def test_extrema_columns_come_after_the_fixed_ones(survey):
    table = picked(survey, "output.extrema=true")
    assert list(table) == [*HEADER.split(","), "trough_ms", "peak_ms", "confidence"]
    assert (table["peak_ms"] > table["time_ms"]).mean() > 0.9


def test_an_output_is_replaced_only_with_overwrite(survey):
    Path("picks.csv").write_text("mine")
    assert "--overwrite" in fbpick("run", survey, "-o", "picks.csv", status=1).stderr
    assert Path("picks.csv").read_text() == "mine"
    fbpick("run", survey, "-o", "picks.csv", "--overwrite")
    assert len(read_table("picks.csv")["trace"]) == 96


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (None, "No such file"),
        (lambda data: b"", "empty"),
        (lambda data: data[:2000], "shorter than"),
        (lambda data: data[:3600], "no traces"),
        (lambda data: data[:-100], "cut in trace 95"),
        (lambda data: b"offset,time\n" * 900, "a text file"),
        (lambda data: np.random.default_rng(0).bytes(50_000), "not a SEG-Y"),
    ],
)
def test_a_bad_input_gets_one_message_and_no_output(survey, change, cause):
    if change:
        Path("bad.sgy").write_bytes(change(survey.read_bytes()))
    message = fbpick("run", "bad.sgy", status=1).stderr
    assert message.count("\n") == 1
    assert "bad.sgy" in message
    assert cause in message
    assert set(files()) <= {"bad.sgy", "survey.sgy"}


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["-o", "nowhere/picks.csv"], 1, "folder"),
        (["-o", "survey.sgy/picks.csv"], 1, "cannot be written"),
        (["-o", "picks.xlsx"], 2, ".csv"),
        (["-o", "picks.csv", "--in-place"], 2, "not both"),
        (["--set", "pick.windw_ms=3"], 2, "pick.window_ms"),
        (["--set", "pick.phase=trogh"], 2, "trough"),
        (["--config", "wong"], 2, "wong2014"),
        (["--threads", "0"], 2, "--threads"),
    ],
)
def test_bad_usage(survey, options, status, cause):
    assert cause in fbpick("run", survey, *options, status=status).stderr
    assert files() == ["survey.sgy"]


def test_a_terminal_gets_a_progress_bar(survey):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "fbpick", "run", survey]
    subprocess.run(
        command,
        stderr=theirs,
        check=True,
        env={**os.environ, "TQDM_NCOLS": "80", "TQDM_NROWS": "20"},
    )
    assert b"%|" in os.read(ours, 10_000)


def test_help_imports_nothing_heavy():
    code = "import sys, fbpick.cli.main; print({'numpy', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
