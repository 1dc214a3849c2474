"""The unit of work: pick one range of whole gathers, and encode the result."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fbpick.config.schema import Config
from fbpick.errors import unreadable
from fbpick.gather import MAX_GATHER_TRACES
from fbpick.io.gathers.bundles import Bundle
from fbpick.io.gathers.index import Selection
from fbpick.io.source import Source
from fbpick.picks import STATUS_NAMES, Picks, Status
from fbpick.survey.guide.marks import NO_MARKS, Marks, with_marks
from fbpick.survey.passes.revision import Revision
from fbpick.survey.survey import Survey
from fbpick.traces.batch import Batch

Encoder = Callable[[Source, Batch, Picks], bytes]


@dataclass(frozen=True)
class Task:
    """All that a thread or a remote worker needs. It holds no samples."""

    source: Source
    start: int
    stop: int
    config: Config
    encode: Encoder
    selection: Selection | Bundle | None = None  # gathers in place of the range
    revision: Revision | None = None  # in a second pass
    marks: tuple[Marks, ...] = ()  # from a guide, for each of the task's files


@dataclass(frozen=True)
class Result:
    """A range's share of the output."""

    payload: bytes = b""
    gathers: int = 0
    status_counts: tuple[int, ...] = (0,) * len(STATUS_NAMES)
    # The sum of 1 - confidence over the good picks; None if none has one. Unlike floats, whole
    # numbers add up the same however the work is split.
    wrong_thousandths: int | None = None


def tasks(survey: Survey, config: Config, encode: Encoder) -> Iterator[Task]:
    """The survey's ranges in order. They depend on the files alone, not on who works on them."""
    if survey.index:
        for selection in survey.index.selections():
            yield Task(selection.sources[0], 0, 0, config, encode, selection)
        return
    for files in survey.bundles:
        if isinstance(files, Bundle):
            yield Task(files.sources[0], 0, 0, config, encode, files)
            continue
        ranges = files.ranges()
        for start in ranges:
            yield Task(files, start, start + ranges.step, config, encode)


def guided(task: Task, marks: Mapping[Path, Marks]) -> Task:
    """The task with the marks that may fall on its gathers."""
    if chosen := task.selection:
        sources = chosen.sources
        start = chosen.traces.min()
        stop = chosen.traces.max() + 1
    else:
        sources = (task.source,)
        start = task.start
        stop = task.stop + MAX_GATHER_TRACES
    own = tuple(marks.get(each.layout.path, NO_MARKS).between(start, stop) for each in sources)
    return replace(task, marks=own) if any(len(each.trace) for each in own) else task


def count_tasks(survey: Survey) -> int:
    """How many `tasks` there are."""
    if survey.index:
        return len(survey.index.cuts) - 1
    return sum(1 if isinstance(each, Bundle) else len(each.ranges()) for each in survey.bundles)


def pick_range(task: Task, threads: int = 1) -> Result:
    """Pick a range, with `threads` for the kernels' parallel loops."""
    try:
        return _pick_range(task, threads)
    except OSError as error:
        raise unreadable(error.filename or task.source.layout.path, error) from None


def _pick_range(task: Task, threads: int) -> Result:
    from fbpick.kernels.jit import use_threads
    from fbpick.picking.pipeline import pick_batch
    from fbpick.picking.settings import Settings

    batch = task.selection.batch() if task.selection else task.source.batch(task.start, task.stop)
    if batch is None:
        return Result()
    with use_threads(threads, len(batch) * batch.samples):
        settings = Settings(task.config)
        revision = task.revision
        picks = revision.picks(batch, settings) if revision else pick_batch(batch, settings).picks
        if task.marks:
            files = task.selection.files if task.selection else np.zeros(len(batch), int)
            picks = with_marks(batch, picks, task.marks, files, settings)
    counts = np.bincount(picks._status, minlength=len(STATUS_NAMES))
    payload = task.encode(task.source, batch, picks)
    return Result(payload, len(batch.bounds) - 1, tuple(counts.tolist()), _wrong_thousandths(picks))


def _wrong_thousandths(picks: Picks) -> int | None:
    confidence = picks.confidence[(picks._status == Status.GOOD) & np.isfinite(picks.confidence)]
    return int(np.rint(1000 * (1 - confidence)).sum()) if len(confidence) else None
