"""Takes header words through the outputs of a run, and so through its locks and undo files."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.config.schema import Config
from fbpick.config.side_files import side_files
from fbpick.errors import ConfigError, InputError, OutputError
from fbpick.io import atomic
from fbpick.io.locks import survey_lock
from fbpick.survey.output import resume
from fbpick.survey.output.journal import Journal, Progress
from fbpick.survey.output.outputs import COPY_SUFFIXES, HeaderOutput
from fbpick.survey.survey import Survey, open_survey
from fbpick.tables.database import Database, as_columns
from fbpick.tables.match.rule import other_survey
from fbpick.tables.record import record_path
from fbpick.traces.batch import Columns

_TRACES_AT_ONCE = 16_384


@dataclass(frozen=True)
class Request:
    """What to apply, and where. An `output` of None stands for the survey's own headers."""

    table: Path
    survey: Path
    output: Path | None
    config: Config
    overwrite: bool = False
    is_same_survey: bool = False  # the user's word, where the samples differ
    report_progress: Callable[[int, int], None] | None = None
    changes: Mapping[str, Any] = field(default_factory=dict)  # that the user made to `config`

    @property
    def target(self) -> Path:
        """The file that is written."""
        return self.output or self.survey

    def other_survey(self, cause: str, remedy: str) -> InputError:
        """The refusal of a table that does not fit the survey."""
        remedy = f"Nothing was written. {remedy}"
        return InputError(other_survey(self.table, self.survey, cause, remedy))


def open_target(request: Request) -> Survey:
    """The survey, once the names of the files have been checked."""
    if request.output is not None:
        inputs = (request.table, request.survey, *side_files(request.config.input))
        atomic.refuse_input_as_output(request.output, inputs)
        if request.output.suffix.lower() not in COPY_SUFFIXES:
            raise ConfigError(
                f"{request.output}: the output is a copy of the survey. End its name in "
                f"{', '.join(COPY_SUFFIXES)}."
            )
    survey = open_survey(request.survey, request.config)
    if survey.is_folder or survey.sources[0].layout.container == "seg2":
        raise OutputError(
            f"{survey.path}: a table goes into the headers of one SEG-Y or SU file, not of a "
            "folder, SEG-D or SEG-2. Give one such file at a time."
        )
    return survey


class Writer:
    """An output that is locked, and has passed the checks that come before any work."""

    def __init__(self, request: Request, output: HeaderOutput, journal: Journal) -> None:
        self.request = request
        self.output = output
        self.journal = journal
        self.identity = resume.identify(output)

    def write(self, blocks: Iterable[np.ndarray], keeps_record: bool = False) -> None:
        """Write rows of new bytes, one for each trace. The target changes only after the last."""
        output = self.output
        journal = self.journal
        survey = self.output.survey
        journal.start(Progress(self.identity, {}))
        output.begin(journal)
        for block in blocks:
            output.append(journal, block.tobytes())
            journal.progress.status_counts[0] += len(block)
            if self.request.report_progress:
                self.request.report_progress(journal.progress.traces, survey.traces)
        output.end(journal)
        if resume.identify(output) != self.identity:
            raise InputError(
                f"{survey.path}: it changed while it was being read. Run again when nothing "
                "else is writing to it."
            )
        journal.complete()
        if not keeps_record:  # from here on, it would describe the wrong picks
            record_path(output.path).unlink(missing_ok=True)
        output.deliver(journal)


@contextmanager
def locked(request: Request, output: HeaderOutput) -> Iterator[Writer]:
    """Hold the target against other runs."""
    try:
        with ExitStack() as held:
            if request.output is None:
                held.enter_context(survey_lock(request.survey))
            journal = held.enter_context(closing(Journal(request.target)))
            if request.output is not None:
                atomic.refuse_existing(request.output, request.overwrite)
            output.check()
            output.survey.log_warnings()
            yield Writer(request, output, journal)
    except OSError as error:
        raise atomic.unwritable(request.target, error) from None


def in_file_order(database: Database, query: str) -> Iterator[tuple[int, int, Columns]]:
    """A query with one row for each trace, in blocks: the traces from and to, and the columns."""
    start = 0
    for block in database.blocks(f"{query} ORDER BY trace"):
        for first in range(0, len(block), _TRACES_AT_ONCE):
            part = block.slice(first, _TRACES_AT_ONCE)
            yield start, start + len(part), as_columns(part)
            start += len(part)
