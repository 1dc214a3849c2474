"""Systems without POSIX calls, locks or mapping, and the faults of shared ones."""

import errno
import os
import subprocess
import sys
from contextlib import chdir, closing
from pathlib import Path

import pytest

from fbpick import OutputError, system
from fbpick.io import locks
from fbpick.survey.output.journal import Journal
from tests import simulated
from tests.support import ROOT, fbpick

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it imitates a fault on Linux")


def python(*arguments):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)


def contents(folder):
    """Run records and the report hold times and paths, so only their presence is compared."""
    return {
        path.name: path.suffix in (".toml", ".html") or path.read_bytes()
        for path in folder.iterdir()
    }


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    """Made in a fresh process: after a pyGIMLi inversion in this one, sums differ in their last bits."""
    with chdir(folder := tmp_path_factory.mktemp("usual")):
        done = python("-c", "import tests.simulated as s; s.write_everything(is_broken_off=False)")
    assert done.returncode == 0, done.stderr
    return contents(folder)


@pytest.mark.parametrize("lack", ["without_posix", "without_locks_or_mapping"])
def test_the_same_bytes_on_a_simulated_system(usual, lack):
    done = python("-m", "tests.simulated", lack)
    assert done.returncode == 0, done.stderr
    assert "cannot be locked" in done.stdout
    assert contents(Path()) == usual


def test_markers_stand_in_for_locks(survey, monkeypatch):
    monkeypatch.setattr(system, "try_lock", lambda descriptor: False)
    before = survey.read_bytes()
    with locks.survey_lock(survey):
        assert "another fbpick run" in fbpick("run", survey, "--in-place", status=1).stderr
    assert survey.read_bytes() == before
    dead = python("-c", "import os; print(os.getpid())").stdout.strip()
    for name in (f"{locks._machine()}@{os.getppid()}@0", f"other-node@{dead}@0"):
        Path(".out.csv.runs").mkdir(exist_ok=True)
        (marker := Path(".out.csv.runs", name)).touch()
        with pytest.raises(OutputError, match=r"delete \.out\.csv\.runs"):
            Journal(Path("out.csv"))
        marker.unlink()
    marker.with_name(f"{locks._machine()}@{dead}@0").touch()
    with closing(Journal(Path("out.csv"))):
        pass
    assert list(Path().iterdir()) == [Path("survey.sgy")]


@linux_only
def test_a_lock_that_is_held_on_smb_is_busy(survey, monkeypatch):
    monkeypatch.setattr("fcntl.flock", simulated.refuse(errno.EACCES))
    before = survey.read_bytes()
    for target in (["--in-place"], ["-o", "out.csv"]):
        assert "another fbpick run" in fbpick("run", survey, *target, status=1).stderr
    assert survey.read_bytes() == before


@linux_only
@pytest.mark.parametrize("barred", [("pwrite",), ("pwrite", "pread")])
def test_a_mandatory_lock(survey, monkeypatch, barred):
    """On SMB, a lock bars every descriptor but its own."""
    fbpick("run", survey, "-o", "copy.sgy")
    import fcntl

    def guarded(usual):
        def call(descriptor, *arguments):
            if "FLOCK" not in Path(f"/proc/self/fdinfo/{descriptor}").read_text():
                with Path(f"/proc/self/fd/{descriptor}").open("rb") as again:
                    fcntl.flock(again, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return usual(descriptor, *arguments)

        return call

    for name in barred:
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    fbpick("run", survey, "--in-place")
    assert survey.read_bytes() == Path("copy.sgy").read_bytes()


SHRINK = """
import os
from fbpick.cli.main import main
from fbpick.io import readers
from fbpick.io import source
from fbpick.survey.output import journal
source._MOST_RANGE_TRACES, journal._FIRST_CHECKPOINT_S = 32, 99
def samples(self, start, stop, usual=readers.DirectReader.samples):
    found = usual(self, start, stop)
    if start >= 64 and os.path.getsize(".out.csv.partial"):
        os.truncate(self.layout.path, 3600)
    return found
readers.DirectReader.samples = samples
main()
"""


@linux_only
def test_a_file_that_shrinks_while_mapped(survey, monkeypatch):
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 32)
    fbpick("run", survey, "-o", "whole.csv")
    data, status = survey.read_bytes(), survey.stat()
    done = python("-c", SHRINK, "run", survey, "-o", "out.csv", "--threads", "1")
    assert done.returncode == 1
    assert "survey.sgy: it became shorter while it was being read. Run again with" in done.stderr
    survey.write_bytes(data)
    os.utime(survey, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "after resuming at 64" in fbpick("run", survey, "-o", "out.csv", "--resume").stderr
    assert Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_an_unreadable_checkpoint_is_not_taken_for_none(monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", simulated.refuse(errno.EIO))
    with closing(Journal(Path("out.csv"))) as journal, pytest.raises(OSError, match="Errno 5"):
        journal.saved_progress()


@pytest.mark.parametrize(
    ("group", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu:/a", {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cpu_quotas(tmp_path, monkeypatch, group, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | {"proc/self/cgroup": group}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    assert system.usable_cores(tmp_path) == cores
