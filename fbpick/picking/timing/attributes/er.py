"""The energy ratio, alone or weighted by amplitude (Han, Wong and Bancroft, 2009)."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import energy_ratio
from fbpick.kernels.jit import kernel
from fbpick.picking.timing.attributes import Options

# With a longer window the ratio is as high well before a short wavelet, and picks come early.
WINDOW = "short_window"


@kernel
def attribute(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """`er`, `er * |x|` or `er * |x|**3`."""
    amplitude_power = options.amplitude_power
    window = options.window
    for index in prange(len(tiles)):
        energy_ratio(tiles[index], spans[index], window, amplitude_power, out[index])
