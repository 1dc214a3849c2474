"""`fbpick restore`."""

from pathlib import Path

import click

from fbpick.cli import options
from fbpick.cli.printing import say


@click.command(short_help="Put back header bytes that --in-place replaced.")
@click.argument("survey", type=options.PATH)
def restore(survey: Path) -> None:
    """Put back the header bytes that `run` or `apply` replaced with `--in-place`.

    They are kept beside the survey in SURVEY.undo-1 and so on, which this uses up. Picks that
    went into empty bytes have no undo file, and stay.
    """
    from fbpick.survey.output.restore import restore_headers

    restore_headers(survey)
    say(f"{survey}: the replaced header bytes are back. Any picks written into empty bytes stay.")
