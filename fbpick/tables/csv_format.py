"""Formats numbers as CSV bytes. Table libraries take longer over this than the picking does."""

import numpy as np

from fbpick.kernels.jit import leaf, serial_kernel

MOST_CELL_BYTES = 28
_COMMA = ord(",")
_MINUS = ord("-")
_POINT = ord(".")
_ZERO = ord("0")
_NEWLINE = ord("\n")


@leaf
def _put_digits(value: int, width: int, out: np.ndarray, at: int) -> int:
    rest = np.uint64(value)
    ten = np.uint64(10)
    for place in range(at + width - 1, at - 1, -1):
        out[np.uint64(place)] = np.uint64(_ZERO) + rest % ten
        rest = rest // ten
    return at + width


@leaf
def _put_number(value: float, decimals: int, is_trimmed: bool, out: np.ndarray, at: int) -> int:
    scale = 1
    for _ in range(decimals):
        scale *= 10
    whole = int(abs(value))
    fraction = int((abs(value) - whole) * scale + 0.5)
    if fraction == scale:
        whole += 1
        fraction = 0
    if value < 0 and (whole or fraction):
        out[at] = _MINUS
        at += 1
    width = 1
    limit = 10
    while whole >= limit:
        width += 1
        limit *= 10
    at = _put_digits(whole, width, out, at)
    if decimals == 0 or (is_trimmed and fraction == 0):
        return at
    out[at] = _POINT
    at = _put_digits(fraction, decimals, out, at + 1)
    while is_trimmed and out[at - 1] == _ZERO:
        at -= 1
    return at


@serial_kernel
def format_rows(
    values: np.ndarray,
    decimals: np.ndarray,
    is_trimmed: np.ndarray,
    labels: np.ndarray,
    label_ends: np.ndarray,
    out: np.ndarray,
) -> int:
    """Write `values[column, row]` as CSV rows into `out`, and return how many bytes that took.

    NaN gives an empty cell. In a column with negative `decimals`, value `i` stands for the bytes
    `labels[label_ends[i] : label_ends[i + 1]]`.
    """
    columns, rows = values.shape
    cells = np.zeros((columns, 2), np.int64)
    at = 0
    for row in range(rows):
        for column in range(columns):
            value = values[column, row]
            start = at
            if decimals[column] < 0:
                for index in range(label_ends[int(value)], label_ends[int(value) + 1]):
                    out[np.uint64(at)] = labels[np.uint64(index)]
                    at += 1
            elif row > 0 and value == values[column, row - 1]:
                for index in range(cells[column, 0], cells[column, 1]):
                    out[np.uint64(at)] = out[np.uint64(index)]
                    at += 1
            elif abs(value) < 1e17:
                at = _put_number(value, decimals[column], is_trimmed[column], out, at)
            cells[column, 0] = start
            cells[column, 1] = at
            out[at] = _COMMA
            at += 1
        out[at - 1] = _NEWLINE
    return at
