"""Shares a first run's compiling with a second process. Kernels pass between them in the cache."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_waiting: list[Callable[[], None]] = []


@contextmanager
def compiling_ahead(module: str) -> Iterator[None]:
    """If a kernel proves not to be cached, run `module` as a program until this block ends."""
    with ExitStack() as held:
        _waiting.append(lambda: held.enter_context(_running(module)))
        try:
            yield
        finally:
            _waiting.clear()


def start_compiling_ahead() -> None:
    """Start the program that `compiling_ahead` named. Without it, this process compiles all."""
    with suppress(IndexError, OSError):
        _waiting.pop()()


@contextmanager
def _running(module: str) -> Iterator[None]:
    import subprocess

    # It must import this copy of fbpick, and not one in the current folder, which -P leaves out.
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": paths},
    ) as process:
        try:
            yield
        finally:
            process.kill()


def end_with_parent() -> None:
    """For that program to call. Its stdin closes when the parent ends, even by being killed."""

    def watch() -> None:
        try:
            os.read(0, 1)
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
