"""Joins picks to reference picks, and scores them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from fbpick.errors import InputError
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.qc.sample import SAMPLE_MARK, is_low
from fbpick.qc.score import Tally
from fbpick.tables.database import Database, as_columns, scratch_database
from fbpick.tables.match.positions import keyed_by_position
from fbpick.tables.match.rule import (
    KEY_COLUMNS,
    DisagreementError,
    Match,
    Strictness,
    Target,
    match_rows,
)
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.tables.record import recorded_run

logger = logging.getLogger("fbpick")


def compare(
    picks: PickTable,
    reference: PickTable,
    by: str,
    tolerances_ms: Sequence[float],
    confidence: float,
) -> dict[str, Any]:
    """The figures for all picks, for the good ones, and for the survey if the reference is a sample.

    `by` is `trace`, `channel` or `auto`. `confidence` is the level of the intervals.
    """
    if picks.has(SAMPLE_MARK):
        raise InputError(
            f"{picks.path}: this is a sample. Give the picks first, and the sample second."
        )
    by = _shared_key(picks, reference, by)
    if not picks.has("trace"):
        picks = _with_row_numbers(picks)
    if by == "position":
        reference = keyed_by_position(reference, [picks], str(picks.path))
    every = Tally(tolerances_ms, confidence)
    good = Tally(tolerances_ms, confidence)
    with scratch_database() as database:
        unfilled, below_db = _load_reference(database, reference)
        match = _match(database, picks, reference, by)
        query = """
            SELECT traces.time_ms, given.time_ms AS reference_ms, status = 'good' AS is_good
            FROM matched JOIN traces USING (source, trace) JOIN given ON row = given.rowid"""
        for block in map(as_columns, database.blocks(query)):
            every.add(block["time_ms"], block["reference_ms"])
            good.add(block["time_ms"][block["is_good"]], block["reference_ms"][block["is_good"]])
        every.references += match.unmatched
        found = {
            "joined_by": match.keys,
            "unmatched": match.unmatched,
            **every.result(),
            "good": good.result(),
        }
        if below_db is not None:
            picked, low = database.row(
                f"SELECT count(time_ms), count(*) FILTER ({is_low(below_db)}) FROM traces"
            )
            found["sample"] = _estimate(found, below_db, unfilled, picked, low)
    return found


def _shared_key(picks: PickTable, reference: PickTable, by: str) -> str:
    """`trace`, `channel` or `position`; or `auto` where both of the first two may serve."""
    keys = {"trace": ("trace",), "channel": ("ffid", "channel")}
    shared = [key for key, names in keys.items() if picks.has(*names) and reference.has(*names)]
    if by in shared:
        return by
    if by == "auto" and shared:
        return "auto" if len(shared) > 1 else shared[0]
    if picks.has("source_x", "receiver_x") and reference.has("source_x", "receiver_x"):
        return "position"
    raise InputError(
        f"{reference.path}: it shares no key with the picks. Both need the column trace, or both "
        "ffid and channel, or both source_x and receiver_x."
    )


def _with_row_numbers(picks: PickTable) -> PickTable:
    """A table whose rows stand for traces, and need numbers to tell them apart."""

    def read(names: Sequence[str]) -> Any:
        start = 0
        for block in picks.blocks([name for name in names if name != "trace"]):
            yield block.append_column("trace", pa.array(range(start, start + len(block))))
            start += len(block)

    return replace(picks, _read=read)


def _load_reference(database: Database, reference: PickTable) -> tuple[int, float | None]:
    """Make `given` of the rows with a time. Give the count of the others, and any sample's limit."""
    database.load("given", reference.blocks([*KEY_COLUMNS, "time_ms", SAMPLE_MARK]))
    rows, timed, below_db = database.row(
        f"SELECT count(*), count(time_ms), max({SAMPLE_MARK}) FROM given"
    )
    if not timed:
        raise InputError(f"{reference.path}: its time_ms column is empty. Fill in the times first.")
    if timed < rows:
        database.execute("CREATE OR REPLACE TABLE given AS FROM given WHERE time_ms IS NOT NULL")
    return rows - timed, below_db


def _match(database: Database, picks: PickTable, reference: PickTable, by: str) -> Match:
    target = _load_picks(database, picks)
    key = "trace" if by == "position" else by
    try:
        match = match_rows(database, reference.path, target, Strictness.SCORING, key)
    except DisagreementError as error:
        if by != "auto":
            raise
        if picks.has("file") or not reference.has("file"):
            raise InputError(f"{error} Or add --by channel.") from None
        # The reference counts the traces of its own file, and these may be in another order.
        match = match_rows(database, reference.path, target, Strictness.SCORING, "channel")
    if match.unmatched:
        logger.warning(
            "%s: %s rows match no trace of %s, and count as misses.",
            reference.path,
            f"{match.unmatched:,}",
            picks.path,
        )
    if by == "position":
        return match._replace(keys=["position"])
    if picks.has("file") and reference.has("file"):
        return match._replace(keys=[*match.keys, "file"])
    return match


def _load_picks(database: Database, picks: PickTable) -> Target:
    """Make `traces` of the picks' rows."""
    names = ["file", *IDENTITY_COLUMNS, "time_ms", "status", "snr_db"]
    database.load("picks", picks.blocks(names), "* REPLACE (coalesce(file, '') AS file)")
    database.execute("""
        CREATE TABLE files AS SELECT file, row_number() OVER (ORDER BY file) - 1 AS source
        FROM (SELECT DISTINCT file FROM picks)""")
    # A row with no trace number gets one that no reference can give.
    database.execute("""
        CREATE VIEW traces AS
        SELECT * REPLACE (coalesce(trace, -(2 ** 53)::BIGINT - 1 - picks.rowid) AS trace)
        FROM picks JOIN files USING (file)""")
    files = [name for (name,) in database.rows("SELECT file FROM files ORDER BY source")]
    if files != [""]:
        return Target(str(picks.path), files)
    picked = recorded_run(picks.path).get("input")
    known = [stored_name(Path(str(picked)))] if picked else []
    if picks.is_survey:
        known.append(stored_name(picks.path))
    return Target(str(picks.path), known[:1] or [""], aliases=known)


def _estimate(
    found: dict[str, Any], below_db: float, unfilled: int, picked: int, low: int
) -> dict[str, Any]:
    """Wong (2014) takes the picks above the SNR limit as right, and samples the rest."""

    def misses(share: float) -> dict[str, Any]:
        return {
            limit: {
                "value": round((1 - hits["value"]) * share, 6),
                "interval": [round((1 - end) * share, 6) for end in reversed(hits["interval"])],
            }
            for limit, hits in found["hit_rates"].items()
        }

    return {
        "below_db": below_db,
        "unfilled": unfilled,
        "low_snr_picks": low,
        "low_snr_error_rate": misses(1),
        "survey_error_rate": misses(low / max(picked, 1)),
    }
