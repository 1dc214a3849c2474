"""Real Dask clusters on loopback are broken, and the run is then resumed."""

import gc
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import Client, Security

import fbpick as package
from fbpick.errors import ClusterError
from fbpick.examples import synthetic
from fbpick.survey.run import RunOptions, run_survey
from fbpick.survey.workers import cluster
from tests.support import fbpick, read_table, small_survey, write_segy

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and SIGSTOP")

# One absolute path that names another file in each process, as on separate machines.
HERE = Path("/proc/self/cwd")
NODE = """
import asyncio, sys
from distributed import Scheduler, Worker
async def main():
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    node = Worker(sys.argv[1], nthreads=1, **options) if sys.argv[1:] else Scheduler(port=0, **options)
    async with node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(main())
"""
HIDE = """
import sys
kept = {name: module for name, module in sys.modules.items() if name.split(".")[0] == "fbpick"}
sys.kept = {"fbpick": None, **kept}
sys.modules.update(dict.fromkeys(sys.kept))
"""
UNHIDE = """
import sys
for name, module in sys.kept.items():
    sys.modules.pop(name)
    if module:
        sys.modules[name] = module
"""
VERSION = (
    "import fbpick.survey.workers.remote as r, fbpick; fbpick.__version__ = r.__version__ = {!r}"
)
FAULTS = {
    "no fbpick": (HIDE, UNHIDE),
    "fbpick 0.0.1": (VERSION.format("0.0.1"), VERSION.format(package.__version__)),
}


@contextmanager
def node(*scheduler):
    command = [sys.executable, "-c", NODE, *scheduler]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.fixture(scope="module")
def shared():
    with (
        node() as (_, address),
        node(address),
        Client(address, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 32)
    for name in ("_POLL_S", "_NOTICE_S", "_NO_WORKERS_S", "_CLOSE_S"):
        monkeypatch.setattr(cluster, name, 0.3)
    monkeypatch.setattr(cluster, "AHEAD_PER_THREAD", 1)


@pytest.fixture
def expected():
    design = synthetic.Design(shots=8, lines=1, stations=32, samples=300)
    write_segy("in.sgy", *small_survey(design)[:2])
    fbpick("run", "in.sgy", "-o", "whole.csv")
    return Path("whole.csv").read_bytes()


def run_on(client, *options, path="in.sgy", status=0):
    options += ("--scheduler", client.scheduler.address, "--resume")
    return fbpick("run", path, "-o", "out.csv", *options, status=status).stderr


def fail_part_way(client, fault, message):
    def report(done, total):
        if done == 64:
            fault()

    how = RunOptions(client=client, threads=1, report_progress=report)
    with pytest.raises(ClusterError, match=message):
        run_survey(Path("in.sgy"), Path("out.csv"), package.load_config("picking"), how)


def assert_resumes(expected):
    assert "after resuming" in fbpick("run", "in.sgy", "-o", "out.csv", "--resume").stderr
    assert Path("out.csv").read_bytes() == expected


@pytest.mark.parametrize(
    ("fault", "message"), [("no fbpick", "cannot load fbpick"), ("fbpick 0.0.1", "fbpick 0.0.1")]
)
def test_a_worker_without_this_fbpick(shared, expected, fault, message):
    def stop():
        raise ClusterError("stopped")

    fail_part_way(None, stop, "stopped")
    shared.run(exec, FAULTS[fault][0], {})
    try:
        assert message in run_on(shared, status=1)
    finally:
        shared.run(exec, FAULTS[fault][1], {})
    assert "after resuming" in run_on(shared)
    assert Path("out.csv").read_bytes() == expected


@pytest.mark.parametrize("fault", FAULTS)
def test_a_scheduler_without_this_fbpick(shared, expected, fault):
    shared.run_on_scheduler(exec, FAULTS[fault][0], {})
    try:
        assert f"the scheduler has {fault}" in run_on(shared, status=1)
    finally:
        shared.run_on_scheduler(exec, FAULTS[fault][1], {})
    run_on(shared)
    assert Path("out.csv").read_bytes() == expected


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_scheduler_with_an_older_dask(shared, expected):
    """An older scheduler refuses an argument that a newer client sends as it connects."""

    def swap(dask_scheduler):
        handlers = dask_scheduler.handlers
        other = handlers.get("other", lambda missing: None)
        handlers["identity"], handlers["other"] = other, handlers["identity"]

    swap.__module__ = "__main__"  # so that it is sent by value
    shared.run_on_scheduler(swap)
    try:
        assert "version of Dask" in run_on(shared, status=1)
        gc.collect()
    finally:
        shared.run_on_scheduler(swap)


@pytest.mark.parametrize("fault", ["sampled trace", "other trace", "side file", "no mount"])
def test_another_file_on_a_worker(shared, expected, fault):
    table = read_table("whole.csv")
    keys = zip(table["ffid"], table["channel"], strict=True)
    rows = [f"{ffid:.0f},{channel:.0f},0,0,{10 * channel:.0f},0" for ffid, channel in keys]
    head = "ffid,channel,source_x,source_y,receiver_x,receiver_y"
    Path("geometry.csv").write_text("\n".join([head, *rows]))
    options = ["--set", f"input.geometry_csv={HERE}/geometry.csv"]
    fbpick("run", "in.sgy", "-o", "sided.csv", *options)
    Path("node").mkdir()
    shared.run(os.chdir, Path("node").absolute())
    for name in ("in.sgy", "geometry.csv"):
        shutil.copy(name, "node")
    victim = Path("node", "geometry.csv" if fault == "side file" else "in.sgy")
    data = bytearray(victim.read_bytes())
    data[3600 + 1440 + 500 if fault == "other trace" else -1] ^= 1
    victim.write_bytes(data)
    if fault == "no mount":
        victim.unlink()
    said = run_on(shared, *options, path=HERE / "in.sgy", status=1)
    assert f"{victim.name}: {'cannot be read' if fault == 'no mount' else 'the worker'}" in said
    assert "tcp://127.0.0.1" in said
    assert not Path("out.csv").exists()
    shutil.copy(victim.name, "node")
    run_on(shared, *options, path=HERE / "in.sgy")
    assert Path("out.csv").read_bytes() == Path("sided.csv").read_bytes()


def test_losing_the_last_worker_and_then_the_scheduler(expected, caplog, monkeypatch):
    with node() as (scheduler, address), cluster.connected(address, None) as client:
        with node(address) as (worker, _):
            fail_part_way(client, worker.kill, "no workers left")
        assert "The last worker is lost" in caplog.text
        assert_resumes(expected)

        # With no worker yet, the run waits and says so, until the scheduler stops answering.
        def freeze(message, awaited, seconds):
            assert awaited == "the first worker"
            scheduler.send_signal(signal.SIGSTOP)

        monkeypatch.setattr(cluster.logger, "warning", freeze)
        monkeypatch.setattr(cluster, "_ANSWER_S", 1.0)
        how = RunOptions(client=client)
        with pytest.raises(ClusterError, match="no answer"):
            run_survey(Path("in.sgy"), Path("next.csv"), package.Config(), how)
        scheduler.kill()
        with pytest.raises(ClusterError, match="the cluster failed"):
            run_survey(Path("in.sgy"), Path("next.csv"), package.Config(), how)


def test_a_local_cluster_takes_work_only_with_its_credentials():
    pytest.importorskip("cryptography")
    with cluster.connected("local", 1) as client:
        address = client.scheduler.address
        assert address.startswith("tls://127.0.0.1:")
        assert client.submit(abs, -1).result() == 1
        for place, security in [(address, Security.temporary()), ("tcp" + address[3:], None)]:
            with pytest.raises(OSError):
                Client(place, security=security, timeout=0.5, set_as_default=False)


def test_no_open_cluster_is_started_without_cryptography(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cryptography", None)
    with cluster.connected("local", 1) as client:
        assert client is None
    assert "pip install cryptography" in caplog.text
