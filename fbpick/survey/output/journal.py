"""The unfinished output: a hidden file that only grows, and a note of how much of it is sound."""

import json
import os
import threading
import time
import zlib
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from fbpick import system
from fbpick.io.atomic import hidden_beside
from fbpick.io.locks import output_lock
from fbpick.picks import STATUS_NAMES
from fbpick.survey.work import Result

# Checkpoints start early, then space out, so that a long run spends little on them.
_FIRST_CHECKPOINT_S = 0.25
_LONGEST_CHECKPOINT_S = 5.0
_CHECKED_TAIL_BYTES = 4096
# The disk writes each block of this size while the next ranges are picked.
_SENT_BYTES = 8 << 20


@dataclass
class Progress:
    """How far a run has come, and what it was a run of."""

    identity: dict[str, str]
    config: dict[str, Any]  # as resolved
    tasks: int = 0
    gathers: int = 0
    status_counts: list[int] = field(default_factory=lambda: [0] * len(STATUS_NAMES))
    size: int = 0
    tail_checksum: int = 0
    is_complete: bool = False
    notes: dict[str, Any] = field(default_factory=dict)
    evidence: dict[str, Any] = field(default_factory=dict)  # a resumed run does not calibrate
    wrong_thousandths: int | None = None  # the sum of those of its results

    @property
    def traces(self) -> int:
        """How many traces are done."""
        return sum(self.status_counts)

    @property
    def expected_wrong_good(self) -> float | None:
        """How many of the good picks are wrong, by their confidence; None if they have none."""
        return None if self.wrong_thousandths is None else self.wrong_thousandths / 1000


class Journal:
    """Holds an output's working files, locked against other runs."""

    def __init__(self, output: Path) -> None:
        self.path = hidden_beside(output, "partial")
        self._note_path = hidden_beside(output, "progress")
        self._draft_path = hidden_beside(output, "progress.tmp")
        self.progress = Progress({}, {})
        self._began = self._saved = time.monotonic()
        self._saving = threading.RLock()
        self._sent = 0  # the bytes that the disk has been told to write
        with ExitStack() as held:
            held.enter_context(output_lock(output))
            self.file = os.fdopen(system.open_working(self.path), "r+b", buffering=0)
            system.before_bus_exit.append(self.checkpoint)
            held.callback(system.before_bus_exit.remove, self.checkpoint)
            self._held = held.pop_all()

    def saved_progress(self) -> Progress | None:
        """The last checkpoint, whether or not the file still bears it out.

        A read error is raised: taking it for a missing checkpoint would start the work again.
        """
        try:
            return Progress(**json.loads(self._note_path.read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return None

    def is_sound(self, progress: Progress, path: Path | None = None) -> bool:
        """Whether the working file, or the file that it became, has what a checkpoint says."""
        with suppress(FileNotFoundError), (path or self.path).open("rb") as file:
            is_long_enough = os.fstat(file.fileno()).st_size >= progress.size
            return (
                is_long_enough
                and _tail_checksum(file.fileno(), progress.size) == progress.tail_checksum
            )
        return False

    def start(self, progress: Progress) -> None:
        """Go on from a checkpoint, dropping whatever was written after it."""
        if not progress.size:
            self._note_path.unlink(missing_ok=True)
        self.progress = progress
        self.file.truncate(progress.size)
        self.file.seek(progress.size)
        self._sent = progress.size

    def write(self, data: Any) -> None:
        """Append bytes."""
        view = memoryview(data).cast("B")
        while view:
            view = view[self.file.write(view) :]
        size = self.file.tell()
        if size - self._sent >= _SENT_BYTES:
            # A block that is still being filled would be written twice.
            start = self._sent
            self._sent = size - size % _SENT_BYTES
            system.start_sync(self.file.fileno(), start, self._sent)

    def advance(self, result: Result) -> None:
        """Count a range whose bytes have been written."""
        old = self.progress
        counts = [a + b for a, b in zip(old.status_counts, result.status_counts, strict=True)]
        wrong_thousandths = old.wrong_thousandths
        if result.wrong_thousandths is not None:
            wrong_thousandths = (wrong_thousandths or 0) + result.wrong_thousandths
        # One assignment, so that Ctrl-C cannot leave the counts and the size out of step.
        self.progress = replace(
            old,
            tasks=old.tasks + 1,
            gathers=old.gathers + result.gathers,
            status_counts=counts,
            wrong_thousandths=wrong_thousandths,
            size=self.file.tell(),
        )
        interval_s = min(_FIRST_CHECKPOINT_S + self._saved - self._began, _LONGEST_CHECKPOINT_S)
        if time.monotonic() - self._saved > interval_s:
            self.checkpoint()

    def checkpoint(self) -> None:
        """Make the work so far survive a crash or a power cut."""
        if not self.progress.tasks:
            return
        with self._saving:  # a thread that meets a bus error also saves
            progress = self.progress
            system.sync(self.file.fileno())
            progress.tail_checksum = _tail_checksum(self.file.fileno(), progress.size)
            self._draft_path.write_text(json.dumps(asdict(progress)))
            system.replace_durably(self._draft_path, self._note_path)
        self._saved = time.monotonic()

    def complete(self) -> None:
        """Note that the working file is whole."""
        self.progress = replace(self.progress, size=self.file.tell(), is_complete=True)
        self.checkpoint()

    def discard(self) -> None:
        """Give up the checkpoint, so that closing removes the working file."""
        self._note_path.unlink(missing_ok=True)

    def close(self) -> None:
        """Release the lock. The working file stays only while a checkpoint refers to it."""
        with self._held, suppress(OSError):
            self.file.close()  # Windows removes no open file
            self._draft_path.unlink(missing_ok=True)
            if not self._note_path.exists():
                self.path.unlink()


def _tail_checksum(descriptor: int, size: int) -> int:
    start = max(size - _CHECKED_TAIL_BYTES, 0)
    return zlib.crc32(system.read_at(descriptor, size - start, start))
