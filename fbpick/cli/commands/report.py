"""`fbpick report`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import print_json, say
from fbpick.cli.tables import open_table, warn_of_guessed_units
from fbpick.errors import ConfigError


@click.command(short_help="Judge picks, and list suspect shots and receivers.")
@click.argument("picks", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    help="The page.  [default: report.html, or none with --json]",
)
@options.surveys_option("its worst gathers")
@options.config_options
@options.json_option("the findings")
@options.overwrite_option
def report(
    picks: tuple[Path, ...],
    output: Path | None,
    surveys: tuple[Path, ...],
    config_source: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
    overwrite: bool,
) -> None:
    """Write one offline page that judges the picks. Several tables count as one survey.

    PICKS is a CSV or Parquet table, or a SEG-Y file with picks in its headers.

    \b
    fbpick report survey.picks.csv --survey survey.sgy -o report.html
    fbpick report picks/*.csv --json
    """
    from fbpick.io.atomic import claim
    from fbpick.qc.findings import assess

    output = output or (None if as_json else Path("report.html"))
    if surveys and len(surveys) != len(picks):
        raise ConfigError(f"give one --survey for each of the {len(picks)} tables, or none.")
    if output:
        claim(output, overwrite, *picks, *surveys, suffixes=(".html", ".htm"))
    tables = [open_table(path, config_source, assignments) for path in picks]
    for table in tables:
        table.require(["ffid", "channel", "status"], "a report")
        warn_of_guessed_units(table)
    if not surveys and all(table.is_survey for table in tables):
        surveys = picks
    from fbpick.review.find import open_picked

    opened = [open_picked(path, table) for path, table in zip(surveys, tables, strict=False)]
    assessment = assess(tables)
    if output:
        from fbpick.review.report import write_report

        write_report(assessment, tables, opened, output)
    say(describe_findings(assessment.findings, output))
    if as_json:
        print_json(assessment.findings)


def describe_findings(findings: dict[str, Any], page: Path | None) -> str:
    """The verdict for a person."""
    lines = [f"Verdict: {findings['verdict']}", *(f"  {text}" for text in findings["attention"])]
    if page:
        lines.append(f"The report: {page}")
    return "\n".join(lines)
