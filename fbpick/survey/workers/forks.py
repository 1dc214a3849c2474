"""Worker processes forked from a run, which start at once with its kernels already loaded.

A third of the work holds Python's interpreter lock, so threads alone could fill only three cores.
"""

import gc
import threading
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, Pipe

from fbpick.survey.work import Result, Task, pick_range
from fbpick.system import end_fork, fork


class ForkedWorker:
    """Picks ranges in a child process, which ends when its parent does. Threads may share it."""

    def __init__(self) -> None:
        self._sending = threading.Lock()
        self._receiving = threading.Lock()
        self._pipe, theirs = Pipe()
        self._process = fork(lambda: _serve(theirs), keep=theirs.fileno())
        theirs.close()

    def __call__(self, task: Task) -> Result:
        """Pick a range there. If that fails, doing it here gives the result or the real error."""
        with suppress(EOFError, OSError), ExitStack() as turn:
            with self._sending:
                self._pipe.send(task)
                turn.enter_context(self._receiving)  # in the order of sending
            if result := self._pipe.recv():
                return result
        return pick_range(task)

    def close(self) -> None:
        """End the process. It holds nothing that needs tidying."""
        self._pipe.close()
        end_fork(self._process)


def _serve(pipe: Connection) -> None:
    gc.freeze()
    while True:
        task = pipe.recv()
        result = None
        with suppress(Exception):
            result = pick_range(task)
        pipe.send(result)
