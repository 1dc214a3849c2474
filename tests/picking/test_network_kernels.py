"""The networks' inputs, layers and probabilities, against plain statements of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special

from fbpick.kernels.tiles import by_lane
from fbpick.picking.conditioning.butterworth import PASS_ALL, biquad
from fbpick.picking.network import design
from fbpick.picking.network.attributes import measure_attributes
from fbpick.picking.network.convolution import Network
from fbpick.picking.network.layers import run_lines
from fbpick.picking.network.model import SHIPPED, load_model
from fbpick.picking.network.verdicts import _softmax, window_moments

each_design = pytest.mark.parametrize(
    "shape", [*design.DESIGNS, design.LIGHT_TIMING], ids=lambda each: each.name
)


def plain_attributes(trace, period, first, stop, shot):
    """`[attribute, sample]` for a trace that needs no resampling."""
    sample = np.arange(len(trace))
    is_live = (sample >= first) & (sample < stop)
    trace = trace * is_live
    high = (
        signal.sosfilt(signal.butter(2, 0.5, "highpass", fs=period, output="sos"), trace) * is_live
    )
    floor = 1e-10 * np.max(trace**2)
    quarter = period // 4

    def energy(values, start, end):
        windows = (values[max(at + start, first) : max(min(at + end, stop), 0)] for at in sample)
        return np.array([np.sum(each**2) / max(len(each), 1) for each in windows]) + floor

    def past(values, start, end):
        opening = np.mean(values[first : first + quarter] ** 2) + floor
        return np.where(sample >= first + 2 * quarter, energy(values, start, end), opening)

    level = np.log(energy(high, -quarter, quarter + 1) / (np.max(high**2) + floor)) / 6 + 1
    ratio = np.log(energy(high, 0, 3 * quarter) / past(high, -2 * period, 0)).clip(-3, 9) / 3
    return np.array(
        [
            0.7 * trace / np.sqrt(energy(trace, -6 * quarter, period)),
            0.6 * np.arcsinh(0.5 * trace / np.sqrt(past(trace, -4 * period, -quarter))),
            0.6 * np.arcsinh(0.5 * high / np.sqrt(past(high, -4 * period, -quarter))),
            level * is_live,
            np.where(is_live, ratio, -1.5),
            np.nan_to_num(np.arcsinh((sample - shot) / quarter) / 4),
        ]
    )


@pytest.mark.parametrize("period", [8, 16])
def test_attributes_equal_their_formulas(period):
    random = np.random.default_rng(0)
    traces = (random.normal(size=(19, 200)) * np.where(np.arange(200) > 90, 30, 1)).astype("f4")
    first = random.integers(0, 30, 19)
    stop = random.integers(50, 65, 19)
    shot = np.where(np.arange(19) % 2, random.uniform(-9, 30, 19), np.nan)
    facts = random.normal(size=(19, design.FACTS)).astype(np.float32)
    spans = np.stack([by_lane(each) for each in (first, stop, shot)], axis=1, dtype=np.float32)
    low_cut = np.array([biquad(0.5 / period, True), PASS_ALL], np.float32)
    out = np.empty((32, 16 * design.INPUTS), np.float32)
    measure_attributes(traces, np.full(19, 10.0), 2.0, spans, facts, period, low_cut, out)
    for trace, found in enumerate(out[:19].reshape(19, 16, design.INPUTS)):
        samples = traces[trace, 10:138:2].astype(float)
        expected = plain_attributes(samples, period, first[trace], stop[trace], shot[trace])
        attributes = found[:, : design.FIRST_FACT].reshape(16, -1, 4).transpose(1, 0, 2)
        np.testing.assert_allclose(attributes.reshape(-1, 64), expected, atol=2e-3)
        assert (found[:, design.FIRST_FACT :] == facts[trace]).all()


def plain_network(weights, image):
    """The U-Net on `[trace, position, input]`, in float64."""

    def layer(name, image, strides=(1, 1)):
        rows, columns = weights[name].shape[:2]
        padded = np.pad(image, ((rows // 2,) * 2, (columns // 2,) * 2, (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, (rows, columns), (0, 1))
        windows = windows[:: strides[0], :: strides[1]]
        return (
            np.tensordot(windows, weights[name], ((3, 4, 2), (0, 1, 2))) + weights[f"{name}_bias"]
        )

    image = layer("stem", image).clip(0)
    levels = [image + layer("block0", image).clip(0)]
    for level, strides in enumerate(design.STRIDES, 1):
        image = layer(f"down{level}", levels[-1], strides).clip(0)
        image += layer(f"block{level}", image).clip(0)
        if f"maxima{level}" in weights:
            so_far = np.maximum.accumulate(image, axis=1)
            to_come = np.maximum.accumulate(image[:, ::-1], axis=1)[:, ::-1]
            image += layer(f"maxima{level}", np.dstack([image, so_far, to_come])).clip(0)
        levels.append(image)
    for level in (3, 2, 1):
        across, along = design.STRIDES[level - 1]
        coarser = layer(f"up{level}", image).repeat(across, 0).repeat(along, 1)
        image = levels[level - 1] + coarser[: len(levels[level - 1])]
        image += layer(f"merge{level}", image).clip(0)
    return layer("head", image)


def run(shape, inputs, lines, gains, model=None):
    out = np.empty((*inputs.shape[:2], design.OUTPUTS), np.float32)
    network = Network(*(model or load_model(SHIPPED)).packed[shape])
    run_lines(network, inputs.reshape(len(out), -1), lines, gains, out.reshape(len(out), -1))
    return out


@each_design
def test_each_line_is_run_by_itself_as_the_formula_says(shape):
    random = np.random.default_rng(0)
    inputs = random.normal(0, 0.5, (25, 24, design.INPUTS)).astype(np.float32)
    lines = np.array([0, 1, 3, 14, 25])
    gains = random.choice([-1, 1], (4, design.INPUTS)).astype(np.float32)
    out = run(shape, inputs, lines, gains)
    weights = load_model(SHIPPED).networks[shape.name]
    for start, stop, gain in zip(lines, lines[1:], gains, strict=False):
        expected = plain_network(weights, (inputs[start:stop] * gain).astype(float))
        np.testing.assert_allclose(out[start:stop], expected, atol=2e-3)


@each_design
@pytest.mark.parametrize("positions", [8, 24, 32])
def test_random_weights_and_silent_inputs(shape, positions):
    """Some shipped channels never fire, and so cannot show a fault in their layers."""
    random = np.random.default_rng(0)
    weights = {}
    for name, size in design.layer_shapes(shape).items():
        weights[name] = random.normal(0, np.prod(size[:3]) ** -0.5, size).astype(np.float32)
        weights[f"{name}_bias"] = random.normal(0, 0.3, size[3]).astype(np.float32)
    shipped = load_model(SHIPPED)
    model = replace(shipped, networks=shipped.networks | {shape.name: weights})
    inputs = random.normal(0, 0.5, (7, positions, design.INPUTS)).astype(np.float32)
    inputs[..., 3:9] = 0
    inputs[-1, -1, 5] = -2
    out = run(shape, inputs, np.array([0, 7]), np.ones((1, design.INPUTS), np.float32), model)
    np.testing.assert_allclose(out, plain_network(weights, inputs.astype(float)), atol=2e-4)


@each_design
def test_the_kernels_give_what_the_training_library_does(shape):
    pytest.importorskip("jax", reason="the train extra is not installed")
    from fbpick.training.jax_network import forward

    inputs = np.random.default_rng(1).normal(0, 0.5, (11, 16, design.INPUTS)).astype(np.float32)
    out = run(shape, inputs, np.array([0, 11]), np.ones((1, design.INPUTS), np.float32))
    expected = forward(load_model(SHIPPED).networks[shape.name], inputs[None])[0]
    np.testing.assert_allclose(out, expected, atol=2e-3)


def test_no_arrival_is_one_more_class_with_a_score_of_zero():
    scores = np.random.default_rng(0).normal(0, 3, (6, 32)) + np.linspace(-30, 200, 6)[:, None]
    expected = special.softmax(np.pad(scores, ((0, 0), (0, 1))), axis=1)[:, :-1]
    np.testing.assert_allclose(_softmax(scores.astype(np.float32)), expected, atol=1e-4)


def test_window_moments():
    random = np.random.default_rng(0)
    probability = random.random((30, 32)).astype(np.float32)
    centres = np.append(random.uniform(-2, 33, 29), np.nan)
    out = np.empty((3, 30))
    window_moments(probability, centres, 3.0, out)
    bins = np.arange(32)
    shares = probability[:-1] * np.clip(3.5 - np.abs(bins - centres[:-1, None]), 0, 1)
    mean = shares @ bins / shares.sum(axis=1)
    spread = np.sqrt(shares @ bins**2 / shares.sum(axis=1) - mean**2)
    np.testing.assert_allclose(out[:, :-1], [shares.sum(axis=1), mean, spread], atol=1e-4)
    np.testing.assert_array_equal(out[:, -1], [0, np.nan, np.nan])
