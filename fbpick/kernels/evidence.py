"""Scores each quarter period of a trace as the place where its *first* arrival begins."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.lanes import (
    LANES,
    Lanes,
    larger,
    load,
    smaller,
    splat,
    store,
    where,
)
from fbpick.kernels.rows import logarithm, tile_to_rows

_AFTER_PERIODS = 0.59
_BEFORE_PERIODS = 1.6
# The record is taken to begin with this much noise, so that its start is no onset.
_PADDING_PERIODS = 1.5
_OPENING_PERIODS = 2.3
# An opening louder than this many times the quietest stretch holds the arrival, not noise.
_LOUDEST_OPENING = 56.0
# So does one this many times as loud as its own first part.
_OPENING_OVER_START = 13.0
# A record that is tapered in rises to its usual noise level, which is no onset.
_USUAL_OVER_QUIETEST = 2.0
_TAPER_RISE = 30.0
_NOISE_MEMORY_PERIODS = 30.0
# Energy under this share of the trace's mean is a precursor that a person would not pick.
_STABILISER = 0.00011
# Noise alone reaches this log ratio; far above it, a higher ratio says little more.
_CHANCE_LOG_RATIO = 0.98
_SATURATION = 4.7
# A clear onset counts against everything that follows it.
_CLEAR_ONSET = 0.57
_EARLIER_WEIGHT = 1.5
_EARLIER_GAP_PERIODS = 1.2
_EARLIER_MEMORY_PERIODS = 27.0
# Energy well before the shot is more often the crew's footsteps than a late trigger.
_BEFORE_SHOT_SHARE = 0.33
_SUMMED_WEIGHT = 0.032
# What has died away to the noise again was no arrival, and counts for little more than the least.
_LOUDNESS_WEIGHT = 2.0
_LEAST_VETO = 0.73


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


@leaf
def _levels(cells: np.ndarray, first: Lanes, stop: Lanes, span: int) -> tuple[Lanes, Lanes, Lanes]:
    """The energy in one cell: of the noise, of the quietest later stretch, and on average."""
    start, opening, quietest, summed = splat(0.0), splat(0.0), splat(np.inf), splat(0.0)
    for cell in range(len(cells)):
        energy = where(first <= cell, load(cells, cell, 0), 0.0)
        opening = opening + where(first + span > cell, energy, 0.0)
        start = start + where(first + 0.4 * span > cell, energy, 0.0)
        summed = summed + energy
        store(cells, cell, 0, energy)
    for cell in range(0, len(cells) - span + 1, span):
        is_live = (first < cell) & (stop >= cell + span)
        quietest = where(is_live, smaller(_sum(cells, cell, cell + span), quietest), quietest)
    noise = smaller(quietest * _LOUDEST_OPENING, smaller(opening, start * _OPENING_OVER_START))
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
    usual = smaller(quietest * _USUAL_OVER_QUIETEST, noise * _TAPER_RISE)
    fading = np.exp(-1 / (_EARLIER_MEMORY_PERIODS * period))
    kept = np.exp(-1 / (_NOISE_MEMORY_PERIODS * period))
    heard, heard_cells, earlier, summed = noise * padding, splat(padding), splat(0.0), splat(0.0)
    for cell in range(len(cells)):
        recorded = larger(cell - first, 0.0)
        recent = _sum(cells, cell - before, cell) + larger(before - recorded, 0.0) * noise
        past = larger(recent * (1 / before), heard / heard_cells)
        past = where(recorded < opening, larger(past, usual), past)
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
        loudness = larger(logarithm((recent * (1 / before) + floor) / (noise + floor)), 0.0)
        penalty = earlier * _EARLIER_WEIGHT + summed
        penalty = smaller(penalty, loudness * _LOUDNESS_WEIGHT + _LEAST_VETO)
        store(out, cell, 0, strength - penalty)
        energy = load(cells, cell, 0)
        heard = heard * kept + where(allowed > cell, smaller(energy, noise), energy)
        # Noise long before the shot is no guide: gain control raises it, and the crew makes it.
        is_waiting = larger(shot, first) > cell
        heard = where(is_waiting, recent * (padding / before), heard)
        heard_cells = where(is_waiting, splat(padding), heard_cells * kept + 1.0)


@helper
def _score_tile(
    tile: np.ndarray,
    spans: np.ndarray,
    cell_rows: int,
    period: float,
    is_first: bool,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    work = np.empty((3, out.shape[2], LANES), np.float32)
    cells, onset, score = work[0], work[1], work[2]
    _cell_energy(tile, cell_rows, cells)
    _score(cells, spans, period, onset, score)
    turned = np.empty((LANES, len(cells)), np.float32)
    for kind, values in enumerate((score if is_first else onset, cells)):
        tile_to_rows(values, turned, 0, 0)
        target = out[kind]
        for lane in range(LANES):
            for column in range(0, len(cells), LANES):
                store(target, rows[lane], column, load(turned, lane, column))


@kernel
def score_cells(
    tiles: np.ndarray,
    spans: np.ndarray,
    cell_rows: int,
    period: float,
    is_first: bool,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out[0]` with scores and `out[1]` with energies, in row `rows[t, j]` for each lane.

    `spans[t]` holds each lane's first live cell and one past its last; the cell of the shot instant;
    the first in which an onset counts, or NaN.
    `period` is in cells. A score is the saturated log ratio of the energies after and before, less
    a penalty for onsets that came earlier: about 0 in noise, 1 to 3 at a first arrival, and
    negative after one. Unless `is_first`, there is no penalty.
    """
    for index in prange(len(tiles)):
        _score_tile(tiles[index], spans[index], cell_rows, period, is_first, rows[index], out)
