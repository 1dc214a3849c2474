"""Runs a network, and reads its scores as probabilities.

The scores `s` of a trace's time bins give `p[i] = exp(s[i]) / (1 + sum(exp(s)))`. What is left of
1 is the probability that the trace holds no first arrival within the view.
"""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import serial_kernel
from fbpick.kernels.numerics import TINY, nearest
from fbpick.picking.network.convolution import Network
from fbpick.picking.network.design import (
    BALANCED,
    INPUTS,
    OUTPUTS,
    SAMPLES_PER_POSITION,
    SIGNED_INPUTS,
    Design,
)
from fbpick.picking.network.layers import run_lines
from fbpick.picking.network.views import Layout, Waveforms, network_inputs
from fbpick.picking.settings import Settings

# Keeps every probability a normal float32, with which arithmetic stays quick.
_LEAST_SCORE = -60.0


class Verdicts(NamedTuple):
    """What a network says of some traces."""

    design: Design
    probability: np.ndarray  # float32 [trace, bin]
    outputs: np.ndarray  # float32 [trace, position, OUTPUTS]
    start_ms: np.ndarray  # the time of each trace's first bin
    bin_ms: float
    sign: np.ndarray  # what each trace was multiplied by before the network saw it

    def bins_at(self, time_ms: np.ndarray) -> np.ndarray:
        """Times as fractional bins."""
        return (time_ms - self.start_ms) / self.bin_ms

    def around(self, time_ms: np.ndarray, periods: float) -> "Moments":
        """The probability within `periods` of each time, and its mean and spread."""
        out = np.empty((3, len(time_ms)))
        reach = periods * self.design.bins_per_period
        window_moments(self.probability, self.bins_at(time_ms), reach, out)
        return Moments(out[0], self.start_ms + out[1] * self.bin_ms, out[2] * self.bin_ms)

    def output_at(self, output: int, time_ms: np.ndarray) -> np.ndarray:
        """One of the side outputs at a time on each trace, where it was trained to be read."""
        bins = np.nan_to_num(self.bins_at(time_ms)) + 0.5
        positions = (bins // self.design.bins_per_position).clip(0, self.outputs.shape[1] - 1)
        return self.outputs[np.arange(len(bins)), positions.astype(np.int64), output].astype(float)


class Moments(NamedTuple):
    """Of the probability within a window on each trace."""

    probability: np.ndarray
    mean_ms: np.ndarray
    spread_ms: np.ndarray


def ask_network(
    design: Design, waveforms: Waveforms, layout: Layout, settings: Settings
) -> Verdicts:
    """Run one of the model's networks along each line of the layout.

    Traces are turned so that the survey's polarity is positive. Where it has none, each line is
    turned to a positive skew, so that a record and its negative get the same picks.
    """
    inputs = network_inputs(design, waveforms, layout, settings)
    count = len(inputs)
    signs = np.full(len(layout.lines) - 1, settings.polarities[0])
    if len(settings.polarities) > 1:
        balanced = inputs[:, :, BALANCED * SAMPLES_PER_POSITION].copy()
        skews = np.add.reduceat((balanced * balanced * balanced).sum(axis=1), layout.lines[:-1])
        signs = np.where(skews < 0, -1.0, 1.0)
    gains = np.ones((len(signs), INPUTS), np.float32)
    gains[:, :SIGNED_INPUTS] = signs[:, None]
    network = Network(*settings.model.packed[design])
    outputs = network_outputs(network, inputs, layout.lines, gains)
    return Verdicts(
        design=design,
        probability=_softmax(outputs[..., : design.bins_per_position].reshape(count, -1)),
        outputs=outputs,
        start_ms=layout.start_ms,
        bin_ms=settings.period_ms / design.bins_per_period,
        sign=np.repeat(signs, np.diff(layout.lines)),
    )


def network_outputs(
    network: Network, inputs: np.ndarray, lines: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """From float32 `[trace, position, INPUTS]`, times each line's gains, to `[..., OUTPUTS]`."""
    count, positions, _ = inputs.shape
    outputs = np.empty((count, positions, OUTPUTS), np.float32)
    run_lines(network, inputs.reshape(count, -1), lines, gains, outputs.reshape(count, -1))
    return outputs


def _softmax(scores: np.ndarray) -> np.ndarray:
    top = scores.max(axis=1, keepdims=True, initial=0)
    odds = np.exp(np.fmax(scores - top, _LEAST_SCORE))
    return odds / (odds.sum(axis=1, keepdims=True) + np.exp(-top))


@serial_kernel
def window_moments(
    probability: np.ndarray, centres: np.ndarray, reach: float, out: np.ndarray
) -> None:
    """Put each trace's sum, mean and standard deviation within `reach` of a centre in `out`.

    All are in bins. A bin that straddles the window's edge counts in part, so that the results
    change smoothly with the centre. `out` is `[3, trace]`; a centre of NaN gives 0, NaN, NaN.
    """
    for trace in range(len(centres)):
        centre = centres[trace]
        summed = first = second = 0.0
        if -reach - 1 < centre < probability.shape[1] + reach:
            start = nearest(max(centre - reach, 0.0))
            stop = min(nearest(max(centre + reach, 0.0)) + 1, probability.shape[1])
            for time_bin in range(start, stop):
                apart = time_bin - centre
                share = probability[trace, time_bin] * min(max(reach + 0.5 - abs(apart), 0.0), 1.0)
                summed += share
                first += share * apart
                second += share * apart * apart
        mean = first / (summed + TINY)
        out[0, trace] = summed
        out[1, trace] = centre + mean
        out[2, trace] = np.sqrt(max(second / (summed + TINY) - mean * mean, 0.0)) + 0 * centre
