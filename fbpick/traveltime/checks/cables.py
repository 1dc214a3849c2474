"""Finds receivers that were laid in the opposite order to that of their positions.

Each shot's times are correlated with its offsets, as stated and with a run of receivers turned end
for end. The runs that are tried are each shot's whole line, and the usual lengths of a cable.
"""

from typing import NamedTuple

import numpy as np

_CABLE_CHANNELS = (48, 24, 12)
_FEWEST_PICKS = 6
_FEWEST_SHOTS = 2
_LINE_BREAK = 5.0  # a step between receivers of this many spacings starts another line
_CLEAR_CORRELATION = 0.9
_BETTER_CORRELATION = 0.3
# Thickening weathering can make times fall with offset too, but slowly beside time over offset.
_LEAST_SLOPE = 0.3


class Reversal(NamedTuple):
    """The indices of the first and the last receiver of a run."""

    first: int
    last: int


class Arrivals(NamedTuple):
    """One entry for each measured pick."""

    shot: np.ndarray  # indices
    receiver: np.ndarray
    time_ms: np.ndarray


def find_reversals(sources: np.ndarray, receivers: np.ndarray, picks: Arrivals) -> list[Reversal]:
    """Places have x and y as their first columns, and receivers are in the order of recording."""
    is_placed = np.isfinite(sources[picks.shot, 0] + receivers[picks.receiver, 0])
    if len(receivers) < _FEWEST_PICKS or is_placed.sum() < _FEWEST_PICKS:
        return []
    picks = Arrivals(*(column[is_placed] for column in picks))
    steps = np.nan_to_num(np.hypot(*np.diff(receivers[:, :2], axis=0).T))
    line = np.append(0, np.cumsum(steps > _LINE_BREAK * np.median(steps)))
    along_line = np.arange(len(line)) - np.searchsorted(line, line)
    is_reversed = np.zeros(len(receivers), bool)
    found = []
    for channels in (len(receivers), *_CABLE_CHANNELS):
        run = np.cumsum(along_line % channels == 0) - 1
        for reversal in _reversed_runs(sources, receivers, picks, run):
            stations = slice(reversal.first, reversal.last + 1)
            if not is_reversed[stations].any():
                is_reversed[stations] = True
                found.append(reversal)
    return sorted(found)


def _reversed_runs(
    sources: np.ndarray, receivers: np.ndarray, picks: Arrivals, run: np.ndarray
) -> list[Reversal]:
    """`run` numbers the run of each receiver. Each shot votes on each run that recorded it."""
    runs = int(run[-1]) + 1
    keys, group, counts = np.unique(
        picks.shot.astype(np.int64) * runs + run[picks.receiver],
        return_inverse=True,
        return_counts=True,
    )
    first = np.full(len(keys), len(receivers))
    last = np.zeros(len(keys), int)
    np.minimum.at(first, group, picks.receiver)
    np.maximum.at(last, group, picks.receiver)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values) / counts

    later_ms = picks.time_ms - mean(picks.time_ms)[group]

    def correlation(receiver: np.ndarray) -> np.ndarray:
        """Zero where the times change too little with offset to be a traveltime curve."""
        offset = np.hypot(*(receivers[receiver, :2] - sources[picks.shot, :2]).T)
        farther = offset - mean(offset)[group]
        together = mean(farther * later_ms)
        least = _LEAST_SLOPE * mean(farther**2) * mean(picks.time_ms)
        is_steep = np.abs(together) * mean(offset) > least
        return np.where(is_steep, together, 0) / np.sqrt(
            mean(farther**2) * mean(later_ms**2) + 1e-12
        )

    stated = correlation(picks.receiver)
    turned = correlation((first + last)[group] - picks.receiver)
    is_clear = (counts >= _FEWEST_PICKS) & (np.maximum(stated, turned) > _CLEAR_CORRELATION)
    is_for = is_clear & (turned > stated + _BETTER_CORRELATION)
    is_against = is_clear & (stated > turned + _BETTER_CORRELATION)
    owner = keys % runs
    votes = np.bincount(owner, is_for, runs)
    is_reversed = (votes >= _FEWEST_SHOTS) & (votes > 2 * np.bincount(owner, is_against, runs))
    return [
        Reversal(int(first[owner == each].min()), int(last[owner == each].max()))
        for each in np.flatnonzero(is_reversed)
    ]


def reversal_text(runs: list[str]) -> str:
    """Names the runs of receivers, and the remedy."""
    listed = ", ".join(runs[:6])
    if len(runs) > 6:
        listed += f" and {len(runs) - 6:,} more runs"
    return (
        f"Times fall with offset at {listed}, and rise if those receivers are reversed: the cable "
        "was probably laid backwards. Give the channels their positions in reverse order with "
        "input.geometry_csv, and pick again."
    )
