"""What the stages know about a batch's traces, and hand to each other."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from fbpick.batch import Batch, Samples
from fbpick.config.schema import Config, updated
from fbpick.picks import FLAG_NAMES, Flag

_LEAD_PERIODS = 0.7


@dataclass(frozen=True)
class State:
    """One entry for each trace. Stages change the arrays in place; NaN means not known."""

    flags: np.ndarray
    status: np.ndarray
    earliest_ms: np.ndarray  # the user's bounds
    latest_ms: np.ndarray
    centre_ms: np.ndarray  # the middle of the corridor
    half_width_ms: np.ndarray
    time_ms: np.ndarray
    snr_db: np.ndarray
    uncertainty_ms: np.ndarray
    polarity_doubt: np.ndarray  # lower under the right polarity than under the wrong one
    peak_ms: np.ndarray
    trough_ms: np.ndarray
    crossing_ms: np.ndarray
    later_ms: np.ndarray  # a column for each arrival after the first
    later_snr_db: np.ndarray

    @classmethod
    def blank(cls, count: int, later_arrivals: int) -> "State":
        """Nothing known yet."""
        numbers = np.full((len(fields(cls)) - 4, count), np.nan)
        later = np.full((2, count, later_arrivals), np.nan)
        return cls(np.zeros(count, np.uint16), np.zeros(count, np.uint8), *numbers, *later)

    def part(self, rows: slice | np.ndarray) -> "State":
        """Some of the traces: a view, for a slice."""
        return State(*(column[rows] for column in vars(self).values()))

    def has(self, flags: Flag) -> np.ndarray:
        """Whether each trace has any of these flags."""
        return self.flags & int(flags) != 0

    def mark(self, flag: Flag, where: np.ndarray) -> None:
        """Set a flag on the traces that a mask selects."""
        self.flags[:] |= where * np.uint16(flag)


@dataclass(frozen=True)
class Settings:
    """A config with every `auto` resolved, and the lengths that the stages need from it."""

    config: Config

    @property
    def period_ms(self) -> float:
        """The dominant period of the first arrivals."""
        return float(self.config.pick.period_ms)

    @property
    def window_ms(self) -> float:
        """The length of the energy windows."""
        return float(self.config.pick.window_ms)

    @property
    def width_ms(self) -> float:
        """The corridor's width."""
        return float(self.config.corridor.width_ms)

    @property
    def is_zero_phase(self) -> bool:
        """Whether the wavelet is centred on its arrival time, as after vibroseis correlation."""
        return self.config.pick.wavelet == "zero-phase"

    @property
    def is_tracked(self) -> bool:
        """Whether the corridor follows a path across the traces, and needs no first picks."""
        return self.config.corridor.shape in ("refraction", "path")

    @property
    def has_shot(self) -> bool:
        """Whether times count from a shot, and grow with offset."""
        return self.config.corridor.shape not in ("path", "median")

    @property
    def shot_ms(self) -> float:
        """The time before which an arrival is unlikely."""
        return 0.0 if self.has_shot else -np.inf

    def but(self, changes: dict[str, Any]) -> "Settings":
        """These settings with some keys changed."""
        return Settings(updated(self.config, changes))

    @property
    def lead_ms(self) -> float:
        """How long before the arrival time its energy rises."""
        return _LEAD_PERIODS * self.period_ms * self.is_zero_phase

    @property
    def polarities(self) -> tuple[float, ...]:
        """The signs that the first lobe may have, or the central one of a zero-phase wavelet."""
        return {"positive": (1.0,), "negative": (-1.0,)}.get(self.config.pick.polarity, (1.0, -1.0))

    @property
    def needs_lobes(self) -> bool:
        """Whether every trace needs the times of its peak, trough and zero crossing."""
        return self.config.output.extrema or self.config.pick.phase != "onset"

    def period_in(self, step_ms: float) -> float:
        """The period in rows or cells, kept to what a step chosen for it gives on a sane record."""
        return min(max(round(self.period_ms / step_ms, 6), 2.0), 32.0)

    @cached_property
    def killing_flags(self) -> Flag:
        """The flags that keep a trace from being picked."""
        named = sum(1 << FLAG_NAMES.index(name) for name in set(self.config.condition.kill))
        return Flag(named) | Flag.DEAD | Flag.EXCLUDED


@dataclass(frozen=True)
class Piece:
    """The traces of a batch whose samples are at hand, with a view of their state."""

    batch: Batch
    rows: slice
    bounds: np.ndarray
    samples: Samples
    live: np.ndarray  # each trace's first recorded sample, and one past its last
    state: State

    @property
    def delay_ms(self) -> np.ndarray:
        """The time of each trace's first sample."""
        return self.batch.headers["delay_ms"][self.rows]

    def __len__(self) -> int:
        return len(self.live)


def whole_rows(length_ms: float, row_ms: float, least: int = 1, most: int = 1 << 21) -> int:
    """A length as a count of rows, the same however the time axis is scaled."""
    return int(min(max(length_ms / row_ms + 0.5 + 1e-6, least), max(most, least)))
