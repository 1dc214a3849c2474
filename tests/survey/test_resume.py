"""Real runs are killed or run out of disk, and then resumed."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from fbpick.examples import synthetic
from fbpick.io.headers.header_picks import HeaderPicks
from fbpick.io.source import Source
from fbpick.survey import record
from tests.support import fbpick, read_table, small_survey, start_fbpick, write_segy

OUTPUTS = {
    "out.csv": ["-o", "out.csv"],
    "out.parquet": ["-o", "out.parquet"],
    "out.sgy": ["-o", "out.sgy"],
    "in.sgy": ["--in-place"],
}
# Small ranges and frequent checkpoints, and a signal to itself at the nth call of a function.
HARNESS = """
import os, pkgutil, resource, signal, sys
from fbpick.cli.main import main
from fbpick.io import source
from fbpick.survey.output import journal
source._MOST_RANGE_TRACES, journal._LONGEST_CHECKPOINT_S = 32, 0
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
place, name, calls, number, most_bytes = sys.argv[1:6]
owner, left = pkgutil.resolve_name(place), [int(calls)]
def counted(*arguments, usual=getattr(owner, name)):
    left[0] -= 1
    if not left[0]:
        os.kill(os.getpid(), int(number))
    return usual(*arguments)
setattr(owner, name, counted)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(most_bytes),) * 2)
del sys.argv[1:6]
main()
"""
ADVANCE = ("fbpick.survey.output.journal:Journal", "advance")
MOMENTS = {
    "first range": (*ADVANCE, 1),
    "mid-way": (*ADVANCE, 5),
    "before delivery": ("fbpick.survey.output.journal:Journal", "complete", 1),
    "before the record": ("fbpick.survey.record", "write_record", 1),
}


@pytest.fixture(autouse=True)
def small_ranges(monkeypatch):
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 32)


@pytest.fixture
def original():
    design = synthetic.Design(shots=8, lines=1, stations=32, samples=300)
    return write_segy("in.sgy", *small_survey(design)[:2]).read_bytes()


def unbroken(name, original):
    fbpick("run", "in.sgy", *OUTPUTS[name], "--overwrite")
    expected = Path(name).read_bytes()
    for path in Path().iterdir():
        path.unlink()
    Path("in.sgy").write_bytes(original)
    return expected


def broken(name, moment, number=signal.SIGKILL, most_bytes=2**40, *options):
    command = [sys.executable, "-c", HARNESS, *moment, int(number), most_bytes, "run", "in.sgy"]
    command += [*OUTPUTS[name], *options]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)


def assert_resumes(name, original, expected):
    now = np.frombuffer(Path("in.sgy").read_bytes(), np.uint8)
    changed = np.flatnonzero(now != np.frombuffer(original, np.uint8))
    assert set((changed - 3600) % 1440) <= (set(range(232, 240)) if name == "in.sgy" else set())
    assert name == "in.sgy" or not Path(name).exists() or Path(name).read_bytes() == expected
    said = fbpick("run", "in.sgy", *OUTPUTS[name], "--resume").stderr
    assert Path(name).read_bytes() == expected
    assert {path.name for path in Path().iterdir()} == {"in.sgy", name, f"{name}.run.toml"}
    return said


@pytest.mark.parametrize("name", OUTPUTS)
@pytest.mark.parametrize("moment", MOMENTS)
def test_kill_9(original, name, moment):
    expected = unbroken(name, original)
    assert broken(name, MOMENTS[moment]).returncode == -signal.SIGKILL
    said = assert_resumes(name, original, expected)
    assert ("after resuming at 128" in said) == (moment == "mid-way")


def test_kill_9_while_headers_are_being_written(original):
    expected = unbroken("in.sgy", original)
    assert broken("in.sgy", ("os", "pwrite", 100)).returncode == -signal.SIGKILL
    assert Path("in.sgy").read_bytes() not in (original, expected)
    assert_resumes("in.sgy", original, expected)


@pytest.mark.parametrize("name", OUTPUTS)
def test_ctrl_c(original, name):
    expected = unbroken(name, original)
    done = broken(name, MOMENTS["mid-way"], signal.SIGINT)
    assert (done.returncode, "Traceback" in done.stderr) == (130, False)
    assert "after resuming" in assert_resumes(name, original, expected)


@pytest.mark.parametrize(
    ("name", "most_bytes"),
    [("out.csv", 12_000), ("out.sgy", 200_000), ("in.sgy", 3000), ("in.sgy", 200_000)],
)
def test_a_full_disk(original, name, most_bytes):
    """A limit on file size stops writes as a full disk does, and needs no privileges."""
    expected = unbroken(name, original)
    done = broken(name, (*ADVANCE, -1), 0, most_bytes)
    assert done.returncode == 1
    assert "free some space and run again with --resume" in done.stderr
    assert_resumes(name, original, expected)


def stale(monkeypatch, owner, name, when):
    """Make a function fail as on a stale NFS handle, whenever `when` holds for its arguments."""
    usual = getattr(owner, name)

    def failing(*arguments, **options):
        if when(*arguments):
            raise OSError(errno.ESTALE, "Stale file handle")
        return usual(*arguments, **options)

    monkeypatch.setattr(owner, name, failing)


def stop_at_a_read_error(*arguments):
    with pytest.MonkeyPatch.context() as patch:
        stale(patch, Source, "batch", lambda source, start, stop: (start, stop) == (128, 160))
        return fbpick("run", *arguments, "--threads", 1, status=1).stderr


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_read_error_keeps_the_checkpoint(original, name):
    expected = unbroken(name, original)
    said = stop_at_a_read_error("in.sgy", *OUTPUTS[name])
    assert "in.sgy: cannot be read (Stale file handle)" in said
    assert "--resume" in said
    assert "after resuming at 128" in assert_resumes(name, original, expected)


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_read_error_after_the_last_range(original, name):
    expected = unbroken(name, original)
    with pytest.MonkeyPatch.context() as patch:
        calls = iter([False, True])
        stale(patch, record, "config_digest", lambda config: next(calls))
        assert "cannot be read" in fbpick("run", "in.sgy", *OUTPUTS[name], status=1).stderr
    assert "already picked" in assert_resumes(name, original, expected)


@pytest.mark.parametrize("suffix", [".progress", ".partial"])
def test_a_checkpoint_that_cannot_be_read_is_kept(original, suffix):
    expected = unbroken("out.csv", original)
    stop_at_a_read_error("in.sgy", "-o", "out.csv")
    with pytest.MonkeyPatch.context() as patch:
        stale(patch, Path, "open", lambda path, *mode: path.suffix == suffix)
        stale(patch, os, "pread", lambda *arguments: suffix == ".partial" and arguments[1] == 4096)
        assert "Stale" in fbpick("run", "in.sgy", "-o", "out.csv", "--resume", status=1).stderr
    assert "after resuming at 128" in assert_resumes("out.csv", original, expected)


def test_a_folder_does_not_start_again_without_a_file_that_it_had(original):
    Path("line").mkdir()
    for name in ("1.sgy", "2.sgy"):
        Path("line", name).write_bytes(original)
    fbpick("run", "line", "-o", "whole.csv")
    stop_at_a_read_error("line", "-o", "out.csv")
    command = ["run", "line", "-o", "out.csv", "--resume", "--overwrite"]
    Path("line/2.sgy").rename("away")
    Path("line/2.sgy").symlink_to("missing")
    assert "work so far is kept" in fbpick(*command, status=1).stderr
    Path("away").replace("line/2.sgy")
    assert "after resuming" in fbpick(*command).stderr
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.parametrize("change", ["input", "config"])
def test_a_change_is_noticed(original, change):
    broken("out.csv", MOMENTS["mid-way"])
    if change == "input":
        Path("in.sgy").write_bytes(original[:-4] + bytes(4))
    command = [
        "run",
        "in.sgy",
        "-o",
        "out.csv",
        "--resume",
        *["--set", "pick.phase=peak"] * (change == "config"),
    ]
    assert f"the {change} changed" in fbpick(*command, status=1).stderr
    assert "after resuming" not in fbpick(*command, "--overwrite").stderr


def test_a_batch_goes_past_a_bad_file_and_then_skips_finished_ones(survey):
    for folder in ("a", "b", "c"):
        Path(folder).mkdir()
        shutil.copy(survey, folder)
    Path("b/survey.sgy").write_text("not seismic")
    command = ["run", "a/survey.sgy", "b/survey.sgy", "c/survey.sgy", "-o", "picks/", "--resume"]
    assert "1 failed: b/survey.sgy" in fbpick(*command, status=1).stderr
    shutil.copy(survey, "b")
    assert fbpick(*command).stderr.count("already picked") == 2
    assert len(list(Path("picks").glob("*.csv"))) == 3


def test_two_runs_on_one_file_cannot_interleave(original):
    command = [sys.executable, "-c", HARNESS, *ADVANCE, "3", str(int(signal.SIGSTOP)), str(2**40)]
    first = subprocess.Popen([*command, "run", "in.sgy", "--in-place"], stderr=subprocess.DEVNULL)
    try:
        os.waitpid(first.pid, os.WUNTRACED)
        second = start_fbpick("run", "in.sgy", "--in-place")
        assert "another fbpick run" in second.communicate()[1]
        assert Path("in.sgy").read_bytes() == original
    finally:
        first.send_signal(signal.SIGCONT)
    assert first.wait() == 0


def test_a_file_over_4_gib(tmp_path):
    """All but its first and last shots are a hole, which takes no disk."""
    from fbpick.config.schema import Config
    from fbpick.io.readers import DirectReader
    from fbpick.io.source import open_source

    traces, words, true_ms = small_survey()
    data = write_segy("big.sgy", np.pad(traces, ((0, 0), (0, 60_000 - 300))), words).read_bytes()
    trace_bytes, hole = 240 + 4 * 60_000, 18_000
    with Path("big.sgy").open("wb") as file:
        file.write(data[: 3600 + 32 * trace_bytes])
        file.seek(hole * trace_bytes, os.SEEK_CUR)
        file.write(data[3600 + 32 * trace_bytes :])
    settings = [
        "--set",
        "input.gather_key=ffid",
        "--set",
        "pick.period_ms=28",
        "--set",
        "pick.polarity=positive",
    ]
    fbpick("run", "big.sgy", "-o", "big.csv", *settings)
    time_ms = read_table("big.csv")["time_ms"][-64:]
    assert np.mean(np.abs(time_ms - true_ms[32:]) < 2) > 0.9
    source = open_source(Path("big.sgy"), Config().input)
    assert source.layout.byte_of(hole) > 2**32
    fbpick("run", "big.sgy", "--in-place", *settings)
    headers = DirectReader(source.layout, source.settings).headers(hole + 32, hole + 96)
    assert HeaderPicks(source.layout, Config().output).unpack(headers).time_ms == pytest.approx(
        time_ms
    )
