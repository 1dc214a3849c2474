"""Picks each receiver line as a whole: flatten, stack, find the first event, then time it."""

import numpy as np
from numba import prange

from fbpick.kernels import onset
from fbpick.kernels.event import find_event
from fbpick.kernels.flatten import flatten, weigh
from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.lanes import LANES
from fbpick.kernels.line import Line, Wavelet
from fbpick.kernels.rows import tile_to_rows, whole_lanes
from fbpick.kernels.statics import shrink_to_neighbours

# Rows of `guides`, which are all in rows of the tiles.
FIRST, LOW, HIGH, CENTRE, GUIDES = range(5)
# Rows of the result, after those of `onset`.
STRENGTH, LIKENESS, NOISE, GAIN, MISFIT, RESULTS = range(onset.TIMINGS, onset.TIMINGS + 6)
# No step reads further than this beyond the corridor, in periods.
_MARGIN_PERIODS = 4.0


@helper
def _as_line(tiles: np.ndarray, guides: np.ndarray, start: int, stop: int, margin: int) -> Line:
    first_tile, stop_tile = start // LANES, whole_lanes(stop) // LANES
    rows = np.zeros(
        ((stop_tile - first_tile) * LANES, whole_lanes(tiles.shape[1] + 2 * margin)), np.float32
    )
    for tile in range(first_tile, stop_tile):
        tile_to_rows(tiles[tile], rows, (tile - first_tile) * LANES, margin)
    facts = np.empty((9, stop - start))
    for guide in range(GUIDES):
        for trace in range(stop - start):
            facts[guide, trace] = guides[guide, start + trace] + margin
    rows = rows[start - first_tile * LANES :]
    return Line(
        rows,
        facts[FIRST],
        facts[LOW],
        facts[HIGH],
        facts[CENTRE],
        facts[4],
        facts[5],
        facts[6],
        facts[7],
        facts[8],
    )


@helper
def _pick_line(
    tiles: np.ndarray,
    guides: np.ndarray,
    start: int,
    stop: int,
    wavelet: Wavelet,
    reach: int,
    wants_lobes: bool,
    out: np.ndarray,
) -> None:
    period, count = wavelet.period, stop - start
    margin = reach + int(_MARGIN_PERIODS * period) + 2 * LANES
    line, found = _as_line(tiles, guides, start, stop, margin), np.zeros((RESULTS, count))
    flatten(line, wavelet)
    find_event(line, wavelet, reach, found[STRENGTH])
    for trace in range(count):
        weigh(line, trace, wavelet)
    onset.time_arrivals(line, wavelet, wants_lobes, found)
    statics = np.empty(count)
    for trace in range(count):
        statics[trace] = (found[onset.PLACE, trace] - line.centre[trace]) / period
    shrink_to_neighbours(statics, found[onset.VARIANCE], found[MISFIT])
    for trace in range(count):
        place = line.centre[trace] + statics[trace] * period
        found[onset.PLACE, trace] = min(max(place, line.low[trace]), line.high[trace]) - margin
        for lobe in range(onset.FIRST_LOBE, onset.TIMINGS):
            found[lobe, trace] -= margin
        found[LIKENESS, trace], found[NOISE, trace] = line.likeness[trace], line.noise[trace]
        found[GAIN, trace] = line.gain[trace]
        for result in range(RESULTS):
            out[result, start + trace] = found[result, trace]


@kernel
def pick_lines(
    tiles: np.ndarray,
    guides: np.ndarray,
    lines: np.ndarray,
    wavelet: Wavelet,
    reach: int,
    wants_lobes: bool,
    out: np.ndarray,
) -> None:
    """Fill a column of `out` for each lane. `lines` bounds the runs of lanes that are neighbours.

    `guides` must lie within the tiles. The pick is sought up to `reach` rows from the centre.
    """
    for line in prange(len(lines) - 1):
        _pick_line(tiles, guides, lines[line], lines[line + 1], wavelet, reach, wants_lobes, out)
