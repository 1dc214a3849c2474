"""Trains networks in rounds, each with examples of its own.

A round depends only on the seed, its number, and the weights and momentum before it, so a course
that is resumed from a checkpoint ends with the same weights.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.picking.conditioning.recording import Recording
from fbpick.picking.network.design import EVENT, TIMING, Design
from fbpick.picking.network.model import Networks
from fbpick.training.examples import Example, event_example, opened, timing_example
from fbpick.training.labelled import Labelled
from fbpick.training.optimiser import Optimiser, Shape
from fbpick.training.simulator.draws import Draws

# Yields the gathers of the round with this number. It must draw only from the generator that it is given.
Gathers = Callable[[Draws, int], Iterable[Labelled]]
View = Callable[[Draws, Labelled, Recording], Example]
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


class Subject(NamedTuple):
    """One network, and what it is shown."""

    design: Design
    views: Sequence[View]  # each cuts every gather once
    shapes: Sequence[Shape]  # of its steps, each as likely as another. The usual one is first


# Whole lines and very short ones teach a network where lines end.
_SHAPES = 9 * [(8, 24)] + 3 * [(4, 48)] + [(16, 5)]
_FULL_NETWORKS = (
    Subject(EVENT, [event_example], _SHAPES),
    Subject(TIMING, [timing_example, timing_example], _SHAPES),
)


class Progress(NamedTuple):
    """The state after a round."""

    rounds_done: int
    losses: dict[str, float]
    networks: Networks


def run_course(
    course: Course,
    networks: Networks,
    gathers: Gathers,
    checkpoint: Path | None = None,
    subjects: Sequence[Subject] = _FULL_NETWORKS,
) -> Iterator[Progress]:
    """Train from these weights, or go on from the checkpoint, and yield after each round."""
    optimisers = [Optimiser(each.design, networks[each.design.name]) for each in subjects]
    rounds_done = _restore(checkpoint, course, optimisers) if checkpoint else 0
    if rounds_done == course.rounds:
        yield Progress(rounds_done, {}, networks | _networks(optimisers))
        return
    # JAX releases the interpreter, so the next examples are made while the networks learn.
    with ThreadPoolExecutor(len(optimisers) + 1) as threads:
        upcoming = threads.submit(_pools, course.seed, rounds_done, gathers, subjects)
        for number in range(rounds_done, course.rounds):
            pools = upcoming.result()
            if number + 1 < course.rounds:
                upcoming = threads.submit(_pools, course.seed, number + 1, gathers, subjects)
            running = {}
            for index, optimiser in enumerate(optimisers):
                name = optimiser.design.name
                draws = Draws(course.seed, number, index + 1)
                steps = course.event_steps if optimiser.design == EVENT else course.timing_steps
                rates = _rates(course, steps, number)
                shapes = subjects[index].shapes
                if not course.has_all_shapes:
                    shapes = shapes[:1]
                running[name] = threads.submit(optimiser.train, draws, pools[index], rates, shapes)
            losses = {name: future.result() for name, future in running.items()}
            if checkpoint:
                _save(checkpoint, course, number + 1, optimisers)
            yield Progress(number + 1, losses, networks | _networks(optimisers))


def _networks(optimisers: list[Optimiser]) -> Networks:
    return {optimiser.design.name: optimiser.weights for optimiser in optimisers}


def _pools(
    seed: int, number: int, gathers: Gathers, subjects: Sequence[Subject]
) -> list[list[Example]]:
    draws = Draws(seed, number)
    pools: list[list[Example]] = [[] for _ in subjects]
    for gather in gathers(draws, number):
        recording = opened(gather)
        for pool, subject in zip(pools, subjects, strict=True):
            pool.extend(view(draws, gather, recording) for view in subject.views)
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
