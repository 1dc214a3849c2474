"""Keeps compiled kernels on disk, and loads them quickly."""

import functools
import hashlib
import io
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import numba
from llvmlite import binding

from fbpick.errors import ConfigError
from fbpick.kernels.ahead import start_compiling_ahead
from fbpick.system import is_own, is_private, try_lock, user_name

logger = logging.getLogger("fbpick")

_FORMAT = 3  # of the cache's files
# These hold no compiled code and no constant of a kernel, so an edit to them recompiles nothing.
_NOT_COMPILED = ("fbpick.kernels.cache", "fbpick.system", "fbpick.errors")
# Loaded code needs no symbol from these, unlike from those for hashing or random numbers.
_ONLY_FOR_COMPILING = ("numba.np.", "numba.cpython.builtins", "numba.misc.")

_USE_SUPPORTED = "Install the Numba that fbpick asks for."
_NO_FOLDER = (
    "No folder can keep compiled kernels, so each run compiles them. Set NUMBA_CACHE_DIR to a "
    "folder of your own."
)
_NOT_CACHED = f"Kernels cannot be cached as usual, so each run may compile them. {_USE_SUPPORTED}"
_NOT_QUICK = f"Compiled kernels load slowly. {_USE_SUPPORTED}"
_NOT_IN_TURN = "Runs that start together cannot share their compiling, so each does its own."
_NOT_LOADED = "A cached kernel cannot be loaded, so it is compiled again."
_NOT_SAVED = (
    "A compiled kernel cannot be saved, so the next run compiles it again. Free some space, or set "
    "NUMBA_CACHE_DIR to another folder."
)
_warned: set[str] = set()


def cached(dispatcher: Any, kind: str) -> Any:
    """Turn on caching for a kernel. `kind` tells apart two compilations of one function."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_interpret
    folder = cache_folder(dispatcher.__module__)
    if folder is None:
        _warn_once(_NO_FOLDER)
        return dispatcher
    stem = folder / f"{kind}-{dispatcher.__name__}"
    with _falling_back(_NOT_CACHED):
        _enable_caching(dispatcher, folder / kind)
        _store_whole(dispatcher, stem)
        _load_quickly(dispatcher)
    with _falling_back(_NOT_IN_TURN):
        _compile_in_turn(dispatcher, stem)
    return dispatcher


@contextmanager
def _falling_back(warning: str) -> Iterator[None]:
    """Go on without a step that only saves time, and say so.

    These steps use names that Numba keeps private, or unpickle a file that may be damaged. Either
    can raise an error of any type, and the kernel still works when it is compiled.
    """
    try:
        yield
    except Exception as error:
        _warn_once(warning, f" The cause: {type(error).__name__}: {error}")


def _warn_once(warning: str, cause: str = "") -> None:
    if warning not in _warned:
        _warned.add(warning)
        logger.warning("%s%s", warning, cause)


def _enable_caching(dispatcher: Any, folder: Path) -> None:
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        numba.config.CACHE_DIR = usual


def _refuse_to_interpret(*arguments: Any) -> NoReturn:
    raise ConfigError("NUMBA_DISABLE_JIT is set, but fbpick's kernels run only compiled. Unset it.")


class _QuickUnpickler(pickle.Unpickler):
    """Numba imports each of its own modules that a kernel drew on, and through them much of SciPy."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return functools.partial(_environment, found) if name == "_rebuild_env" else found


def _environment(rebuild: Any, module: str, *rest: Any) -> Any:
    # Compiled code reads only an environment's constants, so any module's globals will serve.
    return rebuild("numba" if module.startswith(_ONLY_FOR_COMPILING) else module, *rest)


class _KernelFiles:
    """One file for each signature, which holds its own key and appears whole or not at all.

    Numba writes an index and then the code, so a failed save can point a key at other code. It
    also keys on the source file's time, and so would compile again after each reinstall.
    """

    def __init__(self, stem: Path) -> None:
        self._stem = stem

    def load(self, key: Any) -> Any:
        path = self._path(key)
        with _falling_back(_NOT_LOADED):
            if path.exists() and is_own(path):
                saved_key, data = _QuickUnpickler(io.BytesIO(path.read_bytes())).load()
                return data if saved_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        with _falling_back(_NOT_QUICK):
            data = _without_bitcode(data)
        path = self._path(key)
        working = path.with_suffix(f".{os.urandom(4).hex()}.tmp")
        try:
            working.write_bytes(pickle.dumps((key, data), pickle.HIGHEST_PROTOCOL))
            working.replace(path)
        finally:
            working.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._stem.with_name(f"{self._stem.name}-{digest}.nbc")


def _without_bitcode(data: Any) -> Any:
    """Numba keeps bitcode beside the machine code, for callers to inline, and parses it at each load.

    That is half of the loading time. Kernels are called only from Python (a test checks it), so an
    empty function that names the entry point serves as well.
    """
    (name, kind, (machine_code, _)), description, *rest = data
    entry_point = description.llvm_cpython_wrapper_name
    bitcode = binding.parse_assembly(f'define void @"{entry_point}"() {{ ret void }}').as_bitcode()
    return ((name, kind, (machine_code, bitcode)), description, *rest)


def _store_whole(dispatcher: Any, stem: Path) -> None:
    cache = dispatcher._cache
    usual_save = cache.save_overload
    cache._cache_file = _KernelFiles(stem)

    def save(*arguments: Any) -> None:
        with _falling_back(_NOT_SAVED):
            usual_save(*arguments)

    cache.save_overload = save


def _load_quickly(dispatcher: Any) -> None:
    """Before it looks in its cache, Numba loads its whole compiler: a third of a short run."""
    cache = dispatcher._cache
    usual_load = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        with _falling_back(_NOT_QUICK):
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            if (found := cache._load_overload(signature, context)) is not None:
                return found
        with _falling_back(_NOT_LOADED):
            if (found := usual_load(signature, context)) is not None:
                return found
        _announce()
        start_compiling_ahead()
        return None

    cache.load_overload = load
    # The kernels use no extension of Numba, so every installed package need not be searched for one.
    dispatcher._compilation_chain_init_hook = lambda: None


def _compile_in_turn(dispatcher: Any, stem: Path) -> None:
    from numba.core.compiler_lock import global_compiler_lock

    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, _one_process_at_a_time(stem.with_suffix(".lock")):
            return compile_now(signature)

    dispatcher.compile = compile_in_turn


@contextmanager
def _one_process_at_a_time(path: Path) -> Iterator[None]:
    """Processes that start together wait for one to compile a kernel, then load it."""
    with ExitStack() as held:
        with _falling_back(_NOT_IN_TURN):
            lock = held.enter_context(path.open("a"))
            try_lock(lock.fileno(), wait=True)
        yield


@functools.cache
def _announce() -> None:
    logger.info(
        "Compiling kernels on their first use. This takes under a minute; later runs reuse them."
    )


@functools.cache
def cache_folder(module: str) -> Path | None:
    """A private folder outside the install, named for the CPU and a module's source.

    Numba notices a change only in the file that defines a kernel, not in the helpers that it
    calls, and does not tell bounds-checked code from unchecked. The name covers both.
    """
    digest = hashlib.sha256(f"{module} {_target()}".encode())
    for name in sorted(_with_imports(module)):
        digest.update(_source(name))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for place, name in (
        (numba.config.CACHE_DIR or user_cache, "fbpick"),
        (None, f"fbpick-{user_name()}"),
    ):
        with suppress(OSError, RuntimeError):
            root = Path(place or tempfile.gettempdir()).resolve() / name
            folder = root / digest.hexdigest()[:16]
            root.parent.mkdir(parents=True, exist_ok=True)
            # Cached code is executed, so nobody else may be able to put it there.
            is_trusted = place is None or is_own(root.parent, or_administrators=True)
            if not (is_trusted and _make_private(root) and _make_private(folder)):
                _warn_of(root)
            elif os.access(folder, os.W_OK):
                return folder
    return None


def _make_private(folder: Path) -> bool:
    folder.mkdir(mode=0o700, exist_ok=True)
    return is_private(folder) and is_own(folder.resolve())


@functools.cache
def _warn_of(root: Path) -> None:
    logger.warning(
        "%s: another user could change this folder, so compiled kernels are not kept there. "
        "Set NUMBA_CACHE_DIR to a folder of your own.",
        root,
    )


@functools.cache
def _target() -> str:
    """All besides the source that decides the machine code."""
    names = ("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")
    parts = [_FORMAT, numba.__version__, sys.implementation.cache_tag]
    parts += [getattr(numba.config, name, None) for name in names]
    parts += [binding.get_process_triple(), binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # some systems do not tell
        parts.append(binding.get_host_cpu_features().flatten())
    return repr(parts)


def _with_imports(module: str) -> set[str]:
    """A module, and those of fbpick that it imports from, directly or not."""
    found = set()
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in found and name not in _NOT_COMPILED:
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
