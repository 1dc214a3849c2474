"""Trains the event and timing networks in rounds, each with examples of its own.

A round depends only on the seed, its number, and the weights and momentum before it, so a course
that is resumed from a checkpoint ends with the same weights.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.picking.network.design import DESIGNS, EVENT, TIMING
from fbpick.picking.network.model import Networks
from fbpick.training.examples import Example, event_example, opened, timing_example
from fbpick.training.labelled import Labelled
from fbpick.training.optimiser import Optimiser
from fbpick.training.simulator.draws import Draws

# Yields the gathers of the round with this number. It must draw only from the generator that it is given.
Gathers = Callable[[Draws, int], Iterable[Labelled]]
_TIMING_VIEWS = 2  # of each gather
_WARM_UP_STEPS = 200
# The learning rate falls to zero over this last share of a course.
_DECAY_SHARE = 0.7


class Course(NamedTuple):
    """How long and how hard to train."""

    seed: int
    rounds: int
    event_steps: int  # in each round
    timing_steps: int
    rate: float  # the highest learning rate
    has_all_shapes: bool = True  # each shape of step costs some seconds to compile


class Progress(NamedTuple):
    """The state after a round."""

    rounds_done: int
    losses: dict[str, float]
    networks: Networks


def run_course(
    course: Course, networks: Networks, gathers: Gathers, checkpoint: Path | None = None
) -> Iterator[Progress]:
    """Train from these weights, or go on from the checkpoint, and yield after each round."""
    optimisers = [Optimiser(design, networks[design.name]) for design in DESIGNS]
    rounds_done = _restore(checkpoint, course, optimisers) if checkpoint else 0
    steps = {EVENT: course.event_steps, TIMING: course.timing_steps}
    if rounds_done == course.rounds:
        yield Progress(rounds_done, {}, networks | _networks(optimisers))
        return
    # JAX releases the interpreter, so the next examples are made while both networks learn.
    with ThreadPoolExecutor(len(optimisers) + 1) as threads:
        upcoming = threads.submit(_pools, course.seed, rounds_done, gathers)
        for number in range(rounds_done, course.rounds):
            pools = upcoming.result()
            if number + 1 < course.rounds:
                upcoming = threads.submit(_pools, course.seed, number + 1, gathers)
            running = {}
            for index, optimiser in enumerate(optimisers):
                name = optimiser.design.name
                draws = Draws(course.seed, number, index + 1)
                rates = _rates(course, steps[optimiser.design], number)
                running[name] = threads.submit(
                    optimiser.train, draws, pools[name], rates, course.has_all_shapes
                )
            losses = {name: future.result() for name, future in running.items()}
            if checkpoint:
                _save(checkpoint, course, number + 1, optimisers)
            yield Progress(number + 1, losses, networks | _networks(optimisers))


def _networks(optimisers: list[Optimiser]) -> Networks:
    return {optimiser.design.name: optimiser.weights for optimiser in optimisers}


def _pools(seed: int, number: int, gathers: Gathers) -> dict[str, list[Example]]:
    draws = Draws(seed, number)
    pools: dict[str, list[Example]] = {EVENT.name: [], TIMING.name: []}
    for gather in gathers(draws, number):
        recording = opened(gather)
        pools[EVENT.name].append(event_example(draws, gather, recording))
        for _ in range(_TIMING_VIEWS):
            pools[TIMING.name].append(timing_example(draws, gather, recording))
    return pools


def _rates(course: Course, steps: int, number: int) -> np.ndarray:
    """The learning rate of each step of a round: it rises, holds, and falls to zero."""
    total = max(steps * course.rounds, 1)
    step = number * steps + np.arange(steps)
    rise = (step + 1) / min(_WARM_UP_STEPS, total / 10)
    fall = (1 - step / total) / _DECAY_SHARE
    return course.rate * np.minimum(np.minimum(rise, fall), 1)


def _save(checkpoint: Path, course: Course, rounds_done: int, optimisers: list[Optimiser]) -> None:
    arrays = {"course": np.array(course, float), "rounds_done": np.array(rounds_done)}
    for optimiser in optimisers:
        for index, array in enumerate(optimiser.snapshot()):
            arrays[f"{optimiser.design.name}_{index}"] = array
    partial = checkpoint.with_suffix(".partial.npz")
    np.savez(partial, allow_pickle=False, **arrays)
    partial.replace(checkpoint)


def _restore(checkpoint: Path, course: Course, optimisers: list[Optimiser]) -> int:
    """Load a checkpoint of this course, and return the rounds that it has done; 0 if there is none."""
    if not checkpoint.exists():
        return 0
    with np.load(checkpoint) as arrays:
        if not np.array_equal(arrays["course"], np.array(course, float)):
            return 0
        for optimiser in optimisers:
            leaves = range(len(optimiser.snapshot()))
            optimiser.restore([arrays[f"{optimiser.design.name}_{index}"] for index in leaves])
        return int(arrays["rounds_done"])
