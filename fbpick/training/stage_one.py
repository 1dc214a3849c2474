"""Stage one: the networks learn from simulated shots alone, starting from random weights."""

import functools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from fbpick.picking.network.design import DESIGNS
from fbpick.system import usable_cores
from fbpick.training.course import Course, Progress, run_course
from fbpick.training.jax_network import initial_weights
from fbpick.training.labelled import Labelled
from fbpick.training.simulator.draws import Draws
from fbpick.training.simulator.elastic import ElasticShot, elastic_shot
from fbpick.training.simulator.shots import mixed_shot, simulated_shot
from fbpick.training.wavelet_network import train_wavelet_network, wavelet_examples

SEED = 1
COURSE = Course(SEED, rounds=130, event_steps=520, timing_steps=620, rate=3e-3)
GATHERS_PER_ROUND = 700
# Plain gathers are soon learned, so the earlier rounds are all spent on field-like ones.
FIRST_MIXED_ROUND = 90
ELASTIC_SHOTS = 320
WAVELET_GATHERS = 9000


@functools.cache
def elastic_shots(count: int, seed: int = SEED) -> list[ElasticShot]:
    """Wave-equation shots, each in an earth of its own."""
    with ThreadPoolExecutor(usable_cores()) as threads:
        return list(
            threads.map(lambda index: elastic_shot(Draws(seed, 0, 0, index + 1)), range(count))
        )


def simulated_gathers(draws: Draws, count: int, shots: list[ElasticShot]) -> Iterator[Labelled]:
    """So many random gathers."""
    return (mixed_shot(draws, shots) for _ in range(count))


def stage_one(checkpoint: Path) -> Iterator[Progress]:
    """Train, or go on from the checkpoint, and yield after each round."""
    networks = {design.name: initial_weights(design, Draws(SEED)) for design in DESIGNS}

    def gathers(draws: Draws, number: int) -> Iterator[Labelled]:
        draw_shot = simulated_shot if number < FIRST_MIXED_ROUND else mixed_shot
        return (draw_shot(draws, elastic_shots(ELASTIC_SHOTS)) for _ in range(GATHERS_PER_ROUND))

    return run_course(COURSE, networks, gathers, checkpoint)


def wavelet_weights() -> dict[str, np.ndarray]:
    """Train the wavelet network, which takes a few minutes and needs no other."""
    draws = Draws(SEED, 0, 0, 0, 1)
    shots = simulated_gathers(draws, WAVELET_GATHERS, elastic_shots(ELASTIC_SHOTS // 4))
    return train_wavelet_network(draws, *wavelet_examples(draws, shots))
