"""`fbpick statics`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import counted, print_json, say
from fbpick.cli.tables import open_table, warn_of_guessed_units
from fbpick.errors import ConfigError

_VELOCITY = options.Number(10, 50_000)  # the floor refuses km/s


@click.command(short_help="Compute refraction statics from picks.")
@click.argument("picks", nargs=-1, required=True, type=options.PATH)
@click.option(
    "-o", "--output", type=options.PATH, default="statics.csv", show_default=True, help="The table."
)
@click.option(
    "--datum",
    type=options.Number(-100_000, 100_000),
    help="The datum's elevation.  [default: the receivers' mean]",
)
@click.option(
    "--weathering-velocity",
    type=_VELOCITY,
    help="[default: from uphole times, or else the direct arrival]",
)
@click.option("--replacement-velocity", type=_VELOCITY, help="[default: the refractor's median]")
@click.option(
    "--offsets",
    type=options.Number(0, 1e7),
    nargs=2,
    metavar="NEAR FAR",
    help="The offsets of the first refractor.  [default: from the picks]",
)
@click.option(
    "--plot",
    type=options.PATH,
    help="Also draw the near surface, the misfit and a shot before and after, as PNG, PDF or SVG.",
)
@options.surveys_option("that shot's traces")
@options.config_options
@options.json_option("the summary")
@options.overwrite_option
def statics(
    picks: tuple[Path, ...],
    output: Path,
    datum: float | None,
    weathering_velocity: float | None,
    replacement_velocity: float | None,
    offsets: tuple[float, float] | None,
    plot: Path | None,
    surveys: tuple[Path, ...],
    config_source: str | None,
    assignments: tuple[str, ...],
    as_json: bool,
    overwrite: bool,
) -> None:
    """Compute a static for each source and receiver. Several tables count as one survey.

    Lengths are in the survey's unit, metres or feet, and velocities in that unit per second.
    A static is added to a trace's times, so it is negative above the datum.

    \b
    fbpick statics survey.picks.csv --plot statics.png --survey survey.sgy
    fbpick statics picks/*.csv --datum 450 --weathering-velocity 850 --replacement-velocity 2200
    """
    from fbpick.io.atomic import atomic_path, claim
    from fbpick.statics.result import statics_columns, statics_of, summarise
    from fbpick.statics.solve import Choices
    from fbpick.tables.statics_table import write_statics

    if offsets and offsets[0] >= offsets[1]:
        raise ConfigError("--offsets: give the nearer offset first, and then a farther one.")
    if surveys and not (plot and len(surveys) == len(picks)):
        raise ConfigError("--survey is for --plot. Give --plot, and one --survey for each table.")
    claim(output, overwrite, *picks, *surveys, suffixes=(".csv",))
    if plot:
        from fbpick.qc.style import PICTURE_SUFFIXES, save_figures
        from fbpick.review.find import open_picked
        from fbpick.statics.picture import statics_figure

        claim(plot, overwrite, *picks, *surveys, suffixes=PICTURE_SUFFIXES)
    tables = [open_table(path, config_source, assignments) for path in picks]
    for table in tables:
        warn_of_guessed_units(table)
    if plot and not surveys and all(table.is_survey for table in tables):
        surveys = picks
    opened = [open_picked(path, table) for path, table in zip(surveys, tables, strict=False)]
    unit_m = tables[0].metres_per_unit
    datum_m, weathering_m_s, replacement_m_s = (
        value and value * unit_m for value in (datum, weathering_velocity, replacement_velocity)
    )
    offsets_m = (offsets[0] * unit_m, offsets[1] * unit_m) if offsets else None
    solved = statics_of(tables, Choices(datum_m, weathering_m_s, replacement_m_s, offsets_m))
    summary = summarise(solved, tables)
    columns = statics_columns(solved, tables)
    with atomic_path(output) as working:  # a picture that fails leaves no table either
        write_statics(columns, working)
        if plot:
            save_figures([statics_figure(solved, summary, tables, opened)], plot)
    say(describe_statics(summary, output, plot))
    if as_json:
        print_json(summary)


def describe_statics(summary: dict[str, Any], table: Path, picture: Path | None) -> str:
    """The summary for a person."""
    unit = summary["length_unit"]
    lines = []
    for name, label, form in (
        ("datum", "Datum", "{:.1f} " + unit),
        ("weathering_velocity", "Weathering velocity", "{:.0f} " + f"{unit}/s"),
        ("replacement_velocity", "Replacement velocity", "{:.0f} " + f"{unit}/s"),
        ("offsets", "Refractor's offsets", "{0[0]:.1f} to {0[1]:.1f} " + unit),
    ):
        lines.append(f"{label}: {form.format(summary[name]['value'])} ({summary[name]['origin']})")
    for noun in ("source", "receiver"):
        stations = summary[f"{noun}s"]
        if static := stations["static_ms"]:
            lines.append(
                f"{counted(stations['count'], noun)}: statics {static['min']:.1f} to "
                f"{static['max']:.1f} ms, median uncertainty {stations['uncertainty_ms']['median']:.1f} ms"
            )
    thickness, velocity = (summary["receivers"][key] for key in ("thickness", "refractor_velocity"))
    lines += [
        f"Weathering {thickness['min']:.1f} to {thickness['max']:.1f} {unit} thick, over a "
        f"refractor of {velocity['min']:.0f} to {velocity['max']:.0f} {unit}/s",
        f"Misfit: {summary['misfit_ms']:.1f} ms, of {counted(summary['picks'], 'good pick')}",
    ]
    if scatter := summary["scatter_ms"]:
        lines.append(
            f"First breaks lie {scatter['before']:.1f} ms from a straight line before statics, and "
            f"{scatter['after']:.1f} ms after"
        )
    lines += [f"Warning: {text}" for text in summary["warnings"]]
    return "\n".join(
        [*lines, f"The statics: {table}", *[f"Their picture: {picture}"] * bool(picture)]
    )
