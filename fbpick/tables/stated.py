"""What `apply` and `--guide` share in reading rows that a person typed or edited."""

from fbpick.picks import STATUS_NAMES

STATED_STATUSES = (*STATUS_NAMES, "rejected")
TIME_WITHOUT_PICK = "has a time, but the status none. Empty the time, or change the status to good."


def row_name(trace: int | None, ffid: int | None, channel: int | None) -> str:
    """A row as its table identifies it."""
    named = zip(("trace", "FFID", "channel"), (trace, ffid, channel), strict=True)
    parts = [f"{name} {value}" for name, value in named if value is not None]
    return f"the row for {', '.join(parts)}" if parts else "a row"
