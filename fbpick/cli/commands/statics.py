"""`fbpick statics`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import counted, print_json, say
from fbpick.cli.tables import open_table, warn_of_guessed_units
from fbpick.errors import ConfigError

_VELOCITY = options.Number(10, 50_000)  # the floor refuses km/s


class _VelocityOrTable(click.ParamType):
    name = "number|table"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | Path:
        try:
            float(value)
        except ValueError:
            if Path(value).suffix[1:].isalpha() or Path(value).is_file():
                return Path(value)
        return _VELOCITY.convert(value, param, ctx)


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
    type=_VelocityOrTable(),
    help="One velocity, or a table with x, y and velocity.  [default: from uphole times and the "
    "direct arrival]",
)
@click.option(
    "--replacement-velocity", type=_VELOCITY, help="[default: the last refractor's median]"
)
@click.option(
    "--layers",
    type=click.IntRange(1, 3),
    default=1,
    show_default=True,
    help="How many layers to replace, each found from the refractor at its base.",
)
@click.option(
    "--offsets",
    type=options.Number(0, 1e7),
    nargs=2,
    metavar="NEAR FAR",
    help="The offsets that the refractors span.  [default: from the picks]",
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
    weathering_velocity: float | Path | None,
    replacement_velocity: float | None,
    layers: int,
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
    inputs = [*picks, *surveys]
    weathering_table = None
    if isinstance(weathering_velocity, Path):
        weathering_table = weathering_velocity
        weathering_velocity = None
        inputs.append(weathering_table)
    claim(output, overwrite, *inputs, suffixes=(".csv",))
    if plot:
        from fbpick.qc.style import PICTURE_SUFFIXES, save_figures
        from fbpick.review.find import open_picked
        from fbpick.statics.picture import statics_figure

        claim(plot, overwrite, *inputs, suffixes=PICTURE_SUFFIXES)
    tables = [open_table(path, config_source, assignments) for path in picks]
    for table in tables:
        warn_of_guessed_units(table)
    if plot and not surveys and all(table.is_survey for table in tables):
        surveys = picks
    opened = [open_picked(path, table) for path, table in zip(surveys, tables, strict=False)]
    unit_m = tables[0].metres_per_unit

    def in_metres(value: float | None) -> float | None:
        return None if value is None else value * unit_m

    given = Choices(
        datum_m=in_metres(datum),
        weathering_m_s=in_metres(weathering_velocity),
        replacement_m_s=in_metres(replacement_velocity),
        offsets_m=(offsets[0] * unit_m, offsets[1] * unit_m) if offsets else None,
    )
    solved = statics_of(tables, given, layers=layers, weathering_table=weathering_table)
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
    weathering = summary["receivers"]["weathering_velocity"]
    if weathering["max"] > 1.05 * weathering["min"]:
        lines.append(
            f"The weathering velocity varies from {weathering['min']:.0f} to "
            f"{weathering['max']:.0f} {unit}/s"
        )
    for number, layer in enumerate(summary["layers"], 1):
        name = "Weathering" if number == 1 else f"Layer {number}"
        thickness = layer["thickness"]
        velocity = layer["refractor_velocity"]
        lines.append(
            f"{name} {thickness['min']:.1f} to {thickness['max']:.1f} {unit} thick, over a "
            f"refractor of {velocity['min']:.0f} to {velocity['max']:.0f} {unit}/s"
        )
    lines.append(
        f"Misfit: {summary['misfit_ms']:.1f} ms, of {counted(summary['picks'], 'good pick')}"
    )
    if summary["uphole_misfit_ms"] is not None:
        lines.append(f"Uphole times lie {summary['uphole_misfit_ms']:.1f} ms from the model's")
    if summary["other_refractors"] and len(summary["layers"]) < 3:
        other = summary["other_refractors"][0]
        lines.append(
            f"The picks show another refractor, of {other['velocity']} {unit}/s from "
            f"{other['min_offset']:.0f} {unit}. To solve for it too, give "
            f"--layers {len(summary['layers']) + 1}"
        )
    if scatter := summary["scatter_ms"]:
        lines.append(
            f"First breaks lie {scatter['before']:.1f} ms from a straight line before statics, and "
            f"{scatter['after']:.1f} ms after"
        )
    lines += [f"Warning: {text}" for text in summary["warnings"]]
    lines.append(f"The statics: {table}")
    if picture:
        lines.append(f"Their picture: {picture}")
    return "\n".join(lines)
