"""Keeps two runs from writing to one file, with or without the file system's locks."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fbpick import system
from fbpick.errors import OutputError
from fbpick.io.atomic import hidden_beside

logger = logging.getLogger("fbpick")

_own_markers: set[str] = set()
_locked_surveys: dict[Path, BinaryIO] = {}


@contextmanager
def output_lock(path: Path) -> Iterator[None]:
    """Hold a name against other runs.

    The lock is on an empty file beside it, since on SMB a lock also bars the holder's other reads.
    """
    side = hidden_beside(path, "lock")
    while True:
        with os.fdopen(system.open_working(side), "r+b", buffering=0) as file:
            if not _lock(file, path):
                break
            if _is_at(file, side):  # the last holder may have removed it before the lock was won
                try:
                    _refuse_other_markers(path)
                    yield
                finally:
                    with suppress(OSError):
                        side.unlink()
                return
    with suppress(OSError):
        side.unlink()
    with _marked(path):
        yield


@contextmanager
def survey_lock(path: Path) -> Iterator[None]:
    """Hold a survey, under any of its names, while its headers are changed in place."""
    with ExitStack() as held:
        file = held.enter_context(path.open("r+b", buffering=0))
        if not _lock(file, path):
            logger.warning(
                "%s: it cannot be locked on this system. A marker file beside it keeps other "
                "fbpick runs out; let no other program write to it until this run ends.",
                path,
            )
        elif _is_readable(path):
            _locked_surveys[path] = file
            held.callback(_locked_surveys.pop, path)
        else:  # SMB's lock bars the readers too, so it is taken again only for the writing
            file.close()
        real = path.resolve()
        held.enter_context(output_lock(real.with_name(f"{real.name}.all")))
        yield


@contextmanager
def opened_to_patch(path: Path) -> Iterator[int]:
    """The descriptor that holds the survey's lock, which on SMB is the only one that may write."""
    if path in _locked_surveys:
        yield _locked_surveys[path].fileno()
        return
    with path.open("r+b", buffering=0) as file:
        _lock(file, path)
        yield file.fileno()


def _lock(file: BinaryIO, path: Path) -> bool:
    try:
        return system.try_lock(file.fileno())
    except BlockingIOError:
        raise _busy(path) from None


def _busy(path: Path, more: str = "") -> OutputError:
    return OutputError(
        f"{path}: another fbpick run is writing to it. Wait for that run to end.{more}"
    )


def _is_at(file: BinaryIO, path: Path) -> bool:
    with suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    return False


def _is_readable(path: Path) -> bool:
    with suppress(PermissionError, BlockingIOError), path.open("rb", buffering=0) as file:
        system.read_at(file.fileno(), 1, 0)
        return True
    return False


@contextmanager
def _marked(path: Path) -> Iterator[None]:
    """Each run leaves its marker and then looks for others, so two can never both go on."""
    marker = hidden_beside(path, "runs") / f"{_machine()}@{os.getpid()}@{os.urandom(4).hex()}"
    _own_markers.add(marker.name)
    try:
        while not marker.exists():
            marker.parent.mkdir(exist_ok=True)
            with suppress(FileNotFoundError):  # a run that was ending removed the folder
                marker.touch()
        _refuse_other_markers(path, marker.name)
        yield
    finally:
        _own_markers.discard(marker.name)
        with suppress(OSError):
            marker.unlink()
            marker.parent.rmdir()


def _refuse_other_markers(path: Path, own: str = "") -> None:
    """Remove the markers of this machine's dead runs. Another machine's cannot be judged."""
    folder = hidden_beside(path, "runs")
    try:
        markers = [marker for marker in folder.iterdir() if marker.name != own]
    except FileNotFoundError:
        return
    for marker in markers:
        if found := re.fullmatch(r"(.*)@(\d+)@\w+", marker.name):
            machine = found[1]
            process = int(found[2])
            is_here = process == os.getpid()
            is_alive = marker.name in _own_markers if is_here else system.is_running(process)
            if is_alive or machine != _machine():
                raise _busy(path, f" If process {process} on {machine} has ended, delete {folder}.")
            marker.unlink(missing_ok=True)
    if not own:
        with suppress(OSError):
            folder.rmdir()


def _machine() -> str:
    return re.sub(r"[^\w.-]", "_", system.machine_name())
