"""The one reading of a row's status, whether fbpick wrote it or a person typed it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fbpick.errors import InputError, did_you_mean
from fbpick.picks import STATUS_NAMES

REJECTED = "rejected"
STATED_STATUSES = (*STATUS_NAMES, REJECTED)
MEASURED_STATUSES = ("good", "doubtful")
_NAMING = (("trace", "trace"), ("ffid", "FFID"), ("channel", "channel"))


class Statuses(NamedTuple):
    """Arrow columns with one entry for each row. A row has a time unless its status is none."""

    time_ms: Any
    status: Any  # one of STATUS_NAMES
    stated: Any  # the row's own word in lower case, which may also be `rejected` or empty


def read_statuses(path: Path, cells: Any, time_ms: Any) -> Statuses:
    """A time with no status is good. A row with no time, or one that is rejected, has no pick."""
    stated = pc.fill_null(cells, "")
    known = {*STATED_STATUSES, ""}
    if not set(pc.unique(stated).to_pylist()) <= known:
        stated = pc.utf8_lower(pc.utf8_trim_whitespace(stated))
        if odd := set(pc.unique(stated).to_pylist()) - known:
            word = min(odd)[:40]
            raise InputError(
                f"{path}: a row has the status {word!r}.{did_you_mean(word, STATED_STATUSES)} Use "
                f"one of {', '.join(STATED_STATUSES)}, or leave it empty."
            )
    has_no_pick = pc.or_(pc.is_null(time_ms), pc.is_in(stated, pa.array(["none", REJECTED])))
    status = pc.if_else(pc.equal(stated, ""), "good", stated)
    return Statuses(
        pc.if_else(has_no_pick, None, time_ms), pc.if_else(has_no_pick, "none", status), stated
    )


def row_name(row: Mapping[str, Any]) -> str:
    """A row as its table identifies it. None stands for an empty cell."""
    parts = [f"{label} {row[name]}" for name, label in _NAMING if row.get(name) is not None]
    if not parts:
        ends = [name for name in ("source_x", "receiver_x") if row.get(name) is not None]
        parts = [f"{name} {row[name]:.10g}" for name in ends]
    return f"the row for {', '.join(parts)}" if parts else "a row"
