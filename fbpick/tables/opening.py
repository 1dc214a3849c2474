"""The one way to open a table of picks: with its run record, and so with its units."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.load import load_config
from fbpick.config.schema import Config, updated
from fbpick.tables.evidence import Evidence
from fbpick.tables.lobe_agreement import lobe_of
from fbpick.tables.pick_table import PickTable, open_picks
from fbpick.tables.record import has_record, record_path, recorded_run

logger = logging.getLogger("fbpick")


def open_table(
    path: Path,
    changes: Mapping[str, Any] | None = None,
    *,
    otherwise: Config | None = None,
    keeps_output: bool = False,
) -> PickTable:
    """Open a text table, a Parquet table, a `.sgt` file, or the picks in a survey's headers.

    Parameters
    ----------
    path
        The file. The run record beside it, if any, gives its settings.
    changes
        Settings by dotted key that replace the record's, as `--config` and `--set` do.
    otherwise
        The settings for a file without a record, in place of the defaults.
    keeps_output
        Whether the record's header bytes stand, because those in `changes` are of another file.
    """
    if not has_record(path):
        config = updated(otherwise or Config(), dict(changes or {}))
        return _without_foreign_confidence(open_picks(path, config))
    recorded = load_config(record_path(path))
    config = updated(recorded, dict(changes or {}))
    if keeps_output:
        config = replace(config, output=recorded.output)
    run = recorded_run(path)
    table = open_picks(path, config)
    if "model_digest" not in run:  # runs that name their weights wrote the column themselves
        table = _without_foreign_confidence(table)
    return replace(table, lobe=lobe_of(recorded.value), evidence=Evidence.read(run))


def _without_foreign_confidence(table: PickTable) -> PickTable:
    """A person may have a column of that name for words, grades or percentages."""
    if table.is_survey or not table.has("confidence") or table.opens_with_shares("confidence"):
        return table
    logger.warning(
        "%s: its confidence column is passed over, as it does not hold numbers from 0 to 1.",
        table.path,
    )
    return table.without("confidence")


def warn_of_guessed_units(table: PickTable) -> None:
    """Say so where no run record, heading or setting gives a table's units."""
    if table.is_survey and not has_record(table.path):
        logger.warning(
            "%s has no run record, so its picks are read as output.time_unit = %s.",
            table.path,
            table.config.output.time_unit,
        )
    elif table.config.input.length_unit == "auto" and {"offset", "source_x"} & set(table.names):
        logger.warning(
            "%s has no run record with a unit, so lengths are taken as metres. For feet, add "
            "--set input.length_unit=ft.",
            table.path,
        )
