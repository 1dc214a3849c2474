"""Keeps a path off a strong event that a faint arrival runs ahead of.

No one trace proves a faint arrival, but a row of them does. Along such a row, all later cells are
ruled out in the evidence's scores.
"""

from dataclasses import replace

import numpy as np

from fbpick.kernels.faint import find_twins, scores_between
from fbpick.kernels.neighbours import running_mean
from fbpick.picking.scout import Evidence

# An earlier path stands where its scores, each capped, average this over so many traces each way.
_STEADY_SCORE = 0.42
_MOST_SCORE = 0.7
_STEADY_REACH = 7


def first_path(
    evidence: Evidence,
    runs: np.ndarray,
    cost: np.ndarray | float,
    cap: float,
    scale: np.ndarray | float,
    step_ms: np.ndarray | float,
    stiffer: float,
) -> np.ndarray:
    """As `Evidence.best_path`, but prefer a faint path of any dip that runs steadily ahead.

    A supple path would string noise together, so the faint one is `stiffer`. A still
    fainter twin, parallel to the result, only steers later paths through this evidence.
    """
    time_ms = evidence.best_path(runs, cost, cap, scale, step_ms)
    # Passing traffic is coherent too, but only an arrival has to wait for the shot.
    earliest = evidence.cells_at(np.array(evidence.shot_ms))
    ahead, latest_ms = (
        replace(evidence, scores=np.empty_like(evidence.scores)),
        time_ms - evidence.gap_ms,
    )
    scores_between(
        evidence.scores,
        # So is what is left of a subtracted pulse.
        np.fmax(earliest, evidence.cells_at(evidence.cancelled_ms)),
        evidence.cells_at(latest_ms),
        runs,
        _STEADY_SCORE,
        _STEADY_REACH,
        ahead.scores,
    )
    earlier_ms = ahead.best_path(runs, cost * stiffer, cap, scale, step_ms)
    rows = _steady_rows(ahead.score_near(earlier_ms), earlier_ms < latest_ms, runs)
    if len(rows):
        _rule_out_after(evidence, rows, evidence.cells_at(earlier_ms))
        time_ms = evidence.best_path(runs, cost, cap, scale, step_ms)
    latest, twin = evidence.nearest_cells(time_ms - evidence.gap_ms), np.empty(len(time_ms))
    find_twins(evidence.scores, latest, earliest, evidence.score_near(time_ms), runs, twin)
    _rule_out_after(evidence, np.flatnonzero(np.isfinite(twin)), twin)
    return time_ms


def _steady_rows(scores: np.ndarray, is_ahead: np.ndarray, runs: np.ndarray) -> np.ndarray:
    means = np.empty(len(scores))
    running_mean(
        np.minimum(scores, _MOST_SCORE, dtype=np.float64), runs, _STEADY_REACH, np.inf, means
    )
    is_steady = (means > _STEADY_SCORE) & is_ahead
    running_mean(is_steady.astype(np.float64), runs, _STEADY_REACH, np.inf, means)
    rows = np.flatnonzero(is_steady & (means > 0.5))
    # Counted by run, so that one gather's result does not depend on another's.
    run_of_row = np.searchsorted(runs, rows, side="right")
    return rows[np.bincount(run_of_row)[run_of_row] > _STEADY_REACH]


def _rule_out_after(evidence: Evidence, rows: np.ndarray, cells: np.ndarray) -> None:
    scores, first = (
        evidence.scores[rows],
        cells[rows, None] + evidence.gap_ms / 2 / evidence.cell_ms,
    )
    is_later = np.arange(scores.shape[1]) >= first - 1e-4
    evidence.scores[rows] = np.where(is_later, np.minimum(scores, 0), scores)
