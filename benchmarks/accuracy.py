"""Hit rates against reference picks, for fbpick's default, for `wong2014` and for ObsPy's pickers."""

import argparse
import json
from pathlib import Path

import numpy as np

from benchmarks.references import (
    CORE,
    EARTHS,
    FIELD,
    ROUGH_SHOTS,
    SHARED,
    VIBROSEIS_SHOTS,
    Survey,
    exploration_shot,
    field_survey,
    obspy_picks,
    simulated,
)

# No seed from 31 up is fitted to.
LAND_VARIANTS = (
    "",
    "--source vibroseis",
    "--shots 16 --lines 6 --stations 100 --noise 0.025",
    "--seed 31 --hz 20",
    "--seed 34 --hz 60",
    "--seed 36 --hz 20 --source vibroseis",
    "--seed 37 --hz 60 --source vibroseis",
)
_WIDE_LIMITS_MS = {"hiper2-obs": (60, 120), "halfmile-8bit": (4, 8)}


def figures(
    survey: Survey,
    limits_ms: tuple[float, float],
    is_centred: bool = False,
    rivals: bool = False,
    has_second_pass: bool = True,
) -> dict:
    """Shares of the reference picks. A missing pick is a miss."""
    picks, (close_ms, right_ms) = survey.picks(), limits_ms
    reference_ms = survey.reference_ms(len(picks))
    is_known = np.isfinite(reference_ms)

    def errors_ms(time_ms: np.ndarray) -> np.ndarray:
        error_ms = (time_ms - reference_ms)[is_known]
        return np.abs(error_ms - np.nanmedian(error_ms) * is_centred)

    error_ms, is_good = errors_ms(picks["time_ms"]), (picks["status"] == "good")[is_known]
    row = {
        "Survey": survey.name,
        "Limits (ms)": f"{close_ms:g}, {right_ms:g}",
        "Close": np.mean(error_ms <= close_ms),
        "Right": np.mean(error_ms <= right_ms),
        "`good`": is_good.mean(),
        "`good` that are right": np.mean(error_ms[is_good] <= right_ms) if is_good.any() else 1.0,
        "Within two uncertainties": np.mean(error_ms <= 2 * picks["uncertainty_ms"][is_known]),
    }
    if has_second_pass:
        again = survey.picks(passes=2)
        error_ms, is_good = errors_ms(again["time_ms"]), (again["status"] == "good")[is_known]
        row["Two passes: close"] = np.mean(error_ms <= close_ms)
        row["Two passes: `good` that are right"] = np.mean(error_ms[is_good] <= right_ms)
    if rivals:
        others = {"`wong2014`": survey.picks("wong2014")["time_ms"]}
        others |= {f"ObsPy `{name}`": obspy_picks(survey, name) for name in ("mer", "baer", "aic")}
        row |= {name: np.mean(errors_ms(each) <= right_ms) for name, each in others.items()}
    return row


def shot_figures(record: int) -> dict:
    """The share of an exploration shot's rough picks that is matched within 70 ms."""
    row = figures(exploration_shot(record), (70, 70), has_second_pass=False)
    preset = "vibroseis" if record in VIBROSEIS_SHOTS else "picking"
    return {
        "Survey": row["Survey"],
        "Source": "vibroseis" if record in VIBROSEIS_SHOTS else "dynamite",
        "No config": row["Right"],
        "With its preset": figures(
            exploration_shot(record, preset), (70, 70), has_second_pass=False
        )["Right"],
        **{key: row[key] for key in ("`good`", "`good` that are right")},
    }


def print_table(rows: list[dict], averaged: list[dict]) -> None:
    """A Markdown table, ending with the mean of some of its rows."""
    shares = [key for key, value in rows[0].items() if not isinstance(value, str)]
    mean = {"Survey": f"**Mean of the first {len(averaged)}**"}
    mean |= {key: np.mean([row[key] for row in averaged]) for key in shares}
    print("\n| " + " | ".join(rows[0]) + " |\n|---" + "|--:" * (len(rows[0]) - 1) + "|")
    for row in [*rows, mean]:
        cells = (f"{row[key]:.1%}" if key in shares else row.get(key, "") for key in rows[0])
        print("| " + " | ".join(cells) + " |")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", type=Path, help="write the figures here too")
    parser.add_argument("--no-rivals", action="store_true", help="score only the default")
    arguments = parser.parse_args()
    if not SHARED.is_dir():
        raise SystemExit(f"{SHARED} is absent. It holds the field surveys; see docs/accuracy.md.")
    rivals = not arguments.no_rivals
    lines = [
        simulated("line2d", f"--earth {earth} --source {source} --seed 31")
        for source in ("dynamite", "vibroseis")
        for earth in EARTHS
    ]
    tables = {
        "shots": [shot_figures(record) for record in ROUGH_SHOTS],
        "field": [
            figures(field_survey(name), _WIDE_LIMITS_MS.get(name, (2, 5)), rivals=rivals)
            for name in FIELD
        ],
        "lines": [figures(line, (4, 8), is_centred=True, rivals=rivals) for line in lines],
        "land": [figures(simulated("land3d", options), (4, 8)) for options in LAND_VARIANTS],
    }
    for name, rows in tables.items():
        print_table(rows, rows[: len(CORE)] if name == "field" else rows)
    if arguments.json:
        arguments.json.write_text(json.dumps(tables))


if __name__ == "__main__":
    main()
