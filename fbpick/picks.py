"""The result of picking: one row for each trace."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

import numpy as np


class Status(IntEnum):
    """How far a pick can be trusted. The codes are stored in trace headers: never renumber."""

    NONE = 0
    GOOD = 1
    DOUBTFUL = 2
    INTERPOLATED = 3


class Flag(IntFlag):
    """What was found on a trace. The bits are stored in trace headers: never renumber."""

    LOW_SNR = 1 << 0
    OUTSIDE_CORRIDOR = 1 << 1
    INCONSISTENT = 1 << 2
    NO_FIT = 1 << 3
    REVERSED = 1 << 4
    CLIPPED = 1 << 5
    SPIKE = 1 << 6
    HUM = 1 << 7
    CROSSTALK = 1 << 8
    MUTED = 1 << 9
    DC_OFFSET = 1 << 10
    # A trace has at most one of the rest, so that all flags fit one header word.
    NOISY = 1 << 11
    DEAD = 1 << 12
    NON_FINITE = 1 << 13
    EXCLUDED = 1 << 14
    IMPOSSIBLE = 1 << 15
    CONTRADICTED = 1 << 16
    MANUAL = 1 << 17


STATUS_NAMES = tuple(name.lower() for name in Status.__members__)
FLAG_NAMES = tuple(name.lower() for name in Flag.__members__)
EXCLUSIVE_FLAGS = (Flag.NOISY, Flag.DEAD, Flag.NON_FINITE, Flag.EXCLUDED)
# Verdicts on a pick share one header code. Their place here is stored in the bits of
# `VERDICT_SELECTORS`, so a trace with a verdict has neither of those flags. Add only at the end.
VERDICT_FLAGS = (Flag.IMPOSSIBLE, Flag.CONTRADICTED, Flag.MANUAL)
VERDICT_SELECTORS = (Flag.OUTSIDE_CORRIDOR, Flag.NO_FIT)
FLAG_TYPE = np.uint32
TIME_DECIMALS = 3  # of a millisecond, as every output stores them
CONFIDENCE_DECIMALS = 3
# The arrays of `Picks`, for code that stores or copies them all.
PICK_FIELDS = ("time_ms", "snr_db", "uncertainty_ms", "_status", "_flags", "confidence")


def flag_text(bits: int) -> str:
    """Flag names joined by `|`."""
    return "|".join(name for index, name in enumerate(FLAG_NAMES) if bits >> index & 1)


@dataclass(frozen=True, eq=False)
class Picks:
    """NumPy columns with one entry for each trace; NaN stands for no value.

    `time_ms` counts from the shot instant. `snr_db` is Wong's ratio at the pick, and
    `uncertainty_ms` one standard deviation. `extra` holds the optional columns by name.
    `confidence` is the probability, to three decimals, that the pick is within a quarter period
    of the first break.
    """

    time_ms: np.ndarray
    snr_db: np.ndarray
    uncertainty_ms: np.ndarray
    _status: np.ndarray = field(repr=False)
    _flags: np.ndarray = field(repr=False)
    extra: dict[str, np.ndarray] = field(default_factory=dict)
    confidence: np.ndarray = field(default_factory=lambda: np.empty(0), kw_only=True)

    def __post_init__(self) -> None:
        # Rounded here, so that every output and every sum has the same values.
        confidence = np.asarray(self.confidence, np.float64).round(CONFIDENCE_DECIMALS)
        if not confidence.size:
            confidence = np.full(len(self.time_ms), np.nan)
        object.__setattr__(self, "confidence", confidence)

    @property
    def status(self) -> np.ndarray:
        """`good`, `doubtful`, `interpolated` or `none` for each trace."""
        return np.array(STATUS_NAMES)[self._status]

    @property
    def flags(self) -> np.ndarray:
        """Flag names joined by `|` for each trace."""
        distinct, index = np.unique(self._flags, return_inverse=True)
        return np.array([flag_text(int(bits)) for bits in distinct], dtype=str)[index]

    def _chosen(self, traces: np.ndarray | slice) -> "Picks":
        columns = {name: getattr(self, name)[traces] for name in PICK_FIELDS}
        return Picks(**columns, extra={name: each[traces] for name, each in self.extra.items()})

    def __len__(self) -> int:
        return len(self.time_ms)


def join_columns(parts: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Stack tables that have the same columns."""
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
