"""Joins the components of each station into one trace, so that the station gets one pick."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fbpick.batch import Batch, Samples
from fbpick.kernels.condition import RANGE
from fbpick.picking.recording import Recording, usable
from fbpick.picking.state import Settings, State
from fbpick.picking.windows import cut_windows
from fbpick.picks import EXCLUSIVE_FLAGS, Status

# SEG-Y codes: vertical, cross-line and in-line; then the same three rotated.
_COMPONENT_KINDS = (12, 13, 14, 15, 16, 17)
_COMPONENTS = 3


def leaders(batch: Batch, pattern: str) -> np.ndarray | None:
    """For each trace, the first trace of its station; None where all traces stand alone."""
    kinds, leader = batch.headers["kind"], np.arange(len(batch))
    if pattern == "none" or (pattern == "kind" and kinds.max() < _COMPONENT_KINDS[0]):
        return None
    for start, stop in pairwise(batch.bounds):
        rows = np.arange(start, stop)
        if pattern == "kind":
            parts = [rows[kinds[rows] == kind] for kind in _COMPONENT_KINDS]
            parts = [part for part in parts if len(part)]
            if len({len(part) for part in parts}) == 1:
                leader[np.array(parts)] = np.min(parts, axis=0)
            continue
        # Channel numbers keep the pattern where a trace is missing.
        channels = batch.headers["channel"][rows] - 1
        if len(np.unique(channels)) < len(rows):
            channels = rows - start
        if pattern == "interleaved":
            station = channels // _COMPONENTS
        else:
            station = (channels - channels.min()) % (np.ptp(channels) // _COMPONENTS + 1)
        _, first, index = np.unique(station, return_index=True, return_inverse=True)
        leader[rows] = start + first[index]
    delay_ms = batch.headers["delay_ms"]
    leader = np.where(delay_ms[leader] == delay_ms, leader, np.arange(len(batch)))
    return None if (leader == np.arange(len(batch))).all() else leader


def joined(
    recording: Recording, leader: np.ndarray, settings: Settings
) -> tuple[Batch, np.ndarray]:
    """A batch with one trace for each station, and each trace's station in it.

    That trace is the length of the filtered motion, with the sign of its largest component: it has
    all the energy, and is the wave itself where the motion is along one line.
    """
    batch, (firsts, station) = recording.batch, np.unique(leader, return_inverse=True)
    plain = settings.but({"condition.normalize": True, "condition.time_weight": False})
    energy, largest = np.zeros((2, len(firsts), batch.samples), np.float32)
    scale = np.zeros(len(firsts))
    for piece in recording.pieces():
        traces = np.flatnonzero(usable(piece.state, settings))
        if not len(traces):
            continue
        windows = cut_windows(piece, traces, plain)
        motions = windows.as_traces()
        swings = windows.by_trace(windows.health[:, RANGE]) * usable(piece.state, settings)[traces]
        for row, swing, motion in zip(station[piece.rows][traces], swings, motions, strict=True):
            if swing > 0:
                scale[row] = scale[row] or swing
                motion = motion[: batch.samples] * min(swing / scale[row], 1e12)
                energy[row] += motion * motion
                np.copyto(largest[row], motion, where=np.abs(motion) > np.abs(largest[row]))
    samples = np.copysign(np.sqrt(energy, out=energy), largest, out=energy)
    # Sensors point any way, so each station is turned to make its largest swing positive.
    samples *= np.where(samples.max(axis=1) < -samples.min(axis=1), -1, 1).astype(np.float32)[
        :, None
    ]
    headers = {name: column[firsts] for name, column in batch.headers.items()}
    stations = replace(
        batch,
        headers=headers,
        bounds=np.searchsorted(firsts, batch.bounds),
        read=lambda start, stop: Samples.of(samples[start:stop]),
    )
    return stations, station


def shared_out(picked: State, station: np.ndarray, own: State) -> State:
    """Each trace gets its station's pick, and keeps the flags that describe the trace itself."""
    state = picked.part(station)
    state.flags[:] |= own.flags
    is_excluded = own.has(EXCLUSIVE_FLAGS[-1])
    state.time_ms[is_excluded], state.status[is_excluded] = np.nan, Status.NONE
    state.later_ms[is_excluded] = np.nan
    return state
