"""Joins picks to reference picks, and scores them."""

import logging
from collections.abc import Sequence
from typing import Any

from fbpick.errors import InputError
from fbpick.qc.sample import SAMPLE_MARK, is_low
from fbpick.qc.score import Tally
from fbpick.tables.database import Database, as_columns, scratch_database
from fbpick.tables.pick_table import PickTable

logger = logging.getLogger("fbpick")


def join_keys(picks: Sequence[str], reference: PickTable, by: str) -> list[str]:
    """The columns to join on. A trace number counts within its file."""
    shared = set(picks) & set(reference.names)
    for name, keys in (("trace", ["trace"]), ("channel", ["ffid", "channel"])):
        is_lost = (
            name == "trace"
            and by == "auto"
            and "file" in set(picks) ^ set(reference.names)
            and {"ffid", "channel"} <= shared
        )
        if by in ("auto", name) and set(keys) <= shared and not is_lost:
            return keys + ["file"] * ("file" in shared)
    raise InputError(
        f"{reference.path}: it shares no key with the picks. Both need the column trace, or both "
        "ffid and channel."
    )


def compare(
    picks: PickTable,
    reference: PickTable,
    by: str,
    tolerances_ms: Sequence[float],
    confidence: float,
) -> dict[str, Any]:
    """The figures for all picks, for the good ones, and for the survey if the reference is a sample."""
    if SAMPLE_MARK in picks.names:
        raise InputError(
            f"{picks.path}: this is a sample. Give the picks first, and the sample second."
        )
    keys = join_keys(picks.names, reference, by)
    may_be_one_file = (
        by == "auto" and {"file", "trace"} <= set(reference.names) and "trace" not in keys
    ) and "trace" in picks.names
    spare = ["file", "trace"] * may_be_one_file
    names = [*dict.fromkeys([*keys, *spare, "ffid", "channel", "time_ms"])]
    every, good = Tally(tolerances_ms, confidence), Tally(tolerances_ms, confidence)
    with scratch_database() as database:
        database.load("given", reference.blocks([*names, SAMPLE_MARK]))
        rows, timed, below_db = database.row(
            f"SELECT count(*), count(time_ms), max({SAMPLE_MARK}) FROM given"
        )
        if not timed:
            raise InputError(
                f"{reference.path}: its time_ms column is empty. Fill in the times first."
            )
        database.load("picks", picks.blocks([*names, "status", "snr_db"]))
        if may_be_one_file and _only_traces_can_join(database):
            keys = ["trace"]
        listed = ", ".join(keys)
        _check_keys(database, reference, keys)
        query = f"""
            SELECT picks.time_ms, given.time_ms AS reference_ms, status IS NOT NULL AS is_matched,
                coalesce(status = 'good', false) AS is_good,
                coalesce(picks.ffid <> given.ffid OR picks.channel <> given.channel, false) AS differs
            FROM given LEFT JOIN picks USING ({listed}) WHERE given.time_ms IS NOT NULL"""
        matched = differing = 0
        for block in map(as_columns, database.blocks(query)):
            every.add(block["time_ms"], block["reference_ms"])
            good.add(block["time_ms"][block["is_good"]], block["reference_ms"][block["is_good"]])
            matched, differing = (
                matched + int(block["is_matched"].sum()),
                differing + int(block["differs"].sum()),
            )
        _check_match(picks, reference, keys, (timed, every.references, matched, differing))
        found = {
            "joined_by": keys,
            "unmatched": timed - matched,
            **every.result(),
            "good": good.result(),
        }
        if below_db is not None:
            counts = database.row(
                f"SELECT count(time_ms), count(*) FILTER ({is_low(below_db)}) FROM picks"
            )
            found["sample"] = _estimate(found, below_db, rows - timed, *counts)
    return found


def _only_traces_can_join(database: Database) -> bool:
    """Whether the reference is of one file, and the picks' FFIDs and channels repeat."""
    (files,) = database.row("SELECT count(DISTINCT file) FROM given")
    return files == 1 and bool(
        database.row("SELECT ffid, channel FROM picks GROUP BY ALL HAVING count(*) > 1")
    )


def _check_keys(database: Database, reference: PickTable, keys: list[str]) -> None:
    listed = ", ".join(keys)
    twice = database.row(
        f"SELECT {listed} FROM given WHERE time_ms IS NOT NULL GROUP BY ALL HAVING count(*) > 1"
    )
    if twice:
        named = ", ".join(
            f"{key} {'(empty)' if value is None else value}"
            for key, value in zip(keys, twice, strict=True)
        )
        raise InputError(
            f"{reference.path}: more than one row has {named}. Keep one of them; or, if it is of "
            f"a folder, add --by channel."
        )


def _check_match(
    picks: PickTable, reference: PickTable, keys: list[str], counts: tuple[int, ...]
) -> None:
    timed, joined, matched, differing = counts
    key = " and ".join(keys)
    if joined > timed:
        raise InputError(
            f"{picks.path}: several of its rows have the same {key}, so {reference.path} cannot be "
            "joined to it. Give the reference the columns trace and, for a folder, file; or try "
            "--by channel."
        )
    if not matched:
        raise InputError(
            f"{reference.path}: no row has the {key} of a row of {picks.path}. Check that both "
            f"are of one survey."
        )
    if differing:
        raise InputError(
            f"{reference.path}: on {differing:,} traces its ffid or channel differs from that in "
            f"{picks.path}. Check that both are of one survey; trace counts from 0. To ignore "
            "trace, add --by channel."
        )
    if matched < timed:
        logger.warning(
            "%s: %s rows match no trace of %s, and count as misses.",
            reference.path,
            f"{timed - matched:,}",
            picks.path,
        )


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
