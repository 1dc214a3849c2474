"""`fbpick demo`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from fbpick.cli import options
from fbpick.cli.commands.report import describe_findings
from fbpick.cli.commands.run import describe
from fbpick.cli.commands.statics import describe_statics
from fbpick.cli.printing import say
from fbpick.cli.process import share_compiling
from fbpick.cli.tables import open_table

if TYPE_CHECKING:
    from fbpick.survey.survey import Survey
    from fbpick.tables.pick_table import PickTable

_MARK = ".fbpick-demo"
_DATUM_M = 200.0


@click.command(short_help="Make a small survey, pick it, and show the result.")
@click.option(
    "-o",
    "--output",
    "folder",
    type=options.PATH,
    default="fbpick-demo",
    show_default=True,
    help="The folder to write to.",
)
@click.option(
    "--raw",
    type=click.Choice(["vibroseis", "hammer"]),
    help="Only write a walk-through's field files: SEG-D, SEG-Y and SPS, or SEG-2.",
)
@options.overwrite_option
def demo(folder: Path, raw: str | None, overwrite: bool) -> None:
    """Make a small 3D survey with known first breaks, pick it, write a report and compute statics."""
    if raw:
        _write_raw(raw, folder, overwrite)
        return
    import numpy as np

    from fbpick.config.schema import Config
    from fbpick.examples import synthetic
    from fbpick.io.atomic import atomic_path, refuse_existing, unwritable
    from fbpick.qc.findings import assess
    from fbpick.qc.gather_plot import View
    from fbpick.qc.score import Tally
    from fbpick.qc.style import save_figures
    from fbpick.review.pictures import gather_figures
    from fbpick.review.report import write_report
    from fbpick.survey.run import RunOptions, run_survey
    from fbpick.survey.survey import open_survey

    names = ("survey.sgy", "survey.picks.csv", "shot.png", "report.html")
    paths = [folder / name for name in (*names, "statics.csv", "statics.png")]
    survey, picks, picture, page, statics, statics_picture = paths
    # An earlier demo's files may be replaced freely; a user's own survey.sgy may not.
    for path in paths:
        refuse_existing(path, overwrite or (folder / _MARK).exists())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
    except OSError as error:
        raise unwritable(folder, error) from None
    share_compiling()
    gathers, true_ms = zip(*synthetic.shots(synthetic.Design()), strict=True)
    with atomic_path(survey) as working:
        synthetic.write_segy(working, gathers)
    say(describe(run_survey(survey, picks, Config(), RunOptions(overwrite=True))))
    table = open_table(picks, None, ())
    tally = Tally((2, 4))
    time_ms = [block["time_ms"].to_numpy() for block in table.blocks(["time_ms"])]
    tally.add(np.concatenate(time_ms), np.concatenate(true_ms))
    score = tally.result()
    hits = ", ".join(
        f"{rate['value']:.1%} within {limit} ms" for limit, rate in score["hit_rates"].items()
    )
    say(
        f"Against the known times: {hits}; mean error {score['mean_absolute_error_ms']['value']:.2f} ms"
    )
    opened = open_survey(survey, table.config)
    place = (opened.sources[0], opened.traces // 3)
    save_figures(gather_figures(opened, [(place, "")], table.config, View(), table), picture)
    say(f"A picture of one shot: {picture}")
    assessment = assess([table])
    write_report(assessment, [table], [opened], page)
    say(describe_findings(assessment.findings, page))
    _statics(table, opened, statics, statics_picture)


def _write_raw(kind: str, folder: Path, overwrite: bool) -> None:
    from fbpick.examples import hammer, vibroseis
    from fbpick.io.atomic import atomic_path, refuse_existing, unwritable

    example = {"hammer": hammer, "vibroseis": vibroseis}[kind]
    paths = [folder / name for name in example.NAMES]
    for path in paths:
        refuse_existing(path, overwrite)
    with ExitStack() as stack:
        for path in paths:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise unwritable(path.parent, error) from None
        example.write([stack.enter_context(atomic_path(path)) for path in paths])
    names = dict.fromkeys(Path(name).parts[0] for name in example.NAMES)
    say(f"Wrote to {folder}: {', '.join(names)}")


def _statics(table: "PickTable", survey: "Survey", output: Path, picture: Path) -> None:
    import numpy as np

    from fbpick.examples import synthetic
    from fbpick.io.atomic import atomic_path
    from fbpick.qc.style import save_figures
    from fbpick.statics.picture import statics_figure
    from fbpick.statics.result import statics_columns, statics_of, summarise
    from fbpick.statics.solve import Choices
    from fbpick.tables.statics_table import write_statics

    given = Choices(_DATUM_M, synthetic.WEATHERING_M_S, synthetic.REFRACTOR_M_S)
    solved = statics_of([table], given)
    summary = summarise(solved, [table])
    with atomic_path(output) as working:
        write_statics(statics_columns(solved, [table]), working)
    save_figures([statics_figure(solved, summary, [table], [survey])], picture)
    say(describe_statics(summary, output, picture))
    true_ms = synthetic.receiver_statics_ms(synthetic.Design(), _DATUM_M)
    error_ms = solved.receivers.static_ms - true_ms
    say(
        f"Against the known earth: receiver statics are off by {np.sqrt(np.mean(error_ms**2)):.2f} "
        f"ms RMS, with a mean of {error_ms.mean():+.2f} ms"
    )
