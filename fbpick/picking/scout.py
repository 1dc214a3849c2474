"""Reads traces whole, at a coarse step, for evidence of where the first arrival is."""

from dataclasses import dataclass

import numpy as np

from fbpick.kernels import path as paths
from fbpick.kernels.cells import best_near, mean_after
from fbpick.kernels.condition import RANGE
from fbpick.kernels.evidence import score_cells
from fbpick.kernels.lanes import LANES
from fbpick.picking.cancel import FITTED_PERIODS
from fbpick.picking.recording import Recording, usable
from fbpick.picking.state import Settings, whole_rows
from fbpick.picking.windows import by_lane, cached_runs, cut_windows

# Finding an arrival needs less bandwidth than timing it. In multiples of the dominant frequency.
_LOW_CUT = 0.64
_HIGH_CUT = 2.4
_MOST_ROWS_PER_PERIOD = 15.0
_CELLS_PER_PERIOD = 4.0
# The score is highest this long before the onset, where the window after holds its energy.
_LEAD_PERIODS = 0.1
_NEAR_PERIODS = 0.52
_GAP_PERIODS = 1.5


@dataclass(frozen=True)
class Evidence:
    """Scores and energies in cells of time, one row for each of some traces."""

    traces: np.ndarray  # which of the batch's
    bounds: np.ndarray  # of each gather's rows; some may have none
    scores: np.ndarray
    energies: np.ndarray
    swings: np.ndarray  # the largest, as recorded
    start_ms: np.ndarray  # the onset that cell 0 stands for
    cell_ms: float
    limits: np.ndarray  # the first and last cell that may be chosen
    period_ms: float
    shot_ms: float
    cancelled_ms: np.ndarray  # when the last subtracted pulse ends; -inf with none
    gap_ms: float  # paths closer than this are on one event

    @property
    def energy(self) -> np.ndarray:
        """Each trace's whole energy, as recorded."""
        return self.swings**2 * self.energies.sum(axis=1)

    def cells_at(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as fractional cells."""
        return (time_ms - self.start_ms) / self.cell_ms

    def nearest_cells(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as whole cells; 0 where unknown."""
        cells = self.cells_at(time_ms) + 0.5001
        return np.where(np.isfinite(cells), cells, 0).astype(np.int64)

    def score_near(self, time_ms: np.ndarray) -> np.ndarray:
        """Each trace's best score close to a time; none below zero."""
        reach = whole_rows(_NEAR_PERIODS * self.period_ms, self.cell_ms)
        out = np.empty(len(self.traces), np.float32)
        best_near(self.scores, self.nearest_cells(time_ms), reach, out)
        return out

    def by_gather(self, values: np.ndarray) -> np.ndarray:
        """The sum of one value for each row over each gather."""
        gathers = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        return np.bincount(gathers, values, len(self.bounds) - 1)

    def best_path(
        self,
        runs: np.ndarray,
        cost: np.ndarray | float,
        cap: float,
        scale: np.ndarray | float = 1.0,
        step_ms: np.ndarray | float = 0.0,
    ) -> np.ndarray:
        """The times of the best path along each run of rows.

        A time `t` expects `t * scale - step_ms` on the row before, and pays `cost` for each period
        that it is off, up to `cap`.
        """
        steps = np.empty((len(self.traces), paths.STEP_COLUMNS))
        steps[:, paths.SCALE] = scale
        shift_ms = self.start_ms * scale - step_ms - np.roll(self.start_ms, 1)
        steps[:, paths.SHIFT] = shift_ms / self.cell_ms
        steps[:, paths.COST] = cost * (self.cell_ms / self.period_ms)
        steps[:, paths.LOW], steps[:, paths.HIGH] = self.limits
        cells = np.empty(len(steps))
        paths.best_paths(self.scores, steps, runs, cap, cells)
        return self.start_ms + cells * self.cell_ms

    def energy_after(self, time_ms: np.ndarray, start: float, stop: float) -> np.ndarray:
        """Each trace's mean energy between two numbers of periods after a time."""
        period, out = self.period_ms / self.cell_ms, np.empty(len(self.traces), np.float32)
        span = int(start * period), int(stop * period) + 1
        mean_after(self.energies, self.nearest_cells(time_ms), *span, out)
        return out


def scout(
    recording: Recording,
    traces: np.ndarray,
    bounds: np.ndarray,
    settings: Settings,
    is_first: bool = True,
) -> Evidence:
    """Score these traces for first arrivals or, unless `is_first`, for any."""
    batch, state, period_ms = recording.batch, recording.state, settings.period_ms
    step = whole_rows(
        period_ms / _MOST_ROWS_PER_PERIOD + 0.499 * batch.dt_ms, batch.dt_ms, most=batch.samples
    )
    cell_rows = whole_rows(period_ms / _CELLS_PER_PERIOD, step * batch.dt_ms, most=batch.samples)
    cell_ms, cell_samples = cell_rows * step * batch.dt_ms, cell_rows * step
    cells = -(-batch.samples // (cell_samples * LANES)) * LANES
    delay_ms = batch.headers["delay_ms"][traces]
    spans = np.empty((4, len(traces)), np.float32)
    spans[2] = (settings.shot_ms - delay_ms) / cell_ms
    # What the user's bounds rule out must not count as an earlier onset.
    spans[3] = (state.earliest_ms[traces] - period_ms / 2 - delay_ms) / cell_ms
    found, swings = np.empty((2, len(traces), cells), np.float32), np.empty(len(traces))
    for piece in recording.pieces():
        within = np.flatnonzero((traces >= piece.rows.start) & (traces < piece.rows.stop))
        for rows in cached_runs(within, batch.samples / step):
            windows = cut_windows(
                piece,
                traces[rows] - piece.rows.start,
                settings,
                step,
                narrowed=(_LOW_CUT, _HIGH_CUT),
            )
            spans[:2, rows] = -(-piece.live[windows.traces].T // cell_samples)
            swings[rows] = windows.by_trace(windows.health[:, RANGE])
            by_tile = np.stack([by_lane(part) for part in spans[:, rows]], axis=1)
            period = settings.period_in(cell_ms)
            score_cells(windows.tiles, by_tile, cell_rows, period, is_first, by_lane(rows), found)
    scores, energies = found
    scores[~usable(state, settings)[traces]] = 0
    start_ms = delay_ms + _LEAD_PERIODS * period_ms
    earliest_ms = np.where(np.isnan(state.earliest_ms[traces]), -np.inf, state.earliest_ms[traces])
    low = np.clip((earliest_ms - start_ms) / cell_ms - 1, 0, np.maximum(spans[1] - 1, 0))
    high = np.fmax(np.fmin((state.latest_ms[traces] - start_ms) / cell_ms, spans[1] - 1), low + 1)
    limits = np.array([low, np.where(spans[1] > 0, high, cells)])
    # The side lobes of a zero-phase wavelet run steadily ahead of it too.
    gap_ms = _GAP_PERIODS * period_ms + 3 * settings.lead_ms
    pulse_ms = np.fmax.reduce(recording.pulses_ms[:, traces], initial=-np.inf)
    return Evidence(
        traces,
        bounds,
        scores,
        energies,
        swings,
        start_ms,
        cell_ms,
        limits,
        period_ms,
        settings.shot_ms,
        pulse_ms + FITTED_PERIODS * period_ms,
        gap_ms,
    )
