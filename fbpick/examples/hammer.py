"""A hammer line over a dipping refractor: one SEG-2 file for each shot, one of them mistimed."""

import struct
from pathlib import Path

import numpy as np

from fbpick.examples import synthetic

_DESIGN = synthetic.Design(
    shots=13, lines=1, stations=48, station_m=2.0, samples=800, dt_ms=0.25, hz=80.0, noise=0.01
)
NAMES = (*(f"shots/{shot + 1}.sg2" for shot in range(_DESIGN.shots)), "true-picks.csv")
_SOIL_M_S = 500.0
_ROCK_M_S = 2000.0
_DEPTH_M = 4.0  # of the rock, at the first geophone
_SLOPE = 0.04  # of the rock's top
_MISTIMED_FFID = 5
_MISTIMED_MS = 6.0


def write(paths: list[Path]) -> None:
    """Write the files that `NAMES` lists, to these paths."""
    *shot_files, truth = paths
    design = _DESIGN
    random = np.random.default_rng(_DESIGN.seed)
    receiver_x = np.arange(design.stations) * design.station_m
    rows = ["ffid,channel,time_ms"]
    for ffid, path in enumerate(shot_files, 1):
        source_x = (4 * (ffid - 1) - 0.5) * design.station_m
        first_ms = _first_break_ms(source_x, receiver_x)
        if ffid == _MISTIMED_FFID:
            first_ms += _MISTIMED_MS
        traces = synthetic.record(design, random, np.abs(receiver_x - source_x), first_ms)
        keys = [
            {
                "SHOT_SEQUENCE_NUMBER": ffid,
                "CHANNEL_NUMBER": channel,
                "SAMPLE_INTERVAL": design.dt_ms / 1e3,
                "SOURCE_LOCATION": source_x,
                "RECEIVER_LOCATION": x,
            }
            for channel, x in enumerate(receiver_x, 1)
        ]
        path.write_bytes(_seg2(traces, keys))
        rows += [f"{ffid},{channel},{ms:.3f}" for channel, ms in enumerate(first_ms, 1)]
    truth.write_text("\n".join([*rows, ""]))


def _first_break_ms(source_x: float, receiver_x: np.ndarray) -> np.ndarray:
    """The direct wave, or the head wave t = x cos(dip) / v1 + (h_s + h_r) cos(critical) / v0.

    Each `h` is the distance to the refractor, at right angles to it.
    """
    offset = np.abs(receiver_x - source_x)
    cos_dip = np.cos(np.arctan(_SLOPE))
    both_m = (2 * _DEPTH_M + _SLOPE * (source_x + receiver_x)) * cos_dip
    head_wave_s = offset * cos_dip / _ROCK_M_S + both_m * np.sqrt(_SOIL_M_S**-2 - _ROCK_M_S**-2)
    return 1e3 * np.minimum(offset / _SOIL_M_S, head_wave_s)


def _seg2(traces: np.ndarray, keys: list[dict[str, float]]) -> bytes:
    """Little-endian SEG-2, with 32-bit floats (format 4)."""
    blocks = []
    for trace, pairs in zip(traces, keys, strict=True):
        text = _strings([f"{key} {value:g}" for key, value in sorted(pairs.items())])
        data = trace.astype("<f4").tobytes()
        head = struct.pack("<2H2IB", 0x4422, 32 + len(text), len(data), len(trace), 4)
        blocks.append(head.ljust(32, b"\0") + text + data)
    count = len(blocks)
    shared = _strings(["UNITS METERS"])
    # The last six bytes give the terminators of a string (a zero) and of a line (a line feed).
    head = struct.pack("<4H6B", 0x3A55, 1, 4 * count, count, 1, 0, 0, 1, 10, 0).ljust(32, b"\0")
    starts = 32 + 4 * count + len(shared) + np.cumsum([0, *map(len, blocks[:-1])])
    return head + starts.astype("<u4").tobytes() + shared + b"".join(blocks)


def _strings(texts: list[str]) -> bytes:
    """Each string follows its length. A zero length ends the list, which fills whole 4-byte words."""
    data = b"".join(struct.pack("<H", len(text) + 3) + text.encode() + b"\0" for text in texts)
    return data + bytes(2 + -(len(data) + 2) % 4)
