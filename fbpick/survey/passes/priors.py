"""Finds and reads the earlier tables that `--prior` names."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fbpick.config.schema import Config
from fbpick.errors import InputError, unreadable
from fbpick.io.atomic import refuse_input_as_output
from fbpick.survey.output.outputs import TABLE_SUFFIXES
from fbpick.survey.passes.revision import Origin
from fbpick.tables.lobe_agreement import lobe_of
from fbpick.tables.observations import read_observations
from fbpick.tables.opening import open_table
from fbpick.tables.pick_table import PickTable
from fbpick.traveltime.rays import Rays
from fbpick.traveltime.sample import Observations

logger = logging.getLogger("fbpick")


def open_priors(given: Sequence[Path], output: Path) -> list[PickTable]:
    """Each table once, in a fixed order. A folder may hold the output, and other kinds of table."""
    refuse_input_as_output(output, given)
    tables: dict[Path, PickTable] = {}
    for path in given:
        if not path.is_dir():
            tables[path.resolve()] = _opened(path)
            continue
        files = [file for file in _folder_tables(path) if file.resolve() != output.resolve()]
        if not files:
            logger.warning("%s: this folder has no earlier .csv or .parquet table.", path)
        for file in files:
            try:
                tables[file.resolve()] = _opened(file)
            except InputError as error:
                logger.warning("%s It is left out of the prior.", error)
    return [tables[path] for path in sorted(tables)]


def _folder_tables(folder: Path) -> list[Path]:
    try:
        files = sorted(folder.iterdir())
    except OSError as error:
        raise unreadable(folder, error) from None
    return [file for file in files if file.suffix.lower() in TABLE_SUFFIXES and file.name[0] != "."]


def _opened(path: Path) -> PickTable:
    table = open_table(path)
    table.require(("source_x", "receiver_x"), "--prior")
    return table


def picks_nearby(
    table: PickTable, own: Rays, config: Config, origin: Origin
) -> Iterator[Observations]:
    """The table's measured picks with an end near the rays `own`; no block is empty.

    Near is within a usual offset of the box around those rays.
    """
    plan = np.vstack([own.source, own.receiver])[:, :2]
    reach_m = np.median(own.offset_m)
    low = plan.min(axis=0) - reach_m
    high = plan.max(axis=0) + reach_m

    def is_near(places: np.ndarray) -> np.ndarray:
        return ((places[:, :2] >= low) & (places[:, :2] <= high)).all(axis=1)

    for picks in read_observations([table.with_units_of(config)], origin):
        has_near_end = is_near(picks.rays.source) | is_near(picks.rays.receiver)
        is_kept = has_near_end & picks.rays.is_known & np.isfinite(picks.time_ms)
        if is_kept.any():
            yield picks.chosen(is_kept)


def warn_of_other_lobe(table: PickTable, config: Config) -> None:
    """Say so where a table's record shows that it follows another part of the wavelet."""
    own = lobe_of(config.value)
    if table.lobe and own and table.lobe != own:
        logger.warning(
            "%s: its picks follow %s, but this survey's follow %s, so they may be half a period "
            "apart. To pick both alike, add --like %s.",
            table.path,
            table.lobe,
            own,
            table.path,
        )
