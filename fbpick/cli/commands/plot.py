"""`fbpick plot`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import counted, say
from fbpick.cli.tables import open_table
from fbpick.errors import ConfigError, InputError


@click.command(short_help="Draw gathers with their picks.")
@click.argument("survey", type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="A .png, .jpg, .svg or .pdf file, or an .html page to pick on.",
)
@click.option(
    "--ffid",
    "ffids",
    multiple=True,
    metavar="N",
    help="Shots, as in 7, 7,9 or 7-12. Several need a .pdf or .html.  [default: the first]",
)
@click.option(
    "--trace",
    "traces",
    multiple=True,
    type=click.IntRange(0),
    metavar="N",
    help="The gather that holds this trace, counted from 0 through all of a folder.",
)
@click.option(
    "--worst",
    type=click.IntRange(1),
    metavar="N",
    help="The N gathers of --picks that most need a look, worst first.",
)
@click.option("--picks", type=options.PATH, help="Picks to draw.  [default: pick now]")
@click.option("--reference", type=options.PATH, help="Reference picks to draw too.")
@click.option(
    "--display",
    type=click.Choice(["auto", "wiggle", "density"]),
    default="auto",
    help="[default: wiggle up to 150 traces]",
)
@click.option(
    "--gain",
    type=click.Choice(["agc", "trace"]),
    default="agc",
    show_default=True,
    help="AGC, or one scale for each trace.",
)
@click.option("--reduced", is_flag=True, help="Flatten the gather on the top of the corridor.")
@click.option(
    "--time",
    "time_range_ms",
    type=(float, float),
    metavar="FROM TO",
    help="Times to show, in ms.  [default: around the picks]",
)
@options.config_options
@options.like_option
@options.overwrite_option
def plot(
    survey: Path,
    output: Path,
    ffids: tuple[str, ...],
    traces: tuple[int, ...],
    worst: int | None,
    picks: Path | None,
    reference: Path | None,
    config_source: str | None,
    assignments: tuple[str, ...],
    like: Path | None,
    overwrite: bool,
    **view: Any,
) -> None:
    """Draw gathers with picks by status, the corridor and the SNR.

    Without --picks, only the drawn gathers are picked, which is the quick way to try a setting.

    \b
    fbpick plot survey.sgy --ffid 7 --set pick.phase=trough -o shot.png
    fbpick plot survey.sgy --picks survey.picks.csv --ffid 7-12 -o shots.pdf
    fbpick plot survey.sgy --picks survey.picks.csv --worst 10 -o shots.html
    """
    from fbpick.io.atomic import claim
    from fbpick.qc import style
    from fbpick.qc.gather_plot import View
    from fbpick.review.find import find_ffids, open_picked, worst_places
    from fbpick.review.picking_page import write_gather_page
    from fbpick.review.pictures import gather_figures
    from fbpick.survey.survey import open_survey

    if picks and like:
        raise ConfigError("give --picks to draw a table, or --like to pick now, not both.")
    if worst and not picks:
        raise ConfigError("--worst needs --picks, the table that `fbpick run` wrote.")
    wanted = options.parse_ffids(ffids)
    range_ms = view["time_range_ms"]
    if range_ms and not -1e12 < range_ms[0] < range_ms[1] < 1e12:
        raise ConfigError("--time takes two rising times in ms, as in --time 0 200.")
    style.check_picture_name(output, sum(map(len, wanted)) + len(traces) + (worst or 0))
    claim(output, overwrite, survey, picks, reference)
    table = open_table(picks, config_source, assignments, beside=reference) if picks else None
    config = table.config if table else options.chosen_config(config_source, assignments, like)
    opened = open_picked(survey, table) if table else open_survey(survey, config)
    opened.log_warnings()
    found = find_ffids(opened, sorted({ffid for span in wanted for ffid in span}))
    for span in wanted:
        if not any(ffid in found for ffid in span):
            named = f"{span[0]} to {span[-1]}" if len(span) > 1 else f"{span[0]}"
            raise InputError(
                f"{survey}: it has no FFID {named}. `fbpick inspect` shows their range."
            )
    if max(traces, default=0) >= opened.traces:
        raise InputError(f"{survey}: it has only {opened.traces:,} traces. Give a lower --trace.")
    places = [found[ffid] for span in wanted for ffid in span if ffid in found]
    places += [opened.place_of(trace) for trace in traces]
    if not places and not worst:
        places = [opened.place_of(0)]
    chosen = worst_places(opened, table, worst) if table and worst else []
    chosen += [(place, "") for place in places]
    references = None
    if reference:
        references = open_table(reference, config_source, assignments, beside=picks)
    if output.suffix.lower() == ".html":
        write_gather_page(output, opened, chosen, config, View(**view), table, references)
    else:
        figures = gather_figures(opened, chosen, config, View(**view), table, references)
        style.save_figures(figures, output)
    say(f"{survey} -> {output}: {counted(len(chosen), 'gather')}")
