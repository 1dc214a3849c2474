"""Builds SEG-D records byte by byte, independently of the reader under test."""

import struct
from dataclasses import dataclass, field

import numpy as np

from fbpick.io.samples import to_ibm

CODES = (8015, 8022, 8024, 8036, 8038, 8042, 8044, 8048, 8058, 8080, 9058)
# Exponent bits, fraction bits, base, and whether negatives are in one's complement.
SHORT = {
    8015: (4, 15, 2, True),
    8022: (3, 4, 4, True),
    8024: (3, 12, 4, True),
    8042: (2, 5, 16, False),
    8044: (2, 13, 16, False),
}


def bcd(number, size):
    return bytes.fromhex(str(number).zfill(2 * size)) if number < 100**size else b"\xff" * size


def binary(number, size):
    return round(float(number)).to_bytes(size, signed=number < 0)


def block(fields, size=32):
    data = bytearray(size)
    for byte, value in fields.items():
        value = bytes([value]) if isinstance(value, int) else value
        data[byte - 1 : byte - 1 + len(value)] = value
    return bytes(data)


def parts_of(values, code):
    """The exponent and the fraction's size, as a whole number, that come nearest."""
    exponent_bits, fraction_bits, base, _ = SHORT[code]
    sizes = np.rint(
        np.abs(values)[..., None] * 2**fraction_bits / base ** np.arange(2**exponent_bits)
    )
    exponent = (sizes < 2**fraction_bits).argmax(axis=-1)
    return exponent, np.take_along_axis(sizes, exponent[..., None], -1)[..., 0].astype(np.int64)


def held_exactly(traces, code):
    """The traces, scaled and rounded to what a format and 32-bit floats both hold."""
    whole = np.rint(traces / np.abs(traces).max() * 3500)
    if code not in SHORT:
        return whole
    exponent, fraction = parts_of(whole, code)
    return np.sign(whole) * fraction / 2 ** SHORT[code][1] * SHORT[code][2] ** exponent


def encoded(values, code):
    if code == 8036:
        return np.delete(values.astype(">i4").view(np.uint8), np.s_[::4]).tobytes()
    if code == 8048:
        return to_ibm(values).astype(">u4").tobytes()
    if code not in SHORT:
        return values.astype({8038: ">i4", 8058: ">f4", 8080: ">f8", 9058: "<f4"}[code]).tobytes()
    exponent_bits, fraction_bits, _, is_complemented = SHORT[code]
    exponent, fraction = parts_of(values, code)
    sign = (values < 0).astype(np.int64)
    if is_complemented:
        fraction = np.where(sign, 2**fraction_bits - 1 - fraction, fraction)
    if code == 8015:
        exponents = exponent.reshape(-1, 4) @ [4096, 256, 16, 1]
        return np.c_[exponents, (sign << 15 | fraction).reshape(-1, 4)].astype(">u2").tobytes()
    words = (sign << exponent_bits | exponent) << fraction_bits | fraction
    return words.astype(">u2" if fraction_bits > 8 else "u1").tobytes()


def position_blocks(*places):
    """Revision 3's blocks 50 to 52, with one position or two."""
    blocks = [block({32: 0x50})]
    for kind, place in zip((0x51, 0x52), [*places, None], strict=False):
        numbers = struct.pack(">3d", *(place or [np.inf] * 3))
        blocks.append(block({1: numbers, 27: int(place is not None), 32: kind}))
    return b"".join(blocks)


@dataclass
class Set:
    """`extensions` gives further blocks for a trace, and `headers` other bytes of its header."""

    traces: np.ndarray
    kind: int = 1
    points: object = None
    line: float = 7
    sensors: object = 0
    start_ms: int = 0
    subscan: int = 0
    power: bytes = bytes(2)
    has_end_sample: bool = False
    extensions: object = lambda row: b""
    headers: dict = field(default_factory=dict)


def record(
    ffid,
    sets,
    revision=2.1,
    code=8058,
    source=(7, 0),
    first=None,
    more=b"",
    extended=b"",
    blocks=(0, 0, 0),
    dt_ms=2,
):
    """`blocks` counts the skew, external and trailer ones, and `more` are general headers."""
    skew, external, trailer = blocks
    major, minor = divmod(round(10 * revision), 10)
    station = {4: binary(source[0] * 65536, 5), 9: binary(source[1] * 65536, 5), 14: 1}
    second = {1: binary(ffid, 3), 4: binary(len(sets) + 1, 2), 11: major, 12: minor}
    if major == 3:
        second |= {
            6: binary(len(extended) // 32, 3),
            13: binary(trailer, 4),
            28: binary(external, 3),
        }
        later = (
            block(second)
            + block({1: binary(10**15, 8)})
            + block(station | {15: binary(650, 2), 32: 0x16})
        )
    else:
        second |= {
            6: binary(len(extended) // 32, 2),
            8: binary(external, 2),
            13: binary(trailer, 2),
        }
        later = block(second) + block(station) if major else b""
    later += more
    general = {
        1: bcd(ffid, 2),
        3: bcd(code, 2),
        11: 0x26,
        12: len(later) // 32 << 4,
        13: b"\x41\x12\x30\x59",
    }
    general |= {23: round(16 * dt_ms), 26: 0x80, 28: 1, 29: bcd(len(sets) + 1, 1), 30: bcd(skew, 1)}
    general |= {31: bcd(len(extended) // 32, 1), 32: bcd(external, 1)}
    numbered = list(enumerate(sets, 1))
    descriptors = [descriptor(*each, major, dt_ms) for each in numbered]
    spare = bytes(len(descriptors[0]))
    heads = [
        block(general | (first or {})),
        later,
        *descriptors,
        spare,
        b"\1" * 32 * skew,
        extended,
    ]
    traces = [
        trace(ffid, number, each, row, major, code)
        for number, each in numbered
        for row in range(len(each.traces))
    ]
    return b"".join([*heads, b"e" * 32 * external, *traces, b"t" * 32 * max(trailer, 0)])


def descriptor(number, each, major, base_ms):
    count, samples = each.traces.shape
    dt_ms = base_ms / 2**each.subscan
    end_ms = each.start_ms + (samples - each.has_end_sample) * dt_ms
    if major < 3:
        times = {3: binary(each.start_ms / 2, 2), 5: binary(end_ms / 2, 2)}
        rest = {7: each.power, 9: bcd(count, 2), 11: each.kind << 4, 12: each.subscan << 4}
        return block({1: 1, 2: bcd(number, 1), 27: binary(number, 2)} | times | rest)
    times = {
        5: binary(1000 * each.start_ms, 4),
        9: binary(1000 * end_ms, 4),
        24: binary(1000 * dt_ms, 3),
    }
    rest = {
        4: each.kind << 4,
        13: binary(samples, 4),
        17: struct.pack(">f", 1),
        21: binary(count, 3),
    }
    return block({1: 1, 2: binary(number, 2)} | times | rest, 96)


def trace(ffid, number, each, row, major, code):
    values = each.traces[row]
    extensions = b""
    if major:
        fields = {7: 1, 21: int(np.resize(each.sensors, row + 1)[row])}
        fields |= {25: binary(len(values), 4)} if major == 3 else {8: binary(len(values), 3)}
        if each.points is not None:
            for byte, long_byte, value in ((1, 11, each.line), (4, 16, each.points[row])):
                is_long = value % 1
                fields |= {byte: binary(-1 if is_long else value, 3)}
                fields |= {long_byte: binary(value * 65536, 5)} if is_long else {}
        extensions = block(fields) + each.extensions(row)
    header = {
        1: bcd(ffid, 2),
        3: 1,
        4: bcd(number, 1),
        5: bcd(row + 1, 2),
        10: len(extensions) // 32,
    }
    header |= {16: binary(number, 2), 18: binary(ffid, 3)} | each.headers
    return block(header, 20) + extensions + encoded(values, code)
