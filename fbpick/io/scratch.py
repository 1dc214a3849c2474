"""Folders for working files, under `TMPDIR`."""

import logging
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fbpick.errors import OutputError

logger = logging.getLogger("fbpick")


def no_room(folder: object, cause: object) -> OutputError:
    """The error for working files that cannot be written."""
    return OutputError(
        f"{folder}: working files cannot be written here ({str(cause)[:200]}). Free some "
        "space, or point TMPDIR at a writable folder on a larger disk."
    )


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A private folder that is deleted afterwards."""
    # Left to itself, tempfile would pass over a full TMPDIR and fill another disk unasked.
    root = os.environ.get("TMPDIR") or None
    is_missing = root is not None and not os.path.isdir(root)  # noqa: PTH112
    try:
        folder = Path(tempfile.mkdtemp(prefix="fbpick-", dir=None if is_missing else root))
    except OSError as error:
        raise no_room(root or "the temporary folder", error.strerror) from None
    if is_missing:
        logger.warning("TMPDIR is %s, which is no folder, so %s is used.", root, folder.parent)
    try:
        with _deleted_when_terminated(folder):
            yield folder.absolute()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _deleted_when_terminated(folder: Path) -> Iterator[None]:
    """A batch system ends a job with SIGTERM, which would leave a whole survey behind."""
    owner = os.getpid()
    earlier = signal.getsignal(signal.SIGTERM)

    def end(number: int, frame: Any) -> None:
        if os.getpid() == owner:  # forked workers inherit the handler
            shutil.rmtree(folder, ignore_errors=True)
        signal.signal(number, earlier)
        signal.raise_signal(number)

    is_ours = earlier == signal.SIG_DFL or getattr(earlier, "__module__", "") == __name__
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGTERM, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
