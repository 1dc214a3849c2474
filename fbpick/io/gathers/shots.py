"""Tells which traces are one shot from their headers, wherever in the files they are."""

from dataclasses import dataclass

import numpy as np

from fbpick.io.gathers.grouping import Grouping
from fbpick.picks import join_columns
from fbpick.traces.batch import Columns
from fbpick.traces.segy_fields import HYDROPHONE, scaled

# Gathers with fewer traces than this, on average, are taken for the wrong key.
FEWEST_TRACES = 4
# One record has each receiver once. With this share seen again, there are several records.
_REPEATED_SHARE = 0.1


def shot_words(words: Columns, grouping: Grouping, start: int) -> Columns:
    """Each trace's shot and receiver, and whether a run of `grouping` begins at it.

    Positions become one number each, which is 0 where they are blank.
    """

    def place(end: str) -> np.ndarray:
        x, y = (scaled(words[f"{end}_{axis}"], words["coordinate_scalar"]) for axis in "xy")
        return hashed(np.rint(x * 1e7), np.rint(y * 1e7))

    count = len(words["ffid"])
    point = words["source_point"] if "source_point" in grouping.keys else np.zeros(count)
    component = np.where(words["kind"] > HYDROPHONE, words["kind"], 0)
    return {
        "ffid": words["ffid"].astype(np.int64),
        "point": point.astype(np.int32),
        "source": place("source"),
        "receiver": place("receiver"),
        "channel": words["channel"].astype(np.int32),
        # What else tells receivers apart: depth in a well, and the component.
        "detail": hashed(words["receiver_z"], component),
        "component": component.astype(np.int16),
        "begins": np.append(True, grouping.changes(words, start, start + count)),
    }


def hashed(*columns: np.ndarray) -> np.ndarray:
    """One number for each row, exact as a float, by SplitMix64's mixer. A row of zeros gives 0."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        # As floats, equal numbers have equal bits once adding 0 has cleared a zero's sign.
        state += (column.astype(np.float64) + 0.0).view(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return (state >> np.uint64(11)).view(np.int64)


@dataclass(frozen=True)
class SampledRuns:
    """The shots in a file's sampled headers: a row each time that the shot changes."""

    ffid: np.ndarray
    shot: np.ndarray
    source: np.ndarray  # equal where two runs have one source position; 0 where it is blank
    spread: np.ndarray  # equal where two runs are on the same receivers
    mean_traces: float
    has_channels: bool

    @classmethod
    def of(cls, sample: list[Columns], grouping: Grouping) -> "SampledRuns":
        """Summarise stretches of header words."""
        words = join_columns([shot_words(part, grouping, 0) for part in sample])
        starts = np.flatnonzero(words["begins"])
        mean_traces = len(words["ffid"]) / len(starts)
        # A run's blank traces have 0, so a known source is its highest or its lowest.
        high = np.maximum.reduceat(words["source"], starts)
        low = np.minimum.reduceat(words["source"], starts)
        source = np.where(high != 0, high, low)
        shot = hashed(words["ffid"][starts], words["point"][starts], source)
        is_new = np.append(True, shot[1:] != shot[:-1])
        starts = starts[is_new]
        spread = hashed(
            np.minimum.reduceat(words["channel"], starts),
            np.maximum.reduceat(words["channel"], starts),
            np.maximum.reduceat(hashed(words["receiver"], words["detail"]), starts),
        )
        has_channels = bool(words["channel"].any())
        return cls(
            words["ffid"][starts], shot[is_new], source[is_new], spread, mean_traces, has_channels
        )

    @classmethod
    def of_records(cls, ffid: np.ndarray, traces: int) -> "SampledRuns":
        """For a file of whole shot records, none of which goes on elsewhere."""
        unknown = np.zeros(len(ffid), np.int64)
        return cls(ffid, ffid, unknown, unknown, traces / len(ffid), True)


def is_divided(runs: list[SampledRuns]) -> bool:
    """Whether a shot turns up again on other receivers. On the same ones it is a new record."""
    shot = np.concatenate([part.shot for part in runs])
    spread = np.concatenate([part.spread for part in runs])
    return len(np.unique(hashed(shot, spread))) > len(np.unique(shot))


def shot_labels(words: Columns, is_by_receiver: bool) -> np.ndarray:
    """A number from 0 for each trace's shot, rising with FFID.

    `words` is `shot_words` of all traces, with an `axis` that is equal where time axes are.
    """
    source = _known_sources(words)
    # Some crews count traces in the FFID, and a moving source has a new position on each trace.
    keys: list[tuple[np.ndarray, ...]] = [(words["ffid"], words["point"], source)]
    keys += [(word,) for word in (words["ffid"], source) if word.any()]
    for key in keys:
        shot = _labels(hashed(words["axis"], *key))
        if len(shot) >= 2 * (shot.max() + 1):
            break
    else:
        return in_ffid_order(np.cumsum(words["begins"]) - 1, words["ffid"])
    slot = words["channel"]
    if is_by_receiver or source.any() or not slot.any():
        slot = hashed(slot, words["receiver"], words["detail"])
    else:
        slot = hashed(slot, words["component"])
    record = _labels(hashed(shot, _records(shot, slot, words["begins"])))
    return in_ffid_order(record, words["ffid"])


def in_ffid_order(labels: np.ndarray, ffid: np.ndarray) -> np.ndarray:
    """The labels renumbered to rise with FFID, and then with the place of their first trace."""
    first = np.unique(labels, return_index=True)[1]
    return np.argsort(np.lexsort((first, ffid[first]))).astype(np.int32)[labels]


def _labels(values: np.ndarray) -> np.ndarray:
    return np.unique(values, return_inverse=True)[1].astype(np.int32)


def _known_sources(words: Columns) -> np.ndarray:
    """Each trace's source. A blank one is that of the trace beside it with the same FFID."""
    order = np.argsort(words["ffid"], kind="stable")
    ffid = _labels(words["ffid"])[order]
    source = words["source"][order]
    channel = words["channel"][order]
    # A source at zero is a real one, unless it is the lesser part of an FFID with one other.
    is_zero = source == 0
    first = np.unique(hashed(ffid, source), return_index=True)[1]
    is_stray = (np.bincount(ffid[first]) == 2) & (
        np.bincount(ffid, is_zero) < np.bincount(ffid) / 2
    )
    is_blank = is_zero & (is_stray[ffid] | (words["receiver"][order] == 0))
    rows = np.arange(len(order))
    before = np.maximum.accumulate(np.where(is_blank, 0, rows))
    after = np.minimum.accumulate(np.where(is_blank, rows[-1], rows)[::-1])[::-1]
    has_before = (ffid[before] == ffid) & ~is_blank[before]
    has_after = (ffid[after] == ffid) & ~is_blank[after]
    is_next_shot = (channel <= channel[before]) & (channel < channel[after])
    nearest = np.where(has_before, before, rows)
    nearest = np.where(has_after & (is_next_shot | ~has_before), after, nearest)
    known = np.empty_like(source)
    known[order] = source[nearest]
    return known


def _records(shot: np.ndarray, slot: np.ndarray, begins: np.ndarray) -> np.ndarray:
    """Tell apart the records that share a key, as repeated blows and reused FFIDs do."""
    pair = hashed(shot, slot)
    order = np.argsort(pair, kind="stable")
    rows = np.arange(len(shot))
    is_first = np.append(True, pair[order][1:] != pair[order][:-1])
    earlier = np.empty(len(shot), np.int32)
    earlier[order] = rows - np.maximum.accumulate(np.where(is_first, rows, 0))
    has_repeats = np.bincount(shot, earlier > 0) > _REPEATED_SHARE * np.bincount(shot)
    records = np.zeros(len(has_repeats), np.int32)
    np.maximum.at(records, shot, earlier + 1)
    # Records that each lie in one run stay so. Otherwise a receiver's nth trace is the nth record's.
    begins = begins | np.append(True, shot[1:] != shot[:-1])
    is_in_runs = np.bincount(shot, begins) <= records
    record = np.where(is_in_runs[shot], np.cumsum(begins), earlier)
    return np.where(has_repeats[shot], record, 0)
