"""Builds files byte by byte, independently of the readers under test, and runs commands."""

import csv
import functools
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from fbpick.cli.main import cli
from fbpick.examples import synthetic
from fbpick.io.samples import to_ibm

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared (field data) is absent")
CODES = {1: "u4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i4", 8: "i1", 9: "i8"}
CODES |= {10: "u4", 11: "u2", 12: "u8", 15: "u4", 16: "u1"}
SHORT_WORDS = (29, 69, 71, 89, 95, 109, 115, 117, 215)
SMALL = synthetic.Design(shots=3, lines=1, stations=32, samples=300, noise=0.002, bad_share=0)


@functools.cache
def _small_survey(design):
    gathers, true_ms = zip(*synthetic.shots(design), strict=True)

    def column(name, scale=1):
        return np.concatenate([getattr(gather, name) * scale for gather in gathers]).round()

    words = {9: column("ffid"), 13: column("channel"), 29: 1, 37: column("offset"), 71: -10}
    for byte, name in ((73, "source_x"), (77, "source_y"), (81, "receiver_x"), (85, "receiver_y")):
        words[byte] = column(name, 10)
    return np.concatenate([gather.traces for gather in gathers]), words, np.concatenate(true_ms)


def small_survey(design=SMALL):
    """Traces, header words by byte, and true times; the caller may change them."""
    traces, words, true_ms = _small_survey(design)
    return traces.copy(), {byte: np.copy(value) for byte, value in words.items()}, true_ms


def trace_records(traces, words, order=">", code=5, interval_us=2000, extra_headers=0):
    count, samples = traces.shape
    headers = np.zeros((count, 240 * (1 + extra_headers)), np.uint8)
    for byte, value in {115: samples, 117: interval_us, **words}.items():
        kind = np.dtype(order + ("u2" if byte in SHORT_WORDS else "u4"))
        values = np.broadcast_to(value, count).astype(np.int64).astype(kind)
        headers[:, byte - 1 : byte - 1 + kind.itemsize] = values[:, None].view(np.uint8)
    data = (to_ibm(traces) if code == 1 else traces).astype(order + CODES[code]).view(np.uint8)
    if code in (7, 15):
        data = np.delete(data, np.s_[0::4] if order == ">" else np.s_[3::4], axis=1)
    return np.hstack([headers, data])


def write_segy(path, traces, words, order=">", code=5, interval_us=2000, binary=None, **more):
    """`binary` maps a byte to a struct code and a value. `text` is inserted after the header."""
    header = bytearray("C 1 TEST".ljust(3200).encode(more.pop("encoding", "cp037")) + bytes(400))
    usual = {3217: ("H", interval_us), 3221: ("H", traces.shape[1]), 3225: ("H", code)}
    for byte, (kind, value) in (usual | (binary or {})).items():
        struct.pack_into(order + kind, header, byte - 1, value)
    text = more.pop("text", b"")
    records = trace_records(traces, words, order, code, interval_us, **more)
    Path(path).write_bytes(bytes(header) + text + records.tobytes())
    return Path(path)


def fbpick(*arguments, status=0):
    """Run a command in this process, and check its exit status."""
    result = CliRunner().invoke(cli, [str(part) for part in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def start_fbpick(*arguments, **options):
    command = [sys.executable, "-m", "fbpick", *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def read_table(path):
    """A pick table as columns: numbers as floats, with NaN for an empty cell."""
    with Path(path).open(newline="") as file:
        names, *rows = csv.reader(file)
    return {
        name: np.array(
            cells if name in ("status", "flags", "file") else [c or "nan" for c in cells]
        ).astype(str if name in ("status", "flags", "file") else float)
        for name, cells in zip(names, zip(*rows, strict=True), strict=True)
    }


def picked(path, *settings, config="picking"):
    """The table that `fbpick run` writes with these `--set` values."""
    options = [part for setting in settings for part in ("--set", setting)]
    fbpick("run", path, "-o", "picked.csv", "--overwrite", "--config", config, *options)
    return read_table("picked.csv")


def as_tiles(traces):
    """Traces in the kernels' layout, with spans and limits that cover them whole."""
    count, samples = traces.shape
    padded = np.resize(traces, (-(-count // 16) * 16, samples)).astype(np.float32)
    tiles = np.ascontiguousarray(padded.reshape(-1, 16, samples).transpose(0, 2, 1))
    spans = np.zeros((len(tiles), 3, 16), np.float32)
    spans[:, 1] = samples
    return tiles, spans, np.ascontiguousarray(spans[:, :2] - np.float32([[0], [1]]))


def as_traces(tiles, count):
    return tiles.transpose(0, 2, 1).reshape(-1, tiles.shape[1])[:count]


def write_seg2(path, traces, keys, order="<", units="METERS"):
    """Float32 SEG-2. `keys` has a dict of strings for each trace."""

    def strings(pairs):
        texts = [f"{key} {value}\0".encode() for key, value in pairs.items()]
        data = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts)
        return data + bytes(4 - len(data) % 4 + 4)

    shared, blocks = strings({"UNITS": units}), []
    for trace, pairs in zip(traces, keys, strict=True):
        text, data = strings(pairs), trace.astype(order + "f4").tobytes()
        head = struct.pack(order + "2H2IB", 0x4422, 32 + len(text), len(data), len(trace), 4)
        blocks.append(head.ljust(32, b"\0") + text + data)
    starts = 32 + 4 * len(blocks) + len(shared) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack(order + "4HB", 0x3A55, 1, 4 * len(blocks), len(blocks), 1).ljust(32, b"\0")
    Path(path).write_bytes(head + starts.astype(order + "u4").tobytes() + shared + b"".join(blocks))
    return Path(path)


# Ways in which people and their programs save a text file.
SAVED_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "remark in a code page": lambda text: f"# Fontaines Sal\xe9es\n{text}".encode("cp1252"),
}
TABLE_FORMS = SAVED_FORMS | {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "title": lambda text: f"Line 7, day 2\n,,,\n{text},,,\n".encode(),
    "spare separators": lambda text: text.replace("\n", ",,\n").replace(",,\n", "\n", 1).encode(),
}
