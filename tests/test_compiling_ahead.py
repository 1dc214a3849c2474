"""The second process that shares a first run's compiling."""

import subprocess
import sys
import time

import psutil
import pytest

from fbpick.kernels.ahead import compiling_ahead, start_compiling_ahead
from fbpick.system import is_running

PROGRAM = """
import os, pathlib, time
from fbpick.kernels.ahead import end_with_parent
end_with_parent()
pathlib.Path(__file__).with_name(f"{os.getpid()}.pid").touch()
time.sleep(60)"""


def wait_for(find):
    deadline = time.monotonic() + 30
    while not (found := find()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def started(folder):
    (path,) = wait_for(lambda: list(folder.glob("*.pid")))
    return int(path.stem)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "sleeper.py").write_text(PROGRAM)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


def test_it_starts_once_when_needed_and_ends_with_the_command(folder):
    before = set(psutil.Process().children())
    with compiling_ahead("sleeper"):
        assert set(psutil.Process().children()) <= before
        start_compiling_ahead()
        start_compiling_ahead()
        (child,) = set(psutil.Process().children()) - before
        assert child.pid == started(folder)
    assert not child.is_running()


def test_it_ends_when_the_run_is_killed(folder):
    code = f"""
import sys, time
from fbpick.kernels.ahead import compiling_ahead, start_compiling_ahead
sys.path.append({str(folder)!r})
with compiling_ahead("sleeper"):
    start_compiling_ahead()
    time.sleep(60)"""
    with subprocess.Popen([sys.executable, "-c", code]) as run:
        try:
            child = started(folder)
        finally:
            run.kill()
    assert wait_for(lambda: not is_running(child))


def test_a_run_goes_on_where_it_cannot_start(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    before = set(psutil.Process().children())
    with compiling_ahead("sleeper"):
        start_compiling_ahead()
        assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("network.verdicts", "run_lines"),
        ("timing.coherent.by_pilots", "stack_pilots"),
        ("timing.coherent.matching", "match_lines"),
    ],
)
def test_it_compiles_the_signature_that_a_run_needs(monkeypatch, module, name):
    import importlib

    import numba

    import fbpick
    from fbpick.examples import synthetic
    from fbpick.picking.timing.coherent import precompile

    module = importlib.import_module(f"fbpick.picking.{module}")
    signatures = []
    kernel = getattr(module, name)

    def noting_types(*arguments):
        signatures.append(tuple(map(numba.typeof, arguments)))
        kernel(*arguments)

    monkeypatch.setattr(module, name, noting_types)
    monkeypatch.setattr(precompile, name, noting_types, raising=False)
    precompile.compile_timing()
    ahead = len(signatures)
    fbpick.pick(next(synthetic.shots(synthetic.Design(lines=3, stations=100)))[0])
    assert len(signatures) > ahead > 0
    assert len(set(signatures)) == 1
