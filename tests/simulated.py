"""Run as a script: every kind of output, broken off and resumed, on a system that lacks things."""

import errno
import mmap
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path


def refuse(number):
    def call(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return call


def without_posix():
    """As on Windows, which also neither renames nor removes an open file."""
    sys.modules["fcntl"] = None
    for owner, names in (
        (os, "fork pread pwrite sched_getaffinity O_NOFOLLOW"),
        (mmap, "MAP_SHARED PROT_READ"),
        (signal, "SIGKILL SIGBUS"),
    ):
        for name in names.split():
            vars(owner).pop(name, None)

    def refuse_open_files(event, arguments):
        if event in ("os.rename", "os.remove"):
            paths = {os.path.realpath(each) for each in arguments if isinstance(each, str)}
            if paths & {os.path.realpath(link) for link in Path("/proc/self/fd").glob("*")}:
                raise PermissionError(errno.EACCES, "the file is in use")

    sys.addaudithook(refuse_open_files)


def without_locks_or_mapping():
    """As on Lustre and FUSE."""
    with suppress(ImportError):
        import fcntl

        fcntl.flock = refuse(errno.ENOSYS)

    class Unmappable(mmap.mmap):
        __new__ = refuse(errno.ENODEV)

    mmap.mmap = Unmappable


def write_everything(is_broken_off):
    from unittest.mock import patch

    from fbpick.survey.output.journal import Journal
    from tests.support import fbpick, small_survey, write_segy

    def advance(journal, result, usual=Journal.advance):
        usual(journal, result)
        if journal.progress.tasks == 2:
            raise KeyboardInterrupt

    fbpick("demo", "-o", ".")
    traces, words, _ = small_survey()
    write_segy("in.sgy", traces, words)
    order = words[13].argsort(kind="stable")
    mixed = {byte: value[order] if value.ndim else value for byte, value in words.items()}
    write_segy("mixed.sgy", traces[order], mixed)
    fbpick("run", "mixed.sgy", "-o", "mixed.csv")
    with patch("fbpick.io.source._MOST_RANGE_TRACES", 32):
        for output in ("-o out.csv", "-o out.parquet", "-o out.sgy", "--in-place"):
            command = ["run", "in.sgy", *output.split(), "--resume"]
            if is_broken_off:
                with patch.object(Journal, "advance", advance):
                    fbpick(*command, status=130)
            said = fbpick(*command).stderr
            assert ("after resuming" in said) == is_broken_off, said
    return said


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    print(write_everything(is_broken_off=True))
