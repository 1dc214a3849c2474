"""Reads from anywhere in a seismic file, whether or not it is gzipped."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path

import numpy as np

from fbpick.errors import InputError, unreadable
from fbpick.io.gzipped import GZIP_MARK, gzip_index
from fbpick.system import mapped, read_at


class Peek:
    """An open file. Sizes and places in a gzip file are those of its unpacked content."""

    def __init__(self, path: Path, file: FileIO) -> None:
        self.path = path
        self.file = file
        self.descriptor = file.fileno()
        status = os.fstat(self.descriptor)
        head = read_at(self.descriptor, 4, 0)
        # An SU trace number can have the mark's bytes, so a name that says SU is believed.
        is_gzip = head.startswith(GZIP_MARK) and path.suffix.lower() != ".su"
        self.gzip = gzip_index(path, status) if is_gzip else None
        self.size = self.gzip.size if self.gzip else status.st_size

    def read(self, start: int, count: int) -> bytes:
        """Up to `count` bytes: fewer where the file ends."""
        count = min(count, self.size - start)
        if count <= 0:
            return b""
        if self.gzip:
            return bytes(self.gzip.read(start, count))
        return read_at(self.descriptor, count, start)

    def rows(self, start: int, count: int, size: int, spare: int = 0) -> np.ndarray:
        """Read-only bytes of shape (count, size), mapped where the system and the file allow it.

        A mapping has up to `spare` more rows, which cost nothing until they are used.
        """
        stop = start + count * size
        data: bytes | memoryview | None = None
        if not self.gzip and stop <= self.size:
            end = stop + size * min(spare, (self.size - stop) // size)
            data = mapped(self.path, self.descriptor, start, end, is_streamed=spare > 0)
        data = data or self.read(start, stop - start)
        if len(data) < stop - start:
            raise shortened(self.path)
        return np.frombuffer(data, np.uint8).reshape(-1, size)

    def fill(self, start: int, out: np.ndarray) -> None:
        """Put the bytes from `start` on into a contiguous array of shape (count, size)."""
        if not self.gzip:
            self.file.seek(start)
            if self.file.readinto(out.data) == out.nbytes:
                return
        out[:] = self.rows(start, len(out), out.shape[1])


def shortened(path: Path) -> InputError:
    """The error for a file that has lost bytes since it was probed."""
    return InputError(
        f"{path}: it became shorter while it was being read. "
        "Run again when nothing else is writing to it."
    )


@contextmanager
def opened(path: Path) -> Iterator[Peek]:
    """The file, with any failure to read it turned into a message."""
    try:
        with path.open("rb", buffering=0) as file:
            yield Peek(path, file)
    except OSError as error:
        raise unreadable(path, error) from None


def unpacked_name(path: Path) -> Path:
    """The path without a final `.gz`."""
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def number_in_name(path: Path) -> int:
    """The last number in a file's name, or 0. Nine digits of it fit a header word."""
    numbers = re.findall(r"\d+", unpacked_name(path).stem)
    return int(numbers[-1][-9:]) if numbers else 0
