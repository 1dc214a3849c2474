"""What commands print, and their progress bar."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from fbpick.errors import FbpickError

_SHOWN_AS: dict[str, str] = {}


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or plural."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def say(message: str) -> None:
    """A message on stderr, with the control characters of any file name made harmless."""
    for path, name in _SHOWN_AS.items():
        message = message.replace(path, name)
    click.echo(printable(message), err=True)


@contextmanager
def shown_as(path: Path, name: str) -> Iterator[None]:
    """Call a working file by the name that the user knows, in messages and errors."""
    _SHOWN_AS[str(path)] = name
    try:
        yield
    except FbpickError as error:
        raise type(error)(str(error).replace(str(path), name)) from None
    finally:
        del _SHOWN_AS[str(path)]


def discard_stdout() -> None:
    """Drop what stdout still holds, which Python would fail to write again as it exits."""
    with suppress(OSError, AttributeError), Path(os.devnull).open("wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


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
