"""The networks as Numba kernels. `training/jax_network.py` is the same arithmetic in JAX."""

from typing import Any

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.simd import LANES, larger, load, splat, store
from fbpick.picking.network.convolution import LINEAR, RECTIFIED, RESIDUAL, Network, convolve
from fbpick.picking.network.design import FIRST_LEVEL_WITH_MAXIMA, INPUTS, OUTPUTS, STRIDES
from fbpick.picking.network.images import Image, new_image, place_in


@helper
def _with_maxima(image: Image) -> Image:
    """Each channel, its largest value so far, and its largest still to come. These tell "first"."""
    channels = image.channels
    out = new_image(image.traces, image.positions, 3 * channels)
    for trace in range(image.traces):
        for channel in range(0, channels, LANES):
            so_far = splat(-np.inf)
            to_come = splat(-np.inf)
            for position in range(image.positions):
                value = load(image.values, 0, place_in(image, trace, position) + channel)
                so_far = larger(value, so_far)
                store(out.values, 0, place_in(out, trace, position) + channel, value)
                store(out.values, 0, place_in(out, trace, position) + channels + channel, so_far)
                mirrored = image.positions - 1 - position
                value = load(image.values, 0, place_in(image, trace, mirrored) + channel)
                to_come = larger(value, to_come)
                store(
                    out.values, 0, place_in(out, trace, mirrored) + 2 * channels + channel, to_come
                )
    return out


@leaf
def _add_coarser(image: Image, coarser: Image, strides: tuple[int, int]) -> None:
    for trace in range(image.traces):
        coarse_trace = trace // strides[0]
        for position in range(image.positions):
            place = place_in(image, trace, position)
            source = place_in(coarser, coarse_trace, position // 2)
            for channel in range(0, image.channels, LANES):
                value = load(coarser.values, 0, source + channel)
                store(
                    image.values, 0, place + channel, load(image.values, 0, place + channel) + value
                )


@helper
def _run_line(
    network: Network, inputs: np.ndarray, gains: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    positions = inputs.shape[1] // INPUTS
    image = new_image(stop - start, positions, INPUTS)
    for trace in range(stop - start):
        for column in range(0, inputs.shape[1], LANES):
            value = load(inputs, start + trace, column) * load(gains, 0, column % INPUTS)
            store(image.values, 0, place_in(image, trace, 0) + column, value)
    # Typed as integers rather than as constants, so that one compiled convolution serves all layers.
    layer: Any = np.int64(0)
    plain: Any = (np.int64(1), np.int64(1))
    linear: Any = np.int64(LINEAR)
    rectified: Any = np.int64(RECTIFIED)
    residual: Any = np.int64(RESIDUAL)

    image = convolve(image, network, layer, plain, rectified, image)
    image = convolve(image, network, layer + 1, plain, residual, image)
    layer += 2
    levels = [image]
    for level in range(1, len(STRIDES) + 1):
        image = convolve(image, network, layer, STRIDES[level - 1], rectified, image)
        image = convolve(image, network, layer + 1, plain, residual, image)
        layer += 2
        if level >= FIRST_LEVEL_WITH_MAXIMA:
            image = convolve(_with_maxima(image), network, layer, plain, residual, image)
            layer += 1
        levels.append(image)
    for level in range(len(STRIDES) - 1, -1, -1):
        coarser = convolve(image, network, layer, plain, linear, image)
        image = levels[level]
        _add_coarser(image, coarser, STRIDES[level])
        image = convolve(image, network, layer + 1, plain, residual, image)
        layer += 2
    image = convolve(image, network, layer, plain, linear, image)

    for trace in range(stop - start):
        for column in range(0, positions * OUTPUTS, LANES):
            store(
                out,
                start + trace,
                column,
                load(image.values, 0, place_in(image, trace, 0) + column),
            )


@kernel
def run_lines(
    network: Network, inputs: np.ndarray, lines: np.ndarray, gains: np.ndarray, out: np.ndarray
) -> None:
    """Run a network on each line of traces by itself.

    Parameters
    ----------
    inputs : float32 `[trace, position * INPUTS]`
        With a multiple of `POSITION_STEP` positions.
    lines : int64 `[line + 1]`
        Line `i` is the traces from `lines[i]` up to `lines[i + 1]`.
    gains : float32 `[line, INPUTS]`
        What each line's inputs are multiplied by.
    out : float32 `[trace, position * OUTPUTS]`
    """
    for line in prange(len(lines) - 1):
        _run_line(network, inputs, gains[line : line + 1], lines[line], lines[line + 1], out)
