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
from fbpick.traveltime.concave import curve_times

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

    def __init__(self, batch: Batch, pulse_ms: np.ndarray, settings: Settings) -> None:
        self._pulse_ms = pulse_ms
        self._settings = settings
        self._batch = batch
        self._cuts = list(batch.pieces())
        self._only_piece: Piece | None = None

    def __iter__(self) -> Iterator[Piece]:
        for traces, bounds in self._cuts:
            piece = self._only_piece or self._read(traces, bounds)
            if len(self._cuts) == 1:
                self._only_piece = piece
            yield piece

    def _read(self, traces: slice, bounds: np.ndarray) -> Piece:
        samples = self._batch.read(traces.start, traces.stop)
        pulse_ms = np.fmax.reduceat(self._pulse_ms[traces], bounds[:-1])
        if np.isfinite(pulse_ms).any():
            cleaned = decoded(samples)
            dt_ms = self._batch.dt_ms
            delay_ms = self._batch.headers["delay_ms"][traces]
            period = min(self._settings.period_in(dt_ms), self._batch.samples)
            rule = self._settings.parameters.crosstalk
            for gather in np.flatnonzero(np.isfinite(pulse_ms)):
                own = slice(bounds[gather], bounds[gather + 1])
                cancel_pulse(cleaned[own], (pulse_ms[gather] - delay_ms[own]) / dt_ms, period, rule)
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
    flags: np.ndarray

    def usable(self, settings: Settings) -> np.ndarray:
        """Whether each trace is still to be picked."""
        return ~has_flag(self.flags, settings.killing_flags)

    def is_in_large_gather(self, settings: Settings) -> np.ndarray:
        """Whether each trace's gather is too large for the networks to see all of it."""
        sizes = np.diff(self.batch.bounds)
        return np.repeat(sizes > settings.parameters.selection.large_gather, sizes)

    def flagged(self, flags: np.ndarray, traces: np.ndarray | slice = slice(None)) -> "Recording":
        """With more flags, on all traces or on some."""
        joined = self.flags.copy()
        joined[traces] |= flags
        return replace(self, flags=joined)

    def without_crosstalk(self, pulse_ms: np.ndarray, settings: Settings) -> "Recording":
        """With the pulses that begin at these times subtracted; NaN is for no pulse."""
        if np.isnan(pulse_ms).all():
            return self
        return replace(self, pieces=PieceReader(self.batch, pulse_ms, settings))


def open_recording(batch: Batch, settings: Settings) -> Recording:
    """Find the traces that are excluded, dead or muted, and bound the others' times."""
    pieces = PieceReader(batch, np.full(len(batch), np.nan), settings)
    live = np.empty((len(batch), 2), np.int64)
    # Not from the period, so that what is live does not change while the period is estimated.
    window = min(max(batch.samples // 30, 8), 128)
    noise_range = settings.parameters.damage.mute_noise_range
    for piece in pieces:
        traces = slice(piece.start, piece.stop)
        shots = -batch.headers["delay_ms"][traces] / batch.dt_ms
        find_live_spans(piece.samples.raw, window, noise_range, shots, live[traces])
    flags = header_flags(batch, settings.config)
    flags |= flag_where(Flag.DEAD, (live[:, 1] == 0) & ~has_flag(flags, Flag.EXCLUDED))
    flags |= flag_where(Flag.MUTED, live[:, 0] > 0)
    lines = line_bounds(batch, settings.parameters.lines)
    earliest_ms, latest_ms = _time_bounds(batch, settings)
    return Recording(batch, pieces, lines, live, earliest_ms, latest_ms, flags)


def header_flags(batch: Batch, config: Config) -> np.ndarray:
    """Flags for the traces that their headers or the config rule out."""
    wanted = config.input
    corridor = config.corridor
    kinds = batch.headers["kind"]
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
    corridor = settings.config.corridor
    earliest_ms, latest_ms = np.full((2, len(batch)), np.nan)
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
        earliest_ms = np.fmax(earliest_ms, _mute_times(corridor.top_mute, batch))
    if corridor.bottom_mute:
        latest_ms = np.fmin(latest_ms, _mute_times(corridor.bottom_mute, batch))
    return earliest_ms, latest_ms


def _mute_times(mute: Sequence[Sequence[float]], batch: Batch) -> np.ndarray:
    return curve_times(batch.offset_m, *np.transpose(mute))


def fastest_times(batch: Batch, settings: Settings) -> np.ndarray:
    """Each trace's time at the ceiling's speed; NaN where its offset is unknown or cannot be right.

    A gather's offsets cannot be right if a quarter of these times are past the record's end.
    """
    fastest_ms = 1e3 * batch.offset_m / settings.ceiling_m_s
    is_past_end = fastest_ms > batch.headers["delay_ms"] + batch.samples * batch.dt_ms
    sizes = np.diff(batch.bounds)
    is_right = np.repeat(4 * np.add.reduceat(is_past_end, batch.bounds[:-1]) < sizes, sizes)
    return np.where(is_right & ~is_past_end, fastest_ms, np.nan)
