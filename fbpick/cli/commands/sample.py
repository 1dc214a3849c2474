"""`fbpick sample`."""

from pathlib import Path

import click

from fbpick.cli import options
from fbpick.cli.printing import say
from fbpick.cli.tables import open_table
from fbpick.errors import ConfigError


@click.command(short_help="Draw a random sample of low-SNR picks to check by eye.")
@click.argument("picks", type=options.PATH)
@click.option(
    "-o",
    "--output",
    type=options.PATH,
    default="sample.csv",
    show_default=True,
    help="The table to fill in.",
)
@click.option(
    "--below-db",
    type=options.Number(-1e3, 1e3),
    default=10,
    show_default=True,
    help="Sample the picks under this SNR.",
)
@options.confidence_option
@click.option(
    "--margin",
    type=options.Number(0.001, 0.5),
    default=0.05,
    show_default=True,
    help="The largest error of the estimated share.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    help="The same seed draws the same sample.",
)
@click.option("--survey", type=options.PATH, help="The survey, for --pictures.")
@click.option(
    "--pictures",
    type=options.PATH,
    help="A .pdf, or an .html page to pick on, with each sampled trace among its neighbours.",
)
@options.config_options
@options.overwrite_option
def sample(
    picks: Path,
    output: Path,
    below_db: float,
    confidence: float,
    margin: float,
    seed: int,
    survey: Path | None,
    pictures: Path | None,
    config_source: str | None,
    assignments: tuple[str, ...],
    overwrite: bool,
) -> None:
    """Write a sample of the low-SNR picks, sized for a confidence and a margin.

    Put your own picks in its time_ms column. `fbpick compare PICKS sample.csv` then estimates the
    survey's error rate.

    \b
    fbpick sample survey.picks.csv --survey survey.sgy --pictures sample.pdf
    fbpick sample survey.picks.csv --survey survey.sgy --pictures sample.html
    """
    from fbpick.io.atomic import atomic_path, claim
    from fbpick.qc.sample import draw_sample, write_sample

    claim(output, overwrite, picks, survey, suffixes=(".csv",))
    if pictures:
        claim(pictures, overwrite, picks, survey, suffixes=(".pdf", ".html"))
    table = open_table(picks, config_source, assignments)
    survey = survey or (picks if table.is_survey else None)
    if pictures and not survey:
        raise ConfigError("--pictures needs --survey, the file that was picked.")
    rows, population = draw_sample(table, below_db, confidence, margin, seed)
    advice = f"Fill in time_ms, then run: fbpick compare {picks} {output}"
    if pictures and survey and len(rows):
        from fbpick.qc.style import save_figures
        from fbpick.review.find import open_picked
        from fbpick.review.picking_page import saved_name, write_sample_page
        from fbpick.review.pictures import sample_figures

        opened = open_picked(survey, table)
        if pictures.suffix.lower() == ".html":
            write_sample_page(pictures, opened, rows, table, below_db)
            advice = f"Pick on {pictures} and save, then run: fbpick compare {picks} {saved_name(pictures)}"
        else:
            save_figures(sample_figures(opened, rows, table), pictures)
    with atomic_path(output) as working:
        write_sample(rows, below_db, working)
    if not len(rows):
        advice = "There is nothing to check."
    say(
        f"{picks} -> {output}: {len(rows):,} of the {population:,} picks under {below_db:g} dB, for "
        f"a margin of {margin:.1%} at {confidence:.0%} confidence.\n{advice}"
    )
