"""Turns a file's 32-bit words into float32 samples."""

import numpy as np

from fbpick.kernels.jit import helper, leaf, serial_kernel
from fbpick.kernels.simd import (
    LANES,
    Lanes,
    bits_of,
    from_bits,
    gather_words,
    larger,
    load,
    prefetch,
    splat,
    store,
    swap_bytes,
    to_float32,
    transpose_block,
)

# Words, the column of the first sample, the sample count, is IBM, is byte-swapped.
Raw = tuple[np.ndarray, int, int, bool, bool]


@helper
def _decode_lanes(bits: Lanes, is_ibm: bool, is_swapped: bool) -> Lanes:
    """IBM words are `fraction * 16**(exponent - 64)`, normalised or not."""
    if is_swapped:
        bits = swap_bytes(bits)
    if not is_ibm:
        return from_bits(bits)
    # The scale spans more than float32 does, so apply its square root twice.
    half_scale = from_bits(larger(bits & 0x7F000000, 0x01000000) - 0x00800000)
    size = to_float32(bits & 0x00FFFFFF) * 2.0**-24 * half_scale * half_scale
    return from_bits(bits_of(size) | (bits & 0x80000000))


@leaf
def decode_span(
    raw: Raw, trace: int, first: int, stop: int, out: np.ndarray, out_trace: int, shift: int
) -> None:
    """Put sample `i` in column `i + shift`. May write up to 15 columns more on either side."""
    words, first_word, _, is_ibm, is_swapped = raw
    last_load = words.shape[1] - first_word - LANES
    for sample in range(first, stop, LANES):
        at = min(sample, last_load)
        values = _decode_lanes(load(words, trace, first_word + at), is_ibm, is_swapped)
        store(out, out_trace, at + shift, values)


@serial_kernel
def decode_traces(raw: Raw, out: np.ndarray) -> None:
    """Decode whole traces into `out`, which has at least 16 columns."""
    for trace in range(len(out)):
        decode_span(raw, trace, 0, raw[2], out, trace, 0)


@leaf
def _decode_blocks(
    raw: Raw, traces: np.ndarray, starts: np.ndarray, index: int, tile: np.ndarray
) -> None:
    """`decode_tile` where all is live: 16 samples at a time, while the next tile is being fetched."""
    words, first_word, _, is_ibm, is_swapped = raw
    following = min(index + 1, len(traces) - 1)
    for sample in range(0, len(tile), LANES):
        at = min(sample, len(tile) - LANES)
        gather_words(words, traces[index], starts[index], first_word + at, tile, at)
        for row in range(LANES):
            prefetch(words, traces[following, row], first_word + starts[following, row] + at)
            bits = bits_of(load(tile, at + row, 0))
            store(tile, at + row, 0, _decode_lanes(bits, is_ibm, is_swapped))


@leaf
def decode_tile(
    raw: Raw,
    traces: np.ndarray,
    starts: np.ndarray,
    index: int,
    live: np.ndarray,
    scratch: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Fill lane `j` of `tile` from sample `starts[index, j]` of trace `traces[index, j]`.

    Outside its `live` samples a trace holds its nearest live value, which makes no step.
    `scratch` is `[16, tile length + 48]`.
    """
    length = len(tile)
    is_inside = len(tile) >= LANES
    for lane in range(LANES):
        trace = traces[index, lane]
        is_inside &= live[trace, 0] <= starts[index, lane] <= live[trace, 1] - length
    if is_inside:
        _decode_blocks(raw, traces, starts, index, tile)
        return
    for lane in range(LANES):
        trace = traces[index, lane]
        start = starts[index, lane]
        first = max(start, live[trace, 0])
        stop = min(start + length, live[trace, 1])
        shift = LANES - start
        if first >= stop:
            scratch[lane, :] = 0.0
            continue
        decode_span(raw, trace, first, stop, scratch, lane, shift)
        held = splat(scratch[lane, first + shift])
        for column in range(first + shift - LANES, 0, -LANES):
            store(scratch, lane, column, held)
        held = splat(scratch[lane, stop - 1 + shift])
        for column in range(stop + shift, length + LANES, LANES):
            store(scratch, lane, column, held)
    for sample in range(0, length, 8):
        at = min(sample, length - 8)
        transpose_block(scratch, 0, LANES + at, tile, at, 0)
        transpose_block(scratch, 8, LANES + at, tile, at, 8)
