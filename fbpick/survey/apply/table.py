"""Writes a table of either kind, picks or statics, into trace headers."""

from typing import TYPE_CHECKING

from fbpick.survey.apply.picks import AppliedPicks, apply_picks
from fbpick.survey.apply.write import Request
from fbpick.tables.statics_table import is_statics_table

if TYPE_CHECKING:
    from fbpick.survey.apply.statics import AppliedStatics


def apply_request(request: Request) -> "AppliedPicks | AppliedStatics":
    """Write the table that the request names, whose columns tell its kind."""
    if not is_statics_table(request.table):
        return apply_picks(request)
    from fbpick.survey.apply.statics import apply_statics  # it loads SciPy

    return apply_statics(request)
