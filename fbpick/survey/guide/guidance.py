"""Learns from a guide table once, for all the inputs of a run."""

import hashlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fbpick.config.schema import Config, changed_keys, updated
from fbpick.errors import InputError, unreadable
from fbpick.io.source import Source
from fbpick.survey.guide.marks import Marks
from fbpick.survey.survey import Survey, open_survey
from fbpick.tables.evidence import Evidence
from fbpick.traces.batch import Batch, Columns

if TYPE_CHECKING:
    from fbpick.picking.guide.habit import Habit

_MOST_GATHERS = 32
_TRACE_BITS = 40  # of a key that holds a file's number and a trace's
_MATCH_PERIODS = 0.1


@dataclass(frozen=True)
class Guidance:
    """What a guide table gives each input. Files and inputs are known by their resolved paths."""

    path: Path
    marks: dict[Path, Marks]
    config: Config  # as calibrated on the input with the most guide picks, and then changed
    calibrated: dict[Path, tuple[Config, Evidence]]  # that input's, if the guide changed nothing
    report: dict[str, Any]
    digest: str

    def examine(self, survey: Survey) -> tuple[Config, Evidence]:
        """The resolved config of an input, and the evidence for it."""
        return self.calibrated.get(survey.path.resolve()) or survey.examine(self.config)

    def marks_of(self, survey: Survey) -> dict[Path, Marks]:
        """The marks of an input's files, by the paths that its sources have."""
        paths = (source.layout.path for source in survey.sources)
        return {path: self.marks[path.resolve()] for path in paths if path.resolve() in self.marks}


def guide_inputs(
    path: Path, inputs: Sequence[Path], config: Config, fixed: Collection[str]
) -> Guidance:
    """Guidance for several inputs. One that cannot be opened matters only if the guide needs it."""
    surveys = []
    errors = []
    for each in inputs:
        try:
            surveys.append(open_survey(each, config))
        except InputError as error:
            errors.append(error)
    if not surveys:
        raise errors[0]
    try:
        return learn_guidance(path, surveys, config, fixed)
    except InputError as error:
        if not errors:
            raise
        raise InputError(f"{error} One input could not be searched: {errors[0]}") from None


def learn_guidance(
    path: Path, surveys: Sequence[Survey], config: Config, fixed: Collection[str]
) -> Guidance:
    """Read the guide and learn from it. Keys in `fixed`, or not at their defaults, stay."""
    from fbpick.picking.guide.habit import learn_habit
    from fbpick.picking.settings import Settings
    from fbpick.survey.guide.table import read_guide
    from fbpick.survey.known_times import name_of

    owners: dict[Path, tuple[Survey, Source]] = {}
    for survey in surveys:
        owners |= {source.layout.path.resolve(): (survey, source) for source in survey.sources}
    places = list(owners.values())
    rows = read_guide(path, config, name_of(surveys), [source for _, source in places])
    edges = pairwise(np.searchsorted(rows["source"], range(len(places) + 1)))
    marks = {
        file: Marks(rows["trace"][start:stop], rows["time_ms"][start:stop])
        for file, (start, stop) in zip(owners, edges, strict=True)
        if stop > start
    }
    picks = {name: column[np.isfinite(rows["time_ms"])] for name, column in rows.items()}
    picks["key"] = picks["source"] << _TRACE_BITS | picks["trace"]
    report = {
        "table": str(path.absolute()),
        "picks": len(picks["key"]),
        "rejected": len(rows["trace"]) - len(picks["key"]),
        "learned": {},
        "tried": 0,
    }
    calibrated = {}
    if report["picks"]:
        counts = dict(zip(owners, np.bincount(picks["source"]).tolist(), strict=False))

        def count_picks(survey: Survey) -> int:
            return sum(counts.get(source.layout.path.resolve(), 0) for source in survey.sources)

        lead = max(surveys, key=count_picks)
        fixed = {*changed_keys(config), *(key for key in fixed if config.value(key) != "auto")}
        try:
            resolved, evidence = lead.examine(config)
            settings = Settings(resolved)
            habit = learn_habit(_guided_gathers(places, picks), settings, fixed)
        except OSError as error:
            raise unreadable(error.filename or lead.path, error) from None
        if not habit.changes:
            calibrated[lead.path.resolve()] = resolved, evidence
        config = replace(updated(resolved, habit.changes), input=config.input)
        report |= _outcome(habit, picks, places, settings.period_ms)
    # The order of the inputs and the table's spelling do not change what a guide says.
    said = sorted((file.name, *(part.tobytes() for part in own)) for file, own in marks.items())
    digest = hashlib.sha256(ascii((said, replace(config, input=Config().input))).encode())
    return Guidance(path, marks, config, calibrated, report, digest.hexdigest()[:32])


def _guided_gathers(
    places: list[tuple[Survey, Source]], picks: Columns
) -> Iterator[tuple[Batch, np.ndarray]]:
    """Gathers spread over the guide's shots, with their guide times. Traces are given as keys."""
    numbers = {source.layout.path: number for number, (_, source) in enumerate(places)}
    keys = picks["key"]
    is_seen = np.zeros(len(picks["key"]), bool)
    # One pick of each shot is looked up first; a file with a single FFID may still have many gathers.
    shot_keys = np.column_stack([picks["source"], picks["ffid"]])
    shots = np.sort(np.unique(shot_keys, axis=0, return_index=True)[1])
    count = 0
    for row in np.concatenate([_evenly_spaced(shots), _evenly_spaced(np.arange(len(keys)))]):
        if is_seen[row] or count == _MOST_GATHERS:
            continue
        survey, source = places[picks["source"][row]]
        trace = int(picks["trace"][row])
        if index := survey.index:
            file = next(file for file, each in enumerate(survey.sources) if each is source)
            gather = index.gather_of(index.file_starts[file] + trace)
            batch = index.gather(gather)
            chosen = index.selection(gather, gather + 1)
            files = np.array([numbers[each.layout.path] for each in chosen.sources])[chosen.files]
        else:
            batch = source.gather_at(trace)
            files = picks["source"][row]
        own = files << _TRACE_BITS | batch.headers["trace"]
        at = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        is_guided = keys[at] == own
        is_seen[at[is_guided]] = True
        count = count + 1
        batch = replace(batch, headers=batch.headers | {"trace": own})
        yield batch, np.where(is_guided, picks["time_ms"][at], np.nan)


def _evenly_spaced(rows: np.ndarray) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_GATHERS)).round().astype(int)]


def _outcome(
    habit: "Habit", picks: Columns, places: list[tuple[Survey, Source]], period_ms: float
) -> dict[str, Any]:
    """What was learned, and how near the automatic picks come to the guide's."""
    from fbpick.tables.pick_table import stored_name

    tolerance_ms = float(f"{_MATCH_PERIODS * period_ms:.2g}")

    def match(misfit_ms: np.ndarray) -> dict[str, Any]:
        sizes_ms = np.abs(misfit_ms[np.isfinite(misfit_ms)])
        median = {"median_ms": round(float(np.median(sizes_ms)), 3)} if len(sizes_ms) else {}
        return {"matched": int((sizes_ms <= tolerance_ms).sum()), **median}

    rows = np.searchsorted(picks["key"], habit.trace[habit.is_contradicting])
    return {
        "learned": habit.changes,
        "tried": len(habit.trace),
        "tolerance_ms": tolerance_ms,
        "before": match(habit.misfit_before_ms),
        "after": match(habit.misfit_ms),
        "contradicting": [
            {
                "file": stored_name(places[picks["source"][row]][1].layout.path),
                **{key: picks[key][row].item() for key in ("trace", "ffid", "channel", "time_ms")},
                "misfit_ms": round(float(misfit_ms), 3),
            }
            for row, misfit_ms in sorted(
                zip(rows, habit.misfit_ms[habit.is_contradicting], strict=True)
            )
        ],
    }
