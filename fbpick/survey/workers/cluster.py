"""Runs tasks on a Dask cluster. Workers read the files themselves, and send back only picks."""

import logging
import pickle
import pkgutil
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from fbpick.errors import ClusterError, ConfigError, FbpickError
from fbpick.survey.work import Result, Task
from fbpick.survey.workers.remote import packed
from fbpick.survey.workers.schedule import AHEAD_PER_THREAD, available_threads, in_order
from fbpick.version import __version__

logger = logging.getLogger("fbpick")

_CONNECT_S = 15.0
_ANSWER_S = 30.0  # for the scheduler to answer a question
_POLL_S = 10.0  # for a result, before the workers are counted
_NOTICE_S = 20.0  # between messages while no result comes
_NO_WORKERS_S = 30.0  # for another worker, once the last is known to be lost
_CLOSE_S = 5.0


@contextmanager
def connected(address: str | None, threads: int | None) -> Iterator[Any]:
    """A client of the scheduler at an address; `local` starts one on loopback. None for None."""
    if address is None:
        yield None
        return
    if not find_spec("distributed"):
        raise ConfigError(
            "--scheduler needs Dask. Install fbpick with its cluster extra: pip install '.[cluster]'."
        )
    if address == "local" and not find_spec("cryptography"):
        logger.warning(
            "--scheduler local needs the cryptography package to keep other users out, so this "
            "run uses the cores without Dask. To use Dask: pip install cryptography."
        )
        yield None
        return
    with ExitStack() as held:
        place = held.enter_context(_local_cluster(threads)) if address == "local" else address
        try:
            client = _client(place)
        except Exception as error:  # another version of Dask can fail in any way
            raise ClusterError(
                f"{address}: no Dask scheduler answers there ({error}). Give its address as "
                "tcp://HOST:PORT, or local, and check that it has this machine's version of Dask."
            ) from None
        held.callback(client.close)
        _check_scheduler(client, address)
        if not _count_threads(client):
            logger.info("%s: waiting for the first worker.", address)
        yield client


@contextmanager
def _local_cluster(threads: int | None) -> Iterator[Any]:
    """A cluster that takes work only from the holder of its temporary TLS credentials."""
    import dask
    from distributed import LocalCluster

    # Dask's web pages ask for no credentials.
    no_pages: dict[str, Any] = {
        f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")
    }
    with ExitStack() as held:
        held.enter_context(dask.config.set(no_pages))
        with _as_cluster_error():
            cluster = LocalCluster(
                n_workers=threads or available_threads(),
                threads_per_worker=1,
                host="127.0.0.1",
                security=True,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
        yield held.enter_context(cluster)


def _client(place: Any) -> Any:
    import distributed

    class Client(distributed.Client):
        def close(self, timeout: object = None) -> None:
            """Brief and quiet with a broken scheduler, also where connecting failed half-way."""
            with suppress(Exception):
                super().close(timeout=_CLOSE_S)

    return Client(place, timeout=_CONNECT_S, set_as_default=False)


def _check_scheduler(client: Any, address: str) -> None:
    with _as_cluster_error():
        try:
            version = client.run_on_scheduler(
                pkgutil.resolve_name, "fbpick:__version__", callback_timeout=_ANSWER_S
            )
        except (ImportError, AttributeError):
            version = None
    if version != __version__:
        found = f"fbpick {version}" if version else "no fbpick"
        raise ClusterError(
            f"{address}: the scheduler has {found}. Install fbpick {__version__} there and on "
            "every worker, and start them again."
        )


@contextmanager
def _as_cluster_error() -> Iterator[None]:
    try:
        yield
    except FbpickError:
        raise
    except ImportError as error:
        raise ClusterError(
            f"a worker cannot load fbpick ({error}). Install fbpick {__version__} on every "
            "worker, and run again with --resume."
        ) from None
    except Exception as error:
        cause = "no answer" if isinstance(error, TimeoutError) else type(error).__name__
        cause = f"{cause}: {error}".splitlines()[0].strip(": ")
        raise ClusterError(
            f"the cluster failed ({cause}). Check that its scheduler "
            "and workers are up, with this machine's versions of Python, Dask and fbpick, and "
            "run again with --resume."
        ) from error


def _count_threads(client: Any) -> int:
    with _as_cluster_error():
        if client.status != "running":
            raise ConnectionError("the scheduler is lost")
        return sum(client.nthreads(callback_timeout=_ANSWER_S).values())


class _Watch:
    """Waits for results, and tells the user when none comes."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.had_workers = False

    def threads(self) -> int:
        count = _count_threads(self.client)
        self.had_workers |= count > 0
        return count

    def result(self, future: Any) -> Result:
        began = told = time.monotonic()
        lost: float | None = None
        while True:
            with _as_cluster_error(), suppress(TimeoutError):
                reply = future.result(timeout=_POLL_S)
                self.had_workers = True
                return reply.checked()
            threads = self.threads()
            now = time.monotonic()
            # The first worker may be hours away in a batch queue, so that wait has no limit.
            if threads or not self.had_workers:
                lost = None
                if now - told >= _NOTICE_S:
                    told = now
                    awaited = "a result" if threads else "the first worker"
                    logger.warning("Still waiting for %s after %.0f s.", awaited, now - began)
            elif lost is None:
                lost = now
                logger.warning("The last worker is lost. Waiting %g s for another.", _NO_WORKERS_S)
            elif now - lost >= _NO_WORKERS_S:
                raise ClusterError(
                    "the cluster has no workers left. Start some, and run again with --resume."
                )


@dataclass(frozen=True)
class _Pending:
    future: Any
    watch: _Watch

    def result(self) -> Result:
        return self.watch.result(self.future)

    def cancel(self) -> None:
        self.future.release()  # unlike Dask's cancel, it does not wait for the scheduler


def on_cluster(tasks: Iterable[Task], client: Any) -> Generator[Result, None, None]:
    """The results in order. Dask gives the tasks of a lost worker to another."""
    watch = _Watch(client)

    def submit(task: Task) -> _Pending:
        with _as_cluster_error():
            return _Pending(client.submit(pickle.loads, packed(task), pure=False), watch)

    yield from in_order(submit, tasks, lambda: AHEAD_PER_THREAD * max(watch.threads(), 2))
