"""Goes on from trained weights with people's picks. Simulated shots keep the rest from being forgotten.

Stage two of the shipped weights and `fbpick train` are both this.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.picking.network.model import Networks
from fbpick.training.course import Course, Progress, run_course
from fbpick.training.labelled import Labelled
from fbpick.training.picked import varied
from fbpick.training.simulator.draws import Draws
from fbpick.training.simulator.elastic import ElasticShot
from fbpick.training.simulator.shots import mixed_shot


class Mix(NamedTuple):
    """The gathers of each round."""

    picked: int
    simulated: int
    # Above 0, simulated shots teach only the event, to within this many periods. The people's
    # picks then decide the lobe and the phase alone.
    tolerance_periods: float = 0.0
    elastic_shots: Sequence[ElasticShot] = ()


def fine_tune(
    networks: Networks,
    surveys: Sequence[Sequence[Labelled]],
    course: Course,
    mix: Mix,
    checkpoint: Path | None = None,
) -> Iterator[Progress]:
    """Train on each survey's lines, and yield after each round.

    A survey is drawn in proportion to the fourth root of its count of lines, so that a large one
    does not drown the habits of the others.
    """
    shares = np.array([len(lines) for lines in surveys]) ** 0.25

    def gathers(draws: Draws, _: int) -> Iterator[Labelled]:
        for survey in draws.choice(len(surveys), mix.picked, p=shares / shares.sum()):
            lines = surveys[survey]
            yield varied(draws, lines[int(draws.integers(len(lines)))])
        for _ in range(mix.simulated):
            shot = mixed_shot(draws, mix.elastic_shots)
            yield shot._replace(tolerance_ms=mix.tolerance_periods * np.median(shot.period_ms))

    return run_course(course, networks, gathers, checkpoint)
