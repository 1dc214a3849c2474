"""Source and receiver statics as trace header words, in milliseconds under the time scalar."""

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import OutputError
from fbpick.io.layout import Layout, word_column
from fbpick.io.segy.times import scaled_time_ms
from fbpick.traces.segy_fields import Word

STATIC_WORDS = {"source": Word(99, "int16"), "receiver": Word(101, "int16")}
STATIC_COLUMNS = np.arange(98, 102)  # counted from 0
_LIMITS = np.iinfo(np.int16)


def steps_ms(headers: np.ndarray, layout: Layout, settings: Input) -> np.ndarray:
    """What one count of each trace's static words is worth: 1 ms where there is no time scalar."""
    scalar = word_column(headers, settings.words()["time_scalar"], layout.byte_order)
    return scaled_time_ms(np.ones(len(headers)), scalar.astype(np.int64), layout, settings)


def static_counts(
    static_ms: np.ndarray, step_ms: np.ndarray, layout: Layout, first_trace: int
) -> np.ndarray:
    """Statics as the nearest whole count, with halves away from zero. NaN stays NaN."""
    counts = np.trunc((static_ms / step_ms).round(6) + np.copysign(0.5, static_ms))
    if (is_unfit := (counts < _LIMITS.min) | (counts > _LIMITS.max)).any():
        row = int(is_unfit.argmax())
        raise OutputError(
            f"{layout.path}: the static of {static_ms[row]:g} ms on trace {first_trace + row:,} "
            f"does not fit its header word, which holds up to {_LIMITS.max * step_ms[row]:g} ms "
            "under the time scalar at byte 215. Check the table, or choose a datum nearer the "
            "surface."
        )
    return counts
