"""Guards against division by zero and against rounding, and small numerical helpers."""

import numpy as np

from fbpick.kernels.jit import helper

# Added to an energy or a divisor that may be zero. Traces are scaled to about unit size.
TINY = 1e-30
# Added to a ratio or weight that may be zero.
NEGLIGIBLE = 1e-9
# Margins that break ties the same way however times and amplitudes are scaled: for float64 and
# for float32 values.
SLACK = 1e-6
FLOAT32_SLACK = 1e-4
# Added before rounding down, to round to the nearest with such a margin.
ROUND_UP = 0.5001


@helper
def nearest(value: float) -> int:
    """The whole number nearest a value that is not negative."""
    return int(value + 0.5)


@helper
def vertex(before: float, at: float, after: float) -> float:
    """How far from the middle point a parabola through three points turns, within half a step."""
    bend = before - 2 * at + after
    return min(max((before - after) / bend, -1.0), 1.0) / 2 if bend != 0 else 0.0


def rounded(values: np.ndarray) -> np.ndarray:
    """The nearest whole numbers; ties go up."""
    return np.floor(values + ROUND_UP).astype(np.int64)
