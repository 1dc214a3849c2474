"""A batch on its way through the stages: which traces are to be picked, and their samples."""

from collections.abc import Iterator

import numpy as np

from fbpick.batch import Batch, Samples, decoded
from fbpick.kernels.decode import find_live_spans
from fbpick.picking.cancel import cancel_pulse
from fbpick.picking.state import Piece, Settings, State
from fbpick.picks import Flag


def start_state(batch: Batch, settings: Settings) -> State:
    """Exclude the traces that the user does not want picked, and bound the others' times."""
    state, wanted = (
        State.blank(len(batch), settings.config.pick.arrivals - 1),
        settings.config.input,
    )
    state.half_width_ms[:] = settings.width_ms / 2
    corridor, offset_m = settings.config.corridor, batch.offset_m
    is_excluded = ~np.isin(batch.headers["kind"], wanted.trace_kinds)
    state.mark(Flag.DEAD, is_excluded & (batch.headers["kind"] == 2))
    is_excluded &= batch.headers["kind"] != 2
    if wanted.exclude_channels:
        is_excluded |= np.isin(batch.headers["channel"], wanted.exclude_channels)
    if corridor.min_offset_m != "none":
        is_excluded |= offset_m < corridor.min_offset_m
    if corridor.max_offset_m != "none":
        is_excluded |= offset_m > corridor.max_offset_m
    state.flags[is_excluded] = Flag.EXCLUDED
    if corridor.min_time_ms != "none":
        state.earliest_ms[:] = corridor.min_time_ms
    if corridor.max_time_ms != "none":
        state.latest_ms[:] = corridor.max_time_ms
    if corridor.max_velocity_m_s != "none":
        np.fmax(state.earliest_ms, 1e3 * offset_m / corridor.max_velocity_m_s, state.earliest_ms)
    if corridor.min_velocity_m_s != "none":
        # A period's grace keeps near traces, where weathering delays outweigh the offset.
        slowest_ms = 1e3 * offset_m / corridor.min_velocity_m_s + settings.period_ms
        np.fmin(state.latest_ms, slowest_ms, state.latest_ms)
    return state


class Recording:
    """A batch and its state. Fetches the samples a piece at a time, as often as stages need."""

    def __init__(self, batch: Batch, settings: Settings) -> None:
        self.batch, self.state = batch, start_state(batch, settings)
        self._period = min(settings.period_ms / batch.dt_ms, batch.samples)
        self._live = np.empty((len(batch), 2), np.int64)
        self._cuts = list(batch.pieces())
        self._only_piece: Piece | None = None
        self.pulses_ms = np.empty((0, len(batch)))
        # Not from the period, so that what is live does not change while that is estimated.
        window = min(max(batch.samples // 30, 8), 128)
        for piece in self.pieces():
            find_live_spans(piece.samples.raw, window, piece.live)
        self.state.mark(Flag.DEAD, (self._live[:, 1] == 0) & ~self.state.has(Flag.EXCLUDED))
        self.state.mark(Flag.MUTED, self._live[:, 0] > 0)

    def cancel(self, pulses_ms: np.ndarray) -> None:
        """Leave out, from now on, the pulses at these times: a row for each, NaN where there is none."""
        self.pulses_ms, self._only_piece = pulses_ms, None

    def pieces(self) -> Iterator[Piece]:
        """All the pieces, in order."""
        for rows, bounds in self._cuts:
            piece = self._only_piece or self._read(rows, bounds)
            if len(self._cuts) == 1:
                self._only_piece = piece
            yield piece

    def _read(self, rows: slice, bounds: np.ndarray) -> Piece:
        batch, samples = self.batch, self.batch.read(rows.start, rows.stop)
        onsets = (self.pulses_ms[:, rows] - batch.headers["delay_ms"][rows]) / batch.dt_ms
        if np.isfinite(onsets).any():
            traces = decoded(samples)
            for pulse, gather in np.argwhere(np.isfinite(onsets[:, bounds[:-1]])):
                within = slice(*bounds[gather : gather + 2])
                cancel_pulse(traces[within], onsets[pulse, within], self._period)
            samples = Samples.of(traces)
        return Piece(batch, rows, bounds, samples, self._live[rows], self.state.part(rows))


def usable(state: State, settings: Settings) -> np.ndarray:
    """Whether each trace is still to be picked."""
    return ~state.has(settings.killing_flags)
