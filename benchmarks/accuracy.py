"""Hit rates, bias, error and coverage against reference picks, for fbpick and ObsPy's pickers."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.references import (
    CORE,
    FIELD,
    SHARED,
    Survey,
    field_survey,
    obspy_picks,
    simulated,
)

LAND_VARIANTS = (
    "--seed 31 --hz 20",
    "--seed 32 --hz 26 --dt-ms 1",
    "--seed 33 --hz 45",
    "--seed 34 --hz 60",
    "--seed 35 --hz 60 --dt-ms 1",
    "--seed 36 --hz 20 --source vibroseis",
    "--seed 37 --hz 60 --source vibroseis",
)


def rows_of(survey: Survey, with_others: bool) -> Iterator[dict]:
    """One row for each picker."""

    def row(picker: str, time_ms: np.ndarray) -> dict:
        return {"survey": survey.name, "picker": picker, **survey.score(time_ms)}

    picks = survey.picks()
    error_ms = np.abs(picks["time_ms"] - survey.reference_ms(len(picks)))
    has_reference, is_good = np.isfinite(survey.reference_ms(len(picks))), picks["status"] == "good"
    yield row("default", picks["time_ms"]) | {
        "good": np.mean(is_good[has_reference]),
        "good_within_5_ms": np.mean(error_ms[has_reference & is_good] <= 5),
        "good_without_reference": is_good[~has_reference].sum() / max(np.sum(~has_reference), 1),
        "within_two_uncertainties": np.mean(
            (error_ms <= 2 * picks["uncertainty_ms"])[has_reference]
        ),
    }
    if with_others:
        yield row("wong2014", survey.picks("wong2014")["time_ms"])
        for picker in ("mer", "baer", "aic"):
            yield row(f"ObsPy {picker}", obspy_picks(survey, picker))


def print_tables(rows: list[dict]) -> None:
    """Markdown tables: every picker's figures, then how far the default's status can be trusted."""
    print("| Survey | Picker | 2 ms | 4 ms | 5 ms | Bias (ms) | Mean error (ms) | Coverage |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for row in rows:
        hits = " | ".join(f"{rate['value']:.1%}" for rate in row["hit_rates"].values())
        bias, error = (
            (row[key] or {"value": np.nan})["value"]
            for key in ("bias_ms", "mean_absolute_error_ms")
        )
        rest = f"{bias:.1f} | {error:.1f} | {row['coverage']['value']:.1%}"
        print(f"| {row['survey']} | {row['picker']} | {hits} | {rest} |")
    print(
        "\n| Survey | `good` | `good` within 5 ms | Within 2 x `uncertainty_ms` |\n|---|--:|--:|--:|"
    )
    for row in rows:
        if "good" in row:
            shares = (row[key] for key in ("good", "good_within_5_ms", "within_two_uncertainties"))
            print(f"| {row['survey']} | {' | '.join(f'{share:.1%}' for share in shares)} |")
    core = [row["hit_rates"] for row in rows if row["survey"] in CORE and "good" in row]
    means = (
        f"{np.mean([rates[key]['value'] for rates in core]):.1%} within {key} ms" for key in "25"
    )
    print(f"\nMean of the core surveys, default: {', '.join(means)}")
    false = [row.get("good_without_reference", 0) for row in rows if row["survey"] not in FIELD]
    print(f"Dead and noise-only channels of land3d that are `good`: at most {max(false):.1%}")


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", type=Path, help="write the figures here too")
    arguments = parser.parse_args()
    if not SHARED.is_dir():
        raise SystemExit(f"{SHARED} is absent. It holds the field surveys; see docs/accuracy.md.")
    rows = [row for name in FIELD for row in rows_of(field_survey(name), True)]
    for options in ("", "--source vibroseis", *LAND_VARIANTS):
        rows += rows_of(simulated("land3d", options), options not in LAND_VARIANTS)
    print_tables(rows)
    if arguments.json:
        arguments.json.write_text(json.dumps(rows))


if __name__ == "__main__":
    main()
