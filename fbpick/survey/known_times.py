"""The times that a table of picks gives to the traces of surveys."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.config.schema import Config
from fbpick.errors import InputError
from fbpick.survey.survey import Survey
from fbpick.tables.match.rule import KEY_COLUMNS, Strictness, Target
from fbpick.tables.match.sources import match_to_sources, with_keys
from fbpick.tables.opening import open_table
from fbpick.tables.statuses import MEASURED_STATUSES

logger = logging.getLogger("fbpick")


def known_times(
    path: Path, surveys: Sequence[Survey], config: Config | None = None
) -> list[np.ndarray]:
    """A table's time for each trace of each survey.

    Parameters
    ----------
    path
        Any table that `fbpick compare` takes as a reference.
    surveys
        Those whose traces its rows name. Rows that match no trace are left out, with a warning.
    config
        How to read the table if it has no run record.

    Returns
    -------
    For each survey, an array of shape (survey.traces,) in ms from the shot instant, with NaN where
    no measured pick is given. Traces count through a survey's files, as in `Survey.place_of`.
    """
    sources = [source for survey in surveys for source in survey.sources]
    target = Target.of(name_of(surveys), sources)
    table = with_keys(open_table(path, otherwise=config), target.name, sources)
    measured = [
        block.filter(pc.is_in(block["status"], pa.array(MEASURED_STATUSES)))
        for block in table.blocks([*KEY_COLUMNS, "time_ms", "status"])
    ]
    if not any(map(len, measured)):
        raise InputError(f"{path}: no row has a measured pick. Fill in time_ms first.")
    rows, match = match_to_sources(path, measured, target, Strictness.SCORING)
    if match.unmatched:
        logger.warning(
            "%s: %s rows match no trace of %s, and are left out.",
            path,
            f"{match.unmatched:,}",
            target.name,
        )
    file_starts = np.cumsum([0] + [source.layout.traces for source in sources])
    time_ms = np.full(file_starts[-1], np.nan)
    time_ms[file_starts[rows["source"]] + rows["trace"]] = rows["time_ms"]
    return np.split(time_ms, np.cumsum([survey.traces for survey in surveys])[:-1])


def name_of(surveys: Sequence[Survey]) -> str:
    """What messages call some surveys."""
    if len(surveys) == 1:
        return str(surveys[0].path)
    return f"{surveys[0].path} and {len(surveys) - 1:,} more"
