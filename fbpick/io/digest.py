"""Recognises a file again without reading all of it."""

import hashlib
import os

import numpy as np

from fbpick.errors import unreadable
from fbpick.io.layout import Layout
from fbpick.io.segd.layout import SegdLayout

_HASHED_TRACES = 32
_HASHED_BYTES = 1 << 14


def sample_digest(layout: Layout, ignored_bytes: np.ndarray | None = None) -> str:
    """A hash of the file's size and of traces from all through it, but for some header bytes."""
    if layout.is_gzipped:
        return _packed_digest(layout)
    # A day has thousands of SEG-D files, so each record is sampled about once.
    count = (
        min(layout.records, _HASHED_TRACES) if isinstance(layout, SegdLayout) else _HASHED_TRACES
    )
    traces = np.linspace(0, layout.traces - 1, count).astype(np.int64).tolist()
    try:
        with layout.path.open("rb") as file:
            digest = hashlib.sha256(str(os.fstat(file.fileno()).st_size).encode())
            for trace in traces:
                file.seek(layout.byte_of(trace))
                data = np.zeros(min(layout.trace_bytes, _HASHED_BYTES), np.uint8)
                file.readinto(data.data)
                if ignored_bytes is not None:
                    data[ignored_bytes[ignored_bytes < len(data)]] = 0
                digest.update(data.data)
    except OSError as error:
        raise unreadable(layout.path, error) from None
    return digest.hexdigest()[:32]


def _packed_digest(layout: Layout) -> str:
    """A gzip file ends with a checksum of its content, so its two ends are enough."""
    try:
        with layout.path.open("rb") as file:
            digest = hashlib.sha256(file.read(_HASHED_BYTES))
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _HASHED_BYTES, 0))
            digest.update(file.read() + str(size).encode())
    except OSError as error:
        raise unreadable(layout.path, error) from None
    return digest.hexdigest()[:32]
