"""Options and printing that several commands share."""

import json
import math
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fbpick.errors import ConfigError

if TYPE_CHECKING:
    from fbpick.config.schema import Config
    from fbpick.io.pick_table import PickTable

OWN_PROCESS = "started as the console script"
_LONGEST_RANGE = 10_000
# Whether a path exists is checked where it is used, so that one bad input stops no other.
PATH = click.Path(path_type=Path, readable=False)

overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing output.")


class Number(click.FloatRange):
    """A range that refuses NaN too."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail(f"{value} is not a number.", param, ctx) if math.isnan(number) else number


confidence_option = click.option(
    "--confidence",
    type=Number(0.5, 0.9999),
    default=0.95,
    show_default=True,
    help="The level of confidence.",
)


def json_option(what: str) -> Callable[..., Any]:
    """The `--json` flag."""
    return click.option("--json", "as_json", is_flag=True, help=f"Print {what} as JSON on stdout.")


def config_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """`--config` and `--set`."""
    command = click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="Change one setting, as in pick.phase=trough. May be repeated.",
    )(command)
    return click.option(
        "--config",
        "config_source",
        metavar="FILE|PRESET",
        help="A TOML file, a run record or a preset; see `fbpick config`.",
    )(command)


def chosen_config(source: str | None, assignments: tuple[str, ...]) -> "Config":
    """The config that `--config` and `--set` describe."""
    from fbpick.config.load import load_config, parse_assignments

    return load_config(source, parse_assignments(assignments))


def open_table(path: Path, source: str | None, assignments: tuple[str, ...]) -> "PickTable":
    """A file of picks, read as its run record says but for what `--config` and `--set` change."""
    from fbpick.config.schema import changed_keys, updated
    from fbpick.io.pick_table import open_picks
    from fbpick.survey.record import record_path

    if not (path.name and record_path(path).is_file()):
        return open_picks(path, chosen_config(source, assignments))
    from fbpick.config.load import load_config, parse_assignments

    config = load_config(record_path(path), changed_keys(load_config(source)))
    return open_picks(path, updated(config, parse_assignments(assignments)))


def warn_of_guessed_units(table: "PickTable") -> None:
    """Say so where no run record or setting gives a table's units."""
    from fbpick.survey.record import record_path

    if table.is_survey and not record_path(table.path).exists():
        unit = table.config.output.time_unit
        say(
            f"Warning: {table.path} has no run record, so its picks are read as output.time_unit = {unit}."
        )
    elif table.config.input.length_unit == "auto" and {"offset", "source_x"} & set(table.names):
        say(
            f"Warning: {table.path} has no run record with a unit, so lengths are taken as metres. "
            "For feet, add --set input.length_unit=ft."
        )


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or plural."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def claim(
    output: Path, overwrite: bool, *inputs: Path | None, suffixes: tuple[str, ...] = ()
) -> None:
    """Refuse an output before any work, if it is misnamed or would replace something."""
    from fbpick.io.atomic import refuse_existing, refuse_input_as_output

    refuse_input_as_output(output, filter(None, inputs))
    if suffixes and output.suffix.lower() not in suffixes:
        raise ConfigError(f"{output}: end this output's name in {' or '.join(suffixes)}.")
    refuse_existing(output, overwrite)


def say(message: str) -> None:
    """A message on stderr, with the control characters of any file name made harmless."""
    click.echo(printable(message), err=True)


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def print_json(value: Any) -> None:
    """Strict JSON on stdout."""
    click.echo(json.dumps(value, indent=2, allow_nan=False))


def brief(value: Any) -> str:
    """A setting as a person would write it."""
    if isinstance(value, tuple | list):
        return "-".join(map(brief, value))
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a function of traces done and traces in all, or None away from a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    bars: list[Any] = []

    def report(done: int, total: int) -> None:
        if not bars:
            options: dict[str, Any] = {"unit": " traces", "unit_scale": True, "leave": False}
            bars.append(tqdm(desc=printable(name), total=total, initial=done, **options))
        bars[0].update(done - bars[0].n)

    try:
        yield report
    finally:
        for bar in bars:
            bar.close()


def parse_ffids(texts: tuple[str, ...]) -> list[range]:
    """Arguments such as `7`, `7,9` or `7-12`."""
    spans = []
    for text in filter(None, ",".join(texts).replace(" ", "").split(",")):
        ends = re.fullmatch(r"(-?\d{1,10})(?:-(\d{1,10}))?", text)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not 0 < len(span) <= _LONGEST_RANGE:
            raise ConfigError(
                f"FFID {text}: give a number, or a rising range of at most {_LONGEST_RANGE:,}, as in 7-12."
            )
        spans.append(span)
    return spans
