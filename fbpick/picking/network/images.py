"""What passes between a network's layers: an image `[trace, position, channel]`.

It is held flat with a border of zeros, so that a convolution needs no tests at the edges.
"""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import helper, leaf
from fbpick.kernels.simd import LANES, splat, store
from fbpick.kernels.tiles import aligned_row
from fbpick.picking.network.winograd import SPAN


class Image(NamedTuple):
    """Its channels are a multiple of 16."""

    values: np.ndarray  # float32, in one row
    traces: int
    positions: int
    channels: int
    row_length: int  # the values of one trace, with its border


@leaf
def place_in(image: Image, trace: int, position: int) -> int:
    """The column of a position's first channel. The border begins at trace and position -1."""
    return (trace + 1) * image.row_length + (position + 1) * image.channels


@helper
def new_image(traces: int, positions: int, channels: int) -> Image:
    """An image whose inside is yet to be filled. Its border lets Winograd's last span be whole."""
    row_length = (-(-positions // SPAN) * SPAN + 2) * channels
    image = Image(aligned_row((traces + 2) * row_length), traces, positions, channels, row_length)
    clear_border(image)
    return image


@leaf
def clear_border(image: Image) -> None:
    """Set all that lies outside the traces and positions to zero."""
    _clear(image.values, 0, place_in(image, 0, 0))
    for trace in range(image.traces):
        _clear(image.values, place_in(image, trace, image.positions), place_in(image, trace + 1, 0))
    _clear(image.values, place_in(image, image.traces, 0), image.values.shape[1])


@leaf
def _clear(values: np.ndarray, start: int, stop: int) -> None:
    for column in range(start, stop, LANES):
        store(values, 0, column, splat(0.0))
