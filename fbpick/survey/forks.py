"""Worker processes forked from a run, which start at once with its kernels already loaded.

A third of the work holds Python's interpreter lock, so threads alone could fill only three cores.
"""

import gc
import os
import signal
import threading
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn

from fbpick.survey.work import Result, Task, pick_range


class ForkedWorker:
    """Picks ranges in a child process, which ends when its parent does. Threads may share it."""

    def __init__(self) -> None:
        self._sending, self._receiving = threading.Lock(), threading.Lock()
        self._pipe, theirs = Pipe()
        self._process = os.fork()
        if not self._process:
            _serve(theirs)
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
        with suppress(OSError):
            os.kill(self._process, signal.SIGKILL)
            os.waitpid(self._process, 0)


def _serve(pipe: Connection) -> NoReturn:
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        gc.freeze()
        # Inherited files would keep the output's lock, and other workers' pipes, open.
        os.closerange(3, pipe.fileno())
        os.closerange(pipe.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
        while True:
            task, result = pipe.recv(), None
            with suppress(Exception):
                result = pick_range(task)
            pipe.send(result)
    finally:
        os._exit(0)
