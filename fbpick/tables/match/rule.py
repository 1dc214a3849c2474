"""Matches the rows of a table to traces, for every command.

- A row's `file` names one of the files. A table of just one file, given with just one file, is
  taken to be of it whatever the name, since files are copied and renamed.
- A row with a `trace` names that trace of its file. Any FFID and channel must agree.
- Any other row goes by its FFID and channel. So does one that has them, where its file is in doubt.
- A table with neither is given them first, from its positions: see `positions.py`.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fbpick.errors import InputError
from fbpick.io.source import Source
from fbpick.tables.database import Database
from fbpick.tables.match.files import (
    FileNames,
    first_at_hand,
    has_same_samples,
    last_part,
    path_text,
)
from fbpick.tables.statuses import row_name

logger = logging.getLogger("fbpick")

# The columns of `given` that the rule reads. Positions only name a row in a message.
KEY_COLUMNS = ("file", "trace", "ffid", "channel", "source_x", "receiver_x")


class Strictness(IntEnum):
    """What is refused. Each level also refuses all that those before it do."""

    DRAWING = 1  # a row whose FFID or channel is not its trace's
    SCORING = 2  # a row that fits several traces; two that disagree; a table that fits no trace
    WRITING = 3  # a row of these files that fits no trace; a table of a file with other samples
    GUIDING = 4  # a row of any other file


class DisagreementError(InputError):
    """A row's FFID or channel is not that of the trace that it gives the number of."""


@dataclass(frozen=True)
class Target:
    """What rows are matched to. The column `source` of `traces` is a place in `files`."""

    name: str  # for messages
    files: Sequence[str]  # empty text for one whose name is unknown
    sources: Sequence[Source] = ()  # for each file, if its samples may show it to be another
    aliases: Sequence[str] = ()  # other names of a lone file

    @classmethod
    def of(cls, name: str | Path, sources: Sequence[Source]) -> "Target":
        """The files of one or more surveys."""
        return cls(str(name), [path_text(source) for source in sources], sources)


class Match(NamedTuple):
    """The columns by which most rows were matched, and how many rows fit no trace."""

    keys: list[str]
    unmatched: int


def match_rows(
    database: Database, table: Path, target: Target, strictness: Strictness, by: str = "auto"
) -> Match:
    """Make the table `matched`, with the columns `row` (a rowid of `given`), `source` and `trace`.

    Parameters
    ----------
    database
        It has the table `given`, with `KEY_COLUMNS` and `time_ms`, and the table `traces`, with
        `source`, `trace`, `ffid` and `channel`. Traces that no row could name may be left out.
    table
        Where the rows came from, for messages.
    by
        `trace` or `channel` to use only that key, or `auto` for the rule.

    A trace has at most one row in `matched`. A row has one trace, except in `DRAWING`.
    """
    is_shared = _name_files(database, table, target, strictness)
    _choose_keys(database, len(target.files) > 1, by)
    database.execute("""
        CREATE OR REPLACE TABLE fits AS
        SELECT r.row, t.source, t.trace, t.ffid, t.channel, r.ffid AS own_ffid,
            r.channel AS own_channel
        FROM keyed r JOIN traces t ON r.trace = t.trace AND r.source = t.source
        WHERE by_trace
        UNION ALL
        SELECT r.row, t.source, t.trace, t.ffid, t.channel, r.ffid, r.channel
        FROM keyed r JOIN traces t ON r.trace = t.trace
        WHERE by_trace AND r.source IS NULL
        UNION ALL
        SELECT r.row, t.source, t.trace, t.ffid, t.channel, r.ffid, r.channel
        FROM keyed r JOIN traces t ON r.ffid = t.ffid AND r.channel = t.channel
        WHERE NOT by_trace AND coalesce(r.source, t.source) = t.source""")
    _check_numbers(database, table, target, is_shared)
    unmatched = 0
    if strictness >= Strictness.SCORING:
        _check_one_trace_a_row(database, table, target)
        unmatched = _check_unmatched(database, table, target, strictness)
    _keep_one_row_a_trace(database, table, strictness)
    (by_trace,) = database.row("SELECT avg(by_trace::INT) >= 0.5 FROM keyed")
    return Match(["trace"] if by_trace else ["ffid", "channel"], unmatched)


def other_survey(table: Path, survey: str | Path, cause: str, remedy: str) -> str:
    """The message that refuses a table which does not fit a survey."""
    return f"{table}: it seems to belong to another survey than {survey}: {cause}. {remedy}"


def _name_files(database: Database, table: Path, target: Target, strictness: Strictness) -> bool:
    """Make `named`, the places in the target of each `file` cell. Say if it has other files too."""
    cells = [cell for (cell,) in database.rows("SELECT DISTINCT file FROM given WHERE file != ''")]
    names = FileNames(target.files)
    found: dict[str, Sequence[int | None]] = {cell: names.find(cell) for cell in cells}
    strangers = sorted(cell for cell in cells if not found[cell])
    is_shared = bool(strangers)
    if strangers and len(strangers) == len(cells) and len(target.files) == 1:
        if len({last_part(cell).strip().casefold() for cell in cells}) == 1:
            _check_renamed(table, strangers[0], target, strictness)
            found = {cell: [0] for cell in cells}
            is_shared = False
        elif strictness >= Strictness.WRITING:
            own = last_part(target.files[0])
            cause = f"its file column names {len(cells):,} files, and none is {own}"
            remedy = "Give one of those files, under the name that the table has for it."
            raise InputError(other_survey(table, target.name, cause, remedy))
        else:  # the files may have been joined into one
            found = {cell: [None] for cell in cells}
            is_shared = False
    if is_shared and strictness >= Strictness.GUIDING:
        raise InputError(
            f"{table}: it has rows of {strangers[0]}, which is not among the inputs. Add that "
            "file, or delete those rows. To pick another survey the same way, use --like."
        )
    found[""] = [None]
    pairs = [(cell, source) for cell in found for source in found[cell]]
    named = {
        "file": pa.array([cell for cell, _ in pairs], pa.string()),
        "source": pa.array([source for _, source in pairs], pa.int32()),
    }
    database.execute("DROP TABLE IF EXISTS named")
    database.load("named", [pa.table(named)])
    return is_shared


def _check_renamed(table: Path, cell: str, target: Target, strictness: Strictness) -> None:
    """A table of one file is given with a file of another name. Two surveys may number alike."""
    if not target.files[0] or FileNames(target.aliases).find(cell):
        return
    name = last_part(cell)
    for source in target.sources:
        other = first_at_hand([source.layout.path.parent / name, table.parent / name])
        if other and has_same_samples(source.layout, other):
            return
        if other and strictness >= Strictness.WRITING:
            cause = f"it was picked on {other}, which has other samples"
            remedy = (
                "If these are two versions of the same traces, delete its file column, or give "
                "`apply` --same-survey."
            )
            raise InputError(other_survey(table, target.name, cause, remedy))
    logger.warning(
        "%s: it was picked on %s, so only the trace headers can show that it belongs to %s.",
        table,
        name,
        target.name,
    )


def _choose_keys(database: Database, has_several_files: bool, by: str) -> None:
    """Make `keyed`: the rows that may be of the target, and whether each goes by its trace."""
    if by == "auto":
        # A trace number counts within its file, so it says little where that is in doubt.
        is_file_in_doubt = f"source IS NULL AND ({has_several_files} OR named.file != '')"
        has_numbers = "ffid IS NOT NULL AND channel IS NOT NULL"
        by_trace = f"trace IS NOT NULL AND NOT ({is_file_in_doubt} AND {has_numbers})"
    else:
        by_trace = str(by == "trace")
    database.execute(f"""
        CREATE OR REPLACE VIEW keyed AS
        SELECT given.rowid AS row, source, trace, ffid, channel, {by_trace} AS by_trace
        FROM given JOIN named ON coalesce(given.file, '') = named.file""")


def _check_numbers(database: Database, table: Path, target: Target, is_shared: bool) -> None:
    for name in ("ffid", "channel"):
        # A folder's run renumbers the files that have one FFID, or one channel, throughout.
        is_renumbered = f"SELECT min({name}) = max({name}) FROM traces"
        if is_shared and len(target.files) == 1 and database.row(is_renumbered)[0]:
            continue
        agreeing = f"SELECT row FROM fits WHERE coalesce(own_{name} = {name}, true)"
        if not database.row(f"FROM fits WHERE own_{name} != {name}"):
            continue
        if misfit := database.first(f"FROM fits WHERE row NOT IN ({agreeing}) ORDER BY row"):
            cause = (
                f"{_row_name(database, misfit['row'])} matches no trace, as it has {name} "
                f"{misfit[f'own_{name}']} and that trace has {misfit[name]}"
            )
            remedy = (
                "Give the survey that was picked, and note that trace counts from 0. If the survey "
                "was sorted since, delete the table's trace column."
            )
            raise DisagreementError(other_survey(table, target.name, cause, remedy))
        database.execute(f"DELETE FROM fits WHERE own_{name} != {name}")


def _check_one_trace_a_row(database: Database, table: Path, target: Target) -> None:
    query = "SELECT row, count(*) FROM fits GROUP BY row HAVING count(*) > 1 ORDER BY row"
    if several := database.row(query):
        row, count = several
        raise InputError(
            f"{table}: {_row_name(database, row)} matches several traces of {target.name}, "
            f"{count:,} in all. Say which with the columns trace, counted from 0, and file."
        )


def _check_unmatched(
    database: Database, table: Path, target: Target, strictness: Strictness
) -> int:
    """Refuse rows that fit no trace, or count them. The count includes rows of other files."""
    rows, matched = database.row("SELECT (SELECT count(*) FROM given), count(*) FROM fits")
    if matched == rows:
        return 0
    if matched and strictness < Strictness.WRITING:
        return int(rows - matched)
    first = database.row("SELECT row FROM keyed ANTI JOIN fits USING (row) ORDER BY row")
    if first:
        raise _no_trace(database.first(f"FROM given WHERE rowid = {first[0]}"), table, target)
    if not matched:
        cause = "its file column names none of those files"
        raise InputError(other_survey(table, target.name, cause, "Correct it, or delete it."))
    return int(rows - matched)


def _no_trace(row: dict[str, Any], table: Path, target: Target) -> InputError:
    has_numbers = row["ffid"] is not None and row["channel"] is not None
    if row["trace"] is None and not has_numbers and row["source_x"] is None:
        return InputError(
            f"{table}: {row_name(row)} names no trace. Give it a trace, or an ffid and a channel."
        )
    cause = f"{row_name(row)} matches no trace"
    remedy = "Check the two names, or delete such rows."
    return InputError(other_survey(table, target.name, cause, remedy))


def _keep_one_row_a_trace(database: Database, table: Path, strictness: Strictness) -> None:
    """Rows that give a trace the same time count once."""
    database.execute("CREATE OR REPLACE TABLE matched AS SELECT row, source, trace FROM fits")
    if not database.row("SELECT source, trace FROM fits GROUP BY ALL HAVING count(*) > 1"):
        return
    (row,) = database.row("""
        SELECT min(last) FROM (
            SELECT max(row) AS last FROM fits JOIN given ON row = given.rowid
            GROUP BY source, fits.trace
            HAVING count(DISTINCT coalesce(round(time_ms, 3), 'inf'::DOUBLE)) > 1)""")
    if row is not None:
        fault = (
            f"{table}: {_row_name(database, row)} conflicts with another, so its trace is given "
            "twice with different picks."
        )
        if strictness >= Strictness.SCORING:
            raise InputError(f"{fault} Keep one of them.")
        logger.warning("%s The last one counts.", fault)
    database.execute("""
        CREATE OR REPLACE TABLE matched AS
        SELECT max(row) AS row, source, trace FROM fits GROUP BY source, trace""")


def _row_name(database: Database, row: int) -> str:
    return row_name(database.first(f"FROM given WHERE rowid = {row}"))
