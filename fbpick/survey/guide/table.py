"""Reads the rows of a guide table that say something of a trace."""

import logging
from pathlib import Path, PureWindowsPath

import numpy as np
import pyarrow.compute as pc

from fbpick.config.schema import Config
from fbpick.errors import InputError
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.picks import join_columns
from fbpick.survey.record import recorded_config
from fbpick.tables.pick_table import open_picks
from fbpick.tables.stated import STATED_STATUSES, TIME_WITHOUT_PICK, row_name
from fbpick.traces.batch import Columns

logger = logging.getLogger("fbpick")

MOST_GUIDE_ROWS = 1_000_000


def read_guide(path: Path, config: Config) -> Columns:
    """The columns file, trace, ffid, channel and time_ms. A row with no time is a rejected trace.

    An unknown key is NaN, and an unknown file is empty.
    """
    table = open_picks(path, recorded_config(path, config))
    parts: list[Columns] = []
    has_manual, count, unsure, unsure_manual = False, 0, 0, 0
    for block in table.blocks_as_stated([*IDENTITY_COLUMNS, "time_ms", "file", "flags"]):
        status, flags = (pc.fill_null(block[name], "") for name in ("status", "flags"))
        status = pc.utf8_lower(pc.utf8_trim_whitespace(status))
        if odd := set(pc.unique(status).to_pylist()) - {*STATED_STATUSES, ""}:
            raise InputError(
                f"{path}: a row has the status {min(odd)!r}, not one of {', '.join(STATED_STATUSES)}. "
                "Correct it, or leave it empty."
            )
        is_manual = pc.match_substring(flags, "manual").to_numpy()
        is_rejected = pc.equal(status, "rejected").to_numpy()
        is_timed = pc.is_valid(block["time_ms"]).to_numpy()
        is_unsure = pc.match_substring_regex(status, "doubtful|interpolated").to_numpy()
        if (is_ambiguous := is_timed & pc.equal(status, "none").to_numpy()).any():
            row = (block[name][int(is_ambiguous.argmax())].as_py() for name in IDENTITY_COLUMNS)
            raise InputError(f"{path}: {row_name(*row)} {TIME_WITHOUT_PICK}")
        is_marked = is_manual & ~is_unsure | is_rejected
        has_manual = has_manual or is_manual.any()
        unsure += (is_unsure & is_timed).sum()
        unsure_manual += (is_unsure & is_timed & is_manual).sum()
        is_kept = is_timed & ~is_unsure
        count += is_kept.sum()
        # A large table is read to its end, since its manual rows may come last.
        is_kept = is_marked | is_kept & (not has_manual and count <= MOST_GUIDE_ROWS)
        block = block.filter(is_kept)
        part = {name: block[name].to_numpy().astype(float) for name in IDENTITY_COLUMNS}
        part["time_ms"] = np.where(is_rejected[is_kept], np.nan, block["time_ms"].to_numpy())
        names = pc.fill_null(block["file"], "").to_pylist()
        plain = {name: PureWindowsPath(name.strip()).name for name in set(names)}
        part["file"] = np.array([plain[name] for name in names], object)
        parts.append(part | {"is_marked": is_marked[is_kept]})
    if not parts:
        raise InputError(f"{path}: it has a header but no rows. Add your picks first.")
    rows = join_columns(parts)
    is_marked = rows.pop("is_marked")
    if has_manual:
        rows, unsure = {name: column[is_marked] for name, column in rows.items()}, unsure_manual
    elif count > MOST_GUIDE_ROWS:
        raise InputError(
            f"{path}: it has {count:,} picks, and a guide may have {MOST_GUIDE_ROWS:,}. Keep only "
            "the rows that you picked or corrected."
        )
    if not len(rows["time_ms"]):
        raise InputError(
            f"{path}: no row has a good pick or the status rejected. Fill in time_ms first."
        )
    if unsure:
        logger.warning(
            "%s: %s doubtful or interpolated rows do not guide. Set a row's status to good if you "
            "have checked it.",
            *(path, f"{unsure:,}"),
        )
    return rows
