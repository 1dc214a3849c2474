"""Runs tasks side by side, and yields their results in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from fbpick.survey.work import Result, Task, pick_range
from fbpick.system import can_fork, usable_cores

# A large gather spans many ranges, of which only the first has work in it.
AHEAD_PER_THREAD = 16
_RANGES_WORTH_FORKING = 8


def available_threads() -> int:
    """The cores that this process may use."""
    return usable_cores()


def in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], ahead: Callable[[], int]
) -> Generator[Result, None, None]:
    """Keep `ahead()` futures under way, which bounds the results that wait in memory."""
    pending: deque[Any] = deque()
    try:
        for index, task in enumerate(tasks):
            if index % 16 == 0:  # a cluster can grow
                most = ahead()
            pending.append(submit(task))
            while len(pending) >= most:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def on_cores(
    tasks: Iterable[Task], count: int, threads: int, may_fork: bool
) -> Generator[Result, None, None]:
    """One range for each core; with fewer ranges than cores, `prange` uses the rest."""
    workers = max(min(threads, count), 1)
    if workers == 1:
        yield from (pick_range(task, threads) for task in tasks)
        return
    idle: SimpleQueue[Callable[[Task], Result]] = SimpleQueue()

    def work(task: Task) -> Result:
        worker = idle.get()
        try:
            return worker(task)
        finally:
            idle.put(worker)

    with ExitStack() as held:
        forks: list[Callable[[Task], Result]] = []
        if may_fork and can_fork() and count >= _RANGES_WORTH_FORKING:
            from fbpick.survey.workers.forks import ForkedWorker

            with suppress(OSError):  # over a limit on processes or files, threads make up the rest
                while len(forks) < workers - 1:
                    forks.append(held.enter_context(closing(ForkedWorker())))
        for _ in range(workers - len(forks)):
            idle.put(partial(pick_range, threads=threads // workers))
        # A fork is listed twice, so that its next range is waiting when it ends one.
        for fork in forks + forks:
            idle.put(fork)
        pool = held.enter_context(ThreadPoolExecutor(idle.qsize()))
        yield from in_order(
            lambda task: pool.submit(work, task), tasks, lambda: AHEAD_PER_THREAD * workers
        )
