"""The modified energy ratio (Han, Wong and Bancroft, 2009; Wong, 2014)."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import energy_ratio
from fbpick.kernels.jit import kernel
from fbpick.picking.timing.attributes import Options

WINDOW = "window"


@kernel
def attribute(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """`|x| * er`. The published cube does not move the maximum, and would overflow float32."""
    window = options.window
    for index in prange(len(tiles)):
        energy_ratio(tiles[index], spans[index], window, 1, out[index])
