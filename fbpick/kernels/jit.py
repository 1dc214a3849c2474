"""How kernels are compiled and given threads."""

import functools
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from fbpick.kernels.cache import cached

Function = TypeVar("Function", bound=Callable[..., Any])


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these private options that this Numba has. They only save time."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


# Fused multiply-add only: other fast-math flags would drop NaN checks and reorder sums.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS |= _if_known(no_cfunc_wrapper=True)
# A `prange` index is unsigned, and mixing it with signed integers would give floats.
signed = cast(Callable[[int], int], np.int64)
# On fewer samples, loading the parallel kernels takes longer than they save.
WORTH_THREADS = 10_000_000
_FIRST_PROCESS = os.getpid()
_one_at_a_time = threading.Lock()
_this_thread = threading.local()


def helper(function: Function) -> Function:
    """Let kernels call a function. Unlike `njit`, this compiles no copy for each constant argument."""
    return register_jitable(**_OPTIONS)(function)


def leaf(function: Function) -> Function:
    """A helper that allocates nothing, and so can skip counting references at each call."""
    return register_jitable(**_if_known(_nrt=False), **_OPTIONS)(function)


def serial_kernel(function: Function) -> Function:
    """Compile and cache a function that only Python calls and that has no parallel loop."""
    return cached(numba.njit(**_OPTIONS)(function), "serial")


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls and whose outer loop is a `prange`.

    It runs as a plain loop, which compiles much sooner, unless `use_threads` has given it cores.
    """
    serial = serial_kernel(function)

    @functools.cache
    def parallel() -> Any:
        compiled = numba.njit(parallel=True, **_OPTIONS)(function)
        return cached(compiled, "parallel")

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        threads = getattr(_this_thread, "count", 1)
        # Numba's fallback threading layer aborts the process if two threads enter it at once.
        if threads == 1 or not _one_at_a_time.acquire(blocking=False):
            return serial(*arguments)
        try:
            numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
            return parallel()(*arguments)
        finally:
            _one_at_a_time.release()

    return cast(Function, call)


@contextmanager
def use_threads(count: int, samples: int) -> Iterator[None]:
    """Give this thread's `prange` loops `count` threads, if a batch of `samples` repays them."""
    # GNU OpenMP aborts a forked process that starts threads after its parent has. The workers of
    # a process pool have no idle cores in any case.
    is_worker = os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None
    _this_thread.count = count if samples >= WORTH_THREADS and not is_worker else 1
    try:
        yield
    finally:
        _this_thread.count = 1
