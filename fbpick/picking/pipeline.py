"""The one picking pipeline: condition > detect > corridor > re-pick > refine > flag > fill."""

import numpy as np

from fbpick.batch import Batch
from fbpick.config.schema import Config, later_columns
from fbpick.picking import corridor, flag, stations
from fbpick.picking.arrivals import later_centres
from fbpick.picking.detect import pick_traces
from fbpick.picking.fill import fill
from fbpick.picking.lines import line_bounds
from fbpick.picking.recording import Recording
from fbpick.picking.refine import refine
from fbpick.picking.state import Settings, State
from fbpick.picking.track import track
from fbpick.picks import Picks

_LATER_WIDTH_PERIODS = 2.5


def run_stages(batch: Batch, config: Config) -> State:
    """Pick a batch with a config that `calibrate` has resolved."""
    settings = Settings(config)
    recording = Recording(batch, settings)
    leader = stations.leaders(batch, config.input.components)
    if leader is None:
        state = _pick(recording, settings)
    else:
        joined, station = stations.joined(recording, leader, settings)
        settings = settings.but(
            {
                "input.exclude_channels": [],
                "input.trace_kinds": np.unique(batch.headers["kind"]).tolist(),
            }
        )
        state = stations.shared_out(
            _pick(Recording(joined, settings), settings), station, recording.state
        )
    flag.keep_one_exclusive(state)
    return state


def _pick(recording: Recording, settings: Settings) -> State:
    batch, state, config = recording.batch, recording.state, settings.config
    lines, shape = line_bounds(batch), config.corridor.shape
    is_picked_in_corridor = shape != "none" and config.corridor.repick
    if not (settings.is_tracked and is_picked_in_corridor):
        for piece in recording.pieces():
            pick_traces(piece, settings, in_corridor=False)
    if settings.is_tracked:
        track(recording, lines, settings)
    elif shape != "none":
        corridor.fit_corridor(batch, state, settings)
    if shape != "none":
        corridor.drop_outside(state)
    if is_picked_in_corridor:
        _pick_in_corridor(recording, lines, settings)
    if settings.is_tracked and config.pick.method != "coherent":
        flag.check_neighbours(state, lines, settings)
    if config.pick.arrivals > 1:
        _pick_later_arrivals(recording, lines, settings)
    if config.quality.check_extrema:
        flag.check_extrema(state, settings)
    flag.uncertainty_from_snr(state, settings, batch.dt_ms)
    flag.move_to_phase(state, settings)
    flag.assign_status(state, settings)
    fill(batch, state, lines, settings)
    return state


def _pick_in_corridor(recording: Recording, lines: np.ndarray, settings: Settings) -> None:
    for piece in recording.pieces():
        if settings.config.pick.method == "coherent":
            refine(piece, lines, settings)
        else:
            pick_traces(piece, settings, in_corridor=True)


def _pick_later_arrivals(recording: Recording, lines: np.ndarray, settings: Settings) -> None:
    narrow = settings.but(
        {
            "corridor.shape": "path",
            "corridor.width_ms": _LATER_WIDTH_PERIODS * settings.period_ms,
            "pick.polarity": "mixed",
        }
    )
    for arrival, centre_ms in enumerate(later_centres(recording, lines, settings)):
        later = Recording(recording.batch, narrow)
        later.state.centre_ms[:] = centre_ms
        _pick_in_corridor(later, lines, narrow)
        flag.move_to_phase(later.state, narrow)
        flag.assign_status(later.state, narrow)
        recording.state.later_ms[:, arrival] = later.state.time_ms
        recording.state.later_snr_db[:, arrival] = later.state.snr_db


def to_picks(state: State, config: Config) -> Picks:
    """The result, rounded as every output stores it, so that all outputs agree."""
    is_picked = np.isfinite(state.time_ms)

    def column(values: np.ndarray) -> np.ndarray:
        return np.where(is_picked, values, np.nan).round(3)

    extra = {}
    if config.output.extrema:
        extra = {"trough_ms": column(state.trough_ms), "peak_ms": column(state.peak_ms)}
    for arrival, (time_name, snr_name) in enumerate(later_columns(config)):
        extra[time_name] = state.later_ms[:, arrival].round(3)
        extra[snr_name] = state.later_snr_db[:, arrival].round(1)
    uncertainty_ms = np.maximum(column(state.uncertainty_ms), 0.001)
    snr_db = state.snr_db.round(1)
    return Picks(column(state.time_ms), snr_db, uncertainty_ms, state.status, state.flags, extra)


def pick_batch(batch: Batch, config: Config) -> Picks:
    """The picks of a batch."""
    return to_picks(run_stages(batch, config), config)
