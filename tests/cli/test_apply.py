import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from fbpick.config.schema import Config
from fbpick.io.locks import survey_lock
from fbpick.tables.pick_table import open_picks
from tests.support import fbpick, small_survey, write_segy

PAGE = "file,trace,ffid,channel,time_ms,status\n"
MOVED = ["--set=output.time_byte=181", "--set=output.time_type=float32"]


def table(text):
    Path("mine.csv").write_text(text)
    return "mine.csv"


def header_picks(path):
    (block,) = open_picks(Path(path), Config()).blocks(["time_ms", "status", "flags"])
    return [tuple(row.values()) for row in block.to_pylist()]


@pytest.mark.parametrize(
    ("name", "order", "settings"), [("a.csv", ">", []), ("a.parquet", "<", MOVED)]
)
def test_a_runs_table_gives_the_runs_headers(name, order, settings):
    traces, words, _ = small_survey()
    traces[[0, 40]] = 0
    mixed = np.arange(96).reshape(3, 32).T.ravel() if settings else np.arange(96)
    words = {byte: np.broadcast_to(value, 96)[mixed] for byte, value in words.items()}
    source = write_segy("in.sgy", traces[mixed], words, order)
    fbpick("run", source, "-o", name, *settings)
    fbpick("run", source, "-o", "run.sgy", *settings)
    if name == "a.csv":
        head, *rows = Path(name).read_text().splitlines()
        Path(name).write_text("\n".join([head, *rows[::-1]]))
    fbpick("apply", name, source, "-o", "copy.sgy")
    fbpick("apply", name, shutil.copy(source, "own.sgy"), "--in-place")
    assert Path("copy.sgy").read_bytes() == Path("run.sgy").read_bytes()
    assert Path("own.sgy").read_bytes() == Path("run.sgy").read_bytes()
    result = fbpick("apply", table("trace,time_ms\n5,50"), "own.sgy", "--in-place", "--json")
    assert json.loads(result.stdout)["kept"] >= 93


def test_page_picks_are_manual_and_the_rest_are_kept(survey):
    fbpick("run", survey, "-o", "picked.sgy")
    wanted, ffid = header_picks("picked.sgy"), int(small_survey()[1][9][0])
    rows = f"survey.sgy,3,{ffid},4,51.25,good\nsurvey.sgy,4,{ffid},5,,rejected\n"
    for _ in range(2):
        fbpick("apply", table(PAGE + rows), "picked.sgy", "--in-place")
    wanted[3:5] = [(51.25, "good", "manual"), (None, "none", "manual")]
    assert header_picks("picked.sgy") == wanted


def test_typed_picks_replace_foreign_bytes_only_with_leave_and_can_be_restored():
    traces, words, _ = small_survey()
    source = write_segy("in.sgy", traces, words | {237: 7})
    before, ffid = source.read_bytes(), int(words[9][32])
    typed = table(f"Shot;Chan;Time (ms)\n{ffid};2;40,5\n{ffid};3;\n")
    assert "--overwrite" in fbpick("apply", typed, source, "--in-place", status=1).stderr
    fbpick("apply", typed, source, "--in-place", "--overwrite")
    wanted = [(None, "none", "")] * 96
    wanted[33] = (40.5, "good", "manual")
    assert header_picks(source) == wanted
    fbpick("restore", source)
    assert source.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("trace,time_ms\n96,10", "matches no trace"),
        ("ffid,channel,time_ms\n77777,1,10", "matches no trace"),
        ("ffid,channel,time_ms\n,1,10", "names no trace"),
        ("trace,channel,time_ms\n0,2,10", "has channel 2"),
        ("trace,receiver_x,time_ms\n0,123456,10", "has receiver_x"),
        ("trace,time_ms\n0,601", "runs from 0 to 600"),
        ("trace,time_ms\n0,10\n0,11", "twice"),
        ("trace,time_ms,status\n0,10,none", "status none"),
        ("trace,time_ms,status\n0,10,god", "Did you mean good"),
        ("trace,time_ms,status,flags\n0,10,good,odd", "flag 'odd'"),
        ("trace,time_ms\n", "no picks"),
        ("file,trace,time_ms\na.sgy,0,10\nb.sgy,0,10", "none is survey.sgy"),
    ],
)
def test_a_table_that_does_not_fit_changes_nothing(survey, text, cause):
    before = survey.read_bytes()
    assert cause in fbpick("apply", table(text), survey, "--in-place", status=1).stderr
    assert survey.read_bytes() == before
    assert sorted(path.name for path in Path().iterdir()) == ["mine.csv", "survey.sgy"]


def test_the_same_headers_over_other_samples_need_the_users_word(survey):
    traces, words, _ = small_survey()
    fbpick("run", survey, "-o", "a.csv")
    command = ("apply", "a.csv", write_segy("other.sgy", -traces, words), "-o", "out.sgy")
    assert "other samples" in fbpick(*command, status=1).stderr
    fbpick(*command, "--same-survey")


def test_a_folders_table_gives_each_file_its_own_rows(survey):
    text = "file,trace,time_ms\nother.sgy,0,10\nsurvey.sgy,0,20\nother.sgy,1,30"
    fbpick("apply", table(text), survey, "--in-place")
    assert [row[0] for row in header_picks(survey)[:2]] == [20, None]


def test_outputs_are_guarded_as_in_a_run(survey):
    command = ("apply", table("trace,time_ms\n0,10"), survey)
    for target in ([], ["-o", survey], ["-o", "a.csv"], ["-o", "a.sgy", "--in-place"]):
        fbpick(*command, *target, status=2)
    Path("a.sgy").touch()
    assert "already exists" in fbpick(*command, "-o", "a.sgy", status=1).stderr
    with survey_lock(survey):
        assert "another fbpick run" in fbpick(*command, "--in-place", status=1).stderr
