"""Rebuilds the shipped weights from a seed. Every step keeps its result, so a rerun goes on.

Stage one learns from simulation alone. Stage two adds the field surveys: once for each fold, which
leaves whole surveys out, and once with all. The light network is distilled from that last model.
The confidence is fitted on what the folds left out.
"""

import argparse
import functools
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.references import (
    FIELD,
    FOLDS,
    ONSET_SURVEYS,
    ROUGH_SHOTS,
    SHARED,
    STAGE_ONE,
    TRAINING,
    VIBROSEIS_SHOTS,
    Survey,
    exploration_shot,
    field_survey,
    fold_model,
)
from fbpick.config.load import load_config
from fbpick.picking.ground_order import ground_order_of, in_ground_order
from fbpick.picking.network.model import SHIPPED, Model, Networks, load_model
from fbpick.picking.settings import Settings
from fbpick.survey.survey import open_survey
from fbpick.training import stage_one
from fbpick.training.course import Course, Progress
from fbpick.training.distillation import distil
from fbpick.training.fine_tuning import Mix, fine_tune
from fbpick.training.labelled import Labelled
from fbpick.training.picked import Shot, labelled_lines, picked_shots
from fbpick.training.reliability import (
    PLAIN_FACTORS,
    Outcomes,
    fit_factors,
    outcomes,
    simulated_outcomes,
)
from fbpick.training.simulator.draws import Draws
from fbpick.version import __version__

STAGE_TWO = Course(2, rounds=6, event_steps=170, timing_steps=220, rate=5e-4, has_all_shapes=False)
DISTILLATION = Course(5, rounds=54, event_steps=0, timing_steps=1200, rate=3e-3)
DISTILLED_PER_ROUND = 400  # gathers
ELASTIC_SHOTS = 60
CALIBRATION_SEED = 3
CALIBRATION_SHOTS = 500
# These references show the event but not its onset, to within so many ms. That of `cef-shear` is
# not the first arrival at all.
_TOLERANCES_MS = {"geostack": 6.0, "halfmile-8bit": 12.0, "hiper2-obs": 120.0}
_ROUGH_TOLERANCE_MS = 60.0
_CREDIT = "Field surveys and their picks: see the accuracy page of fbpick's manual."


def references() -> dict[str, tuple[Survey, float]]:
    """Each survey that stage two learns from, with the tolerance of its picks."""
    names = (name for name in FIELD if name in ONSET_SURVEYS or name in _TOLERANCES_MS)
    found = {name: (field_survey(name), _TOLERANCES_MS.get(name, 0.0)) for name in names}
    shots = (exploration_shot(record) for record in ROUGH_SHOTS)
    return found | {shot.name: (shot, _ROUGH_TOLERANCE_MS) for shot in shots}


def opened(reference: Survey, model: Path) -> tuple[list[Shot], Settings]:
    """A survey's picked shots, and its settings as a model calibrates them, given its source."""
    is_vibroseis = getattr(reference, "record", 0) in VIBROSEIS_SHOTS
    known = {"pick.model": str(model), "pick.wavelet": "zero-phase" if is_vibroseis else "causal"}
    config = load_config(None, known)
    survey = open_survey(reference.path, config)
    shots = picked_shots(survey, reference.reference_ms(survey.traces), most=100)
    return shots, Settings(survey.resolve(config))


@functools.cache
def lines_of(name: str) -> list[Labelled]:
    """A survey's labelled lines, with the period that stage one finds."""
    reference, tolerance_ms = references()[name]
    return labelled_lines(*opened(reference, STAGE_ONE), tolerance_ms)


def train_into(path: Path, rounds: Iterator[Progress], trained_on: list[str]) -> None:
    """Run a course, unless its model is there already."""
    if path.exists():
        return
    began = time.perf_counter()
    for progress in rounds:
        losses = ", ".join(f"{name} {loss:.3f}" for name, loss in progress.losses.items())
        minutes = (time.perf_counter() - began) / 60
        print(f"{path.stem}: round {progress.rounds_done}; {losses}; {minutes:.1f} min", flush=True)
    networks = progress.networks
    if "wavelet" not in networks:
        networks = networks | {"wavelet": stage_one.wavelet_weights()}
    write(path, networks, PLAIN_FACTORS, trained_on)


def write(path: Path, networks: Networks, factors: np.ndarray, trained_on: list[str]) -> None:
    """Write a model whole or not at all."""
    about = {"version": __version__, "surveys": trained_on, "credit": _CREDIT}
    partial = path.with_suffix(".partial")
    partial.write_bytes(Model(networks, factors, about).to_bytes())
    partial.replace(path)


def stage_two(path: Path, names: list[str]) -> None:
    """Go on from stage one with these surveys."""

    def rounds() -> Iterator[Progress]:
        mix = Mix(110, 230, elastic_shots=stage_one.elastic_shots(ELASTIC_SHOTS))
        # The exploration records are the only real vibroseis, so together they count as two surveys.
        records = [line for name in names if name.startswith("yilmaz") for line in lines_of(name)]
        surveys = [lines_of(name) for name in names if name in FIELD] + [records, records]
        networks = load_model(STAGE_ONE).networks
        yield from fine_tune(networks, surveys, STAGE_TWO, mix, path.with_suffix(".checkpoint.npz"))

    train_into(path, rounds(), names)


def add_light_network(path: Path, teacher: Path) -> None:
    """Write a model that has the teacher's networks and the light one."""
    model = load_model(teacher)

    def gathers(draws: Draws, _: int) -> Iterator[Labelled]:
        elastic = stage_one.elastic_shots(ELASTIC_SHOTS)
        return stage_one.simulated_gathers(draws, DISTILLED_PER_ROUND, elastic)

    rounds = distil(model, DISTILLATION, gathers, path.with_suffix(".checkpoint.npz"))
    train_into(path, rounds, model.about["surveys"])


@functools.cache
def field_outcomes(name: str) -> Outcomes:
    """A survey's picks by the fold that left it out."""
    shots, settings = opened(field_survey(name), fold_model(name))
    parts = []
    for batch, time_ms in shots:
        batch, place = in_ground_order(batch)
        parts.append(outcomes(batch, time_ms[ground_order_of(place)], settings))
    return Outcomes.joined(parts)


def fresh_outcomes(model: Path) -> Outcomes:
    """A model's picks on simulated shots that no training saw, as small and as large gathers."""
    elastic = stage_one.elastic_shots(ELASTIC_SHOTS // 3, CALIBRATION_SEED)
    shots = stage_one.simulated_gathers(Draws(CALIBRATION_SEED), CALIBRATION_SHOTS, elastic)
    return Outcomes.joined(
        simulated_outcomes(shot, str(model), is_large)
        for shot in shots
        for is_large in (False, True)
    )


def calibrate(path: Path, simulated: Outcomes, names: list[str]) -> None:
    """Give a model its confidence. Simulation has twice the weight of these surveys together."""
    sizes = np.array([len(field_outcomes(name).is_right) for name in names]) ** 0.5
    groups = [
        (field_outcomes(name), size / sizes.sum()) for name, size in zip(names, sizes, strict=True)
    ]
    model = load_model(path)
    write(path, model.networks, fit_factors([(simulated, 2.0), *groups]), model.about["surveys"])


def main() -> None:
    """Train."""
    argparse.ArgumentParser(description=__doc__).parse_args()
    TRAINING.mkdir(parents=True, exist_ok=True)
    train_into(STAGE_ONE, stage_one.stage_one(TRAINING / "stage-one.checkpoint.npz"), [])
    if not SHARED.is_dir():
        raise SystemExit(f"Stage one is in {STAGE_ONE}. Stage two needs the surveys in {SHARED}.")
    for fold in FOLDS:
        stage_two(fold_model(fold[0]), [name for name in references() if name not in fold])
    full = TRAINING / "stage-two.npz"
    stage_two(full, list(references()))
    final = TRAINING / "with-light-network.npz"
    add_light_network(final, full)

    simulated = fresh_outcomes(final)
    calibrate(STAGE_ONE, fresh_outcomes(STAGE_ONE), [])
    for fold in FOLDS:
        others = [name for name in ONSET_SURVEYS if name not in fold]
        calibrate(fold_model(fold[0]), simulated, others)
    calibrate(final, simulated, list(ONSET_SURVEYS))
    SHIPPED.write_bytes(final.read_bytes())
    print(f"Wrote {SHIPPED}. `make accuracy` scores it.")


if __name__ == "__main__":
    main()
