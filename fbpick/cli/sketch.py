"""Draws the stacked wavelet in ASCII."""

import numpy as np

_COLUMNS = 64
# Each row holds three heights, so that a faint first lobe leaves the zero line.
_ROWS = 5
_MARKS = "'-."


def sketch(time_ms: list[float], amplitude: list[float]) -> list[str]:
    """Lines that show the wavelet with positive upward, and a bar at the pick."""
    first_ms = min(time_ms[0], 0)
    last_ms = max(time_ms[-1], 0)
    step_ms = (last_ms - first_ms) / (_COLUMNS - 1)
    pick = round(-first_ms / step_ms)
    sizes = np.interp((np.arange(_COLUMNS) - pick) * step_ms, time_ms, amplitude)
    middle = _ROWS * len(_MARKS) // 2
    heights = np.rint(middle * (1 - sizes / np.abs(amplitude).max())).astype(int)
    rows = [[" "] * _COLUMNS for _ in range(_ROWS)]
    for row in rows:
        row[pick] = "|"
    for column, height in enumerate(heights):
        row_index, mark = divmod(height, len(_MARKS))
        rows[row_index][column] = "o" if column == pick else _MARKS[mark]
    signs = "+" + " " * (_ROWS - 2) + "-"
    return [
        f"stacked wavelet, {first_ms:.4g} to {last_ms:+.4g} ms from the pick (o):",
        *(f"{sign} {''.join(row)}".rstrip() for sign, row in zip(signs, rows, strict=True)),
    ]
