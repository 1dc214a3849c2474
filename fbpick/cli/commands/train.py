"""`fbpick train`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fbpick.cli import options
from fbpick.cli.printing import brief, counted, print_json, say

if TYPE_CHECKING:
    from fbpick.training.house import Trained


@click.command(short_help="Learn your way of picking, from a picked survey.")
@click.argument("picks", type=options.PATH)
@click.argument("surveys", nargs=-1, required=True, type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, help="The model: a .npz file.")
@click.option(
    "--rounds",
    type=click.IntRange(1, 10_000),
    help="How long to train. More can help with many thousands of picks.  [default: 8]",
)
@options.config_options
@options.overwrite_option
@options.json_option("the outcome")
def train(
    picks: Path,
    surveys: tuple[Path, ...],
    output: Path,
    rounds: int | None,
    config_source: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
    as_json: bool,
) -> None:
    """Go on from fbpick's networks with a person's PICKS of one or more SURVEYS.

    PICKS is any table that `fbpick compare` takes as a reference. Some shots are kept aside, and
    the match on them is reported before and after. Pick with the result by adding
    --set pick.model=MODEL.npz to `fbpick run`. Training needs the `train` extra.
    """
    from fbpick.config.side_files import named_files
    from fbpick.io.atomic import claim
    from fbpick.training.house import train_house

    config = options.chosen_config(config_source, assignments)
    claim(output, overwrite, picks, *surveys, *named_files(config), suffixes=(".npz",))
    trained = train_house(picks, surveys, output, config, rounds, _say_progress)
    say(_as_text(trained, output))
    if not trained.is_better:
        logging.getLogger("fbpick").warning(
            "%s is no better than the model that it started from. Give more picks, check that "
            "they follow one lobe, or pick without it.",
            output,
        )
    if as_json:
        matches = {"before": trained.before._asdict(), "after": trained.after._asdict()}
        outcome = {"output": str(output), **vars(trained), **matches}
        print_json(outcome | {"is_better": trained.is_better})


def _say_progress(done: int, total: int) -> None:
    say(f"trained {done:,} of {counted(total, 'round')}")


def _as_text(trained: "Trained", output: Path) -> str:
    tenth_ms = brief(trained.period_ms / 10)
    quarter_ms = brief(trained.period_ms / 4)
    before = trained.before
    after = trained.after
    lines = [
        f"{counted(trained.picks, 'pick')} on {counted(trained.shots, 'shot')} -> {output}",
        f"on the {counted(trained.picks_aside, 'pick')} of "
        f"{counted(trained.shots_aside, 'shot')} kept aside:",
        f"within a tenth of a period ({tenth_ms} ms): {before.close:.1%} before, "
        f"{after.close:.1%} after",
        f"within a quarter ({quarter_ms} ms): {before.right:.1%} before, {after.right:.1%} after",
    ]
    return "\n  ".join(lines)
