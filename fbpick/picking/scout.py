"""Reads traces whole, at a coarse step, for evidence of where the first arrival is."""

from dataclasses import dataclass, replace

import numpy as np

from fbpick.kernels import path as paths
from fbpick.kernels.condition import RANGE
from fbpick.kernels.evidence import score_cells, scores_between
from fbpick.kernels.lanes import LANES
from fbpick.kernels.neighbours import running_mean
from fbpick.picking.condition import Recording, by_lane, cached_runs, cut_windows, usable
from fbpick.picking.state import Settings, whole_rows

_MOST_ROWS_PER_PERIOD = 15.0
_CELLS_PER_PERIOD = 4.0
# The score is highest this long before the onset, where the window after holds its energy.
_LEAD_PERIODS = 0.1
_NEAR_PERIODS = 0.52
# An earlier path stands where it averages this share of a faint score over a stretch of traces.
_GAP_PERIODS = 1.5
_FAINT_SCORE = 0.7
_STEADY_SHARE = 0.6
_STEADY_REACH = 7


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
    gap_ms: float  # paths closer than this are on one event

    @property
    def energy(self) -> np.ndarray:
        """Each trace's whole energy, as recorded."""
        return self.swings**2 * self.energies.sum(axis=1)

    def cells_at(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as fractional cells."""
        return (time_ms - self.start_ms) / self.cell_ms

    def score_near(self, time_ms: np.ndarray) -> np.ndarray:
        """Each trace's best score close to a time; none below zero."""
        reach = whole_rows(_NEAR_PERIODS * self.period_ms, self.cell_ms)
        cells = np.nan_to_num(self.cells_at(time_ms) + 0.5001).astype(np.int64)
        near = (cells + np.arange(-reach, reach + 1)[:, None]).clip(0, self.scores.shape[1] - 1)
        return self.scores[np.arange(len(cells)), near].max(axis=0, initial=0)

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

    def first_path(
        self,
        runs: np.ndarray,
        cost: np.ndarray | float,
        cap: float,
        scale: np.ndarray | float = 1.0,
        stiffer: float = 1.0,
    ) -> np.ndarray:
        """The best path, unless a fainter one runs steadily ahead of it.

        No one trace proves a faint arrival, but a row of them does. There, all later cells are
        ruled out in `scores`. A supple path would string noise together, so the fainter one may be
        made `stiffer`.
        """
        time_ms = self.best_path(runs, cost, cap, scale)
        cell, gap = np.arange(self.scores.shape[1], dtype=np.float32), self.gap_ms
        # Passing traffic is coherent too, but only an arrival has to wait for the shot.
        span = self.cells_at(np.array(self.shot_ms)), self.cells_at(time_ms - gap)
        ahead, least = (
            replace(self, scores=np.empty_like(self.scores)),
            _STEADY_SHARE * _FAINT_SCORE,
        )
        scores_between(self.scores, *span, runs, least, _STEADY_REACH, ahead.scores)
        earlier_ms, steady = (
            ahead.best_path(runs, cost * stiffer, cap, scale),
            np.empty(len(time_ms)),
        )
        score = np.minimum(ahead.score_near(earlier_ms), _FAINT_SCORE).astype(np.float64)
        running_mean(score, runs, _STEADY_REACH, np.inf, steady)
        is_steady = (steady > least) & (earlier_ms < time_ms - gap)
        running_mean(is_steady.astype(np.float64), runs, _STEADY_REACH, np.inf, steady)
        rows = np.flatnonzero(is_steady & (steady > 0.5))
        # Counted by run, so that one gather's result does not depend on another's.
        run_of_row = np.searchsorted(runs, rows, side="right")
        rows = rows[np.bincount(run_of_row)[run_of_row] > _STEADY_REACH]
        if not len(rows):
            return time_ms
        is_later = cell >= self.cells_at(earlier_ms + gap / 2)[rows, None]
        self.scores[rows] = np.where(is_later, np.minimum(self.scores[rows], 0), self.scores[rows])
        return self.best_path(runs, cost, cap, scale)

    def energy_after(self, time_ms: np.ndarray, start: float, stop: float) -> np.ndarray:
        """Each trace's mean energy between two numbers of periods after a time."""
        period = self.period_ms / self.cell_ms
        cells = np.nan_to_num(self.cells_at(time_ms) + 0.5001).astype(np.int64)
        span = np.arange(int(start * period), int(stop * period) + 1)[:, None]
        within = (cells + span).clip(0, self.energies.shape[1] - 1)
        return self.energies[np.arange(len(cells)), within].mean(axis=0)


def scout(
    recording: Recording,
    traces: np.ndarray,
    bounds: np.ndarray,
    settings: Settings,
    ignored_ms: np.ndarray,
    is_first: bool = True,
) -> Evidence:
    """Score these traces. `ignored_ms` has pairs of rows: times between which to ignore a pulse."""
    batch, state, period_ms = recording.batch, recording.state, settings.period_ms
    step = whole_rows(
        period_ms / _MOST_ROWS_PER_PERIOD + 0.499 * batch.dt_ms, batch.dt_ms, most=batch.samples
    )
    cell_rows = whole_rows(period_ms / _CELLS_PER_PERIOD, step * batch.dt_ms, most=batch.samples)
    cell_ms, cell_samples = cell_rows * step * batch.dt_ms, cell_rows * step
    cells = -(-batch.samples // (cell_samples * LANES)) * LANES
    delay_ms = batch.headers["delay_ms"][traces]
    spans = np.empty((4 + len(ignored_ms), len(traces)), np.float32)
    spans[2] = (settings.shot_ms - delay_ms) / cell_ms
    # What the user's bounds rule out must not count as an earlier onset.
    spans[3] = (state.earliest_ms[traces] - period_ms / 2 - delay_ms) / cell_ms
    spans[4:] = (ignored_ms[:, traces] - delay_ms) / cell_ms
    found, swings = np.empty((2, len(traces), cells), np.float32), np.empty(len(traces))
    for piece in recording.pieces():
        within = np.flatnonzero((traces >= piece.rows.start) & (traces < piece.rows.stop))
        for rows in cached_runs(within, batch.samples / step):
            windows = cut_windows(piece, traces[rows] - piece.rows.start, settings, step)
            spans[:2, rows] = -(-piece.live[windows.traces].T // cell_samples)
            swings[rows] = windows.by_trace(windows.health[:, RANGE])
            out = np.empty((2, len(rows) + LANES, cells), np.float32)
            by_tile = np.stack([by_lane(part) for part in spans[:, rows]], axis=1)
            score_cells(
                windows.tiles, by_tile, cell_rows, settings.period_in(cell_ms), is_first, out
            )
            found[:, rows] = out[:, : len(rows)]
    scores, energies = found
    scores[~usable(state, settings)[traces]] = 0
    start_ms = delay_ms + _LEAD_PERIODS * period_ms
    earliest_ms = np.where(np.isnan(state.earliest_ms[traces]), -np.inf, state.earliest_ms[traces])
    low = np.clip((earliest_ms - start_ms) / cell_ms - 1, 0, np.maximum(spans[1] - 1, 0))
    high = np.fmax(np.fmin((state.latest_ms[traces] - start_ms) / cell_ms, spans[1] - 1), low + 1)
    limits = np.array([low, np.where(spans[1] > 0, high, cells)])
    # The side lobes of a zero-phase wavelet run steadily ahead of it too.
    gap_ms = _GAP_PERIODS * period_ms + 3 * settings.lead_ms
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
        gap_ms,
    )
