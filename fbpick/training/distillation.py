"""Teaches the light network to answer as a model's timing network does, on simulated shots."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.network.convolution import Network
from fbpick.picking.network.design import INPUTS, LIGHT_TIMING, REVERSED, TIMING
from fbpick.picking.network.model import Model
from fbpick.picking.network.verdicts import network_outputs
from fbpick.training.course import Course, Gathers, Progress, Subject, View, run_course
from fbpick.training.examples import Example
from fbpick.training.jax_network import initial_weights
from fbpick.training.labelled import Labelled
from fbpick.training.large_views import pilot_example, trace_example
from fbpick.training.simulator.draws import Draws

# Most lines have only a few pilots.
_SHAPES = 4 * [(8, 24)] + 2 * [(16, 11)] + 4 * [(32, 6)] + 2 * [(48, 3)] + [(96, 1)]


def distil(
    teacher: Model, course: Course, gathers: Gathers, checkpoint: Path | None = None
) -> Iterator[Progress]:
    """Train from random weights, or go on from the checkpoint, and yield after each round."""
    timing = Network(*teacher.packed[TIMING])
    views = [taught(view, timing) for view in (trace_example, pilot_example, pilot_example)]
    untrained = {LIGHT_TIMING.name: initial_weights(LIGHT_TIMING, Draws(course.seed))}
    subjects = [Subject(LIGHT_TIMING, views, _SHAPES)]
    return run_course(course, teacher.networks | untrained, gathers, checkpoint, subjects)


def taught(view: View, teacher: Network) -> View:
    """The view, with the teacher's outputs after each trace's targets."""

    def with_outputs(draws: Draws, gather: Labelled, recording: Recording) -> Example:
        inputs, targets = view(draws, gather, recording)
        lines = np.array([0, len(inputs)])
        gains = np.ones((1, INPUTS), np.float32)
        outputs = network_outputs(teacher, inputs.astype(np.float32), lines, gains)
        outputs = outputs[..., : REVERSED + 1].reshape(len(inputs), -1)
        return Example(inputs, np.hstack([targets, outputs]))

    return with_outputs
