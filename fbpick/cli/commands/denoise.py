"""`fbpick denoise`."""

from pathlib import Path
from typing import Any

import click

from fbpick.cli import options
from fbpick.cli.printing import progress_bar, say


@click.command(short_help="Separate the signal that neighbouring traces share from noise.")
@click.argument("survey", type=options.PATH)
@click.option("-o", "--output", required=True, type=options.PATH, help="The file for the signal.")
@click.option("--noise", type=options.PATH, help="A file for the rest.")
@click.option(
    "--align",
    type=click.Choice(["picks", "variance"]),
    default="picks",
    show_default=True,
    help="Line traces up on their picks, corrected by cross-correlation, or by minimum variance.",
)
@click.option(
    "--method",
    type=click.Choice(["separate", "average"]),
    default="separate",
    show_default=True,
    help="Keep each trace's projection on the mean, which keeps relative amplitudes, or the mean.",
)
@click.option(
    "--neighbours",
    type=click.IntRange(1, 100_000),
    metavar="N",
    help="Use N traces on either side along the receiver line.  [default: the whole gather]",
)
@options.config_options
@options.like_option
@options.overwrite_option
def denoise(
    survey: Path,
    output: Path,
    noise: Path | None,
    config_source: str | None,
    assignments: tuple[str, ...],
    like: Path | None,
    overwrite: bool,
    **how: Any,
) -> None:
    """Align each gather on its first arrival, and keep what the traces have in common.

    The outputs keep the input's headers, and add up to it. Events with another moveout than the
    first arrival's go to the noise.

    \b
    fbpick denoise event.sgy -o signal.sgy --noise noise.sgy --config microseismic
    """
    from fbpick.denoising.groups import Denoising
    from fbpick.survey.denoise import denoise_survey

    config = options.chosen_config(config_source, assignments, like)
    outputs = {"signal": output} | ({"noise": noise} if noise else {})
    with progress_bar(survey.name) as report:
        traces = denoise_survey(survey, outputs, config, Denoising(**how), overwrite, report)
    say(f"{survey} -> {' and '.join(map(str, outputs.values()))}: {traces:,} traces")
