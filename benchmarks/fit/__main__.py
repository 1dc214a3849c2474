"""Refit the parameter table, cross-validate it by leaving out whole surveys, and weigh its rules.

The work is set by `--generations`, not by a clock, so that a seed always gives the same table. The
defaults take about 30 minutes on two cores.
"""

import argparse
import csv
import functools
import itertools
import logging
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np

from benchmarks.fit.cases import Case, all_cases
from benchmarks.fit.search import Space, Values, search
from benchmarks.references import SHARED
from fbpick.config.schema import Config, updated
from fbpick.picking.parameters import TABLE_PATH, read_table, with_values
from fbpick.picking.settings import Settings

_STEPS = ("fit", "validate", "rules")
_FOLDS = 3
# The table has seen every survey, so a fold starts this share of each range away from it.
_FORGETTING = 0.1
# Calibration takes most of a trial's time. It is repeated once in so many generations, and the
# parameters that only it reads get a short search of their own.
_CALIBRATE_EVERY = 5
_CALIBRATION_NAMES = ("band.", "period.", "width.", "wavelet.least_side_lobe")
_MISTUNING = 0.06

Configs = dict[int, Config | None]  # by the index of a case
Scores = dict[int, dict[str, float]]


@functools.cache
def _cases() -> list[Case]:
    logging.getLogger("fbpick").setLevel(logging.ERROR)
    return all_cases()


def _calibrated(values: Values, case: int) -> Config:
    return _cases()[case].settings(with_values(values)).config


def _scores(values: Values, configs: Configs) -> Scores:
    """Score the cases that `configs` lists. Those with no config are calibrated afresh."""
    parameters, scores = with_values(values), {}
    for index, config in configs.items():
        case = _cases()[index]
        scores[index] = case.score(
            Settings(config, parameters) if config else case.settings(parameters)
        )
    return scores


def _merit(scores: Scores) -> float:
    weights = [_cases()[index].weight for index in scores]
    return float(np.average([score["merit"] for score in scores.values()], weights=weights))


def _is_calibration(name: str) -> bool:
    return name.startswith(_CALIBRATION_NAMES)


def _fit(
    pool: Executor, cases: list[int], generations: int, seed: int, forget: float = 0
) -> Values:
    """Search the picking parameters, and then those of calibration, which cost far more to try."""
    random, values = np.random.default_rng(seed), {}
    fitted = [row for row in read_table() if row["kind"] == "fitted"]

    def merits(centre: Values, trials: Sequence[Values]) -> list[float]:
        if _is_calibration(next(iter(centre))):
            configs = dict.fromkeys(cases)
        else:
            if not next(counter) % _CALIBRATE_EVERY:
                known[:] = pool.map(functools.partial(_calibrated, centre), cases)
            # A period that is a little off, and differently so each time, keeps the fit from
            # leaning on these surveys' exact values.
            periods_ms = [each.pick.period_ms * random.lognormal(0, _MISTUNING) for each in known]
            mistuned = map(updated, known, ({"pick.period_ms": each} for each in periods_ms))
            configs = dict(zip(cases, mistuned, strict=True))
        score = functools.partial(_scores, configs=configs)
        found = [_merit(each) for each in pool.map(score, (values | trial for trial in trials))]
        logging.info("median merit %.4f", np.median(found))
        return found

    counter, known = itertools.count(), []
    for is_calibration, count in (
        (False, generations),
        (True, generations // _CALIBRATE_EVERY // 3),
    ):
        space = Space([row for row in fitted if _is_calibration(row["name"]) == is_calibration])
        start = np.clip(space.present + random.uniform(-forget, forget, len(space.present)), 0, 1)
        values = values | search(space, start, merits, count, seed)
    return values


def _validate(pool: Executor, generations: int, seed: int) -> Scores:
    """Each case's score under parameters that were refitted without its family."""
    families, scores = list(dict.fromkeys(case.family for case in _cases())), {}
    folds = [families.index(case.family) % _FOLDS for case in _cases()]
    for fold in range(_FOLDS):
        kept = [index for index, own in enumerate(folds) if own != fold]
        values = _fit(pool, kept, generations, seed + fold, _FORGETTING)
        scores |= _scores(values, {index: None for index, own in enumerate(folds) if own == fold})
    return scores


def _print_scores(title: str, scores: Scores) -> None:
    print(f"\n| {title} | Limits (ms) | Close | Right | `good` | `good` that are right |")
    print("|---|--:|--:|--:|--:|--:|")
    for index, case in enumerate(_cases()):
        shares = (f"{scores[index][key]:.1%}" for key in ("close", "right", "good", "good_right"))
        print(f"| {case.name} | {case.tolerance_ms:g}, {case.wrong_ms:g} | {' | '.join(shares)} |")


def _print_rules(pool: Executor, usual: Scores) -> None:
    trials = {row["name"]: {row["name"]: float(row["off"])} for row in read_table() if row["off"]}
    known, lines = {index: _calibrated({}, index) for index in usual}, []
    configs = [dict.fromkeys(usual) if _is_calibration(name) else known for name in trials]
    for name, scores in zip(trials, pool.map(_scores, trials.values(), configs), strict=True):
        lost = {index: 100 * (usual[index]["merit"] - scores[index]["merit"]) for index in usual}
        worst = max(lost, key=lost.__getitem__)
        lines.append(
            (100 * (_merit(usual) - _merit(scores)), name, _cases()[worst].name, lost[worst])
        )
    print("\n| Rule switched off | Merit lost (points) | Most on | There |\n|---|--:|---|--:|")
    for mean, name, worst, there in sorted(lines, reverse=True):
        print(f"| {name} | {mean:.2f} | {worst} | {there:.1f} |")


def _write(values: Values) -> None:
    rows = read_table()
    for row in rows:
        if row["name"] in values:
            value = values[row["name"]]
            is_whole = row["value"].isdigit()
            row["value"] = (
                str(round(value)) if is_whole else np.format_float_positional(value, trim="0")
            )
    with TABLE_PATH.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def main() -> None:
    """Run the chosen steps."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", nargs="*", choices=_STEPS, default=_STEPS)
    parser.add_argument("--generations", type=int, default=60, help="for the fit and for each fold")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="put a better fit into the table")
    arguments, began = parser.parse_args(), time.perf_counter()
    if not SHARED.is_dir():
        raise SystemExit(f"{SHARED} is absent. It holds the field surveys; see docs/accuracy.md.")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    every = dict.fromkeys(range(len(_cases())))
    _print_scores("The table", usual := _scores({}, every))  # also compiles, once for all workers
    with ProcessPoolExecutor() as pool:
        if "rules" in arguments.steps:
            _print_rules(pool, usual)
        if "validate" in arguments.steps:
            _print_scores("Left out", _validate(pool, arguments.generations, arguments.seed))
        if "fit" in arguments.steps:
            values = _fit(pool, list(every), arguments.generations, arguments.seed)
            _print_scores("Refitted", scores := _scores(values, every))
            before, after = _merit(usual), _merit(scores)
            print(f"\nMerit {before:.4f} with the table, {after:.4f} refitted.")
            if arguments.write and after > before:
                _write(values)
    print(f"\n{(time.perf_counter() - began) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
