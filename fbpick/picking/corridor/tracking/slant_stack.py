"""Stacks small groups of neighbours along the dip that gives each most energy. Times are in samples."""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import leaf, serial_kernel
from fbpick.kernels.numerics import ROUND_UP, TINY
from fbpick.kernels.simd import LANES, load, splat, store
from fbpick.kernels.waveforms import window_energy


class Slant(NamedTuple):
    """How groups are stacked. Places count from the start of a stack."""

    dip_step: float  # between the dips that are tried, from one trace to the next
    dips: int  # how many are tried on each side of zero
    dip_cost: float  # the share of its energy that the steepest dip forfeits; it falls as a square
    scaled_until: int  # each trace is given unit energy up to this place
    judged_from: int  # a dip is judged on the stack's energy between these places
    judged_until: int


@leaf
def _copy_frame(traces: np.ndarray, trace: int, start: int, frames: np.ndarray, frame: int) -> None:
    """Fill a frame from sample `start` on, with zeros beyond the trace's ends or for trace -1."""
    length = traces.shape[1] if trace >= 0 else 0
    for column in range(0, frames.shape[1], LANES):
        if 0 <= start + column <= length - LANES:
            store(frames, frame, column, load(traces, trace, start + column))
            continue
        store(frames, frame, column, splat(0.0))
        for place in range(max(column, -start), min(column + LANES, length - start)):
            frames[frame, place] = traces[trace, start + place]


@leaf
def _stack(
    frames: np.ndarray, shifts: np.ndarray, start: int, stop: int, out: np.ndarray, row: int
) -> None:
    """Sum the frames, each from its own shift on, at the places from `start` up to `stop`."""
    for column in range(start, stop, LANES):
        summed = splat(0.0)
        for frame in range(len(frames)):
            summed = summed + load(frames, frame, shifts[frame] + column)
        store(out, row, column, summed)


@serial_kernel
def slant_stacks(
    traces: np.ndarray, starts: np.ndarray, groups: np.ndarray, slant: Slant, out: np.ndarray
) -> None:
    """Stack each group of traces into its row of `out`.

    Parameters
    ----------
    traces : float32 `[trace, sample]`
    starts : int64 `[trace]`
        The sample of each trace at which a stack with no dip starts. It may lie outside the trace.
    groups : int64 `[group, member]`
        Neighbours in order, with -1 for none. A stack keeps the times of the middle one.
    out : float32 `[group, sample]`
        A multiple of 16 long, and at least 15 longer than `slant.judged_until`.
    """
    members = groups.shape[1]
    margin = int(slant.dips * slant.dip_step * (members // 2)) + 1
    shifts = np.empty((2 * slant.dips + 1, members), np.int64)
    for dip in range(len(shifts)):
        for member in range(members):
            delay = (dip - slant.dips) * slant.dip_step * (member - members // 2)
            shifts[dip, member] = int(margin + delay + ROUND_UP)
    frames = np.empty((members, out.shape[1] + (2 * margin // LANES + 1) * LANES), np.float32)
    for group in range(len(out)):
        for member in range(members):
            trace = groups[group, member]
            _copy_frame(traces, trace, starts[trace] - margin, frames, member)
            energy = window_energy(frames, member, margin, margin + slant.scaled_until)
            gain = 1 / np.sqrt(energy) if energy > TINY else 0.0
            for column in range(0, frames.shape[1], LANES):
                store(frames, member, column, load(frames, member, column) * gain)
        best_dip = slant.dips
        best = 0.0
        for dip in range(len(shifts)):
            _stack(frames, shifts[dip], slant.judged_from, slant.judged_until, out, group)
            energy = window_energy(out, group, slant.judged_from, slant.judged_until)
            energy *= 1 - slant.dip_cost * ((dip - slant.dips) / slant.dips) ** 2
            if energy > best:
                best = energy
                best_dip = dip
        _stack(frames, shifts[best_dip], 0, out.shape[1], out, group)
