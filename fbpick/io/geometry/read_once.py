"""Keeps what was read from the files beside a survey, so that each process parses them once."""

import functools
import stat
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fbpick.errors import InputError, unreadable

Parsed = TypeVar("Parsed")


def read_once(read: Callable[..., Parsed]) -> Callable[..., Parsed]:
    """Wrap a function of paths, so that it runs again only for other or changed files."""
    lock = threading.Lock()

    @functools.lru_cache(maxsize=1)
    def cached(paths: tuple[Path, ...], versions: tuple[object, ...]) -> Parsed:
        return read(*paths)

    @functools.wraps(read)
    def wrapper(*names: str | Path) -> Parsed:
        paths = tuple(map(Path, names))
        with lock:
            return cached(paths, tuple(map(_version, paths)))

    return wrapper


def _version(path: Path) -> object:
    try:
        facts = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    if not stat.S_ISREG(facts.st_mode):
        raise InputError(f"{path}: not a regular file. Give the path of a text file on disk.")
    return path.absolute(), facts.st_mtime_ns, facts.st_size
