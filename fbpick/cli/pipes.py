"""Pipes as the input and output of `fbpick run`.

Calibration samples the whole survey before any trace is picked, so a piped input is first copied
to a temporary file. A table for stdout is finished in one too, so that a failed run prints none.
"""

import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from fbpick.cli.printing import discard_stdout, shown_as
from fbpick.errors import ConfigError, FbpickError, InputError, OutputError, unreadable

if TYPE_CHECKING:
    from fbpick.config.schema import Config
    from fbpick.survey.run import RunOptions
    from fbpick.survey.summary import Summary

STDIN = Path("/dev/stdin")
STDOUT = Path("/dev/stdout")
CANNOT_RESUME = "fbpick.cannot_resume"  # a key of the click context's `meta`
_BLOCK_BYTES = 1 << 20
_RESUME_ADVICE = re.compile(r" The work so far is kept[^.]*\.| with --resume")


def is_pipe(path: Path) -> bool:
    """Whether an input can be read only once: stdin, a named pipe or a process substitution."""
    try:
        return path == STDIN or stat.S_ISFIFO(path.stat().st_mode)
    except OSError:
        return False


def label(path: Path) -> str:
    """What messages call an input or an output."""
    return path.name if path in (STDIN, STDOUT) else str(path)


def check(paths: list[Path], to_stdout: bool, in_place: bool, resume: bool, as_json: bool) -> None:
    """Refuse what pipes cannot do, before any of them is read."""
    for path in filter(is_pipe, paths):
        if in_place:
            raise ConfigError(
                f"{label(path)}: --in-place cannot change a pipe. For a copy with picks in its "
                "headers, give -o picked.su or -o picked.sgy."
            )
        if resume:
            raise ConfigError(
                f"{label(path)}: a pipe is read only once, so --resume has nothing to go on from. "
                "Leave it out, or save the traces to a file and pick that."
            )
    if STDIN in paths and (sys.stdin is None or sys.stdin.isatty()):
        raise ConfigError(
            "stdin: `-` reads traces from a pipe, not from a terminal. Pipe them in, as in "
            "`suwind < line.su key=fldr max=9 | fbpick run - -o -`, or name a file."
        )
    if not to_stdout:
        return
    if len(paths) > 1:
        raise ConfigError(
            f"-o -: {len(paths)} inputs cannot share stdout. Give a folder, as in -o picks/; or "
            "give the inputs' folder as the input, to pick it as one survey."
        )
    if as_json:
        raise ConfigError("-o - and --json would both write to stdout. Give -o a file's name.")
    if resume:
        raise ConfigError("-o - keeps no checkpoint for --resume. Give -o a file's name.")
    if sys.stdout is None:
        raise OutputError("stdout: it is closed. Give -o a file's name.")
    with suppress(OSError):
        if paths[0].is_file() and os.path.samestat(paths[0].stat(), os.fstat(sys.stdout.fileno())):
            raise ConfigError(f"stdout: it is also the input ({paths[0]}). Redirect it elsewhere.")


def run_piped(path: Path, target: Path, config: "Config", options: "RunOptions") -> "Summary":
    """Pick a survey whose input, output or both are pipes."""
    from fbpick.io.atomic import refuse_existing
    from fbpick.io.scratch import no_room, scratch_folder
    from fbpick.survey.output.outputs import output_class
    from fbpick.survey.record import rename_input
    from fbpick.survey.run import run_survey

    if target != STDOUT:  # refused now, while the pipe is still unread
        output_class(target)
        refuse_existing(target, options.overwrite)
    with ExitStack() as held:
        source = path
        output = target
        if is_pipe(path):
            # The copy keeps the pipe's name, whose suffix may say that it is SU.
            source = held.enter_context(scratch_folder()) / path.name
            held.enter_context(shown_as(source, label(path)))
            _spool(path, source)
        if target == STDOUT:
            output = held.enter_context(scratch_folder()) / "picks.csv"
        try:
            summary = run_survey(source, output, config, options)
        except FbpickError as error:
            cause = error.__context__
            if target == STDOUT and isinstance(error, OutputError) and isinstance(cause, OSError):
                raise no_room(output.parent.parent, cause.strerror) from None
            raise type(error)(_RESUME_ADVICE.sub("", str(error))) from None
        if target == STDOUT:
            _print_table(output)
        else:
            # The record must not name the temporary copy.
            rename_input(target, "-" if path == STDIN else str(path.absolute()))
    return replace(summary, input=label(path), output=label(target))


def _spool(path: Path, copy: Path) -> None:
    from fbpick.io.scratch import no_room

    try:
        with copy.open("wb") as file:
            file.writelines(_blocks(path))
            is_empty = not file.tell()
    except OSError as error:
        raise no_room(copy.parent.parent, error.strerror) from None
    if is_empty:
        raise InputError(
            f"{label(path)}: no data came through the pipe. Check the command that feeds it."
        )


def _blocks(path: Path) -> Iterator[bytes]:
    try:
        with ExitStack() as held:
            pipe: BinaryIO = (
                sys.stdin.buffer if path == STDIN else held.enter_context(path.open("rb"))
            )
            while (block := pipe.read(_BLOCK_BYTES)) != b"":
                if block is None:  # the feeder left the pipe non-blocking, and has not ended
                    os.set_blocking(pipe.fileno(), True)
                else:
                    yield block
    except OSError as error:
        raise unreadable(label(path), error) from None


def _print_table(table: Path) -> None:
    try:
        with table.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                while block:  # an unbuffered stdout may take only a part
                    block = block[sys.stdout.buffer.write(block) or 0 :]
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        discard_stdout()
        raise OutputError(
            f"stdout: cannot be written ({error.strerror}), so the table is incomplete. Free "
            "some space or redirect it elsewhere, and run again."
        ) from None
