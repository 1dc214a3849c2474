"""Zhang's improved energy ratio, on the envelope."""

import numpy as np
from numba import prange

from fbpick.kernels.energy import cumulative_energy, energy_between, opening_power, padded
from fbpick.kernels.jit import helper, kernel
from fbpick.kernels.simd import load, root, store
from fbpick.kernels.tiles import FIRST, STOP, aligned_tile
from fbpick.picking.timing.attributes import Options
from fbpick.picking.timing.extrema import largest_in_tile

# The envelope rises ahead of an onset, and the longer the window, the earlier the pick.
WINDOW = "short_window"


def envelope(tiles: np.ndarray) -> np.ndarray:
    """The size of the analytic signal. Zeros after the trace keep its end from wrapping round."""
    length = tiles.shape[1]
    spectra = np.fft.rfft(tiles, 1 << (length + length // 4).bit_length(), axis=1)
    spectra[:, 0] = spectra[:, -1] = 0
    return np.ascontiguousarray(np.hypot(tiles, np.fft.irfft(spectra * -1j, axis=1)[:, :length]))


@helper
def _ratio(tile: np.ndarray, spans: np.ndarray, window: int, out: np.ndarray) -> None:
    first = load(spans, FIRST, 0)
    sums = cumulative_energy(tile, first)
    opening = opening_power(sums, spans[FIRST], window)
    steadier = root(energy_between(sums, 0, len(tile))) / (load(spans, STOP, 0) - first)
    for sample in range(len(tile)):
        before = padded(
            energy_between(sums, sample - window, sample), sample - first, window, opening
        )
        after = energy_between(sums, sample, sample + window)
        store(out, sample, 0, (root(after) + steadier) / (root(before) + steadier))


@helper
def attribute(
    tile: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, out: np.ndarray
) -> None:
    """`(|A| after + a) / (|A| before + a)` for norms `|A|`, with `a` the trace's over its length."""
    _ratio(tile, spans, options.window, out)


@kernel
def _pick_envelopes(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, picks: np.ndarray
) -> None:
    """Pick each trace where the attribute is largest."""
    for index in prange(len(tiles)):
        values = aligned_tile(tiles.shape[1])
        attribute(tiles[index], spans[index], limits[index], options, values)
        largest_in_tile(values, limits[index], index, picks)


def pick(
    tiles: np.ndarray, spans: np.ndarray, limits: np.ndarray, options: Options, picks: np.ndarray
) -> None:
    """Pick each trace where the attribute of its envelope is largest."""
    _pick_envelopes(envelope(tiles), spans, limits, options, picks)
