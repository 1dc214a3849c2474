"""The kernel that picks each receiver line: flatten, find the first lobe, time it, then shrink."""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.simd import LANES
from fbpick.kernels.tiles import tile_to_traces, whole_lanes
from fbpick.picking.parameters import Group
from fbpick.picking.timing.coherent.earlier_event import measure_earlier_events
from fbpick.picking.timing.coherent.first_lobe import find_first_lobe
from fbpick.picking.timing.coherent.flatten import flatten_line, weigh
from fbpick.picking.timing.coherent.line import Line, Search, Timings, Wavelet
from fbpick.picking.timing.coherent.onset import match_pilots, time_arrivals
from fbpick.picking.timing.coherent.shrinkage import shrink_to_neighbours

# No step reads further than this beyond the corridor.
_MARGIN_PERIODS = 4


@helper
def _shifted(values: np.ndarray, start: int, stop: int, shift: int) -> np.ndarray:
    out = np.empty(stop - start)
    for index in range(stop - start):
        out[index] = values[start + index] + shift
    return out


@helper
def _as_line(tiles: np.ndarray, search: Search, start: int, stop: int, margin: int) -> Line:
    first_tile, stop_tile, count = start // LANES, whole_lanes(stop) // LANES, stop - start
    shape = ((stop_tile - first_tile) * LANES, whole_lanes(tiles.shape[1] + 2 * margin))
    traces = np.zeros(shape, np.float32)
    for tile in range(first_tile, stop_tile):
        tile_to_traces(tiles[tile], traces, (tile - first_tile) * LANES, margin)
    return Line(
        traces=traces[start - first_tile * LANES :],
        first=_shifted(search.first, start, stop, margin),
        low=_shifted(search.low, start, stop, margin),
        high=_shifted(search.high, start, stop, margin),
        centre=_shifted(search.centre, start, stop, margin),
        arrival=np.empty(count),
        gain=np.empty(count),
        noise=np.empty(count),
        correlation=np.empty(count),
        weight=np.empty(count),
    )


@helper
def _pick_line(
    tiles: np.ndarray,
    search: Search,
    start: int,
    stop: int,
    wavelet: Wavelet,
    half_width: int,
    wants_lobes: bool,
    flatten: Group,
    first_lobe: Group,
    onset: Group,
    shrinkage: Group,
    earlier: Group,
    out: Timings,
) -> None:
    period, count = wavelet.period, stop - start
    margin = half_width + int(_MARGIN_PERIODS * period) + 2 * LANES
    line = _as_line(tiles, search, start, stop, margin)
    flatten_line(line, wavelet, flatten)
    find_first_lobe(line, wavelet, half_width, first_lobe, out.score[start:stop])
    for trace in range(count):
        weigh(line, trace, wavelet, flatten)
    match_pilots(line, wavelet, onset)
    time_arrivals(line, wavelet, wants_lobes, onset, out, start)
    measure_earlier_events(line, wavelet, earlier, out.earlier[start:stop])
    statics = np.empty(count)
    for trace in range(count):
        statics[trace] = (out.arrival[start + trace] - line.centre[trace]) / period
    shrink_to_neighbours(statics, out.variance[start:stop], shrinkage, out.misfit[start:stop])
    for trace in range(count):
        at, arrival = start + trace, line.centre[trace] + statics[trace] * period
        out.arrival[at] = min(max(arrival, line.low[trace]), line.high[trace]) - margin
        out.first_lobe[at] -= margin
        out.crossing[at] -= margin
        out.second_lobe[at] -= margin
        out.gain[at], out.noise[at] = line.gain[trace], line.noise[trace]
        out.correlation[at] = line.correlation[trace]


@kernel
def pick_lines(
    tiles: np.ndarray,
    search: Search,
    lines: np.ndarray,
    wavelet: Wavelet,
    half_width: int,
    wants_lobes: bool,
    flatten: Group,
    first_lobe: Group,
    onset: Group,
    shrinkage: Group,
    earlier: Group,
    out: Timings,
) -> None:
    """Fill `out` for each trace. `lines` bounds the runs of traces that are neighbours.

    `search` must lie within the tiles. The pick is sought up to `half_width` from the centre.
    """
    for line in prange(len(lines) - 1):
        start, stop = lines[line], lines[line + 1]
        _pick_line(
            tiles, search, start, stop, wavelet, half_width, wants_lobes,
            flatten, first_lobe, onset, shrinkage, earlier, out,
        )  # fmt: skip
