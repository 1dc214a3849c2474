"""`fbpick export`."""

from pathlib import Path

import click

from fbpick.cli import options
from fbpick.cli.printing import say
from fbpick.cli.tables import open_table, warn_of_guessed_units
from fbpick.errors import ConfigError

_LAYOUTS = {".sgt": "pygimli", ".txt": "seismicpro", ".vs": "seisimager"}
_STATUSES = ("good", "doubtful", "interpolated")


@click.command(short_help="Write picks for pyGIMLi, SeismicPro or SeisImager.")
@click.argument("picks", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o",
    "--output",
    required=True,
    type=options.PATH,
    help="A .sgt (pyGIMLi), .txt (SeismicPro) or .vs (SeisImager) file.",
)
@click.option(
    "--format",
    "layout",
    type=click.Choice(list(_LAYOUTS.values())),
    help="[default: by the output's extension]",
)
@click.option(
    "--status",
    "statuses",
    multiple=True,
    default=["good,doubtful"],
    show_default=True,
    metavar="LIST",
    help="The picks to keep: any of good, doubtful and interpolated.",
)
@click.option(
    "--min-confidence",
    type=options.Number(0, 1),
    metavar="P",
    help="Of those, keep only the manual picks and the picks with at least this confidence.",
)
@click.option(
    "--skip-ffid", "skipped", multiple=True, metavar="LIST", help="Shots to leave out, as in 6,8-9."
)
@click.option(
    "--along-line", is_flag=True, help="Write a bent line in 2D, by distance along its receivers."
)
@options.config_options
@options.overwrite_option
def export(
    picks: tuple[Path, ...],
    output: Path,
    layout: str | None,
    statuses: tuple[str, ...],
    min_confidence: float | None,
    skipped: tuple[str, ...],
    along_line: bool,
    config_source: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Write picks in another program's format, with positions in metres.

    Several tables count as one survey.

    \b
    fbpick export line.picks.csv -o line.sgt --status good
    """
    from fbpick.io.atomic import atomic_path, claim
    from fbpick.qc.export import Choice
    from fbpick.qc.export import export as write

    layout = layout or _LAYOUTS.get(output.suffix.lower())
    if layout is None:
        raise ConfigError(f"{output}: end its name in {', '.join(_LAYOUTS)}, or give --format.")
    kept = [name.strip().lower() for text in statuses for name in text.split(",")]
    if not set(kept) <= set(_STATUSES):
        raise ConfigError(f"--status takes any of {', '.join(_STATUSES)}, separated by commas.")
    if along_line and layout == "seismicpro":
        raise ConfigError("--along-line is for .sgt and .vs files. SeismicPro's has no positions.")
    choice = Choice(kept, options.parse_ffids(skipped), min_confidence)
    claim(output, overwrite, *picks)
    tables = [open_table(path, config_source, assignments) for path in picks]
    for table in tables:
        warn_of_guessed_units(table)
    with atomic_path(output) as working:
        count = write(tables, layout, choice, along_line, working)
    say(f"{', '.join(map(str, picks))} -> {output}: {count:,} picks")
