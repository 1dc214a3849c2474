"""Joins the components of each station into one trace, so that the station gets one pick."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fbpick.gather import POSITION_COLUMNS
from fbpick.picking.conditioning.recording import Recording, open_recording
from fbpick.picking.conditioning.windows import cut_windows
from fbpick.picking.results import no_flags
from fbpick.picking.settings import Settings
from fbpick.traces.batch import Batch, Samples

# SEG-Y codes: vertical, cross-line and in-line; then the same three rotated.
_COMPONENT_KINDS = (12, 13, 14, 15, 16, 17)
_COMPONENTS = 3


class Stations(NamedTuple):
    """What is to be picked: one trace for each station."""

    recording: Recording
    settings: Settings
    of_trace: np.ndarray | slice  # the station of each recorded trace
    trace_flags: np.ndarray  # that describe a recorded trace rather than its station

    def reordered(self, place: np.ndarray | slice) -> "Stations":
        """For traces that were given in another order, and have these places in the recording."""
        of_trace = place if isinstance(self.of_trace, slice) else self.of_trace[place]
        return self._replace(of_trace=of_trace, trace_flags=self.trace_flags[place])


def join_components(recording: Recording, settings: Settings) -> Stations:
    """Make one trace of each station's components. Traces that stand alone pass unchanged."""
    batch = recording.batch
    leader = leaders(batch, settings.config.input.components)
    if leader is None:
        return Stations(recording, settings, slice(None), no_flags(len(batch)))
    joined, station, flags = _joined(recording, leader, settings)
    # Excluded components are already left out, and must not exclude their whole station.
    kinds = np.unique(batch.headers["kind"]).tolist()
    settings = settings.but({"input.exclude_channels": [], "input.trace_kinds": kinds})
    return Stations(open_recording(joined, settings), settings, station, flags)


def leaders(batch: Batch, pattern: str) -> np.ndarray | None:
    """For each trace, the first trace of its station; None where all traces stand alone."""
    kinds = batch.headers["kind"]
    leader = np.arange(len(batch))
    if pattern == "none" or (pattern == "kind" and kinds.max() < _COMPONENT_KINDS[0]):
        return None
    for start, stop in pairwise(batch.bounds):
        traces = np.arange(start, stop)
        if pattern == "kind":
            parts = [traces[kinds[traces] == kind] for kind in _COMPONENT_KINDS]
            parts = [part for part in parts if len(part)]
            if len({len(part) for part in parts}) == 1:
                leader[np.array(parts)] = np.min(parts, axis=0)
            elif parts:
                members = np.sort(np.concatenate(parts))
                leader[members] = _first_at_position(batch, members)
            continue
        # Channel numbers keep the pattern where a trace is missing.
        channels = batch.headers["channel"][traces] - 1
        if len(np.unique(channels)) < len(traces):
            channels = traces - start
        if pattern == "interleaved":
            station = channels // _COMPONENTS
        else:
            station = (channels - channels.min()) % (np.ptp(channels) // _COMPONENTS + 1)
        _, first, index = np.unique(station, return_index=True, return_inverse=True)
        leader[traces] = start + first[index]
    delay_ms = batch.headers["delay_ms"]
    leader = np.where(delay_ms[leader] == delay_ms, leader, np.arange(len(batch)))
    return None if (leader == np.arange(len(batch))).all() else leader


def _first_at_position(batch: Batch, traces: np.ndarray) -> np.ndarray:
    """Where only some stations have all the components, their positions must tell them apart."""
    places = np.transpose([batch.headers[name][traces] for name in POSITION_COLUMNS])
    is_placed = np.isfinite(batch.headers["receiver_x"][traces])
    _, first, station, counts = np.unique(
        np.nan_to_num(places), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    station = station.ravel()
    return np.where(is_placed & (counts[station] <= _COMPONENTS), traces[first[station]], traces)


def _joined(
    recording: Recording, leader: np.ndarray, settings: Settings
) -> tuple[Batch, np.ndarray, np.ndarray]:
    """A batch with one trace for each station, each trace's station in it, and each trace's flags.

    That trace is the length of the filtered motion, with the sign of its largest component: it has
    all the energy, and is the wave itself where the motion is along one line.
    """
    batch = recording.batch
    (firsts, station) = np.unique(leader, return_inverse=True)
    plain = settings.but({"condition.normalize": True, "condition.time_weight": False})
    energy, largest = np.zeros((2, len(firsts), batch.samples), np.float32)
    scale = np.zeros(len(firsts))
    gain = batch.headers["descaling"] / batch.headers["descaling"][leader]
    for piece in recording.pieces:
        traces = piece.among(recording.usable(settings))
        if not len(traces):
            continue
        windows = cut_windows(recording, piece, traces, plain)
        recording = recording.flagged(windows.flags, traces)
        swings = np.where(windows.usable(settings), windows.ranges, 0) * gain[traces]
        for at, swing, motion in zip(station[traces], swings, windows.as_traces(), strict=True):
            if swing > 0:
                scale[at] = scale[at] or swing
                motion = motion[: batch.samples] * min(swing / scale[at], 1e12)
                energy[at] += motion * motion
                np.copyto(largest[at], motion, where=np.abs(motion) > np.abs(largest[at]))
    samples = np.copysign(np.sqrt(energy, out=energy), largest, out=energy)
    # Sensors point any way, so each station is turned to make its largest swing positive.
    is_downward = samples.max(axis=1) < -samples.min(axis=1)
    samples[is_downward] *= -1
    headers = {name: column[firsts] for name, column in batch.headers.items()}
    stations = replace(
        batch,
        headers=headers,
        bounds=np.searchsorted(firsts, batch.bounds),
        read=lambda start, stop: Samples.of(samples[start:stop]),
    )
    return stations, station, recording.flags
