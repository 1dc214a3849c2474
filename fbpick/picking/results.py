"""What each stage hands to the next. Arrays have one entry for each trace; NaN means unknown."""

from typing import NamedTuple

import numpy as np

from fbpick.picks import FLAG_TYPE, Flag


class Corridor(NamedTuple):
    """Where the arrival is to be sought."""

    centre_ms: np.ndarray
    half_width_ms: np.ndarray
    flags: np.ndarray  # raised while laying the corridor
    probability: np.ndarray  # that it holds the first arrival, by the event network; or NaN
    pulse_ms: np.ndarray  # the onset of crosstalk that must be subtracted before timing; or NaN

    @classmethod
    def around(cls, centre_ms: np.ndarray, width_ms: np.ndarray | float) -> "Corridor":
        """A corridor that was laid without reading any samples."""
        count = len(centre_ms)
        half_width_ms = np.zeros(count) + width_ms / 2
        unknown = np.full(count, np.nan)
        return cls(centre_ms, half_width_ms, no_flags(count), unknown, unknown)


class Prior(NamedTuple):
    """The times that evidence from outside a gather predicts, at the phase that is picked."""

    time_ms: np.ndarray
    uncertainty_ms: np.ndarray  # one standard deviation


class Arrivals(NamedTuple):
    """Times measured on the traces."""

    time_ms: np.ndarray
    snr_db: np.ndarray
    uncertainty_ms: np.ndarray
    peak_ms: np.ndarray
    trough_ms: np.ndarray
    crossing_ms: np.ndarray
    positive: np.ndarray  # the probability that the picked lobe is positive
    probability: np.ndarray  # that the time is within a quarter period, by the timing network
    correlation: np.ndarray  # with the pilot that a time was carried from; NaN for other times
    flags: np.ndarray

    @classmethod
    def blank(cls, count: int) -> "Arrivals":
        """No trace has a time."""
        unknown = {name: np.full(count, np.nan) for name in cls._fields if name != "flags"}
        return cls(**unknown, flags=no_flags(count))

    def with_traces(self, parts: "list[tuple[np.ndarray, Arrivals]]") -> "Arrivals":
        """A copy in which the listed traces have new measures, and new flags beside their old."""
        joined = Arrivals(*(column.copy() for column in self))
        for traces, part in parts:
            for column, values in zip(joined, part, strict=True):
                column[traces] = values
        return joined._replace(flags=joined.flags | self.flags)


class Graded(NamedTuple):
    """Final times, and how far each can be trusted."""

    time_ms: np.ndarray
    snr_db: np.ndarray
    uncertainty_ms: np.ndarray
    status: np.ndarray
    flags: np.ndarray
    confidence: np.ndarray

    def but(self, is_chosen: np.ndarray, other: "Graded") -> "Graded":
        """With other picks on the chosen traces."""
        pairs = zip(other, self, strict=True)
        return Graded(*(np.where(is_chosen, new, old) for new, old in pairs))


def no_flags(count: int) -> np.ndarray:
    """Flag bits for `count` traces, all clear."""
    return np.zeros(count, FLAG_TYPE)


def flag_where(flag: Flag, mask: np.ndarray) -> np.ndarray:
    """Flag bits with `flag` set on the traces that a mask selects."""
    return mask * FLAG_TYPE(int(flag))  # NumPy is slow to take an enum itself


def has_flag(bits: np.ndarray, flags: Flag) -> np.ndarray:
    """Whether each trace has any of `flags`."""
    return bits & int(flags) != 0
