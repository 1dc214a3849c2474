"""The networks' layers as Numba kernels. `training/jax_network.py` is the same arithmetic in JAX.

An image is `[trace, position, channel]`, held flat with a border of zeros, so that a convolution
needs no tests at the edges. The SIMD lanes are 16 output channels.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import config, prange
from numba.core.codegen import get_host_cpu_features

from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.simd import LANES, Lanes, larger, load, splat, store
from fbpick.kernels.tiles import aligned_row
from fbpick.picking.network.design import FIRST_LEVEL_WITH_MAXIMA, INPUTS, OUTPUTS, STRIDES

# The columns of a network's table of layers.
START, KERNEL_TRACES, KERNEL_POSITIONS, OUTPUT_CHANNELS, LAYER_COLUMNS = range(5)
# What follows a layer's sums: nothing, max(0, sum), or the input plus that.
_LINEAR, _RECTIFIED, _RESIDUAL = range(3)
# Six sums stay in registers while the weights stream past: twelve of the sixteen that AVX2 has.
_BLOCK = 6
Sums = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
# AVX-512 has room for twice as many.
_HAS_WIDE_REGISTERS = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features())


class Network(NamedTuple):
    """Weights laid out for the kernels."""

    # One row. Each layer has, for each 16 outputs, their biases and then `[trace, position, input]`.
    weights: np.ndarray
    layers: np.ndarray  # [layer, LAYER_COLUMNS], in the order of use


class _Image(NamedTuple):
    values: np.ndarray  # one row
    traces: int
    positions: int
    channels: int


@leaf
def _place(image: _Image, trace: int, position: int) -> int:
    return ((trace + 1) * (image.positions + 2) + position + 1) * image.channels


@helper
def _new_image(traces: int, positions: int, channels: int) -> _Image:
    """An image whose border is zero and whose inside is yet to be filled."""
    width = (positions + 2) * channels
    image = _Image(aligned_row((traces + 2) * width), traces, positions, channels)
    for column in range(0, width, LANES):
        store(image.values, 0, column, splat(0.0))
        store(image.values, 0, (traces + 1) * width + column, splat(0.0))
    for trace in range(traces):
        for channel in range(0, channels, LANES):
            store(image.values, 0, _place(image, trace, -1) + channel, splat(0.0))
            store(image.values, 0, _place(image, trace, positions) + channel, splat(0.0))
    return image


@leaf
def _finish(
    sums: Sums, kind: int, skipped: np.ndarray, targets: np.ndarray, channel: int, out: np.ndarray
) -> None:
    for index in range(_BLOCK):
        place = targets[index] + channel
        summed = sums[index] if kind == _LINEAR else larger(sums[index], 0.0)
        if kind == _RESIDUAL:
            summed = summed + load(skipped, 0, place)
        store(out, 0, place, summed)


@leaf
def _sum_block(
    values: np.ndarray,
    sources: np.ndarray,
    row_length: int,
    rows: int,
    taps: int,
    weights: np.ndarray,
    start: int,
) -> Sums:
    """Sixteen outputs at six places, each from `rows` runs of `taps` inputs."""
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = load(weights, 0, start)
    for row in range(rows):
        at0 = np.uint64(sources[0] + row * row_length)
        at1 = np.uint64(sources[1] + row * row_length)
        at2 = np.uint64(sources[2] + row * row_length)
        at3 = np.uint64(sources[3] + row * row_length)
        at4 = np.uint64(sources[4] + row * row_length)
        at5 = np.uint64(sources[5] + row * row_length)
        for tap in range(np.uint64(taps)):
            start += LANES
            weight = load(weights, 0, start)
            sum0 = sum0 + weight * values[0, at0 + tap]
            sum1 = sum1 + weight * values[0, at1 + tap]
            sum2 = sum2 + weight * values[0, at2 + tap]
            sum3 = sum3 + weight * values[0, at3 + tap]
            sum4 = sum4 + weight * values[0, at4 + tap]
            sum5 = sum5 + weight * values[0, at5 + tap]
    return sum0, sum1, sum2, sum3, sum4, sum5


@leaf
def _sum_wide_block(
    values: np.ndarray,
    sources: np.ndarray,
    row_length: int,
    rows: int,
    taps: int,
    weights: np.ndarray,
    start: int,
) -> tuple[Sums, Sums]:
    """`_sum_block` for 32 outputs. Each input is loaded once for both halves; the sums are the same."""
    second = start + (rows * taps + 1) * LANES
    low0 = low1 = low2 = low3 = low4 = low5 = load(weights, 0, start)
    high0 = high1 = high2 = high3 = high4 = high5 = load(weights, 0, second)
    for row in range(rows):
        at0 = np.uint64(sources[0] + row * row_length)
        at1 = np.uint64(sources[1] + row * row_length)
        at2 = np.uint64(sources[2] + row * row_length)
        at3 = np.uint64(sources[3] + row * row_length)
        at4 = np.uint64(sources[4] + row * row_length)
        at5 = np.uint64(sources[5] + row * row_length)
        for tap in range(np.uint64(taps)):
            start += LANES
            second += LANES
            low = load(weights, 0, start)
            high = load(weights, 0, second)
            low0 = low0 + low * values[0, at0 + tap]
            high0 = high0 + high * values[0, at0 + tap]
            low1 = low1 + low * values[0, at1 + tap]
            high1 = high1 + high * values[0, at1 + tap]
            low2 = low2 + low * values[0, at2 + tap]
            high2 = high2 + high * values[0, at2 + tap]
            low3 = low3 + low * values[0, at3 + tap]
            high3 = high3 + high * values[0, at3 + tap]
            low4 = low4 + low * values[0, at4 + tap]
            high4 = high4 + high * values[0, at4 + tap]
            low5 = low5 + low * values[0, at5 + tap]
            high5 = high5 + high * values[0, at5 + tap]
    return (low0, low1, low2, low3, low4, low5), (high0, high1, high2, high3, high4, high5)


@helper
def _convolve(
    image: _Image, network: Network, layer: int, strides: tuple[int, int], kind: int, skip: _Image
) -> _Image:
    """One layer. `skip` is what a residual layer adds to."""
    rows = network.layers[layer, KERNEL_TRACES]
    columns = network.layers[layer, KERNEL_POSITIONS]
    traces = -(-image.traces // strides[0])
    positions = image.positions // strides[1]
    out = _new_image(traces, positions, network.layers[layer, OUTPUT_CHANNELS])
    count = traces * positions
    sources = np.empty(count + _BLOCK, np.int64)
    targets = np.empty(count + _BLOCK, np.int64)
    for trace in range(traces):
        for position in range(positions):
            first_row = trace * strides[0] - rows // 2
            first_column = position * strides[1] - columns // 2
            sources[trace * positions + position] = _place(image, first_row, first_column)
            targets[trace * positions + position] = _place(out, trace, position)
    # The last block repeats the last place.
    for spare in range(count, count + _BLOCK):
        sources[spare] = sources[count - 1]
        targets[spare] = targets[count - 1]
    _sum_blocks(image, network, layer, sources, targets, kind, skip, out)
    return out


@leaf
def _sum_blocks(
    image: _Image,
    network: Network,
    layer: int,
    sources: np.ndarray,
    targets: np.ndarray,
    kind: int,
    skip: _Image,
    out: _Image,
) -> None:
    rows = network.layers[layer, KERNEL_TRACES]
    taps = network.layers[layer, KERNEL_POSITIONS] * image.channels
    row_length = (image.positions + 2) * image.channels
    channel = 0
    while channel < out.channels:
        start = network.layers[layer, START] + channel * (rows * taps + 1)
        is_wide = _HAS_WIDE_REGISTERS and channel + 2 * LANES <= out.channels
        for first in range(0, len(sources) - _BLOCK, _BLOCK):
            block = (image.values, sources[first:], row_length, rows, taps, network.weights, start)
            if is_wide:
                low, high = _sum_wide_block(*block)
                _finish(high, kind, skip.values, targets[first:], channel + LANES, out.values)
            else:
                low = _sum_block(*block)
            _finish(low, kind, skip.values, targets[first:], channel, out.values)
        channel += 2 * LANES if is_wide else LANES


@helper
def _with_maxima(image: _Image) -> _Image:
    """Each channel, its largest value so far, and its largest still to come. These tell "first"."""
    channels = image.channels
    out = _new_image(image.traces, image.positions, 3 * channels)
    for trace in range(image.traces):
        for channel in range(0, channels, LANES):
            so_far = splat(-np.inf)
            to_come = splat(-np.inf)
            for position in range(image.positions):
                value = load(image.values, 0, _place(image, trace, position) + channel)
                so_far = larger(value, so_far)
                store(out.values, 0, _place(out, trace, position) + channel, value)
                store(out.values, 0, _place(out, trace, position) + channels + channel, so_far)
                mirrored = image.positions - 1 - position
                value = load(image.values, 0, _place(image, trace, mirrored) + channel)
                to_come = larger(value, to_come)
                store(out.values, 0, _place(out, trace, mirrored) + 2 * channels + channel, to_come)
    return out


@leaf
def _add_coarser(image: _Image, coarser: _Image, strides: tuple[int, int]) -> None:
    for trace in range(image.traces):
        coarse_trace = trace // strides[0]
        for position in range(image.positions):
            place = _place(image, trace, position)
            source = _place(coarser, coarse_trace, position // 2)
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
    image = _new_image(stop - start, positions, INPUTS)
    for trace in range(stop - start):
        for column in range(0, inputs.shape[1], LANES):
            value = load(inputs, start + trace, column) * load(gains, 0, column % INPUTS)
            store(image.values, 0, _place(image, trace, 0) + column, value)
    # Typed as integers rather than as constants, so that one compiled convolution serves all layers.
    layer: Any = np.int64(0)
    plain: Any = (np.int64(1), np.int64(1))
    linear: Any = np.int64(_LINEAR)
    rectified: Any = np.int64(_RECTIFIED)
    residual: Any = np.int64(_RESIDUAL)

    image = _convolve(image, network, layer, plain, rectified, image)
    image = _convolve(image, network, layer + 1, plain, residual, image)
    layer += 2
    levels = [image]
    for level in range(1, len(STRIDES) + 1):
        image = _convolve(image, network, layer, STRIDES[level - 1], rectified, image)
        image = _convolve(image, network, layer + 1, plain, residual, image)
        layer += 2
        if level >= FIRST_LEVEL_WITH_MAXIMA:
            image = _convolve(_with_maxima(image), network, layer, plain, residual, image)
            layer += 1
        levels.append(image)
    for level in range(len(STRIDES) - 1, -1, -1):
        coarser = _convolve(image, network, layer, plain, linear, image)
        image = levels[level]
        _add_coarser(image, coarser, STRIDES[level])
        image = _convolve(image, network, layer + 1, plain, residual, image)
        layer += 2
    image = _convolve(image, network, layer, plain, linear, image)

    for trace in range(stop - start):
        for column in range(0, positions * OUTPUTS, LANES):
            store(
                out, start + trace, column, load(image.values, 0, _place(image, trace, 0) + column)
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
