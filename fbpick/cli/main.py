"""The `fbpick` command, and how its errors reach the user."""

import logging
from typing import Any

import click

from fbpick.cli import pipes, process
from fbpick.cli.commands.apply import apply
from fbpick.cli.commands.compare import compare
from fbpick.cli.commands.config import config
from fbpick.cli.commands.demo import demo
from fbpick.cli.commands.denoise import denoise
from fbpick.cli.commands.export import export
from fbpick.cli.commands.inspect import inspect
from fbpick.cli.commands.plot import plot
from fbpick.cli.commands.report import report
from fbpick.cli.commands.restore import restore
from fbpick.cli.commands.run import run
from fbpick.cli.commands.sample import sample
from fbpick.cli.commands.statics import statics
from fbpick.cli.commands.train import train
from fbpick.cli.printing import discard_stdout, say
from fbpick.errors import FbpickError
from fbpick.version import __version__

INTERRUPTED = 130
CLOSED_PIPE = 141  # as a shell reports a program that SIGPIPE ended


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        logger = logging.getLogger("fbpick")
        handler = _Messages()
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        try:
            return super().invoke(ctx)
        except FbpickError as error:
            say(f"Error: {error}")
            ctx.exit(error.exit_status)
        except BrokenPipeError:
            discard_stdout()
            ctx.exit(CLOSED_PIPE)
        except KeyboardInterrupt:
            can_resume = ctx.invoked_subcommand == "run" and not ctx.meta.get(pipes.CANNOT_RESUME)
            advice = " Run the same command with --resume to go on." if can_resume else ""
            say(f"Interrupted.{advice}")
            ctx.exit(INTERRUPTED)
        finally:
            logger.removeHandler(handler)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fbpick")
def cli() -> None:
    """Pick first breaks on SEG-Y, SEG-D, SEG-2 and SU surveys.

    \b
    Start with:  fbpick demo
                 fbpick run survey.sgy

    Exit status: 0 done, 1 an input or output failed, 2 bad usage or config, 130 interrupted.
    """


for command in (
    run,
    inspect,
    config,
    demo,
    plot,
    report,
    sample,
    compare,
    train,
    export,
    statics,
    denoise,
    apply,
    restore,
):
    cli.add_command(command)


def main() -> None:
    """The console script."""
    process.prepare()
    try:
        cli(prog_name="fbpick", obj=process.OWN_PROCESS)
    except SystemExit as ending:
        if isinstance(ending.code, int):
            process.leave(ending.code)
        raise
