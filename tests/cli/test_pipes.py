"""Pipes, and the working files that they and the table commands keep in TMPDIR."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from fbpick.cli.main import cli
from tests.support import fbpick, small_survey, start_fbpick, trace_records

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes, signals or limits")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    yield folder
    assert not list(folder.iterdir())


@pytest.fixture
def table(survey):
    fbpick("run", survey, "-o", "file.csv")
    return Path("file.csv").read_bytes()


def piped(data, *arguments, status=0):
    result = CliRunner().invoke(cli, ["run", *arguments], input=data, catch_exceptions=False)
    assert result.exit_code == status, result.output
    assert "scratch" not in result.stderr
    return result


def test_pipes_give_the_bytes_of_a_file(survey, table):
    su = trace_records(*small_survey()[:2], "<").tobytes()
    for data in (survey.read_bytes(), su):
        result = piped(data, "-", "-o", "-")
        assert result.stdout_bytes == table
        assert "stdin -> stdout" in result.stderr
    assert piped(b"", survey.name, "-o", "-").stdout_bytes == table
    assert json.loads(piped(su, "-", "--json").stdout)["files"][0]["input"] == "stdin"
    assert Path("stdin.picks.csv").read_bytes() == table
    assert tomllib.loads(Path("stdin.picks.csv.run.toml").read_text())["run"]["input"] == "-"
    assert piped(su, "-", "--config", "stdin.picks.csv.run.toml", "-o", "-").stdout_bytes == table


@posix
def test_a_named_pipe(survey, table):
    os.mkfifo("line")
    threading.Thread(
        target=Path("line").write_bytes, args=[survey.read_bytes()], daemon=True
    ).start()
    piped(b"", "line")
    assert Path("line.picks.csv").read_bytes() == table


@pytest.mark.parametrize(
    ("data", "arguments", "status", "words"),
    [
        (b"", "- --in-place", 2, "cannot change a pipe"),
        (b"", "- --resume", 2, "read only once"),
        (b"", "a.sgy -o - --resume", 2, "no checkpoint"),
        (b"", "- -o - --json", 2, "both write to stdout"),
        (b"", "a.sgy b.sgy -o -", 2, "cannot share stdout"),
        (b"", "- -o -", 1, "stdin: no data"),
        (b"text\n" * 900, "- -o -", 1, "Error: stdin: "),
    ],
    ids=lambda value: "data" if isinstance(value, bytes) else None,
)
def test_refusals(data, arguments, status, words):
    result = piped(data, *arguments.split(), status=status)
    assert words in result.stderr
    assert result.stdout == ""


@posix
def test_a_terminal_is_refused():
    with open(os.openpty()[0]) as terminal:  # noqa: PTH123
        process = start_fbpick("run", "-", stdin=terminal)
        assert "not from a terminal" in process.communicate(timeout=60)[1]


def test_stdout_never_goes_into_the_survey(survey):
    with survey.open("ab") as file:
        process = start_fbpick("run", survey, "-o", "-", stdout=file)
        assert "also the input" in process.communicate(timeout=60)[1]


@posix
def test_a_closed_pipe_ends_quietly(survey):
    process = start_fbpick("run", survey, "-o", "-", stdout=subprocess.PIPE)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 141)


@posix
def test_a_terminated_run_deletes_its_copy(scratch):
    with start_fbpick("run", "-", stdin=subprocess.PIPE) as process:
        while not list(scratch.glob("*/stdin")) and process.poll() is None:
            time.sleep(0.02)
        process.terminate()
        assert process.wait() == -signal.SIGTERM


@posix
@pytest.mark.parametrize(
    "command",
    ["run - -o -", "report file.csv", "compare file.csv file.csv", "export file.csv -o a.sgt"],
)
def test_a_full_tmpdir(survey, table, command):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # An empty database takes 12 kB, and comparing so few picks takes little more.
    room = 4_000 if "compare" in command else 13_000
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        result = CliRunner().invoke(cli, command.split(), input=survey.read_bytes())
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert result.exit_code == 1
    assert "point TMPDIR" in result.stderr, result.exception


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize(
    ("name", "status"),
    [("a b'c\"; é*[x]:%#", 0), ("a\\b", 1), ("a?b", 1), ("sal\udce9e", 1)],
    ids=["marks", "backslash", "query", "latin-1"],
)
def test_an_oddly_named_tmpdir(survey, table, monkeypatch, name, status):
    Path(name).mkdir()
    monkeypatch.setenv("TMPDIR", name)
    result = fbpick("export", "file.csv", "-o", "a.sgt", status=status)
    assert ("plainer name" in result.stderr) == bool(status)
    assert piped(survey.read_bytes(), "-", "-o", "-").stdout_bytes == table
    assert not list(Path(name).iterdir())
