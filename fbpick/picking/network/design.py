"""The shapes of the networks, which training and picking share.

The event network reads whole traces coarsely, and says which event is the first arrival. The timing
network reads a few periods around that event finely, and says when it begins. Both are U-Nets
(Ronneberger et al., 2015) over `[trace, position, channel]`, where a position is four samples.
"""

from typing import NamedTuple

SAMPLES_PER_POSITION = 4
# Each position's inputs: six attributes of its four samples, then eight facts about its trace.
BALANCED, OVER_NOISE, HIGH_OVER_NOISE, ENERGY, ENERGY_RATIO, SINCE_SHOT, ATTRIBUTES = range(7)
SIGNED_INPUTS = 3 * SAMPLES_PER_POSITION  # the first three attributes change sign with the trace
FIRST_FACT = ATTRIBUTES * SAMPLES_PER_POSITION
(
    NEARNESS,
    OFFSET_BEFORE,
    OFFSET_AFTER,
    START_BEFORE,
    START_AFTER,
    WAVELET,
    HAS_POLARITY,
    HAS_SHOT,
    FACTS,
) = range(9)
INPUTS = FIRST_FACT + FACTS

# Each position's outputs: the scores of its time bins come first, and these follow. Picking does not
# read CROSSTALK; learning it helps the event network to pass over such pulses.
LOG_PERIOD, ZERO_PHASE, CROSSTALK, REVERSED = range(4, 8)
OUTPUTS = 16

# The strides, across traces and along time, from each level to the next.
STRIDES = ((1, 2), (2, 2), (2, 2))
# The levels from this one down also see the running maxima of earlier and later times.
FIRST_LEVEL_WITH_MAXIMA = 2
# A view's positions are a multiple of this, so that every level has a whole number.
POSITION_STEP = 8
# The wavelet network reads a stack, at eight samples a period around its first strong lobe.
STACK_BEFORE = 36
STACK_AFTER = 20
STACK_LAYERS = {
    "first": (3 * (STACK_BEFORE + STACK_AFTER) + 1, 96),
    "second": (96, 64),
    "head": (64, 2),
}
# The shape of the factors in `quality/confidence.py`: a row for each way of timing a trace.
CONFIDENCE_FACTORS = (2, 5)


class Design(NamedTuple):
    """What tells one network from the other."""

    name: str
    samples_per_period: int
    bins_per_position: int
    channels: tuple[int, int, int, int]  # of each level; multiples of the 16 SIMD lanes

    @property
    def positions_per_period(self) -> int:
        """How many positions a dominant period spans."""
        return self.samples_per_period // SAMPLES_PER_POSITION

    @property
    def bins_per_period(self) -> int:
        """How many scores a dominant period has."""
        return self.positions_per_period * self.bins_per_position


EVENT = Design("event", samples_per_period=8, bins_per_position=2, channels=(16, 32, 48, 64))
TIMING = Design("timing", samples_per_period=16, bins_per_position=4, channels=(32, 32, 48, 64))
DESIGNS = (EVENT, TIMING)
# Distilled from the timing network, and over twice as quick. It times the pilots and the noisy
# traces of large gathers.
LIGHT_TIMING = TIMING._replace(name="light-timing", channels=(16, 16, 32, 32))
# The timing network's view, in periods: its length, and the part before the corridor's centre.
TIMING_PERIODS = 8
TIMING_PERIODS_BEFORE = 5


def layer_shapes(design: Design) -> dict[str, tuple[int, int, int, int]]:
    """Each layer's weights as `(traces, positions, inputs, outputs)`, in the order of use."""
    channels = design.channels
    shapes = {"stem": (1, 3, INPUTS, channels[0]), "block0": (3, 3, channels[0], channels[0])}
    for level in range(1, len(channels)):
        width = channels[level]
        shapes[f"down{level}"] = (3, 3, channels[level - 1], width)
        shapes[f"block{level}"] = (3, 3, width, width)
        if level >= FIRST_LEVEL_WITH_MAXIMA:
            shapes[f"maxima{level}"] = (1, 1, 3 * width, width)
    for level in range(len(channels) - 1, 0, -1):
        width = channels[level - 1]
        shapes[f"up{level}"] = (1, 1, channels[level], width)
        shapes[f"merge{level}"] = (3, 3, width, width)
    shapes["head"] = (1, 1, channels[0], OUTPUTS)
    return shapes
