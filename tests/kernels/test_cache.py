"""The kernel cache on shared and full disks, and under other versions of Numba."""

import errno
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from fbpick import ConfigError
from fbpick.kernels import cache, jit
from tests.simulated import refuse


def double(value):
    return 2 * value


def folder():
    cache._target.cache_clear()
    cache.cache_folder.cache_clear()
    return cache.cache_folder(__name__)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "named"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "_imports", lambda module: [])
    monkeypatch.setattr(cache, "_warned", set())
    folder()
    yield
    cache._target.cache_clear()
    cache.cache_folder.cache_clear()


def test_each_cpu_has_its_own_folder(monkeypatch):
    first = folder()
    monkeypatch.setattr(cache.binding, "get_host_cpu_name", lambda: "another")
    assert folder() not in (first, None)


def test_a_failed_save_changes_nothing(monkeypatch, caplog):
    assert jit.serial_kernel(double)(2) == 4
    before = set(folder().iterdir())
    with monkeypatch.context() as full:
        full.setattr(Path, "replace", refuse(errno.ENOSPC))
        assert jit.serial_kernel(double)(0.25) == 0.5
    assert set(folder().iterdir()) == before
    assert caplog.text.count("cannot be saved") == 1
    again = jit.serial_kernel(double)
    assert (again(0.25), again(2), len(again.stats.cache_hits)) == (0.5, 4, 1)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no numbered owners")
@pytest.mark.parametrize("level", range(3))
@pytest.mark.parametrize("variable", ["NUMBA_CACHE_DIR", "XDG_CACHE_HOME"])
def test_another_users_folder_is_not_used(tmp_path, monkeypatch, variable, level):
    if variable == "XDG_CACHE_HOME":
        monkeypatch.setenv(variable, numba.config.CACHE_DIR)
        monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    theirs = [folder(), *folder().parents][level]

    def lstat(path, usual=Path.lstat):
        facts = list(usual(path))
        facts[4] += path == theirs
        return os.stat_result(facts)

    monkeypatch.setattr(Path, "lstat", lstat)
    assert folder().parent == tmp_path / f"fbpick-{os.getuid()}"


@pytest.mark.parametrize(
    "name",
    [
        "numba.core.caching.Cache._load_overload",
        "numba.core.compiler_lock.global_compiler_lock",
        "numba.core.dispatcher.Dispatcher.enable_caching",
    ],
)
def test_a_numba_without_a_private_name(monkeypatch, caplog, name):
    jit.serial_kernel(double)(1)  # Numba's own modules import the name first
    monkeypatch.delattr(name)
    assert not caplog.messages
    for _ in range(2):
        assert jit.serial_kernel(double)(2) == 4
    said = [text for text in caplog.messages if name.rpartition(".")[2] in text]
    assert said
    assert len(set(said)) == len(said)
    assert jit._if_known(_no_such_option=True) == {}


def test_a_damaged_file_is_mentioned_once_and_replaced(caplog):
    jit.serial_kernel(double)(1)
    for path in folder().glob("*.nbc"):
        path.write_bytes(path.read_bytes()[:40])
    assert jit.serial_kernel(double)(2) == 4
    again = jit.serial_kernel(double)
    assert again(2) == 4
    assert len(again.stats.cache_hits) == 1
    assert caplog.text.count("cannot be loaded") == 1


def test_a_second_run_compiles_nothing(survey):
    code = """
import sys, fbpick
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    fbpick.run(sys.argv[1], "picks.csv", overwrite=True)
print(len(compiled.buffer))"""
    command = [sys.executable, "-c", code, survey]
    subprocess.run(command, check=True, capture_output=True)
    second = subprocess.run(command, check=True, capture_output=True, text=True)
    assert second.stdout == "0\n"
    assert "kernel" not in second.stderr


def test_disabling_the_jit_gives_a_message(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ConfigError, match="NUMBA_DISABLE_JIT"):
        jit.kernel(double)(2)


def test_loading_a_kernel_does_not_import_the_compiler(tmp_path):
    (tmp_path / "summing.py").write_text(
        "import sys, numpy as np\n"
        "from fbpick.kernels.jit import serial_kernel\n"
        "@serial_kernel\n"
        "def largest(values):\n    return np.argmax(np.cumsum(values))\n"
        "print(largest(np.ones(3)), 'numba.np.arraymath' in sys.modules)\n"
    )
    command = [sys.executable, tmp_path / "summing.py"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "named")}
    printed = [subprocess.check_output(command, env=environment, text=True) for _ in range(2)]
    assert printed == ["2 True\n", "2 False\n"]
