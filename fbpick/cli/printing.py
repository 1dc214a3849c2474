"""What commands print, and their progress bar."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click


def counted(count: int, noun: str) -> str:
    """A count with its noun, in the singular or plural."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def say(message: str) -> None:
    """A message on stderr, with the control characters of any file name made harmless."""
    click.echo(printable(message), err=True)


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
