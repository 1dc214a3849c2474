"""Scores each quarter period of a trace as the place where its *first* arrival begins."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf, serial_kernel, signed
from fbpick.kernels.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    larger,
    largest,
    load,
    smaller,
    splat,
    store,
    where,
)
from fbpick.kernels.rows import logarithm, tile_to_rows

_AFTER_PERIODS = 0.63
_BEFORE_PERIODS = 1.7
# The record is taken to begin with this much noise, so that its start is no onset.
_PADDING_PERIODS = 1.5
_OPENING_PERIODS = 2.0
# An opening louder than this many times the quietest stretch holds the arrival, not noise.
_LOUDEST_OPENING = 50.0
_USUAL_OVER_QUIETEST = 2.0
# Energy under this share of the trace's mean is a precursor that a person would not pick.
_STABILISER = 1e-4
# Noise alone reaches this log ratio; far above it, a higher ratio says little more.
_CHANCE_LOG_RATIO = 0.85
_SATURATION = 4.7
# A clear onset counts against everything that follows it.
_CLEAR_ONSET = 0.49
_EARLIER_WEIGHT = 1.8
_EARLIER_GAP_PERIODS = 1.2
_EARLIER_MEMORY_PERIODS = 50.0
# Energy well before the shot is more often the crew's footsteps than a late trigger.
_BEFORE_SHOT_SHARE = 0.35
_SUMMED_WEIGHT = 0.033


@leaf
def _cell_energy(tile: np.ndarray, cell_rows: int, cells: np.ndarray) -> None:
    for cell in range(len(cells)):
        energy = splat(0.0)
        for row in range(cell * cell_rows, min((cell + 1) * cell_rows, len(tile))):
            value = load(tile, row, 0)
            energy = energy + value * value
        store(cells, cell, 0, energy)


@leaf
def _sum(cells: np.ndarray, start: int, stop: int) -> Lanes:
    summed = splat(0.0)
    for cell in range(max(start, 0), min(stop, len(cells))):
        summed = summed + load(cells, cell, 0)
    return summed


@helper
def _blank(cells: np.ndarray, start: Lanes, stop: Lanes) -> None:
    """Hold the cells from `start` to `stop` down to the level of the two on either side."""
    level = splat(0.0)
    for cell in range(len(cells)):
        is_beside = (start - 2.0 <= cell) & (start > cell) | (stop <= cell) & (stop + 2.0 > cell)
        level = level + where(is_beside, load(cells, cell, 0) * 0.25, 0.0)
    for cell in range(len(cells)):
        energy = load(cells, cell, 0)
        is_inside = (start <= cell) & (stop > cell)
        store(cells, cell, 0, where(is_inside, smaller(energy, level), energy))


@leaf
def _levels(cells: np.ndarray, first: Lanes, stop: Lanes, span: int) -> tuple[Lanes, Lanes, Lanes]:
    """The energy in one cell: of the noise, of the quietest later stretch, and on average."""
    opening, quietest, summed = splat(0.0), splat(np.inf), splat(0.0)
    for cell in range(len(cells)):
        energy = where(first <= cell, load(cells, cell, 0), 0.0)
        opening = opening + where(first + span > cell, energy, 0.0)
        summed = summed + energy
        store(cells, cell, 0, energy)
    for cell in range(0, len(cells) - span + 1, span):
        is_live = (first < cell) & (stop >= cell + span)
        quietest = where(is_live, smaller(_sum(cells, cell, cell + span), quietest), quietest)
    noise = smaller(quietest * _LOUDEST_OPENING, opening)
    return noise / span, where(quietest < np.inf, quietest / span, 0.0), summed / len(cells)


@leaf
def _score(
    cells: np.ndarray, spans: np.ndarray, period: float, onset: np.ndarray, out: np.ndarray
) -> None:
    first, stop, shot = load(spans, 0, 0), load(spans, 1, 0), load(spans, 2, 0)
    after, before = int(_AFTER_PERIODS * period + 0.5), int(_BEFORE_PERIODS * period + 0.5)
    after, before, gap = max(after, 1), max(before, 1), int(_EARLIER_GAP_PERIODS * period + 0.5)
    opening, allowed = max(int(_OPENING_PERIODS * period + 0.5), 1), load(spans, 3, 0)
    noise, quietest, mean = _levels(cells, first, stop, opening)
    floor, padding = mean * _STABILISER + 1e-30, _PADDING_PERIODS * period
    fading = np.exp(-1 / (_EARLIER_MEMORY_PERIODS * period))
    since_start, earlier, summed = noise * padding, splat(0.0), splat(0.0)
    for cell in range(len(cells)):
        recorded = larger(cell - first, 0.0)
        recent = _sum(cells, cell - before, cell) + larger(before - recorded, 0.0) * noise
        past = larger(recent * (1 / before), since_start / (recorded + padding))
        # A record that is tapered in rises to its noise level, which is no onset.
        past = where(recorded < opening, larger(past, quietest * _USUAL_OVER_QUIETEST), past)
        ratio = (_sum(cells, cell, cell + after) * (1 / after) + floor) / (past + floor)
        excess = larger(logarithm(ratio) - _CHANCE_LOG_RATIO, 0.0)
        strength = where(
            larger(allowed, first) <= cell, excess * _SATURATION / (excess + _SATURATION), 0.0
        )
        strength = where(shot > cell + period, strength * _BEFORE_SHOT_SHARE, strength)
        store(onset, cell, 0, strength)
        if cell >= gap:
            gone = load(onset, cell - gap, 0)
            earlier = larger(earlier * fading, gone - _CLEAR_ONSET)
            summed = summed + gone * (_SUMMED_WEIGHT / period)
        store(out, cell, 0, strength - earlier * _EARLIER_WEIGHT - summed)
        energy = load(cells, cell, 0)
        since_start = since_start + where(allowed > cell, smaller(energy, noise), energy)


@helper
def _score_tile(
    tile: np.ndarray,
    spans: np.ndarray,
    cell_rows: int,
    period: float,
    is_first: bool,
    row: int,
    out: np.ndarray,
) -> None:
    work = np.empty((3, out.shape[2], LANES), np.float32)
    cells, onset, score = work[0], work[1], work[2]
    _cell_energy(tile, cell_rows, cells)
    for pulse in range(4, len(spans), 2):
        _blank(cells, load(spans, pulse, 0), load(spans, pulse + 1, 0))
    _score(cells, spans, period, onset, score)
    tile_to_rows(score if is_first else onset, out[0], row, 0)
    tile_to_rows(cells, out[1], row, 0)


@kernel
def score_cells(
    tiles: np.ndarray,
    spans: np.ndarray,
    cell_rows: int,
    period: float,
    is_first: bool,
    out: np.ndarray,
) -> None:
    """Fill `out[0]` with scores and `out[1]` with energies, one row of cells for each lane.

    `spans[t]` holds each lane's first live cell and one past its last; the cell of the shot instant;
    the first in which an onset counts, or NaN; then the start and stop of each pulse to be ignored.
    `period` is in cells. A score is the saturated log ratio of the energies after and before, less
    a penalty for onsets that came earlier: about 0 in noise, 1 to 3 at a first arrival, and
    negative after one. Unless `is_first`, there is no penalty.
    """
    for index in prange(len(tiles)):
        _score_tile(
            tiles[index], spans[index], cell_rows, period, is_first, signed(index) * LANES, out
        )


@serial_kernel
def scores_between(
    scores: np.ndarray,
    after: np.ndarray,
    before: np.ndarray,
    runs: np.ndarray,
    least: float,
    fewest: int,
    out: np.ndarray,
) -> None:
    """Each row's scores between two cells, and zero elsewhere.

    A run is all zero if under `fewest` of its rows reach `least`, which spares a search in noise.
    """
    for run in range(len(runs) - 1):
        reaching = 0
        for row in range(runs[run], runs[run + 1]):
            best = splat(0.0)
            for column in range(0, scores.shape[1], LANES):
                cell = lane_numbers() + column
                kept = where(
                    (cell > after[row]) & (cell < before[row]), load(scores, row, column), 0.0
                )
                store(out, row, column, kept)
                best = larger(kept, best)
            reaching += largest(best) > least
        if reaching < fewest:
            for row in range(runs[run], runs[run + 1]):
                for column in range(0, scores.shape[1], LANES):
                    store(out, row, column, splat(0.0))
