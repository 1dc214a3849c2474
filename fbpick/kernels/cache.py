"""Keeps compiled kernels on disk, and loads them quickly."""

import fcntl
import functools
import hashlib
import logging
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

logger = logging.getLogger("fbpick")


def cached(dispatcher: Any, kind: str) -> Any:
    """Turn on caching for a kernel. `kind` tells apart two compilations of one function."""
    folder = cache_folder(dispatcher.__module__)
    if folder is not None and not numba.config.DISABLE_JIT:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / kind)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
        _take_over(dispatcher, folder, kind)
    return dispatcher


def _take_over(dispatcher: Any, folder: Path, kind: str) -> None:
    """Before it looks in its cache, Numba loads its whole compiler: a third of a short run.

    This skips that, through names that are not public. Without them, the usual way still works.
    """
    cache, compile_now = getattr(dispatcher, "_cache", None), dispatcher.compile
    if cache is None or not hasattr(cache, "_load_overload"):
        return
    # The folder's name already identifies the source. Numba would also key on the path and time
    # of the source file, and so compile again after each reinstall.
    with suppress(Exception):
        name = cache._impl.filename_base
        cache._cache_file = type(cache._cache_file)(str(folder / kind), name, None)
    usual_save = cache.save_overload

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        # Whatever is wrong with a cached file, compiling again cures it.
        with suppress(Exception):
            if (found := cache._load_overload(signature, context)) is not None:
                return found
        _announce()
        context.refresh()
        return None

    def save(signature: Any, result: Any) -> None:
        # Neither a full disk nor a damaged index should stop a run that has its kernel.
        with suppress(OSError):
            try:
                usual_save(signature, result)
            except Exception:
                cache.flush()
                usual_save(signature, result)

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, _one_process_at_a_time(folder / f"{dispatcher.__name__}.lock"):
            return compile_now(signature)

    cache.load_overload, cache.save_overload, dispatcher.compile = load, save, compile_in_turn


@contextmanager
def _one_process_at_a_time(path: Path) -> Iterator[None]:
    """Processes that start together wait for one to compile a kernel, then load it."""
    with ExitStack() as held:
        with suppress(OSError):
            fcntl.flock(held.enter_context(path.open("a")), fcntl.LOCK_EX)
        yield


@functools.cache
def _announce() -> None:
    logger.info(
        "Compiling kernels on their first use. This takes under a minute; later runs reuse them."
    )


@functools.cache
def cache_folder(module: str) -> Path | None:
    """A writable folder outside the install, named for the source of a module's kernels.

    Numba notices a change only in the file that defines a kernel, not in the helpers that it
    calls, and does not tell bounds-checked code from unchecked. The name covers both.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for name in sorted(_with_imports(module)):
        digest.update(_source(name))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = Path(numba.config.CACHE_DIR or user_cache) / "fbpick"
    for root in (chosen, Path(tempfile.gettempdir()) / f"fbpick-{os.getuid()}"):
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so a folder in a shared place must be our own.
            if root is chosen or root.lstat().st_uid == os.getuid():
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK):
                    return folder
        except OSError:
            continue
    return None


def _with_imports(module: str) -> set[str]:
    """A module, and those of fbpick that it imports from, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _imports(name)
    return found


@functools.cache
def _imports(module: str) -> list[str]:
    """Kernel modules import their helpers as `from fbpick.module import name`; a test checks it."""
    return [name.decode() for name in re.findall(rb"\nfrom (fbpick\S*) import", _source(module))]


@functools.cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()
