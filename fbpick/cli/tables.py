"""Opens the pick tables that commands are given."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fbpick.cli.options import chosen_config
from fbpick.cli.printing import say
from fbpick.tables.evidence import Evidence
from fbpick.tables.lobe_agreement import lobe_of

if TYPE_CHECKING:
    from fbpick.tables.pick_table import PickTable


def open_table(
    path: Path, source: str | None, assignments: tuple[str, ...], keeps_output: bool = False
) -> "PickTable":
    """A file of picks, read as its run record says but for what `--config` and `--set` change."""
    from fbpick.config.schema import changed_keys, updated
    from fbpick.survey.record import has_record, read_record, record_path
    from fbpick.tables.pick_table import open_picks

    if not has_record(path):
        return open_picks(path, chosen_config(source, assignments))
    from fbpick.config.load import load_config, parse_assignments

    config = load_config(record_path(path), changed_keys(load_config(source)))
    config = updated(config, parse_assignments(assignments))
    recorded = load_config(record_path(path))
    if keeps_output:
        config = replace(config, output=recorded.output)
    table = replace(open_picks(path, config), lobe=lobe_of(recorded.value))
    return replace(table, evidence=Evidence.read(read_record(path).get("run", {})))


def open_beside(
    path: Path, other: Path | None, source: str | None, assignments: tuple[str, ...]
) -> "PickTable":
    """One of two files of picks that share `--config` and `--set`.

    If only the other file lacks a run record, the header bytes that they name are meant for it.
    """
    from fbpick.survey.record import has_record

    if other and has_record(path) and not has_record(other):
        return open_table(path, source, assignments, keeps_output=True)
    return open_table(path, source, assignments)


def warn_of_guessed_units(table: "PickTable") -> None:
    """Say so where no run record or setting gives a table's units."""
    from fbpick.survey.record import has_record

    if table.is_survey and not has_record(table.path):
        unit = table.config.output.time_unit
        say(
            f"Warning: {table.path} has no run record, so its picks are read as output.time_unit = {unit}."
        )
    elif table.config.input.length_unit == "auto" and {"offset", "source_x"} & set(table.names):
        say(
            f"Warning: {table.path} has no run record with a unit, so lengths are taken as metres. "
            "For feet, add --set input.length_unit=ft."
        )
