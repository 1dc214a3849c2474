"""One convolutional layer, in float32.

16-bit integers are quicker, but their rounding lets a change of gain move doubtful picks.
"""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import helper, leaf, signed
from fbpick.kernels.simd import LANES, Lanes, larger, load, magnitude, splat, store
from fbpick.kernels.tiles import aligned_row
from fbpick.picking.network.images import Image, clear_border, new_image, place_in
from fbpick.picking.network.products import (
    BLOCK,
    BLOCK_SUMS,
    HAS_WIDE_REGISTERS,
    Places,
    Terms,
    sum_block,
    sum_wide_block,
)
from fbpick.picking.network.winograd import COMPONENTS, SPAN, transform_inputs, transform_sums

# The columns of a network's table of layers. A layer has one component, or Winograd's six.
START, LAYER_COMPONENTS, KERNEL_TRACES, KERNEL_POSITIONS, OUTPUT_CHANNELS, LAYER_COLUMNS = range(6)
# What follows a layer's sums: nothing, max(0, sum), or the input plus that.
LINEAR, RECTIFIED, RESIDUAL = range(3)


class Network(NamedTuple):
    """Weights laid out for the kernels."""

    # One row. Each layer has its biases, and then `[component, trace, position, input, output]`.
    weights: np.ndarray
    layers: np.ndarray  # [layer, LAYER_COLUMNS], in the order of use


@helper
def convolve(
    image: Image, network: Network, layer: int, strides: tuple[int, int], kind: int, skip: Image
) -> Image:
    """One layer. `skip` is what a residual layer adds to."""
    shape = network.layers[layer]
    traces = -(-image.traces // strides[0])
    out = new_image(traces, image.positions // strides[1], shape[OUTPUT_CHANNELS])
    reach = (shape[KERNEL_TRACES] // 2, shape[KERNEL_POSITIONS] // 2)
    peaks = _channel_peaks(image)
    # One set of sums gives `span` outputs along time, and the next set starts `step` inputs on.
    span = 1
    step = strides[1]
    if shape[LAYER_COMPONENTS] == COMPONENTS:
        image = _transformed(image)
        span = SPAN
        step = COMPONENTS
    spans = -(-out.positions // span)
    sources = _places(image, traces, spans, (strides[0], step), reach)
    targets = _places(out, traces, spans, (signed(1), span), (signed(0), signed(0)))
    terms = _terms(image, shape, peaks)
    sums = aligned_row(COMPONENTS * BLOCK_SUMS)
    _sum_blocks(image, network.weights, shape, terms, sources, targets, kind, skip, sums, out)
    if spans * span > out.positions:  # Winograd's last span ran on into the border
        clear_border(out)
    return out


@helper
def _places(
    image: Image, traces: int, spans: int, steps: tuple[int, int], reach: tuple[int, int]
) -> np.ndarray:
    """Places so many traces and positions apart, less `reach`. The last one fills one more block."""
    places = np.empty(traces * spans + BLOCK, np.int64)
    for trace in range(traces):
        for span in range(spans):
            place = place_in(image, trace * steps[0] - reach[0], span * steps[1] - reach[1])
            places[trace * spans + span] = place
    for spare in range(traces * spans, len(places)):
        places[spare] = places[spare - 1]
    return places


@helper
def _channel_peaks(image: Image) -> np.ndarray:
    """The largest size in each channel."""
    peaks = np.empty((1, image.channels), np.float32)
    for channel in range(0, image.channels, LANES):
        peak = splat(0.0)
        for column in range(channel, image.values.shape[1], image.channels):
            peak = larger(magnitude(load(image.values, 0, column)), peak)
        store(peaks, 0, channel, peak)
    return peaks[0]


@helper
def _terms(image: Image, shape: np.ndarray, peaks: np.ndarray) -> Terms:
    """The terms of one output's sum. Many rectified channels are zero throughout, and have none."""
    values = np.empty(shape[KERNEL_TRACES] * shape[KERNEL_POSITIONS] * image.channels, np.uint64)
    weights = np.empty(len(values), np.uint64)
    count = 0
    weight = 0
    for row in range(shape[KERNEL_TRACES]):
        for column in range(shape[KERNEL_POSITIONS]):
            for channel in range(image.channels):
                values[count] = row * image.row_length + column * image.channels + channel
                weights[count] = weight
                count += peaks[channel] > 0
                weight += shape[OUTPUT_CHANNELS]
    return Terms(values[:count], weights[:count])


@helper
def _transformed(image: Image) -> Image:
    """An image with Winograd's six components in place of each four positions."""
    spans = -(-image.positions // SPAN)
    out = new_image(image.traces, spans * COMPONENTS, image.channels)
    values = image.values
    step = image.channels
    for trace in range(image.traces):
        for index in range(spans):
            source = place_in(image, trace, index * SPAN - 1)
            target = place_in(out, trace, index * COMPONENTS)
            for channel in range(0, image.channels, LANES):
                components = transform_inputs(_six(values, source + channel, step))
                for component in range(COMPONENTS):
                    store(out.values, 0, target + component * step + channel, components[component])
    return out


@leaf
def _six(values: np.ndarray, start: int, step: int) -> tuple[Lanes, ...]:
    """Six evenly spaced runs of lanes from the first row."""
    return (
        load(values, 0, start),
        load(values, 0, start + step),
        load(values, 0, start + 2 * step),
        load(values, 0, start + 3 * step),
        load(values, 0, start + 4 * step),
        load(values, 0, start + 5 * step),
    )


@leaf
def _sum_blocks(
    image: Image,
    weights: np.ndarray,
    shape: np.ndarray,
    terms: Terms,
    sources: np.ndarray,
    targets: np.ndarray,
    kind: int,
    skip: Image,
    sums: np.ndarray,
    out: Image,
) -> None:
    """Fill `out` at `targets`, a block of places and one or two runs of 16 channels at a time."""
    component_size = shape[KERNEL_TRACES] * shape[KERNEL_POSITIONS] * image.channels * out.channels
    channel = 0
    while channel < out.channels:
        is_wide = HAS_WIDE_REGISTERS and channel + 2 * LANES <= out.channels
        width = 2 * LANES if is_wide else LANES
        biases = shape[START] + channel
        for first in range(0, len(sources) - BLOCK, BLOCK):
            for component in range(shape[LAYER_COMPONENTS]):
                start = biases + out.channels + component * component_size
                places = _block_places(sources, first, component * image.channels)
                block = (image.values, places, weights, start, terms)
                if is_wide:
                    sum_wide_block(*block, sums, component * BLOCK_SUMS)
                else:
                    sum_block(*block, sums, component * BLOCK_SUMS)
            for lane in range(0, width, LANES):
                bias = load(weights, 0, biases + lane)
                for index in range(BLOCK):
                    target = targets[first + index] + channel + lane
                    at = lane * BLOCK + index * LANES
                    if shape[LAYER_COMPONENTS] == 1:
                        _finish(load(sums, 0, at) + bias, kind, skip, target, out)
                        continue
                    results = transform_sums(_six(sums, at, BLOCK_SUMS))
                    for position in range(SPAN):
                        place = target + position * out.channels
                        _finish(results[position] + bias, kind, skip, place, out)
        channel += width


@leaf
def _block_places(places: np.ndarray, first: int, shift: int) -> Places:
    """Unsigned, so that indexing with them needs no test for a negative index."""
    return (
        np.uint64(places[first] + shift),
        np.uint64(places[first + 1] + shift),
        np.uint64(places[first + 2] + shift),
        np.uint64(places[first + 3] + shift),
        np.uint64(places[first + 4] + shift),
        np.uint64(places[first + 5] + shift),
    )


@leaf
def _finish(summed: Lanes, kind: int, skip: Image, place: int, out: Image) -> None:
    if kind != LINEAR:
        summed = larger(summed, 0.0)
    if kind == RESIDUAL:
        summed = summed + load(skip.values, 0, place)
    store(out.values, 0, place, summed)
