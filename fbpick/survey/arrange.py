"""Settles which traces of a survey make each gather, and gives each shot of a folder its FFID."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.gathers.component_files import with_components
from fbpick.io.gathers.index import MAX_INDEXED_TRACES, GatherIndex, build_index
from fbpick.io.gathers.repeats import odd_blows
from fbpick.io.gathers.shots import FEWEST_TRACES, SampledRuns, is_divided
from fbpick.io.peek import number_in_name
from fbpick.io.source import Source
from fbpick.survey.geometry_checks import first_few

# Receiver gathers stay where they are this many times as large as the shot gathers would be.
_NODAL_RATIO = 4
_LISTED_BLOWS = 30
_HOW_TO_SORT = "Sort the traces by FFID and channel, as `susort fldr tracf` does"


def arrange(
    path: Path, sources: list[Source], settings: Input
) -> tuple[list[Source], GatherIndex | None]:
    """The sources as they are to be read, and an index unless the gathers can be streamed."""
    runs = [source.sampled for source in sources if source.sampled]
    traces = sum(source.layout.traces for source in sources)
    is_small = traces <= MAX_INDEXED_TRACES
    index = None
    if settings.gather_key == "auto" and settings.components == "kind" and is_small:
        sources = with_components(sources)
    has_component_files = any(source.component for source in sources)
    if has_component_files:
        index = build_index(sources, regroups=True)
        _warn(
            sources,
            "files whose names differ only in a component, such as x, y and z, are picked as one "
            'shot. input.components = "none" keeps them apart.',
        )
    elif settings.gather_key == "auto" and not _stays_as_sorted(sources, runs):
        mean_traces = traces / _count_runs(sources, runs)
        by_receiver = any(source.grouping.is_by_receiver for source in sources)
        if is_small and (is_divided(runs) or by_receiver or mean_traces < FEWEST_TRACES):
            index = build_index(sources, regroups=True)
            index = index if index.is_regrouped else None
        elif not by_receiver and is_divided(runs):
            cause = (
                f"the traces of a shot do not lie together, and {traces:,} traces are past the "
                f"{MAX_INDEXED_TRACES:,} that can be regrouped"
            )
            if mean_traces < 4 * FEWEST_TRACES:
                raise InputError(
                    f"{path}: {cause}. {_HOW_TO_SORT}, or set input.gather_key to pick them as "
                    'they lie, for instance to "ensemble".'
                )
            _warn(sources, f"{cause}, so each part is picked alone. {_HOW_TO_SORT}.")
    sources = [replace(source, sampled=None) for source in _numbered(sources, runs, index)]
    if index:
        index = replace(index, sources=sources)
    if index and not has_component_files:
        for source in sources:
            warnings = source.findings.warnings
            warnings[:] = [text for text in warnings if text not in source.grouping.warnings]
        _warn(
            sources,
            "the traces of a shot do not lie together in one file, so they are regrouped by their "
            f"headers into {len(index.bounds) - 1:,} shots. Rows stay in file order. "
            "input.gather_key overrides this.",
        )
    if settings.stack_repeats and not is_small:
        raise InputError(
            f"{path}: input.stack_repeats takes up to {MAX_INDEXED_TRACES:,} traces, and this has "
            f"{traces:,}. Pick it in parts."
        )
    return sources, index


def with_repeats(sources: list[Source], index: GatherIndex | None) -> GatherIndex | None:
    """The index that stacks each shot point's blows."""
    stacking = (index or build_index(sources, regroups=False)).by_shot_point()
    if stacking.points is None:
        _warn(sources, "no two shots share a known position, so input.stack_repeats stacks none.")
        return index
    sources[0].findings.reasons.append(
        f"{len(stacking.points):,} blows at {stacking.points[-1] + 1:,} shot points are stacked "
        "where they resemble each other"
    )
    _report_odd_blows(sources, stacking)
    return stacking


def _report_odd_blows(sources: list[Source], stacking: GatherIndex) -> None:
    moved = []
    apart = []
    for selection in stacking.selections():
        if selection.points is not None:
            unstacked = replace(selection, points=None).batch()
            own_moved, own_apart = odd_blows(unstacked, selection.points)
            moved += own_moved
            apart += own_apart
    if moved:
        _warn(
            sources,
            "blows whose arrivals are off those of most others at their point, as after a false "
            f"trigger, are aligned with them before stacking: {first_few(moved, _LISTED_BLOWS)}.",
        )
    if apart:
        _warn(
            sources,
            "blows that differ from the others at their point, in shape or in time, are not "
            f"stacked with them: {first_few(apart, _LISTED_BLOWS)}.",
        )


def _warn(sources: list[Source], text: str) -> None:
    sources[0].findings.warnings.append(text)


def _count_runs(sources: list[Source], runs: list[SampledRuns]) -> float:
    pairs = zip(sources, runs, strict=True)
    return sum(source.layout.traces / sampled.mean_traces for source, sampled in pairs)


def _stays_as_sorted(sources: list[Source], runs: list[SampledRuns]) -> bool:
    """Blocks have no key to regroup by, and a few nodes that heard many shots are best left so."""
    if any("block" in source.grouping.keys for source in sources):
        return True
    if not all(source.grouping.is_by_receiver for source in sources):
        return False
    receivers = _count_runs(sources, runs)
    shots = sum(source.layout.traces for source in sources) / receivers
    return shots > _NODAL_RATIO * receivers


def _are_repeats(runs: list[SampledRuns]) -> bool:
    """Whether FFIDs and known source positions go together, so that the FFIDs are the crew's own.

    One FFID or one position for all files is a setting that was never changed.
    """
    ffids = {int(sampled.ffid[0]) for sampled in runs}
    sources = {int(sampled.source[0]) for sampled in runs}
    shots = {int(sampled.shot[0]) for sampled in runs}
    return len(ffids) == len(sources) == len(shots) > 1


def _numbered(
    sources: list[Source], runs: list[SampledRuns], index: GatherIndex | None
) -> list[Source]:
    """Give new FFIDs where files that hold different shots have the same one."""
    shots = {file: file for file, sampled in enumerate(runs) if len(sampled.shot) == 1}
    if index:
        shots = {file: index.gather_of(index.file_starts[file]) for file in shots}
    first_files: dict[int, int] = {}
    for file, shot in shots.items():
        first_files.setdefault(shot, file)
    ffids = [int(runs[file].ffid[0]) for file in first_files.values()]
    if len(set(ffids)) == len(ffids):
        return sources
    if _are_repeats([runs[file] for file in first_files.values()]):
        _warn(sources, "files with one FFID and source position are picked apart, and keep it.")
        return sources
    named = [number_in_name(sources[file].layout.path) for file in first_files.values()]
    if len(shots) == len(sources) and (len(set(ffids)) == 1 or ffids == named):
        if len(set(named)) == len(named):
            numbers = named
            how = "each takes the last number in its file's name"
        else:
            numbers = list(range(1, len(ffids) + 1))
            how = "they are numbered from 1 in file order"
    else:
        # Most FFIDs are the crew's own, so they stay, and can still be read in the new ones.
        step = 10 ** len(str(max(int(np.abs(sampled.ffid).max()) for sampled in runs)))
        seen: dict[int, int] = {}
        numbers = []
        how = f"{step:,} is added for each earlier use"
        for ffid in ffids:
            numbers.append(ffid + step * seen.get(ffid, 0))
            seen[ffid] = seen.get(ffid, 0) + 1
    _warn(sources, f"files of different shots share an FFID, so {how}. Side tables join on these.")
    number_of = dict(zip(first_files, numbers, strict=True))
    return [
        replace(source, ffid=number_of[shots[file]], counts_channels=not runs[file].has_channels)
        if file in shots
        else source
        for file, source in enumerate(sources)
    ]
