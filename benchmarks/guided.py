"""Hit rates after learning from a person: with 12 guide picks, and with `fbpick train`."""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fbpick
from benchmarks.accuracy import with_model
from benchmarks.references import FIELD, Survey, field_survey, fold_model

GUIDE_PICKS = 12
WILD_PICKS = 2
_TOLERANCES_MS = {"halfmile-8bit": 4, "eubabrunn 1-19": 5, "hiper2-obs": 120}
_HOUSE_TOLERANCES_MS = {"eubabrunn 1-19": 2, "geostack": 2, "cef-shear": 5, "hiper2-obs": 120}


def left_out_survey(name: str) -> Survey:
    """A field survey with no phase set, and the model that left it out where there is one."""
    survey = field_survey(name.split()[0])
    return with_model(replace(survey, name=name, settings={}), fold_model(survey.name))


def write_picks(path: Path, time_ms: np.ndarray) -> None:
    """A table of the traces that have a time."""
    rows = (f"{trace},{time_ms[trace]:.3f}\n" for trace in np.flatnonzero(np.isfinite(time_ms)))
    path.write_text("trace,time_ms\n" + "".join(rows))


def hits(time_ms: np.ndarray, reference_ms: np.ndarray, tolerance_ms: float) -> float:
    """The share of the reference picks that is matched."""
    return float(np.mean(np.abs(time_ms - reference_ms)[np.isfinite(reference_ms)] <= tolerance_ms))


def guided_hits(survey: Survey, reference_ms: np.ndarray, seed: int, wild_ms: float) -> float:
    """The hit rate of one draw on the other picks. Two picks are moved by 1 to 5 times `wild_ms`."""
    random = np.random.default_rng(seed)
    drawn = random.choice(np.flatnonzero(np.isfinite(reference_ms)), GUIDE_PICKS, replace=False)
    guide_ms = np.full(len(reference_ms), np.nan)
    guide_ms[drawn] = reference_ms[drawn]
    moves = random.uniform(1, 5, WILD_PICKS) * random.choice([-1, 1], WILD_PICKS)
    wild = drawn[:WILD_PICKS]
    # A time outside the record would be refused.
    limits_ms = np.nanmin(reference_ms), np.nanmax(reference_ms)
    guide_ms[wild] = np.clip(guide_ms[wild] + moves * wild_ms, *limits_ms)
    with tempfile.TemporaryDirectory() as folder:
        write_picks(Path(folder) / "guide.csv", guide_ms)
        time_ms = survey.picks(guide=Path(folder) / "guide.csv")["time_ms"]
    rest_ms = np.where(np.isnan(guide_ms), reference_ms, np.nan)
    return hits(time_ms, rest_ms, _TOLERANCES_MS.get(survey.name, 2))


def print_guided(names: list[str], draws: int) -> None:
    """One row for each survey."""
    print(
        "| Survey | Within (ms) | Unguided | Guided | With two wild picks |\n|---|--:|--:|--:|--:|"
    )
    for survey in map(left_out_survey, names):
        time_ms = survey.picks()["time_ms"]
        reference_ms = survey.reference_ms(len(time_ms))
        tolerance_ms = _TOLERANCES_MS.get(survey.name, 2)
        shares = [hits(time_ms, reference_ms, tolerance_ms)]
        for wild_ms in (0, survey.period_ms()):
            each = [guided_hits(survey, reference_ms, seed, wild_ms) for seed in range(draws)]
            shares.append(np.mean(each))
        cells = " | ".join(f"{share:.1%}" for share in shares)
        print(f"| {survey.name} | {tolerance_ms:g} | {cells} |", flush=True)


def print_trained(names: list[str]) -> None:
    """Train on every other picked shot of each survey, and score the rest."""
    from fbpick.training.house import train_house

    print("| Survey | Within (ms) | Before | After | CPU (s) |\n|---|--:|--:|--:|--:|")
    for survey in map(left_out_survey, names):
        picks = survey.picks()
        reference_ms = survey.reference_ms(len(picks))
        is_taught = np.isin(picks["ffid"], np.unique(picks["ffid"][np.isfinite(reference_ms)])[::2])
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder) / "mine.csv"
            model = Path(folder) / "house.npz"
            write_picks(table, np.where(is_taught, reference_ms, np.nan))
            began = time.process_time()
            train_house(table, [survey.path], model, fbpick.load_config(None, survey.settings))
            seconds = time.process_time() - began
            after = survey.picks(**{"pick.model": str(model)})
        rest_ms = np.where(is_taught, np.nan, reference_ms)
        tolerance_ms = _HOUSE_TOLERANCES_MS.get(survey.name, 2)
        shares = (hits(each["time_ms"], rest_ms, tolerance_ms) for each in (picks, after))
        cells = " | ".join(f"{share:.1%}" for share in shares)
        print(f"| {survey.name} | {tolerance_ms:g} | {cells} | {seconds:.0f} |", flush=True)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("surveys", nargs="*")
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--train", action="store_true", help="train a model instead of guiding")
    arguments = parser.parse_args()
    if arguments.train:
        print_trained(arguments.surveys or list(_HOUSE_TOLERANCES_MS))
    else:
        print_guided(arguments.surveys or [*FIELD, "eubabrunn 1-19"], arguments.draws)


if __name__ == "__main__":
    main()
