"""`fbpick compare`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import print_json
from fbpick.cli.tables import open_table


@click.command(short_help="Score picks against reference picks.")
@click.argument("picks", type=options.PATH)
@click.argument("reference", type=options.PATH)
@click.option(
    "--tolerance-ms",
    "tolerances_ms",
    multiple=True,
    type=options.Number(0, 1e9),
    default=(2, 4, 5),
    show_default=True,
    help="An error that counts as a hit. May be repeated.",
)
@click.option(
    "--by",
    type=click.Choice(["auto", "trace", "channel"]),
    default="auto",
    help="Join by trace, or by FFID and channel.  [default: trace if both have it]",
)
@options.confidence_option
@options.config_options
@options.json_option("the figures")
def compare(
    picks: Path,
    reference: Path,
    tolerances_ms: tuple[float, ...],
    by: str,
    confidence: float,
    config_source: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
) -> None:
    """Give hit rates, bias, mean absolute error and coverage, with confidence intervals.

    REFERENCE needs the column time_ms, and trace (from 0), ffid and channel, or source_x and
    receiver_x. It may also be a .sgt file, or a SEG-Y file with picks in its headers. A reference
    pick with no pick to match is a miss. For a filled-in `fbpick sample`, this also estimates the
    survey's error rate.
    """
    from fbpick.qc.compare import compare as score

    table = open_table(picks, config_source, assignments, beside=reference)
    references = open_table(reference, config_source, assignments, beside=picks)
    found = score(table, references, by, sorted(set(tolerances_ms)), confidence)
    if as_json:
        print_json(found)
    else:
        click.echo(_as_text(found, confidence))


def _as_text(found: dict[str, Any], confidence: float) -> str:
    def line(name: str, figure: dict[str, Any] | None, form: str = ".1%") -> str:
        if figure is None:
            return f"  {name:<36}     none"
        low, high = figure["interval"]
        return f"  {name:<36}{figure['value']:>9{form}}   {low:{form}} to {high:{form}}"

    lines = [
        f"{found['references']:,} reference picks, joined by {' and '.join(found['joined_by'])}; "
        f"{confidence:.0%} intervals",
        line("coverage", found["coverage"]),
        *(line(f"within {limit} ms", rate) for limit, rate in found["hit_rates"].items()),
        line("bias, median (ms)", found["bias_ms"], ".2f"),
        line("mean absolute error (ms)", found["mean_absolute_error_ms"], ".2f"),
    ]
    if good := found["good"]["references"]:
        lines.append(f"{good:,} of them have a good pick")
        lines += (
            line(f"within {limit} ms", rate) for limit, rate in found["good"]["hit_rates"].items()
        )
    if sample := found.get("sample"):
        lines.append(
            f"Error rates, from this sample of the {sample['low_snr_picks']:,} picks under "
            f"{sample['below_db']:g} dB; the others are taken as right"
        )
        for key, name in (("low_snr_error_rate", "low-SNR picks"), ("survey_error_rate", "survey")):
            lines += (
                line(f"{name}, off by over {limit} ms", rate) for limit, rate in sample[key].items()
            )
        if sample["unfilled"]:
            lines.append(
                f"{sample['unfilled']:,} rows are not filled in. If those are the hard ones, the "
                f"rates are too low."
            )
    return "\n".join(lines)
