"""Learns a person's way of picking from surveys that they have picked."""

import importlib.util
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.config.schema import Config, updated
from fbpick.errors import ConfigError, InputError
from fbpick.io.atomic import atomic_path
from fbpick.picking.network.design import LIGHT_TIMING
from fbpick.picking.network.model import Model, load_model, model_digest, model_path
from fbpick.picking.pipeline import pick_batch
from fbpick.picking.settings import Settings
from fbpick.survey.known_times import known_times
from fbpick.survey.survey import Survey, open_survey
from fbpick.training.picked import Shot, labelled_lines, picked_shots
from fbpick.version import __version__

FEWEST_PICKS = 100
FEWEST_SHOTS = 3
_USUAL_ROUNDS = 4  # more fit the taught shots better, and the others worse
# Of each survey. More would not be seen in the time that training takes.
_MOST_SHOTS = 200
_ONE_ASIDE_IN = 6
_CLOSE_PERIODS = 0.1
# The networks learn the time that the person picked, so nothing may move it afterward.
_AS_PICKED = {"pick.method": "coherent", "pick.phase": "onset", "pick.shift_ms": 0}


class Match(NamedTuple):
    """How near automatic picks come to the person's, on the shots that were kept aside."""

    close: float  # the share within a tenth of a period
    right: float  # the share within a quarter


@dataclass(frozen=True)
class Trained:
    """The outcome of `train_house`."""

    picks: int  # that were learned from
    shots: int
    picks_aside: int
    shots_aside: int
    period_ms: float  # of the survey with the most picks
    before: Match
    after: Match

    @property
    def is_better(self) -> bool:
        """Whether the new model matches the person better than the one that it started from."""
        return sum(self.after) > sum(self.before)


class Part(NamedTuple):
    """One survey's picks."""

    survey: Survey
    settings: Settings  # as calibrated before training
    learned: list[Shot]
    aside: list[Shot]


def train_house(
    table: Path,
    inputs: Sequence[Path],
    output: Path,
    config: Config,
    rounds: int | None = None,
    report_progress: Callable[[int, int], None] | None = None,
) -> Trained:
    """Fine-tune the model of `config` on a table's picks, and write the new one.

    Parameters
    ----------
    table
        Any table that `fbpick compare` takes as a reference.
    inputs
        The surveys whose traces its rows name.
    rounds
        How long to train; a round takes a few seconds.
    report_progress
        Is given the rounds done and the rounds in all.
    """
    if not all(importlib.util.find_spec(name) for name in ("jax", "optax")):
        raise ConfigError(
            "training needs JAX, which is not installed. Install fbpick with its `train` extra, "
            "as in pip install '.[train]'. Picking with the model will not need it."
        )
    rounds = rounds or _USUAL_ROUNDS
    config = updated(config, _AS_PICKED)
    start = model_path(config.pick.model)
    base = load_model(start)
    parts = split_picks(table, [open_survey(path, config) for path in inputs], config)
    lines = [labelled_lines(part.learned, part.settings) for part in parts]
    if not any(lines):
        raise InputError(
            f"{table}: none of its picks lies within a live trace's record. Check that time_ms is "
            "in milliseconds from the shot."
        )

    from fbpick.training.course import Course
    from fbpick.training.fine_tuning import Mix, fine_tune

    course = Course(1, rounds, event_steps=70, timing_steps=130, rate=1.5e-3, has_all_shapes=False)
    mix = Mix(picked=90, simulated=20, tolerance_periods=1.0)
    report = report_progress or (lambda done, total: None)
    report(0, rounds)
    for progress in fine_tune(base.networks, [each for each in lines if each], course, mix):
        report(progress.rounds_done, rounds)
    learned = [shot for part in parts for shot in part.learned]
    aside = [shot for part in parts for shot in part.aside]
    about = {
        "version": __version__,
        "started_from": model_digest(start),
        "table": table.name,
        "surveys": [part.survey.path.name for part in parts],
        "picks": _count(learned),
    }
    networks = dict(progress.networks)
    networks.pop(LIGHT_TIMING.name, None)  # it has not learned the person's way
    with atomic_path(output) as working:
        working.write_bytes(Model(networks, base.confidence, about).to_bytes())
        after = _match(parts, updated(config, {"pick.model": str(working)}))
    return Trained(
        picks=_count(learned),
        shots=len(learned),
        picks_aside=_count(aside),
        shots_aside=len(aside),
        period_ms=max(parts, key=lambda part: _count(part.learned)).settings.period_ms,
        before=_match(parts, config),
        after=after,
    )


def split_picks(table: Path, surveys: list[Survey], config: Config) -> list[Part]:
    """Each survey that has picks, with every sixth of all the picked shots kept aside."""
    times_ms = known_times(table, surveys, config)
    by_survey = [picked_shots(*pair, _MOST_SHOTS) for pair in zip(surveys, times_ms, strict=True)]
    shots = sum(map(len, by_survey))
    picks = sum(map(_count, by_survey))
    if picks < FEWEST_PICKS or shots < FEWEST_SHOTS:
        raise InputError(
            f"{table}: it has too few picks to train on: {picks:,} on {shots:,} of the shots. "
            f"Training needs {FEWEST_PICKS} or more, on {FEWEST_SHOTS} shots or more. For a few "
            "picks, use `fbpick run --guide`."
        )
    count_aside = max(round(shots / _ONE_ASIDE_IN), 1)
    is_aside = np.isin(
        np.arange(shots), (2 * np.arange(count_aside) + 1) * shots // (2 * count_aside)
    )
    parts = []
    for survey, own in zip(surveys, by_survey, strict=True):
        if own:
            survey.log_warnings()
            part = Part(survey, Settings(survey.resolve(config)), [], [])
            for shot, is_kept_aside in zip(own, is_aside, strict=False):
                (part.aside if is_kept_aside else part.learned).append(shot)
            is_aside = is_aside[len(own) :]
            parts.append(part)
    return parts


def _count(shots: list[Shot]) -> int:
    return sum(int(np.isfinite(time_ms).sum()) for _, time_ms in shots)


def _match(parts: list[Part], config: Config) -> Match:
    """Pick the shots that were kept aside, as `fbpick run` would with this config."""
    misfits = []
    for part in parts:
        if part.aside:
            settings = replace(part.settings, config=part.survey.resolve(config))
        for batch, time_ms in part.aside:
            misfit_ms = pick_batch(batch, settings).picks.time_ms - time_ms
            misfits.append(np.abs(misfit_ms[np.isfinite(time_ms)]) / part.settings.period_ms)
    periods = np.concatenate(misfits)
    return Match(float(np.mean(periods <= _CLOSE_PERIODS)), float(np.mean(periods <= 1 / 4)))
