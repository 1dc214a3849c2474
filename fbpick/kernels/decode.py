"""Turns a file's 32-bit words into float32 samples."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf, serial_kernel, signed
from fbpick.kernels.lanes import (
    LANES,
    Lanes,
    bits_of,
    from_bits,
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

_BLOCK_SAMPLES = 32
# The squared peak of ambient noise is under this many times its power where it is quietest.
_NOISE_ENERGY_RANGE = 120.0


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
def _decode_span(
    raw: Raw, row: int, first: int, stop: int, out: np.ndarray, out_row: int, shift: int
) -> None:
    """Put sample `i` in column `i + shift`. May write up to 15 columns more on either side."""
    words, first_word, _, is_ibm, is_swapped = raw
    last_load = words.shape[1] - first_word - LANES
    for sample in range(first, stop, LANES):
        at = min(sample, last_load)
        values = _decode_lanes(load(words, row, first_word + at), is_ibm, is_swapped)
        store(out, out_row, at + shift, values)


@serial_kernel
def decode_traces(raw: Raw, out: np.ndarray) -> None:
    """Decode whole traces into `out`, which has at least 16 columns."""
    for row in range(len(out)):
        _decode_span(raw, row, 0, raw[2], out, row, 0)


@leaf
def _decode_blocks(
    raw: Raw,
    rows: np.ndarray,
    starts: np.ndarray,
    index: int,
    scratch: np.ndarray,
    tile: np.ndarray,
) -> None:
    """`decode_tile` where all is live: a block at a time, while the next tile is being fetched."""
    words, first_word, _, is_ibm, is_swapped = raw
    block, following = (
        min(len(tile) // LANES * LANES, _BLOCK_SAMPLES),
        min(index + 1, len(rows) - 1),
    )
    for sample in range(0, len(tile), block):
        at = min(sample, len(tile) - block)
        for lane in range(LANES):
            row, first = rows[index, lane], first_word + starts[index, lane] + at
            next_row, next_first = rows[following, lane], first_word + starts[following, lane] + at
            for column in range(0, block, LANES):
                prefetch(words, next_row, next_first + column)
                values = _decode_lanes(load(words, row, first + column), is_ibm, is_swapped)
                store(scratch, lane, column, values)
        for column in range(0, block, 8):
            transpose_block(scratch, 0, column, tile, at + column, 0)
            transpose_block(scratch, 8, column, tile, at + column, 8)


@leaf
def decode_tile(
    raw: Raw,
    rows: np.ndarray,
    starts: np.ndarray,
    index: int,
    live: np.ndarray,
    scratch: np.ndarray,
    tile: np.ndarray,
) -> None:
    """Fill lane `j` of `tile` from sample `starts[index, j]` of trace `rows[index, j]`.

    Outside its `live` samples a trace holds its nearest live value, which makes no step.
    `scratch` has 16 rows, and 48 more columns than the tile has rows.
    """
    length, is_inside = len(tile), len(tile) >= LANES
    for lane in range(LANES):
        row = rows[index, lane]
        is_inside &= live[row, 0] <= starts[index, lane] <= live[row, 1] - length
    if is_inside:
        _decode_blocks(raw, rows, starts, index, scratch, tile)
        return
    for lane in range(LANES):
        row, start = rows[index, lane], starts[index, lane]
        first, stop = max(start, live[row, 0]), min(start + length, live[row, 1])
        shift = LANES - start
        if first >= stop:
            scratch[lane, :] = 0.0
            continue
        _decode_span(raw, row, first, stop, scratch, lane, shift)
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


@helper
def _is_mute(raw: Raw, row: int, first: int, stop: int, window: int) -> bool:
    """Whether noise follows the leading zeros, rather than the arrival itself."""
    if stop - first < 4 * window:
        return False
    trace = np.empty((1, max(raw[2], LANES)), np.float32)
    _decode_span(raw, row, first, stop, trace, 0, 0)
    opening, quietest = 0.0, np.inf
    for start in range(first, stop - window + 1, window):
        mean, power = 0.0, 0.0
        for sample in range(start, start + window):
            value = np.float64(trace[0, sample])
            mean += value / window
            power += value * value / window
        quietest = min(quietest, max(power - mean * mean, 0.0))
        for sample in range(start, start + window * (start == first)):
            opening = max(opening, (trace[0, sample] - mean) ** 2)
    return opening < _NOISE_ENERGY_RANGE * quietest


@helper
def _live_span(raw: Raw, row: int, window: int, live: np.ndarray) -> None:
    words, first_word, count, _, is_swapped = raw
    unsigned = 0xFFFFFF7F if is_swapped else 0x7FFFFFFF
    first, stop = 0, count
    while first < count and words[row, first_word + first] & unsigned == 0:
        first += 1
    if first == count:
        first, stop = 0, 0
    while stop > first and words[row, first_word + stop - 1] & unsigned == 0:
        stop -= 1
    # A few zeros happen by chance in integer data.
    shortest = max(3, window // 8)
    is_muted = first >= shortest and _is_mute(raw, row, first, stop, window)
    if stop > 0 and (count - stop < shortest or (first >= shortest and not is_muted)):
        stop = count
    live[row, 0] = first if is_muted else 0
    live[row, 1] = stop


@kernel
def find_live_spans(raw: Raw, window: int, live: np.ndarray) -> None:
    """The first and one past the last recorded sample of each trace: not muted, not padding."""
    for row in prange(len(live)):
        _live_span(raw, signed(row), window, live)
