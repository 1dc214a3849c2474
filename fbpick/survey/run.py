"""Picks one survey into one output."""

import logging
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from fbpick.config.like import has_taken_polarity
from fbpick.config.load import load_config
from fbpick.config.schema import Config, as_tables
from fbpick.config.side_files import named_files
from fbpick.errors import InputError
from fbpick.io import atomic
from fbpick.io.locks import survey_lock
from fbpick.survey import record
from fbpick.survey.guide.guidance import Guidance, learn_guidance
from fbpick.survey.guide.marks import Marks
from fbpick.survey.output import resume
from fbpick.survey.output.journal import Journal, Progress
from fbpick.survey.output.outputs import Output, output_class
from fbpick.survey.output.reorder import ReorderedOutput
from fbpick.survey.passes.first_pass import FirstPass, suggestion
from fbpick.survey.passes.revision import Revision
from fbpick.survey.summary import Summary, reported_parameters, status_table
from fbpick.survey.survey import open_survey, survey_files
from fbpick.survey.work import Task, count_tasks, guided, tasks
from fbpick.survey.workers.cluster import on_cluster
from fbpick.survey.workers.schedule import available_threads, on_cores
from fbpick.tables.evidence import Evidence
from fbpick.tables.record import record_path

logger = logging.getLogger("fbpick")

_FEW_GOOD_SHARE = 0.15


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out. Only `passes`, `prior`, `guide` and `fixed` change the picks."""

    overwrite: bool = False
    resume: bool = False
    threads: int | None = None
    client: Any = None  # of a Dask cluster
    may_fork: bool = False  # only where the process is fbpick's own, with no threads of a caller's
    report_progress: Callable[[int, int], None] | None = None
    passes: int = 1
    prior: Sequence[Path] = ()  # tables, or folders of them
    guide: Path | Guidance | None = None  # a table, or what it taught for several inputs
    fixed: Collection[str] = ()  # keys that a guide must leave, even at their defaults

    @property
    def has_second_pass(self) -> bool:
        """A prior implies one."""
        return self.passes == 2 or bool(self.prior)

    @property
    def cores(self) -> int:
        """How many the run may use on this machine."""
        return self.threads or available_threads()


def run_survey(
    path: Path, output_path: Path | None, config: Config, options: RunOptions
) -> Summary:
    """Pick a survey, and write its run record.

    Parameters
    ----------
    path
        A seismic file, or a folder of them.
    output_path
        A table or a copy of the survey, by its suffix. None stands for the survey's own headers.
    config
        The settings, whose `auto` values are found from the survey.
    """
    began = time.perf_counter()
    kind = output_class(output_path)
    target = output_path or path
    if output_path is not None:
        atomic.refuse_input_as_output(output_path, [*survey_files(path), *named_files(config)])
    guide = options.guide
    if guide and output_path is not None:
        guide_path = guide if isinstance(guide, Path) else guide.path
        atomic.refuse_input_as_output(output_path, [guide_path])
    tables = []
    if options.prior:
        # This loads Arrow, which other runs do not.
        from fbpick.survey.passes.priors import open_priors

        tables = open_priors(options.prior, target)
    survey = open_survey(path, config)
    if isinstance(guide, Path):
        guide = learn_guidance(guide, [survey], config, options.fixed)
    output = kind(survey, target, config, options.overwrite)
    if survey.index:
        output = ReorderedOutput(output, survey.index)
    try:
        with ExitStack() as held:
            if output_path is None:
                held.enter_context(survey_lock(path))
            journal = held.enter_context(closing(Journal(target)))
            first = None
            first_path = target.with_name(f"{target.name}.pass1")
            if options.has_second_pass:
                first = FirstPass(output, held.enter_context(closing(Journal(first_path))), tables)
            summary = _run_locked(output, journal, first, guide, options)
            # The first pass is spent now, as is any that an abandoned run left.
            if first:
                first.journal.discard()
            elif os.path.exists(atomic.hidden_beside(first_path, "partial")):  # noqa: PTH110
                held.enter_context(closing(Journal(first_path))).discard()
    except OSError as error:
        raise atomic.unwritable(target, error, "run again with --resume") from None
    return replace(summary, seconds=time.perf_counter() - began)


def _run_locked(
    output: Output,
    journal: Journal,
    first: FirstPass | None,
    guide: Guidance | None,
    options: RunOptions,
) -> Summary:
    identity = resume.identify(output)
    tables = [each.path for each in first.tables] if first else []
    if first:
        identity |= record.passes_digests(options.prior, tables)
    if guide:
        identity["guide_digest"] = guide.digest
    progress = resume.unfinished(output, journal, identity) if options.resume else None
    if options.resume and progress is None and (summary := resume.finished(output, identity)):
        return summary
    first_progress = None
    if first and options.resume and not (progress and progress.is_complete):
        first_progress = resume.unfinished(output, first.journal, identity)
    is_delivered = progress is not None and resume.is_delivered(journal, progress)
    if output.changed_bytes is None and not (progress and progress.is_complete):
        atomic.refuse_existing(output.path, options.overwrite)
    if progress is None:
        output.check()
    output.survey.log_warnings()
    progress = progress or _new_progress(output, identity, first_progress, guide, options)
    marks = guide.marks_of(output.survey) if guide else {}
    config = load_config(overrides=progress.config)
    resumed_traces = progress.traces
    if first_progress:  # each pass is half of the work
        resumed_traces = (resumed_traces + first_progress.traces) // 2

    if not is_delivered:
        journal.start(progress)
        if first and not progress.is_complete:
            first.journal.start(
                first_progress or _new_progress(output, identity, progress, guide, options)
            )
            _pick_twice(output, journal, first, config, marks, options)
        elif not progress.is_complete:
            _pick_ranges(output, journal, config, marks, options)
        progress = journal.progress
        # From here until the new record is written, the old one would describe the wrong picks.
        record_path(output.path).unlink(missing_ok=True)
        output.deliver(journal)
    note = progress.notes.get("second_pass", "") if first else suggestion(output.survey, progress)
    evidence = Evidence.read(progress.evidence)
    summary = Summary(
        str(output.survey.path),
        str(output.path),
        progress.traces,
        progress.gathers,
        status_table(progress.status_counts),
        reported_parameters(config),
        seconds=0.0,
        resumed_traces=resumed_traces,
        skipped=output.survey.skipped,
        wavelet=evidence.wavelet,
        close_calls=evidence.close_calls,
        passes=2 if first and not note else 1,
        second_pass_note=note,
        guide=guide.report if guide else {},
        expected_wrong_good=progress.expected_wrong_good,
    )
    priors = {"prior": [str(path.absolute()) for path in tables]} if tables else {}
    record.write_record(output.path, config, summary, {**identity, **resume.seal(output), **priors})
    journal.discard()
    _warn_if_unfamiliar(summary, config)
    return summary


def _warn_if_unfamiliar(summary: Summary, config: Config) -> None:
    """Say what to try where the networks are sure of hardly any pick."""
    measured = summary.status["good"] + summary.status["doubtful"]
    if config.pick.method == "coherent" and summary.status["good"] < _FEW_GOOD_SHARE * measured:
        logger.warning(
            "%s: few picks are good, so these may not be shot records like those that fbpick "
            "learned from. Look at them with `fbpick plot`. Correlate raw vibroseis first. "
            "Otherwise set pick.period_ms or pick.wavelet, use --config microseismic where there "
            "is no shot instant, or show the arrival with --guide. If the picks are right, set "
            "quality.max_confidence to 1 or lower quality.min_confidence.",
            summary.input,
        )


def _new_progress(
    output: Output,
    identity: dict[str, str],
    other: Progress | None,
    guide: Guidance | None,
    options: RunOptions,
) -> Progress:
    """The start of a pass, with the settings of the `other` pass if that has any."""
    if other:
        progress = Progress(identity, other.config, evidence=other.evidence)
    else:
        if guide:
            resolved, evidence = guide.examine(output.survey)
        else:
            resolved, evidence = output.survey.examine(output.config, options.cores)
        if has_taken_polarity(output.config):
            output.survey.warn_of_other_polarity(resolved)
        progress = Progress(identity, as_tables(resolved), evidence=evidence._asdict())
    resume.note_skipped(output, progress)
    return progress


def _pick_twice(
    output: Output,
    journal: Journal,
    first: FirstPass,
    config: Config,
    marks: Mapping[Path, Marks],
    options: RunOptions,
) -> None:
    """Pick into the first pass's journal, fit the model, and pick again into the output's."""
    report = options.report_progress or (lambda done, total: None)

    def half(passes_done: int) -> RunOptions:
        def report_half(done: int, total: int) -> None:
            report((passes_done * total + done) // 2, total)

        return replace(options, report_progress=report_half)

    if not first.journal.progress.is_complete:
        _pick_ranges(first, first.journal, config, marks, half(0))
    model, note = first.fit(config, options.cores)
    if note:
        logger.warning("%s: %s.", output.survey.path, note)
    journal.progress.notes["second_pass"] = note
    with closing(first.revisions(model, journal.progress.tasks)) as revisions:
        _pick_ranges(output, journal, config, {}, half(1), revisions)


def _pick_ranges(
    output: Output,
    journal: Journal,
    config: Config,
    marks: Mapping[Path, Marks],
    options: RunOptions,
    revisions: Iterator[Revision | None] | None = None,
) -> None:
    survey = output.survey
    done = journal.progress.tasks
    count = count_tasks(survey) - done
    todo = islice(tasks(survey, config, output.encode), done, None)
    left: Iterator[Task] = (guided(task, marks) for task in todo) if marks else todo
    if revisions:
        left = (replace(task, revision=each) for task, each in zip(todo, revisions, strict=True))
    report = options.report_progress or (lambda done, total: None)
    try:
        if not done:
            output.begin(journal)
        report(journal.progress.traces, survey.traces)
        results = (
            on_cluster(left, options.client)
            if options.client
            else on_cores(left, count, options.cores, options.may_fork)
        )
        with closing(results):
            for result in results:
                if result.gathers:
                    output.append(journal, result.payload)
                else:
                    output.skip(journal)
                journal.advance(result)
                report(journal.progress.traces, survey.traces)
        output.end(journal)
        is_unchanged = resume.identify(output).items() <= journal.progress.identity.items()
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
