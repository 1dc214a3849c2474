"""Opens the pick tables that commands are given, with their `--config` and `--set`."""

from pathlib import Path
from typing import TYPE_CHECKING

from fbpick.cli.options import chosen_changes

if TYPE_CHECKING:
    from fbpick.tables.pick_table import PickTable


def open_table(
    path: Path, source: str | None, assignments: tuple[str, ...], beside: Path | None = None
) -> "PickTable":
    """A file of picks, read as its run record says but for what `--config` and `--set` change.

    If it is given `beside` a file that has no record, any header bytes in them are meant for that.
    """
    from fbpick.tables import opening
    from fbpick.tables.record import has_record

    keeps_output = beside is not None and not has_record(beside)
    return opening.open_table(path, chosen_changes(source, assignments), keeps_output=keeps_output)


def warn_of_guessed_units(table: "PickTable") -> None:
    """Say so where nothing gives a table's units."""
    from fbpick.tables import opening

    opening.warn_of_guessed_units(table)
