"""Packs a task for a worker on another machine, and checks that both read the same files."""

import hashlib
import logging
import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fbpick.config.side_files import side_files, with_model_path, with_paths
from fbpick.errors import ClusterError, InputError, unreadable
from fbpick.io.digest import sample_digest
from fbpick.io.layout import Layout
from fbpick.io.source import Source
from fbpick.survey.work import Result, Task, pick_range
from fbpick.version import __version__

logger = logging.getLogger("fbpick")

_REMEMBERED_FILES = 4096
_ANNOUNCED_BYTES = 1 << 30


@dataclass(frozen=True)
class Reply:
    """A worker's result, with the whole digest of each file whose time differs from the client's."""

    result: Result
    worker: str
    copies: dict[Path, str]

    def checked(self) -> Result:
        """The result, once the client has seen that the worker's copies equal its own files."""
        for path, digest in self.copies.items():
            if digest != _digest(path, _stamp(path)):
                raise _different(path, self.worker)
        return self.result


def packed(task: Task) -> bytes:
    """Bytes that pick the task when a worker gives them to `pickle.loads`, and return a `Reply`.

    A worker that cannot unpack a task's function hangs. Packed so, the function is Python's own,
    and a missing fbpick is an ordinary error of the task.
    """
    task = _anywhere(task)
    return pickle.dumps(_Call(pickle.dumps((task, _marks(task)))))


@dataclass(frozen=True)
class _Call:
    job: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _pick_on_worker, (self.job, __version__)


def _pick_on_worker(job: bytes, version: str) -> Reply:
    from distributed import get_worker

    worker = get_worker().address
    if version != __version__:
        raise ClusterError(
            f"the worker {worker} has fbpick {__version__}, not {version}. Install one version on "
            "all, and run again with --resume."
        )
    task, wanted = pickle.loads(job)
    try:
        found = _marks(task)
        copies = {}
        for path, (digest, changed_ns) in found.items():
            if digest != wanted[path][0]:
                raise _different(path, worker)
            # A sample of traces can miss an edit, so a copy made at another time is read in full.
            if changed_ns != wanted[path][1]:
                copies[path] = _digest(path, _stamp(path))
        return Reply(pick_range(task), worker, copies)
    except InputError as error:
        raise InputError(f"{error} This was on the worker {worker}.") from None


def _different(path: Path, worker: str) -> ClusterError:
    return ClusterError(
        f"{path}: the worker {worker} has a different file at this path. Give every machine the "
        "same file, and run again with --resume."
    )


def _marks(task: Task) -> dict[Path, tuple[str, int]]:
    """A digest of each file that the task reads, and its time of last change in ns."""
    sources = task.selection.sources if task.selection else (task.source,)
    files: dict[Path, Layout | None] = {}
    for source in sources:
        files |= {source.layout.path: source.layout, **dict.fromkeys(side_files(source.settings))}
    if task.config.pick.model:
        files[Path(task.config.pick.model)] = None
    stamps = {path: _stamp(path) for path in files}
    return {path: (_digest(path, each, files[path]), each[0]) for path, each in stamps.items()}


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    return status.st_mtime_ns, status.st_size, status.st_ctime_ns, status.st_ino


@lru_cache(maxsize=_REMEMBERED_FILES)
def _digest(path: Path, stamp: tuple[int, ...], layout: Layout | None = None) -> str:
    """Of a sample of the traces where there is a layout, or else of the whole file."""
    if layout:
        return sample_digest(layout)
    if stamp[1] > _ANNOUNCED_BYTES:
        logger.warning("%s: reading all of it, to compare the machines' copies.", path)
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(path, error) from None


def _anywhere(task: Task) -> Task:
    """The task with paths that do not depend on the working folder."""
    if selection := task.selection:
        selection = replace(selection, sources=tuple(map(_absolute, selection.sources)))
    config = with_model_path(task.config, Path.absolute)
    return replace(task, source=_absolute(task.source), selection=selection, config=config)


def _absolute(source: Source) -> Source:
    settings = with_paths(source.settings, Path.absolute)
    layout = replace(source.layout, path=source.layout.path.absolute())
    return replace(source, layout=layout, settings=settings)
