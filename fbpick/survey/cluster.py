"""Runs tasks on a Dask cluster. Workers read the files themselves, and send back only picks."""

import logging
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.side_files import with_paths
from fbpick.errors import ClusterError, ConfigError
from fbpick.io.seismic.source import Source
from fbpick.survey.schedule import AHEAD_PER_THREAD, available_threads, in_order
from fbpick.survey.work import Result, Task, pick_range
from fbpick.version import __version__

logger = logging.getLogger("fbpick")

_CONNECT_S = 15


@contextmanager
def connected(address: str | None, threads: int | None) -> Iterator[Any]:
    """A client of the scheduler at an address; `local` starts one on loopback. None for None."""
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ConfigError(
            "--scheduler needs Dask. Install fbpick with its cluster extra: pip install '.[cluster]'."
        ) from None
    with ExitStack() as held:
        place = address
        if address == "local":
            options = {
                "host": "127.0.0.1",
                "dashboard_address": None,
                "silence_logs": logging.ERROR,
            }
            count = threads or available_threads()
            place = held.enter_context(
                distributed.LocalCluster(n_workers=count, threads_per_worker=1, **options)
            )
        try:
            client = held.enter_context(
                distributed.Client(place, timeout=_CONNECT_S, set_as_default=False)
            )
        except (OSError, ValueError) as error:
            raise ClusterError(
                f"{address}: no Dask scheduler answers there ({error}). Give its address as "
                "tcp://HOST:PORT, or local."
            ) from None
        if not client.nthreads():
            logger.info("%s: waiting for the first worker.", address)
        yield client


def on_cluster(tasks: Iterable[Task], client: Any) -> Generator[Result, None, None]:
    """The results in order. Dask gives the tasks of a lost worker to another."""

    def submit(task: Task) -> Any:
        return client.submit(_pick_on_worker, _anywhere(task), __version__, pure=False)

    def ahead() -> int:
        return AHEAD_PER_THREAD * max(sum(client.nthreads().values()), 2)

    from distributed import KilledWorker

    try:
        yield from in_order(submit, tasks, ahead)
    except (KilledWorker, CancelledError, ImportError, OSError) as error:
        raise ClusterError(
            f"the cluster failed ({type(error).__name__}: {error}). Check that its workers are up "
            "and have fbpick installed, and run again with --resume."
        ) from None


def _pick_on_worker(task: Task, version: str) -> Result:
    if version != __version__:
        raise ClusterError(
            f"a worker has fbpick {__version__}, not {version}. Install one version on all."
        )
    return pick_range(task)


def _anywhere(task: Task) -> Task:
    """The task with paths that do not depend on the working folder."""
    if selection := task.selection:
        selection = replace(selection, sources=tuple(map(_absolute, selection.sources)))
    return replace(task, source=_absolute(task.source), selection=selection)


def _absolute(source: Source) -> Source:
    settings = with_paths(source.settings, Path.absolute)
    layout = replace(source.layout, path=source.layout.path.absolute())
    return replace(source, layout=layout, settings=settings)
