"""`fbpick apply`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fbpick.cli import options
from fbpick.cli.printing import counted, print_json, progress_bar, say
from fbpick.errors import ConfigError

if TYPE_CHECKING:
    from fbpick.survey.apply.picks import AppliedPicks
    from fbpick.survey.apply.statics import AppliedStatics


@click.command(short_help="Write a table into trace headers.")
@click.argument("table", type=options.PATH)
@click.argument("survey", type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, help="A .sgy or .su copy with the new trace headers."
)
@click.option("--in-place", is_flag=True, help="Write into the survey's own trace headers.")
@options.config_options
@options.overwrite_headers_option
@click.option(
    "--same-survey",
    is_flag=True,
    help="Accept picks from another version of these traces, such as a filtered one.",
)
@options.json_option("the summary")
def apply(
    table: Path,
    survey: Path,
    output: Path | None,
    in_place: bool,
    config_source: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    same_survey: bool,
    as_json: bool,
) -> None:
    """Write a table of picks or statics into the trace headers of a SEG-Y or SU file.

    A pick table may be fbpick's own, edited, typed, or saved from the picking page. Traces that it
    leaves out keep fbpick's earlier picks. A table of another survey is refused.

    Statics go to bytes 99-102. They are added to a trace's times, so they are negative above the
    datum; in Seismic Unix, use `sustatic hdrs=1 sign=-1`.

    \b
    fbpick apply survey.picks.csv survey.sgy -o picked.sgy
    fbpick apply corrections.csv picked.sgy --in-place
    fbpick apply statics.csv survey.sgy -o out.sgy
    """
    from fbpick.survey.apply.picks import AppliedPicks
    from fbpick.survey.apply.settings import settings_for
    from fbpick.survey.apply.table import apply_request
    from fbpick.survey.apply.write import Request

    options.refuse_two_targets(output, in_place)
    if output is None and not in_place:
        raise ConfigError("say where to write: -o picked.sgy for a copy, or --in-place.")
    changes = options.chosen_changes(config_source, assignments)
    config = settings_for(table, survey, changes)
    with progress_bar(survey.name) as report:
        request = Request(table, survey, output, config, overwrite, same_survey, report, changes)
        result = apply_request(request)
    say(f"{table} -> {request.target}")
    say(_describe_picks(result) if isinstance(result, AppliedPicks) else _describe_statics(result))
    if as_json:
        names = {"table": str(table), "input": str(survey), "output": str(request.target)}
        print_json(names | asdict(result))


def _describe_picks(result: "AppliedPicks") -> str:
    shares = (f"{name} {count / result.traces:.1%}" for name, count in result.status.items())
    return (
        f"  {counted(result.traces, 'trace')}: {result.applied:,} from the table, "
        f"{result.kept:,} with their earlier pick\n  {', '.join(shares)}"
    )


def _describe_statics(result: "AppliedStatics") -> str:
    written = (
        f"{result.traces - count:,} with a {kind} static"
        for kind, count in result.without_static.items()
    )
    return (
        f"  {counted(result.traces, 'trace')}: {', '.join(written)}\n"
        f"  in bytes 99-102, rounded by up to {result.rounding_ms:g} ms; add them to trace times"
    )
