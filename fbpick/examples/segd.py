"""Writes a shot as a SEG-D record, as a land recorder does: revision 2.1, in IEEE floats."""

from pathlib import Path

import numpy as np

from fbpick.gather import Gather

_BLOCK_BYTES = 32
_TRACE_HEADER_BYTES = 20


def write_record(
    path: Path, gather: Gather, source: tuple[int, int], lines: np.ndarray, points: np.ndarray
) -> None:
    """Write one gather, which has station numbers but no positions.

    `source` is the shot's line and point. `lines` and `points` are the receivers', each of shape
    (traces,). The FFID and the count of traces must be under 10,000.
    """
    count, samples = gather.traces.shape
    ffid = _decimal(int(gather.ffid[0]), 2)
    length_ms = round(samples * gather.dt_ms)
    first = {
        1: ffid,
        3: _decimal(8058, 2),
        12: b"\x20",  # two more general headers follow
        23: bytes([round(16 * gather.dt_ms)]),
        26: b"\x8f\xff",  # a production record, whose length is in the next header
        28: b"\x01\x01",  # one scan type of one channel set
    }
    second = {11: b"\x02\x01", 15: length_ms.to_bytes(3), 19: b"\x02"}
    third = {4: source[0].to_bytes(3), 9: source[1].to_bytes(3), 14: b"\x01", 19: b"\x03"}
    channel_set = {
        1: b"\x01\x01",
        5: (length_ms // 2).to_bytes(2),
        9: _decimal(count, 2),
        11: b"\x10",  # seismic
        29: b"\x01",  # one extension to each trace's header
    }
    parts = [_block(fields) for fields in (first, second, third, channel_set)]
    for row, trace in enumerate(gather.traces):
        header = {1: ffid, 3: b"\x01\x01", 5: _decimal(row + 1, 2), 10: b"\x01"}
        extension = {
            1: int(lines[row]).to_bytes(3),
            4: int(points[row]).to_bytes(3),
            7: b"\x01",
            8: samples.to_bytes(3),
        }
        parts += [_block(header, _TRACE_HEADER_BYTES), _block(extension)]
        parts.append(trace.astype(">f4").tobytes())
    path.write_bytes(b"".join(parts))


def _decimal(number: int, size: int) -> bytes:
    return bytes.fromhex(str(number).zfill(2 * size))


def _block(fields: dict[int, bytes], size: int = _BLOCK_BYTES) -> bytes:
    """Zeros, but for these fields, by their first byte counted from 1."""
    block = bytearray(size)
    for byte, data in fields.items():
        block[byte - 1 : byte - 1 + len(data)] = data
    return bytes(block)
