"""A batch as the stages see it: which traces are to be picked, within what times, and their samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fbpick.config.schema import Config
from fbpick.picking.conditioning.crosstalk import cancel_pulse
from fbpick.picking.conditioning.live_spans import find_live_spans
from fbpick.picking.receiver_lines import line_bounds
from fbpick.picking.results import flag_where, has_flag
from fbpick.picking.settings import Settings
from fbpick.picks import Flag
from fbpick.traces.batch import Batch, Samples, decoded

_DEAD_KIND = 2  # the SEG-Y trace identification code


@dataclass(frozen=True)
class Piece:
    """The traces `start` up to `stop` of a batch, whose samples are in memory."""

    start: int
    stop: int
    bounds: np.ndarray  # of its gathers, as indices into the batch
    samples: Samples

    def among(self, is_chosen: np.ndarray) -> np.ndarray:
        """The indices into the batch of this piece's traces that a mask of the batch selects."""
        return self.start + np.flatnonzero(is_chosen[self.start : self.stop])


class PieceReader:
    """Fetches a batch's samples a piece at a time, less any crosstalk, as often as stages need."""

    def __init__(self, batch: Batch, pulses_ms: np.ndarray, settings: Settings) -> None:
        self.pulses_ms, self._batch, self._settings = pulses_ms, batch, settings
        self._cuts = list(batch.pieces())
        self._only_piece: Piece | None = None

    def __iter__(self) -> Iterator[Piece]:
        for traces, bounds in self._cuts:
            piece = self._only_piece or self._read(traces, bounds)
            if len(self._cuts) == 1:
                self._only_piece = piece
            yield piece

    def _read(self, traces: slice, bounds: np.ndarray) -> Piece:
        batch, samples = self._batch, self._batch.read(traces.start, traces.stop)
        onsets = (self.pulses_ms[:, traces] - batch.headers["delay_ms"][traces]) / batch.dt_ms
        if np.isfinite(onsets).any():
            cleaned, crosstalk = decoded(samples), self._settings.parameters.crosstalk
            period = min(self._settings.period_ms / batch.dt_ms, batch.samples)
            for pulse, gather in np.argwhere(np.isfinite(onsets[:, bounds[:-1]])):
                within = slice(*bounds[gather : gather + 2])
                cancel_pulse(cleaned[within], onsets[pulse, within], period, crosstalk)
            samples = Samples.of(cleaned)
        return Piece(traces.start, traces.stop, bounds + traces.start, samples)


@dataclass(frozen=True)
class Recording:
    """A batch, and what is known of its traces so far. It never changes: stages get a new one."""

    batch: Batch
    pieces: PieceReader
    lines: np.ndarray  # bounds of the runs of traces that are neighbours on the ground
    live: np.ndarray  # each trace's first recorded sample, and one past its last
    earliest_ms: np.ndarray  # the user's bounds on the pick; NaN for none
    latest_ms: np.ndarray
    possible_ms: np.ndarray  # onsets before this are unlikely; NaN for no such time
    flags: np.ndarray

    def usable(self, settings: Settings) -> np.ndarray:
        """Whether each trace is still to be picked."""
        return ~has_flag(self.flags, settings.killing_flags)

    def flagged(self, flags: np.ndarray, traces: np.ndarray | slice = slice(None)) -> "Recording":
        """With more flags, on all traces or on some."""
        joined = self.flags.copy()
        joined[traces] |= flags
        return replace(self, flags=joined)

    def without_crosstalk(self, pulses_ms: np.ndarray, settings: Settings) -> "Recording":
        """With crosstalk subtracted: `pulses_ms` has a row of onsets for each pulse, NaN for none."""
        if not (np.isfinite(pulses_ms).any() or np.isfinite(self.pieces.pulses_ms).any()):
            return self
        return replace(self, pieces=PieceReader(self.batch, pulses_ms, settings))


def open_recording(batch: Batch, settings: Settings) -> Recording:
    """Find the traces that are excluded, dead or muted, and bound the others' times."""
    pieces = PieceReader(batch, np.empty((0, len(batch))), settings)
    live = np.empty((len(batch), 2), np.int64)
    # Not from the period, so that what is live does not change while the period is estimated.
    window = min(max(batch.samples // 30, 8), 128)
    noise_range = settings.parameters.damage.mute_noise_range
    for piece in pieces:
        traces = slice(piece.start, piece.stop)
        shots = -batch.headers["delay_ms"][traces] / batch.dt_ms
        find_live_spans(piece.samples.raw, window, noise_range, shots, live[traces])
    flags, (first, stop) = header_flags(batch, settings.config), live.T
    flags |= flag_where(Flag.DEAD, (stop == 0) & ~has_flag(flags, Flag.EXCLUDED))
    flags |= flag_where(Flag.MUTED, first > 0)
    lines = line_bounds(batch, settings.parameters.lines)
    return Recording(
        batch,
        pieces,
        lines,
        live,
        *_time_bounds(batch, settings),
        np.full(len(batch), np.nan),
        flags,
    )


def header_flags(batch: Batch, config: Config) -> np.ndarray:
    """Flags for the traces that their headers or the config rule out."""
    wanted, corridor, kinds = config.input, config.corridor, batch.headers["kind"]
    is_unwanted = ~np.isin(kinds, wanted.trace_kinds)
    is_excluded = is_unwanted & (kinds != _DEAD_KIND)
    if wanted.exclude_channels:
        is_excluded |= np.isin(batch.headers["channel"], wanted.exclude_channels)
    if corridor.min_offset_m != "none":
        is_excluded |= batch.offset_m < corridor.min_offset_m
    if corridor.max_offset_m != "none":
        is_excluded |= batch.offset_m > corridor.max_offset_m
    return flag_where(Flag.EXCLUDED, is_excluded) | flag_where(
        Flag.DEAD, is_unwanted & ~is_excluded
    )


def _time_bounds(batch: Batch, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    corridor, (earliest_ms, latest_ms) = settings.config.corridor, np.full((2, len(batch)), np.nan)
    if corridor.min_time_ms != "none":
        earliest_ms[:] = corridor.min_time_ms
    if corridor.max_time_ms != "none":
        latest_ms[:] = corridor.max_time_ms
    if corridor.max_velocity_m_s != "none":
        earliest_ms = np.fmax(earliest_ms, 1e3 * batch.offset_m / corridor.max_velocity_m_s)
    if corridor.min_velocity_m_s != "none":
        # A period's allowance keeps near traces, where weathering delays outweigh the offset.
        slowest_ms = 1e3 * batch.offset_m / corridor.min_velocity_m_s + settings.period_ms
        latest_ms = np.fmin(latest_ms, slowest_ms)
    if corridor.top_mute:
        earliest_ms = np.fmax(earliest_ms, mute_times(corridor.top_mute, batch.offset_m))
    if corridor.bottom_mute:
        latest_ms = np.fmin(latest_ms, mute_times(corridor.bottom_mute, batch.offset_m))
    return earliest_ms, latest_ms


def mute_times(mute: Sequence[Sequence[float]], offset_m: np.ndarray) -> np.ndarray:
    """The times of a line through pairs of offset and time. Its end segments run on."""
    knots_m, times_ms = np.transpose(mute)
    knot = (np.searchsorted(knots_m, offset_m) - 1).clip(0, len(knots_m) - 2)
    slopes = np.diff(times_ms) / np.diff(knots_m)
    return times_ms[knot] + slopes[knot] * (offset_m - knots_m[knot])


def fastest_times(batch: Batch, settings: Settings) -> np.ndarray:
    """Each trace's time at the ceiling's speed; NaN where its offset is unknown or cannot be right.

    A gather's offsets cannot be right if a quarter of these times are past the record's end.
    """
    fastest_ms = 1e3 * batch.offset_m / settings.ceiling_m_s
    is_past_end = fastest_ms > batch.headers["delay_ms"] + batch.samples * batch.dt_ms
    sizes = np.diff(batch.bounds)
    is_right = np.repeat(4 * np.add.reduceat(is_past_end, batch.bounds[:-1]) < sizes, sizes)
    return np.where(is_right & ~is_past_end, fastest_ms, np.nan)
