"""Tunes the process where it is fbpick's own. A program that imports fbpick is left alone."""

import gc
import os
import sys
from contextlib import suppress

import click

OWN_PROCESS = "started as the console script"
# glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC_OPTIONS = {-1: 256 << 20, -3: 32 << 20, -8: 1}


def prepare() -> None:
    """Shorten start-up, and keep freed memory: faulting it in again for each range is slow."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)
    if sys.platform == "linux" and "run" in sys.argv[1:2]:
        import ctypes

        with suppress(OSError, AttributeError):
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)


def share_compiling(threads: int | None = None) -> None:
    """Until the command ends, let a spare core compile the timing kernels if they are not cached."""
    from fbpick.kernels.ahead import compiling_ahead
    from fbpick.system import usable_cores

    context = click.get_current_context()
    if context.obj == OWN_PROCESS and threads != 1 and usable_cores() > 1:
        context.with_resource(compiling_ahead("fbpick.picking.timing.coherent.precompile"))


def leave(status: int) -> None:
    """Exit without taking the compiler's objects apart one by one. Every file is closed by now."""
    has_more_to_tidy = {"distributed", "duckdb", "coverage", "cProfile"} & set(sys.modules)
    if not has_more_to_tidy:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)
