"""Options that several commands share."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fbpick.errors import ConfigError

if TYPE_CHECKING:
    from fbpick.config.schema import Config

_LONGEST_RANGE = 10_000
# Whether a path exists is checked where it is used, so that one bad input stops no other.
PATH = click.Path(path_type=Path, readable=False)


overwrite_option = click.option("--overwrite", is_flag=True, help="Replace an existing output.")
overwrite_headers_option = click.option(
    "--overwrite", is_flag=True, help="Replace an existing output, or header bytes that are in use."
)


def refuse_two_targets(output: object, in_place: bool) -> None:
    """`-o` and `--in-place` exclude each other."""
    if in_place and output is not None:
        raise ConfigError("give -o or --in-place, not both.")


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


def surveys_option(what: str) -> Callable[..., Any]:
    """`--survey`, for a command that takes several tables and can draw their traces."""
    return click.option(
        "--survey",
        "surveys",
        multiple=True,
        type=PATH,
        help=f"The survey, to draw {what}. Give one for each table, in order.",
    )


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


like_option = click.option(
    "--like",
    type=PATH,
    metavar="RUN_RECORD",
    help="Pick with another run's settings, but not its file layout or outputs. "
    "They replace those of --config; --set changes them.",
)


def chosen_config(
    source: str | None, assignments: tuple[str, ...], like: Path | None = None
) -> "Config":
    """The config that `--config`, `--like` and `--set` describe."""
    from fbpick.config.load import load_config, parse_assignments

    return load_config(source, parse_assignments(assignments), like=like)


def chosen_changes(source: str | None, assignments: tuple[str, ...]) -> dict[str, Any]:
    """What `--config` and `--set` change in a run record, by dotted key."""
    from fbpick.config.load import given_changes, load_config, parse_assignments

    return given_changes(load_config(source), parse_assignments(assignments))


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
