"""Picks one survey into one output."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from fbpick.config.load import load_config
from fbpick.config.schema import Config, as_tables
from fbpick.config.side_files import side_files
from fbpick.errors import InputError
from fbpick.evidence import Evidence
from fbpick.io import atomic
from fbpick.io.locks import survey_lock
from fbpick.survey import record, resume
from fbpick.survey.cluster import on_cluster
from fbpick.survey.journal import Journal, Progress
from fbpick.survey.outputs import Output, output_class
from fbpick.survey.reorder import ReorderedOutput
from fbpick.survey.schedule import available_threads, on_cores
from fbpick.survey.summary import Summary, reported_parameters, status_table
from fbpick.survey.survey import open_survey, survey_files
from fbpick.survey.work import count_tasks, tasks


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out. None of this changes the picks."""

    overwrite: bool = False
    resume: bool = False
    threads: int | None = None
    client: Any = None  # of a Dask cluster
    may_fork: bool = False  # only where the process is fbpick's own, with no threads of a caller's
    report_progress: Callable[[int, int], None] | None = None


def run_survey(
    path: Path, output_path: Path | None, config: Config, options: RunOptions
) -> Summary:
    """Pick `path` into `output_path`, or into its own headers where that is None."""
    began = time.perf_counter()
    kind, target = output_class(output_path), output_path or path
    if output_path is not None:
        atomic.refuse_input_as_output(output_path, [*survey_files(path), *side_files(config.input)])
    survey = open_survey(path, config)
    output = kind(survey, target, config, options.overwrite)
    if survey.index:
        output = ReorderedOutput(output, survey.index)
    try:
        with ExitStack() as held:
            if output_path is None:
                held.enter_context(survey_lock(path))
            journal = held.enter_context(closing(Journal(target)))
            summary = _run_locked(output, journal, options)
    except OSError as error:
        raise atomic.unwritable(target, error, "run again with --resume") from None
    return replace(summary, seconds=time.perf_counter() - began)


def _run_locked(output: Output, journal: Journal, options: RunOptions) -> Summary:
    identity = resume.identify(output)
    progress = resume.unfinished(output, journal, identity) if options.resume else None
    if options.resume and progress is None and (summary := resume.finished(output, identity)):
        return summary
    is_delivered = progress is not None and resume.is_delivered(journal, progress)
    if output.changed_bytes is None and not (progress and progress.is_complete):
        atomic.refuse_existing(output.path, options.overwrite)
    if progress is None:
        output.check()
    output.survey.log_warnings()
    if progress is None:
        resolved, evidence = output.survey.examine(output.config)
        progress = Progress(identity, as_tables(resolved), evidence=evidence._asdict())
        resume.note_skipped(output, progress)
    config, resumed_traces = load_config(overrides=progress.config), progress.traces

    if not is_delivered:
        journal.start(progress)
        if not progress.is_complete:
            _pick_ranges(output, journal, config, options)
        progress = journal.progress
        # From here until the new record is written, the old one would describe the wrong picks.
        record.record_path(output.path).unlink(missing_ok=True)
        output.deliver(journal)
    summary = Summary(
        str(output.survey.path),
        str(output.path),
        progress.traces,
        progress.gathers,
        status_table(progress.status_counts),
        reported_parameters(config),
        0.0,
        resumed_traces,
        output.survey.skipped,
        *Evidence.read(progress.evidence),
    )
    record.write_record(output.path, config, summary, identity | resume.seal(output))
    journal.discard()
    return summary


def _pick_ranges(output: Output, journal: Journal, config: Config, options: RunOptions) -> None:
    survey, done = output.survey, journal.progress.tasks
    count = count_tasks(survey) - done
    left = islice(tasks(survey, config, output.encode), done, None)
    report = options.report_progress or (lambda done, total: None)
    try:
        if not done:
            output.begin(journal)
        report(journal.progress.traces, survey.traces)
        threads = options.threads or available_threads()
        results = (
            on_cluster(left, options.client)
            if options.client
            else on_cores(left, count, threads, options.may_fork)
        )
        with closing(results):
            for result in results:
                if result.gathers:
                    output.append(journal, result.payload)
                journal.advance(result)
                report(journal.progress.traces, survey.traces)
        output.end(journal)
        is_unchanged = resume.identify(output) == journal.progress.identity
    except BaseException as error:
        # Any fault may pass, as a stale NFS handle does, so finished work is always kept.
        with suppress(OSError):
            journal.checkpoint()
        if isinstance(error, InputError) and journal.progress.tasks:
            raise InputError(f"{error} The work so far is kept: go on with --resume.") from None
        raise
    if not is_unchanged:
        journal.discard()  # it may hold picks of both versions
        raise InputError(
            f"{survey.path}: it changed while it was being picked. Run again when nothing "
            "else is writing to it."
        )
    journal.complete()
