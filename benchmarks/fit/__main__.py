"""Refit the parameter table, cross-validate it by leaving out whole surveys, and weigh its rules.

The work is set by `--generations`, not by a clock, so that a seed always gives the same table. The
defaults take about 30 minutes on two cores.
"""

import argparse
import csv
import functools
import logging
import time
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np

from benchmarks.fit.cases import Case, all_cases
from benchmarks.fit.search import Space, Values, search
from benchmarks.references import SHARED
from fbpick.picking.parameters import TABLE_PATH, read_table, with_values

_STEPS = ("fit", "validate", "rules")
_FOLDS = 3
# The table has seen every survey, so a fold starts this share of each range away from it.
_FORGETTING = 0.1


@functools.cache
def _cases() -> list[Case]:
    logging.getLogger("fbpick").setLevel(logging.ERROR)
    return all_cases()


def _scores(values: Values, left_out: Sequence[str] = ()) -> dict[str, dict[str, float]]:
    parameters = with_values(values)
    return {case.name: case.score(parameters) for case in _cases() if case.family not in left_out}


def _merit(values: Values, left_out: Sequence[str] = ()) -> float:
    scores = _scores(values, left_out)
    weights = [case.weight for case in _cases() if case.name in scores]
    return float(np.average([score["merit"] for score in scores.values()], weights=weights))


def _fit(
    pool: Executor, start: np.ndarray, generations: int, seed: int, left_out: Sequence[str] = ()
) -> Values:
    def merits(trials: Sequence[Values]) -> list[float]:
        found = list(pool.map(functools.partial(_merit, left_out=left_out), trials))
        logging.info("median merit %.4f", np.median(found))
        return found

    return search(Space(read_table()), start, merits, generations, seed)


def _validate(pool: Executor, generations: int, seed: int) -> dict[str, dict[str, float]]:
    """Each case's score under parameters that were refitted without its family."""
    families, scores = list(dict.fromkeys(case.family for case in _cases())), {}
    present, random = Space(read_table()).present, np.random.default_rng(seed)
    for fold in range(_FOLDS):
        left_out = families[fold::_FOLDS]
        start = np.clip(present + random.uniform(-_FORGETTING, _FORGETTING, len(present)), 0, 1)
        values = _fit(pool, start, generations, seed + fold, left_out)
        scores |= _scores(values, [family for family in families if family not in left_out])
    return scores


def _print_scores(title: str, scores: dict[str, dict[str, float]]) -> None:
    print(f"\n| {title} | Limits (ms) | Close | Right | `good` | `good` that are right |")
    print("|---|--:|--:|--:|--:|--:|")
    for case in _cases():
        shares = (
            f"{scores[case.name][key]:.1%}" for key in ("close", "right", "good", "good_right")
        )
        print(f"| {case.name} | {case.tolerance_ms:g}, {case.wrong_ms:g} | {' | '.join(shares)} |")


def _print_rules(pool: Executor) -> None:
    trials = {row["name"]: {row["name"]: float(row["off"])} for row in read_table() if row["off"]}
    usual, weights = _scores({}), [case.weight for case in _cases()]
    lines = []
    for name, scores in zip(trials, pool.map(_scores, trials.values()), strict=True):
        lost = {case: 100 * (usual[case]["merit"] - scores[case]["merit"]) for case in usual}
        worst = max(lost, key=lost.__getitem__)
        lines.append((np.average(list(lost.values()), weights=weights), name, worst, lost[worst]))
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
    parser.add_argument("--generations", type=int, default=30, help="for the fit and for each fold")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--write", action="store_true", help="put a better fit into the table")
    arguments, began = parser.parse_args(), time.perf_counter()
    if not SHARED.is_dir():
        raise SystemExit(f"{SHARED} is absent. It holds the field surveys; see docs/accuracy.md.")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    _print_scores("The table", _scores({}))  # also compiles, once for all workers
    with ProcessPoolExecutor() as pool:
        if "rules" in arguments.steps:
            _print_rules(pool)
        if "validate" in arguments.steps:
            _print_scores("Left out", _validate(pool, arguments.generations, arguments.seed))
        if "fit" in arguments.steps:
            values = _fit(pool, Space(read_table()).present, arguments.generations, arguments.seed)
            before, after = _merit({}), _merit(values)
            _print_scores("Refitted", _scores(values))
            print(f"\nMerit {before:.4f} with the table, {after:.4f} refitted.")
            if arguments.write and after > before:
                _write(values)
    print(f"\n{(time.perf_counter() - began) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
