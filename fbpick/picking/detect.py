"""Stages 2 and 4: pick each trace at its attribute's maximum, in the record or in the corridor."""

import importlib
from types import ModuleType

import numpy as np

from fbpick.kernels import measure
from fbpick.kernels.lanes import LANES
from fbpick.kernels.methods import Options
from fbpick.picking.recording import usable
from fbpick.picking.state import Piece, Settings, whole_rows
from fbpick.picking.windows import Windows, cached_runs, cut_windows, empty_tiles

# Their attribute does not depend on the corridor, so a first pick within it is its maximum too.
_LOCAL_METHODS = ("mer", "er")
# Lets the filter settle before the first energy window of a corridor.
_SETTLING_PERIODS = 2.0


def method_module(name: str) -> ModuleType:
    """The module of a `pick.method`."""
    return importlib.import_module(f"fbpick.kernels.methods.{name.replace('-', '_')}")


def pick_traces(piece: Piece, settings: Settings, in_corridor: bool) -> None:
    """Pick the piece's usable traces one by one.

    The corridor's windows are Wong's reduced gather. Only the search is confined to the corridor,
    while the energy sums run on past its edges, so the mute's edge cannot pass for an onset.
    """
    state = piece.state
    earliest_ms, latest_ms = state.earliest_ms, state.latest_ms
    wanted, length_ms = usable(state, settings), piece.samples.count * piece.batch.dt_ms
    margin_ms = settings.window_ms + _SETTLING_PERIODS * settings.period_ms
    lead_ms = margin_ms + float(settings.config.pick.long_window_ms) * (
        settings.config.pick.method == "sta-lta"
    )
    if in_corridor:
        wanted &= np.isfinite(state.centre_ms)
        if settings.config.pick.method in _LOCAL_METHODS:
            wanted &= np.isnan(state.time_ms)
        earliest_ms = np.fmax(earliest_ms, state.centre_ms - state.half_width_ms)
        latest_ms = np.fmin(latest_ms, state.centre_ms + state.half_width_ms)
        if settings.config.corridor.shape != "median":  # whose width is each gather's own
            length_ms = min(length_ms, lead_ms + settings.width_ms + margin_ms)
    for traces in cached_runs(np.flatnonzero(wanted), length_ms / piece.batch.dt_ms):
        span_ms = (earliest_ms[traces] - lead_ms, length_ms) if in_corridor else None
        windows = cut_windows(piece, traces, settings, span_ms=span_ms)
        limits = windows.limits(earliest_ms[traces], latest_ms[traces])
        record_picks(piece, windows, attribute_rows(windows, limits, settings), settings)


def attribute_rows(windows: Windows, limits: np.ndarray, settings: Settings) -> np.ndarray:
    """The row of each window at which `pick.method` picks."""
    window = whole_rows(settings.window_ms, windows.row_ms)
    pick = settings.config.pick
    options = Options(
        window,
        whole_rows(float(pick.long_window_ms), windows.row_ms, window + 1),
        pick.amplitude_power,
    )
    attribute = empty_tiles(*windows.tiles.shape[:2])
    method = method_module(pick.method)
    method.attribute(windows.tiles, windows.spans, limits, options, attribute)
    rows = np.empty((len(attribute), LANES), np.float32)
    measure.best_rows(attribute, limits, rows)
    return windows.by_trace(rows).astype(np.float64)


def record_picks(piece: Piece, windows: Windows, rows: np.ndarray, settings: Settings) -> None:
    """Store picks, with the SNR at each and the lobes that follow it where those are needed."""
    config, state, traces = settings.config, piece.state, windows.traces
    rows = np.where(usable(state, settings)[traces], rows, np.nan)
    lobes_below_db = config.quality.good_snr_db if config.quality.check_extrema else -np.inf
    if settings.needs_lobes:
        lobes_below_db = np.inf
    found = np.empty((measure.MEASURES, len(rows)))
    measure.measure_picks(
        windows.tiles,
        windows.spans,
        # A zero-phase wavelet has half its energy before the pick, so it is measured at its start.
        np.maximum(rows - settings.lead_ms / windows.row_ms, 0),
        whole_rows(settings.window_ms, windows.row_ms),
        settings.period_ms / windows.row_ms,
        lobes_below_db,
        found,
    )
    state.time_ms[traces] = windows.times_at(rows)
    state.snr_db[traces] = found[measure.SNR_DB]
    state.peak_ms[traces] = windows.times_at(found[measure.PEAK_ROW])
    state.trough_ms[traces] = windows.times_at(found[measure.TROUGH_ROW])
    state.crossing_ms[traces] = windows.times_at(found[measure.CROSSING_ROW])
