"""Hit rates against reference picks, and how well the confidence holds.

The field figures are of the models that `make train` keeps: stage one, which saw no field data, and
the folds, which each left some surveys out. Without those models, they are of the shipped weights,
which have seen the surveys, and the table says so.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.references import (
    CORE,
    EARTHS,
    FIELD,
    ONSET_SURVEYS,
    ROUGH_SHOTS,
    SHARED,
    STAGE_ONE,
    VIBROSEIS_SHOTS,
    Survey,
    exploration_shot,
    field_survey,
    fold_model,
    obspy_picks,
    simulated,
)
from fbpick.picking.network.model import SHIPPED, load_model
from fbpick.picking.quality.confidence import logistic
from fbpick.qc import style

PICTURE = Path(__file__).parents[1] / "docs" / "confidence.png"
LAND_VARIANTS = (
    "",
    "--source vibroseis",
    "--shots 16 --lines 6 --stations 100 --noise 0.025",
    "--seed 31 --hz 20",
    "--seed 34 --hz 60",
    "--seed 36 --hz 20 --source vibroseis",
    "--seed 37 --hz 60 --source vibroseis",
    "--shots 4 --lines 24 --stations 200",
)
TABLES = ("field", "shots", "lines", "land", "confidence")
_WIDE_LIMITS_MS = {"hiper2-obs": (60, 120), "halfmile-8bit": (4, 8)}
# Neither training nor the fit of the confidence drew from this seed.
_FRESH_SEED = 4
_FRESH_SHOTS = 1500


def with_model(survey: Survey, model: Path) -> Survey:
    """The survey, to be picked with a model if that is there."""
    if not model.exists():
        return survey
    return replace(survey, settings=survey.settings | {"pick.model": str(model)})


def errors_ms(survey: Survey, time_ms: np.ndarray, is_centred: bool = False) -> np.ndarray:
    """The size of the error at each reference pick; NaN, which is a miss, where there is no pick."""
    reference_ms = survey.reference_ms(len(time_ms))
    error_ms = (time_ms - reference_ms)[np.isfinite(reference_ms)]
    return np.abs(error_ms - np.nanmedian(error_ms) if is_centred else error_ms)


def figures(survey: Survey, limits_ms: tuple[float, float], is_centred: bool = False) -> dict:
    """Shares of the reference picks."""
    close_ms, right_ms = limits_ms
    picks = survey.picks()
    error_ms = errors_ms(survey, picks["time_ms"], is_centred)
    picks = picks[np.isfinite(survey.reference_ms(len(picks)))]
    is_good = picks["status"] == "good"
    return {
        "Survey": survey.name,
        "Close": np.mean(error_ms <= close_ms),
        "Right": np.mean(error_ms <= right_ms),
        "`good`": is_good.mean(),
        "`good` that are right": np.mean(error_ms[is_good] <= right_ms) if is_good.any() else 1.0,
        "Within two uncertainties": np.mean(error_ms <= 2 * picks["uncertainty_ms"]),
    }


def simulated_figures(survey: Survey, is_centred: bool) -> dict:
    """With the shipped weights, in one pass and in two."""
    again_ms = errors_ms(survey, survey.picks(passes=2)["time_ms"], is_centred)
    return figures(survey, (4, 8), is_centred) | {"Close, two passes": np.mean(again_ms <= 4)}


def field_figures(name: str, has_rivals: bool) -> dict:
    """With the fold that left the survey out, and with stage one."""
    survey = field_survey(name)
    limits_ms = _WIDE_LIMITS_MS.get(name, (2, 5))
    row = figures(with_model(survey, fold_model(name)), limits_ms)
    if STAGE_ONE.exists():
        first = figures(with_model(survey, STAGE_ONE), limits_ms)
        row |= {"Stage one: close": first["Close"], "Stage one: right": first["Right"]}
    if has_rivals:
        others = {"`wong2014`": survey.picks("wong2014")["time_ms"]}
        others |= {f"ObsPy `{each}`": obspy_picks(survey, each) for each in ("mer", "baer", "aic")}
        row |= {
            key: np.mean(errors_ms(survey, each) <= limits_ms[1]) for key, each in others.items()
        }
    return row


def shot_figures(record: int, is_left_out: bool = False) -> dict:
    """The share of an exploration shot's rough picks that is matched within 70 ms."""
    preset = "vibroseis" if record in VIBROSEIS_SHOTS else "picking"
    surveys = [exploration_shot(record), exploration_shot(record, preset)]
    if is_left_out:
        surveys = [with_model(each, fold_model(surveys[0].name)) for each in surveys]
    plain, with_preset = (figures(survey, (70, 70)) for survey in surveys)
    row = {"Survey": plain["Survey"], "No config": plain["Right"]}
    row["With its preset"] = with_preset["Right"]
    row |= {key: plain[key] for key in ("`good`", "`good` that are right")}
    if is_left_out and STAGE_ONE.exists():
        row["Stage one"] = figures(with_model(surveys[0], STAGE_ONE), (70, 70))["Right"]
    return row


def survey_outcomes(survey: Survey, is_centred: bool = False) -> np.ndarray:
    """Each referenced pick's confidence, and whether it is within a quarter period."""
    picks = survey.picks()
    is_right = errors_ms(survey, picks["time_ms"], is_centred) <= survey.period_ms() / 4
    confidence = picks["confidence"][np.isfinite(survey.reference_ms(len(picks)))]
    return np.array([confidence, is_right])[:, np.isfinite(confidence)]


def fresh_outcomes() -> np.ndarray:
    """The same for shots from fbpick's own simulator, picked with their true settings."""
    from fbpick.training.reliability import Outcomes, simulated_outcomes
    from fbpick.training.simulator.draws import Draws
    from fbpick.training.simulator.shots import mixed_shot

    draws = Draws(_FRESH_SEED)
    shots = (mixed_shot(draws) for _ in range(_FRESH_SHOTS))
    picks = Outcomes.joined(simulated_outcomes(shot, "", is_large=False) for shot in shots)
    return np.array([logistic(load_model(SHIPPED).confidence[0] @ picks.terms), picks.is_right])


def draw_confidence(groups: dict[str, np.ndarray]) -> list[dict]:
    """Draw the share of right picks in each tenth of confidence, and give the largest gaps."""
    figure = style.new_figure(5.5, 4.5)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=style.GREY, linewidth=1)
    rows = []
    for (name, (confidence, is_right)), marker in zip(groups.items(), "os^", strict=True):
        tenth = np.minimum(10 * confidence, 9).astype(int)
        counts = np.bincount(tenth, minlength=10)
        stated, found = (
            np.bincount(tenth, each, 10)[counts >= 30] / counts[counts >= 30]
            for each in (confidence, is_right)
        )
        axes.plot(stated, found, marker=marker, label=name)
        rows.append(
            {
                "Survey": name,
                "Largest gap": np.abs(found - stated).max(),
                "Largest overstatement": max(np.max(stated - found), 0),
                "At 0.95 or more": np.mean(confidence >= 0.95),
                "Those right": is_right[confidence >= 0.95].mean(),
                "Wrong picks under 0.9": np.mean(confidence[is_right == 0] < 0.9),
            }
        )
    axes.set(xlabel="Confidence", ylabel="Share within a quarter period")
    axes.legend()
    figure.savefig(PICTURE, dpi=90)
    return rows


def print_table(rows: list[dict], averaged: list[dict]) -> None:
    """A Markdown table, ending with the mean of some of its rows."""
    shares = list(rows[0])[1:]
    mean = {"Survey": f"**Mean of the first {len(averaged)}**"}
    mean |= {key: np.mean([row[key] for row in averaged]) for key in shares}
    print("\n| " + " | ".join(rows[0]) + " |\n|---" + "|--:" * len(shares) + "|")
    for row in [*rows, mean]:
        print(f"| {row['Survey']} | " + " | ".join(f"{row[key]:.1%}" for key in shares) + " |")


def table(name: str, has_rivals: bool) -> list[dict]:
    """The rows of one of `TABLES`."""
    if name == "field":
        return [field_figures(each, has_rivals) for each in FIELD]
    if name == "shots":
        return [shot_figures(record, is_left_out=True) for record in ROUGH_SHOTS]
    if name == "land":
        return [simulated_figures(simulated("land3d", each), False) for each in LAND_VARIANTS]
    lines = [
        simulated("line2d", f"--earth {earth} --source {source} --seed 31")
        for source in ("dynamite", "vibroseis")
        for earth in EARTHS
    ]
    if name == "lines":
        return [simulated_figures(line, is_centred=True) for line in lines]
    surveys = (with_model(field_survey(each), fold_model(each)) for each in ONSET_SURVEYS)
    groups = {
        "fbpick's simulator": fresh_outcomes(),
        "Wave-equation lines": np.hstack([survey_outcomes(line, True) for line in lines]),
        "Field surveys": np.hstack([survey_outcomes(survey) for survey in surveys]),
    }
    return draw_confidence(groups)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--json", type=Path, help="write the figures here too")
    parser.add_argument("--no-rivals", action="store_true", help="score only the default")
    arguments = parser.parse_args()
    if not SHARED.is_dir():
        raise SystemExit(f"{SHARED} is absent. It holds the field surveys; see docs/accuracy.md.")
    if not all(fold_model(name).exists() for name in FIELD):
        print(
            "The field figures are NOT left out: run `make train` for the cross-validated models."
        )
    tables = {}
    for name in arguments.only:
        rows = table(name, not arguments.no_rivals)
        print_table(rows, rows[: len(CORE)] if name == "field" else rows)
        tables[name] = rows
    if arguments.json:
        arguments.json.write_text(json.dumps(tables))


if __name__ == "__main__":
    main()
