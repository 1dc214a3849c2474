"""The modified energy ratio (Han, Wong and Bancroft, 2009; Wong, 2014)."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import energy_ratio
from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.tiles import aligned_tile
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.extrema import largest_in_tile

WINDOW = "window"


@helper
def attribute(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """`|x| * er`. The published cube does not move the maximum, and would overflow float32."""
    energy_ratio(tile, spans, options.window, 1, out)


@kernel
def pick(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, picks: np.ndarray
) -> None:
    """Pick each trace where the attribute is largest."""
    for index in prange(len(tiles)):
        values = aligned_tile(tiles.shape[1])
        attribute(tiles[index], spans[index], limits[index], options, values)
        largest_in_tile(values, limits[index], index, picks)
