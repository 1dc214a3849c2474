"""All that depends on the operating system, each with a fallback for systems that lack it."""

import errno
import functools
import math
import mmap
import os
import signal
import stat
import sys
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

_SYNC_FILE_RANGE_WRITE = 2
_seeking = threading.Lock()
_ending = threading.Lock()
_mappings: weakref.WeakKeyDictionary[mmap.mmap, tuple[Path, int]] = weakref.WeakKeyDictionary()
_is_fork = False
# Called before the process ends because a mapped file was cut.
before_bus_exit: list[Callable[[], None]] = []


def try_lock(descriptor: int, wait: bool = False) -> bool:
    """Lock a file until it is closed. False: no locks here. BlockingIOError: another holds it."""
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        raise
    except (ImportError, AttributeError):
        return False
    except OSError as error:
        # This is how Linux reports a lock that is held on SMB.
        if error.errno == errno.EACCES and not wait:
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None
        return False
    return True


def machine_name() -> str:
    """A name shared only by processes that can see each other, which containers cannot."""
    import platform

    with suppress(OSError):
        return f"{platform.node()}-{Path('/proc/self/ns/pid').stat().st_ino}"
    return platform.node()


def is_running(process: int) -> bool:
    """Whether a process of this machine is alive."""
    import psutil

    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def open_working(path: Path) -> int:
    """Open or make a file for reading and writing bytes, but never through a symbolic link."""
    if path.is_symlink():
        raise OSError(errno.ELOOP, f"{path.name} is a symbolic link")
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
    return os.open(path, flags, 0o666)


def _at(descriptor: int, position: int, call: Callable[[int, Any], Any], argument: Any) -> Any:
    with _seeking:
        before = os.lseek(descriptor, 0, os.SEEK_CUR)
        os.lseek(descriptor, position, os.SEEK_SET)
        try:
            return call(descriptor, argument)
        finally:
            os.lseek(descriptor, before, os.SEEK_SET)


def read_at(descriptor: int, count: int, position: int) -> bytes:
    """`count` bytes, or fewer only where the file ends. The file's own position stays."""
    parts = []
    while count > 0:
        if hasattr(os, "pread"):
            part = os.pread(descriptor, count, position)
        else:
            part = _at(descriptor, position, os.read, count)
        if not part:
            break
        parts.append(part)
        count = count - len(part)
        position = position + len(part)
    return b"".join(parts)


def write_at(descriptor: int, data: bytes, position: int) -> None:
    """Write all of `data`. After a short write on a full disk, the next raises its error."""
    while data:
        if hasattr(os, "pwrite"):
            written = os.pwrite(descriptor, data, position)
        else:
            written = _at(descriptor, position, os.write, data)
        data = data[written:]
        position = position + written


def sync(descriptor: int) -> None:
    """Put a file's bytes on the disk, where the file system can promise that."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
            raise


def start_sync(descriptor: int, start: int, stop: int) -> None:
    """Have the disk begin on these bytes of a file, so that a later `sync` has less to wait for."""
    sync_file_range = _sync_file_range()
    if sync_file_range is not None:
        sync_file_range(descriptor, start, stop - start, _SYNC_FILE_RANGE_WRITE)


@functools.cache
def _sync_file_range() -> Any:
    """Linux's call that starts writing without waiting for it. `sync` reports any error."""
    with suppress(ImportError, OSError, AttributeError, TypeError):
        import ctypes

        call = ctypes.CDLL(None).sync_file_range
        call.argtypes = (ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint)
        return call
    return None


def replace_durably(working: Path, path: Path) -> None:
    """Rename a closed file so that a power cut leaves either all of it or what was there."""
    with working.open("r+b") as file:  # Windows flushes only what is open for writing
        sync(file.fileno())
    working.replace(path)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def mapped(
    path: Path, descriptor: int, start: int, stop: int, is_streamed: bool = False
) -> memoryview | None:
    """A read-only view of a file's bytes, or None where they cannot be mapped.

    Pages are fetched, and count as memory, only once they are touched. Those of a streamed view
    are read and mapped 2 MB at a time where Linux can, which halves the time on an uncached file.
    """
    first = start - start % mmap.ALLOCATIONGRANULARITY
    try:
        window = mmap.mmap(descriptor, stop - first, offset=first, access=mmap.ACCESS_READ)
    except (OSError, ValueError):
        return None
    if is_streamed:
        with suppress(AttributeError, OSError):
            window.madvise(mmap.MADV_HUGEPAGE)
    _watch_bus_errors()
    _mappings[window] = (path, stop)
    return memoryview(window)[start - first :]


@functools.cache
def _watch_bus_errors() -> None:
    """Touching a mapped page that a file has lost raises SIGBUS, which would end us silently.

    A handler from `signal` runs only after the faulting code returns, which it never does.
    """
    if not hasattr(signal, "SIGBUS") or signal.getsignal(signal.SIGBUS) != signal.SIG_DFL:
        return
    with suppress(ImportError, OSError, AttributeError, MemoryError):
        import ctypes

        install = ctypes.CDLL(None).signal
        install.argtypes = (ctypes.c_int, ctypes.c_void_p)
        install.restype = ctypes.c_void_p

        @ctypes.CFUNCTYPE(None, ctypes.c_int)
        def handler(number: int) -> None:
            try:
                _exit_if_a_mapping_failed()
            finally:  # the fault is not ours, so it takes its usual course
                install(number, None if usual == address else usual)
                signal.raise_signal(number)

        ctypes.pythonapi.Py_IncRef(ctypes.py_object(handler))  # the C library holds it for good
        address = ctypes.cast(handler, ctypes.c_void_p).value
        usual = install(signal.SIGBUS, address)


def _exit_if_a_mapping_failed() -> None:
    if _is_fork:  # the parent picks the range again, and reports the cause
        os._exit(1)
    with _ending:
        windows = [_mappings.get(window) for ref in _mappings.keyrefs() if (window := ref())]
        places = list(filter(None, windows))
        if not places:
            return
        path = places[-1][0]
        cause = "it changed or failed while it was being read"
        for each, stop in places:
            with suppress(OSError):
                if each.stat().st_size < stop:
                    path = each
                    cause = "it became shorter while it was being read"
        for save in before_bus_exit:
            with suppress(Exception):
                save()
        remedy = "Run again with --resume when nothing else is writing to it."
        os.write(2, f"Error: {path}: {cause}. {remedy}\n".encode(errors="replace"))
        os._exit(1)


def can_fork() -> bool:
    """Only on Linux are the system's libraries safe to fork."""
    return sys.platform == "linux" and hasattr(os, "fork")


def fork(work: Callable[[], None], keep: int) -> int:
    """Run `work` in a child that ignores Ctrl-C and inherits only the descriptor `keep`."""
    # Freed memory that the C library still holds would count in both processes.
    with suppress(ImportError, OSError, AttributeError, TypeError):
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)
    return os.fork() or _be_child(work, keep)


def _be_child(work: Callable[[], None], keep: int) -> NoReturn:
    global _is_fork
    try:
        _is_fork = True
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        # Inherited files would keep the output's lock, and other workers' pipes, open.
        os.closerange(3, keep)
        os.closerange(keep + 1, os.sysconf("SC_OPEN_MAX"))
        work()
    finally:
        os._exit(0)


def end_fork(process: int) -> None:
    """End a child of `fork` at once."""
    with suppress(OSError):
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may use, within the CPU quota of its container or job."""
    cores = os.cpu_count() or 1
    with suppress(AttributeError, OSError):
        cores = len(os.sched_getaffinity(0))
    groups = [Path()]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = Path(name.lstrip("/"))
                groups += [group, *group.parents]
    # A group is also bound by the quotas of those above it. Version 2 comes first, then version 1.
    version_1 = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
    for mount, names in (("", ("cpu.max",)), ("cpu", version_1), ("cpu,cpuacct", version_1)):
        for group in set(groups):
            folder = root / "sys/fs/cgroup" / mount / group
            with suppress(OSError, ValueError):  # "max" and -1 mean no quota
                text = " ".join((folder / name).read_text() for name in names)
                quota_us, period_us = map(int, text.split())
                if quota_us > 0 and period_us > 0:
                    cores = min(cores, math.ceil(quota_us / period_us))
    return cores


def user_name() -> str:
    """Tells users' folders apart in a shared place. Windows gives each user a place of their own."""
    return str(os.getuid()) if hasattr(os, "getuid") else "user"


def is_own(path: Path, or_administrators: bool = False) -> bool:
    """Whether this user owns a path. Where owners are unknown, whether it is in their home."""
    if not hasattr(os, "getuid"):
        return path.resolve().is_relative_to(Path.home().resolve())
    owner = path.lstat().st_uid
    return owner == os.getuid() or (or_administrators and owner == 0)


def is_private(folder: Path) -> bool:
    """Whether a folder is this user's own, and nobody else can write to it."""
    mode = folder.stat().st_mode
    return is_own(folder) and not (hasattr(os, "getuid") and mode & (stat.S_IWGRP | stat.S_IWOTH))
