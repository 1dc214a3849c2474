"""Reads any stretch of a gzip file without unpacking it to disk.

One pass keeps a copy of the decompressor at the start of each block, as zlib's zran example does.
A later read unpacks only the blocks that it needs.
"""

import os
import threading
import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from fbpick.errors import InputError
from fbpick.system import read_at

GZIP_MARK = b"\x1f\x8b\x08"
MOST_UNPACKED_BYTES = 1 << 30
MOST_MEMBERS = 100_000
_BLOCK_BYTES = 2 << 20
_INPUT_BYTES = 1 << 14
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_MOST_DEFLATE_RATIO = 1032
# Tapes pad each part with zeros, and some transfers add a line end.
_PADDING = b"\0\r\n"
_LOCK = threading.Lock()


class _Place(NamedTuple):
    """Where a block starts in the packed file, and the decompressor's state there."""

    byte: int
    inflater: Any
    members: int


class GzipIndex:
    """The unpacked size of a gzip file, and where to start unpacking each block."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = 0
        self.places = [_Place(0, zlib.decompressobj(_GZIP_WINDOW), 1)]
        self._check_stated_size()
        while True:
            block, place = self.unpack(len(self.places) - 1)
            self.size += len(block)
            if self.size > MOST_UNPACKED_BYTES:
                raise self._too_large("it unpacks to")
            if len(block) < _BLOCK_BYTES:
                return
            self.places.append(place)

    def read(self, start: int, count: int) -> bytearray:
        """Unpacked bytes, which must lie within `size`."""
        out = bytearray()
        for block in range(start // _BLOCK_BYTES, (start + count - 1) // _BLOCK_BYTES + 1):
            skip = max(start - block * _BLOCK_BYTES, 0)
            out += _block(self, block)[skip : skip + count - len(out)]
        if len(out) < count:
            raise InputError(f"{self.path}: it changed while it was being read. Run again.")
        return out

    def unpack(self, block: int) -> tuple[bytearray, _Place]:
        """One block, and the place of the next."""
        byte, inflater, members = self.places[block]
        inflater = inflater.copy()
        out = bytearray()
        with self.path.open("rb", buffering=0) as file:
            while len(out) < _BLOCK_BYTES:
                data = read_at(file.fileno(), _INPUT_BYTES, byte)
                if inflater.eof:
                    if not data:
                        break
                    padding = len(data) - len(data.lstrip(_PADDING))
                    if padding:
                        byte += padding
                        continue
                    inflater = zlib.decompressobj(_GZIP_WINDOW)
                    members = members + 1
                    if members > MOST_MEMBERS:
                        raise InputError(
                            f"{self.path}: it joins more than {MOST_MEMBERS:,} gzip parts, which "
                            "is the limit. Unpack it with gunzip first."
                        )
                try:
                    part = inflater.decompress(data, _BLOCK_BYTES - len(out))
                except zlib.error as error:
                    raise self._damaged(str(error).rpartition(": ")[2]) from None
                if not (data or part or inflater.eof):
                    raise self._damaged("it is cut short")
                out += part
                unread = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                byte += len(data) - len(unread)
        return out, _Place(byte, inflater, members)

    def _check_stated_size(self) -> None:
        """The last four bytes state the size, so most files past the limit need no unpacking."""
        with self.path.open("rb") as file:
            packed = file.seek(0, os.SEEK_END)
            file.seek(max(packed - 4, 0))
            stated = int.from_bytes(file.read(4), "little")
        if packed > MOST_UNPACKED_BYTES:
            raise self._too_large("it holds")
        if MOST_UNPACKED_BYTES < stated <= _MOST_DEFLATE_RATIO * packed:
            raise self._too_large("it is cut short, or unpacks to")

    def _too_large(self, verb: str) -> InputError:
        return InputError(
            f"{self.path}: {verb} more than {MOST_UNPACKED_BYTES / 2**30:g} GiB, the limit for "
            "gzip. Unpack it with gunzip first."
        )

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path}: a damaged gzip file: {cause}. Copy it again.")


def gzip_index(path: Path, status: os.stat_result) -> GzipIndex:
    """A file's index, which a process builds again only if the file changes."""
    with _LOCK:
        return _index(path, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=2)
def _index(path: Path, version: tuple[int, ...]) -> GzipIndex:
    return GzipIndex(path)


@lru_cache(maxsize=6)
def _block(index: GzipIndex, block: int) -> bytearray:
    return index.unpack(block)[0]
