"""Output is the same bytes however the work is split."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import fbpick as package
from fbpick.examples import synthetic
from fbpick.io import peek
from fbpick.io.source import open_source
from fbpick.survey.run import RunOptions, run_survey
from tests.support import fbpick, read_table, small_survey, write_segy


@pytest.fixture
def expected():
    design = synthetic.Design(shots=24, lines=2, stations=20, samples=300)
    write_segy("in.sgy", *small_survey(design)[:2])
    fbpick("run", "in.sgy", "-o", "one.csv", "--threads", 1)
    return Path("one.csv").read_bytes()


@pytest.fixture
def small_ranges(expected, monkeypatch):
    monkeypatch.setattr("fbpick.io.source._MOST_RANGE_TRACES", 30)


@pytest.mark.parametrize("options", [["--threads", 2], ["--threads", 7], ["--scheduler", "local"]])
def test_threads_and_a_local_cluster(expected, small_ranges, options):
    fbpick("run", "in.sgy", "-o", "many.csv", *options)
    assert Path("many.csv").read_bytes() == expected


def test_a_range_maps_its_own_gathers_once(expected, monkeypatch):
    source = open_source(Path("in.sgy"), package.Config().input)
    spy = Mock(wraps=peek.mapped)
    monkeypatch.setattr(peek, "mapped", spy)
    batch = source.batch(130, 650)
    batch.read(0, len(batch))
    assert batch.headers["trace"][[0, -1]].tolist() == [160, 679]
    assert spy.call_count == 2  # the first is for the end of the gather before


def test_the_timing_network_may_take_its_lines_a_few_at_a_time(expected, monkeypatch):
    monkeypatch.setattr("fbpick.picking.timing.coherent.by_network._TRACES_AT_ONCE", 50)
    package.run("in.sgy", "few.csv")
    assert Path("few.csv").read_bytes() == expected


def test_the_run_record_and_the_api_give_the_same_picks(expected):
    fbpick("run", "in.sgy", "-o", "again.csv", "--config", "one.csv.run.toml")
    assert Path("again.csv").read_bytes() == expected
    picks = [package.pick(gather) for gather in package.read_gathers("in.sgy")]
    for name in ("time_ms", "snr_db", "uncertainty_ms", "status", "flags"):
        joined = np.concatenate([getattr(each, name) for each in picks])
        np.testing.assert_array_equal(joined, read_table("one.csv")[name])


def test_a_cluster_that_loses_a_worker(expected, small_ranges):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.run(os.chdir, "/")
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if done > total / 3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        how = RunOptions(client=client, report_progress=kill_one)
        run_survey(Path("in.sgy"), Path("many.csv"), package.Config(), how)
    assert not victims
    assert Path("many.csv").read_bytes() == expected


def test_a_scheduler_address_that_is_not_one(survey):
    assert (
        "no Dask scheduler" in fbpick("run", survey, "--scheduler", "nonsense://", status=1).stderr
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_forked_workers_even_if_one_dies(expected):
    code = """
import os
from fbpick.cli.main import main
from fbpick.io import source
from fbpick.survey.workers import forks
source._MOST_RANGE_TRACES, parent, usual = 30, os.getpid(), forks.pick_range
def pick_range(task):
    if os.getpid() != parent:
        open("forked", "w").close()
        if task.start > 600:
            os._exit(1)
    return usual(task)
forks.pick_range = pick_range
main()"""
    subprocess.run(
        [sys.executable, "-c", code, "run", "in.sgy", "-o", "many.csv", "--threads", "3"],
        check=True,
    )
    assert Path("forked").exists()
    assert Path("many.csv").read_bytes() == expected
