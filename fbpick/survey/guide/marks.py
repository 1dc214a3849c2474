"""A guide's picks and rejected traces, as tasks carry them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fbpick.picks import Picks
from fbpick.survey.passes.revision import with_gathers_changed
from fbpick.traces.batch import Batch

if TYPE_CHECKING:
    from fbpick.picking.settings import Settings


class Marks(NamedTuple):
    """What a guide says of the traces of one file."""

    trace: np.ndarray  # rising
    time_ms: np.ndarray  # NaN for a rejected trace

    def between(self, start: int, stop: int) -> "Marks":
        """Those from trace `start` up to `stop`."""
        rows = slice(*np.searchsorted(self.trace, [start, stop]))
        return Marks(self.trace[rows], self.time_ms[rows])


NO_MARKS = Marks(np.empty(0, np.int64), np.empty(0))


def with_marks(
    batch: Batch, picks: Picks, marks: Sequence[Marks], files: np.ndarray, settings: "Settings"
) -> Picks:
    """The picks as the guide has them. `files` is each trace's place in `marks`."""
    from fbpick.picking.guide.anchor import Guide, follow_guide

    trace = batch.headers["trace"]
    time_ms = np.full(len(batch), np.nan)
    is_marked = np.zeros(len(batch), bool)
    for file, own in enumerate(marks):
        is_own = (files == file) & np.isin(trace, own.trace)
        time_ms[is_own] = own.time_ms[np.searchsorted(own.trace, trace[is_own])]
        is_marked |= is_own
    is_rejected = is_marked & np.isnan(time_ms)

    def follow(part: Batch, usual: Picks, rows: slice) -> Picks:
        return follow_guide(part, usual, Guide(time_ms[rows], is_rejected[rows]), settings)

    return with_gathers_changed(batch, picks, is_marked, follow)
