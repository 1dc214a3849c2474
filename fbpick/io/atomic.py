"""Outputs that appear whole or not at all."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fbpick.errors import ConfigError, OutputError
from fbpick.system import replace_durably


def hidden_beside(path: Path, suffix: str) -> Path:
    """A working file's path: in the same folder, so that renaming it is atomic."""
    return path.with_name(f".{path.name}.{suffix}")


def refuse_input_as_output(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that is one of the inputs under any name."""
    for path in inputs:
        with suppress(OSError):
            if output.samefile(path):
                raise ConfigError(
                    f"{output}: this output is also an input ({path}). Choose another path."
                )


def refuse_existing(output: Path, overwrite: bool) -> None:
    """Refuse to replace anything without leave, and anything but a file at all."""
    try:
        exists = output.exists()
        is_file = output.is_file()
    except OSError as error:
        raise unwritable(output, error) from None
    if exists and not is_file:
        raise OutputError(f"{output}: it exists and is not a regular file. Choose another path.")
    if exists and not overwrite:
        raise OutputError(f"{output}: it already exists. Add --overwrite to replace it.")


def claim(
    output: Path, overwrite: bool, *inputs: Path | None, suffixes: tuple[str, ...] = ()
) -> None:
    """Refuse an output before any work, if it is misnamed or would replace something."""
    refuse_input_as_output(output, filter(None, inputs))
    if suffixes and output.suffix.lower() not in suffixes:
        raise ConfigError(f"{output}: end this output's name in {' or '.join(suffixes)}.")
    refuse_existing(output, overwrite)


def unwritable(path: Path, error: OSError, after_freeing: str = "run again") -> OutputError:
    """The user's version of an operating-system error on an output."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        remedy = f"The disk is full or over a limit: free some space and {after_freeing}."
    elif error.errno == errno.ENOENT:
        remedy = "Make its folder first, or choose another path."
    else:
        remedy = "Check the permissions, or choose another path."
    return OutputError(f"{path}: cannot be written ({error.strerror}). {remedy}")


def publish(working: Path, path: Path) -> None:
    """Give a finished file its name, once its bytes are on the disk."""
    replace_durably(working, path)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a working path, which becomes `path` if the block ends without an error."""
    working = hidden_beside(path, f"{os.getpid()}.tmp")
    try:
        working.touch()
        yield working
        publish(working, path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            working.unlink()
