"""Sample formats: from a file's bytes to what the kernels read, and back."""

import sys

import numpy as np

from fbpick.errors import InputError
from fbpick.io.layout import Findings, Layout, ordered_type
from fbpick.io.peek import Peek
from fbpick.traces.batch import SHORTEST_ROW, Samples

# Of IEEE words read as IBM, about 9% look unnormalised; true IBM writers make none.
_IEEE_LIKE_SHARE = (0.03, 0.2)
_CLEARLY_SMOOTHER = 0.8


def stored_samples(records: np.ndarray, layout: Layout) -> Samples:
    """The samples in rows of a SEG-Y or SU file's trace bytes."""
    return samples_in_rows(records, layout.header_bytes, layout.sample_format, layout.byte_order)


def samples_in_rows(
    rows: np.ndarray, header_bytes: int, sample_format: str, byte_order: str
) -> Samples:
    """The samples that follow each row's headers. The two common formats stay as they are stored."""
    if sample_format not in ("ibm32", "ieee32"):
        return Samples.of(plain_values(rows[:, header_bytes:], sample_format, byte_order))
    words = rows.view(np.uint32)
    first_word = header_bytes // 4
    count = words.shape[1] - first_word
    if count < SHORTEST_ROW or not words.flags.aligned:
        words = np.pad(words, ((0, 0), (0, SHORTEST_ROW)))
        words.flags.writeable = False
    return Samples(words, first_word, count, sample_format == "ibm32", byte_order != sys.byteorder)


def plain_values(data: np.ndarray, sample_format: str, byte_order: str) -> np.ndarray:
    """Integers, fixed-point numbers or IEEE floats from bytes, along the last axis."""
    if sample_format == "gain32":  # a spare byte, a power of two, and a signed 16-bit integer
        words = data.view(ordered_type("uint32", byte_order))
        power = (words >> 16 & 0xFF).astype(np.int32)
        return np.ldexp(words.astype(np.int16).astype(np.float64), power)
    if not sample_format.endswith("24"):
        return data.view(ordered_type(sample_format.replace("ieee", "float"), byte_order))
    if byte_order == "big":
        high = data[..., 0::3]
        low = data[..., 2::3]
    else:
        high = data[..., 2::3]
        low = data[..., 0::3]
    middle = data[..., 1::3]
    top = high.view(np.int8) if sample_format == "int24" else high
    return top.astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low


def to_ibm(values: np.ndarray) -> np.ndarray:
    """Finite floats as IBM words, rounded to nearest."""
    mantissa, exponent = np.frexp(np.abs(values).astype(np.float64))
    power = (exponent + 3) // 4
    fraction = np.minimum(np.rint(np.ldexp(mantissa, 24 + exponent - 4 * power)), 2**24 - 1)
    sign = np.where(np.signbit(values), 2**31, 0)
    words = sign + (power + 64) * 2**24 + fraction.astype(np.int64)
    return np.where(values == 0, 0, words).astype(np.uint32)


def checked_float_format(peek: Peek, layout: Layout, text: str, findings: Findings) -> str:
    """The true sample format. IEEE labelled IBM, and the reverse, both read as plausible junk.

    `text` is the file's text header.
    """
    label = layout.sample_format
    if label not in ("ibm32", "ieee32"):
        return label
    lengths = [run.samples for run in layout.runs if run.samples]
    count = min(layout.samples, 4096, *lengths)
    traces = np.unique(np.linspace(0, layout.traces - 1, 8).astype(np.int64))
    data = b"".join(
        peek.read(layout.byte_of(int(i)) + layout.header_bytes, 4 * count).ljust(4 * count, b"\0")
        for i in traces
    )
    words = np.frombuffer(data, ordered_type("uint32", layout.byte_order)).astype(np.uint32)
    distinct = np.sort(words[words & 0x00FFFFFF != 0])
    distinct = distinct[1:][np.diff(distinct) != 0]
    if len(distinct) < 100:
        return label
    share = np.mean(distinct & 0x00F00000 == 0)
    says_ibm = label == "ibm32"
    if says_ibm and share < _IEEE_LIKE_SHARE[0]:
        return label
    if not says_ibm and (share > 0 or len(distinct) < 500):
        return label
    fraction = (words & 0x00FFFFFF).astype(np.float64)
    exponent = (words >> 24 & 0x7F).astype(int)
    size = np.ldexp(fraction, 4 * exponent)
    as_ibm = _roughness(np.where(words >> 31, -size, size).reshape(-1, count))
    as_ieee = _roughness(words.view(np.float32).reshape(-1, count))
    if not says_ibm:
        if as_ibm < _CLEARLY_SMOOTHER * as_ieee:
            findings.warnings.append(
                "the samples are labelled IEEE but look like IBM floats. If the amplitudes look "
                'wrong, set input.sample_format = "ibm32".'
            )
        return label
    could_be_ieee = share < _IEEE_LIKE_SHARE[1] and as_ibm > _CLEARLY_SMOOTHER * as_ieee
    if could_be_ieee or as_ieee < _CLEARLY_SMOOTHER * as_ibm:
        if "IEEE" in text.upper() and "IBM" not in text.upper():  # as ARAM recorders write
            findings.warnings.append(
                "the samples are labelled IBM, but are read as IEEE floats: the text header says "
                "so, and they look so. input.sample_format overrides this."
            )
            return "ieee32"
        raise InputError(
            f"{layout.path}: the samples are labelled IBM, but {share:.0%} of them are "
            'unnormalised, as IEEE floats would be. Set input.sample_format = "ieee32", or '
            '"ibm32" if the label is right.'
        )
    findings.reasons.append(f"IBM floats, {share:.0%} of them unnormalised")
    return label


def _roughness(traces: np.ndarray) -> float:
    """Seismic traces are band-limited; a wrong decoding distorts them and adds high frequencies."""
    with np.errstate(all="ignore"):
        traces = np.nan_to_num(traces.astype(np.float64), posinf=0, neginf=0)
        curvature = np.sum(np.diff(traces, 2) ** 2, axis=1)
        return float(np.sum(curvature / (np.sum(np.diff(traces) ** 2, axis=1) + 1e-300)))
