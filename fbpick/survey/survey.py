"""A survey: one file or a folder of them, probed, and with its settings resolved."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fbpick.config.schema import Config, Input
from fbpick.errors import InputError, unreadable
from fbpick.io.foreign import TextFileError
from fbpick.io.gathers.bundles import Bundle, bundled
from fbpick.io.gathers.index import GatherIndex, build_index
from fbpick.io.peek import unpacked_name
from fbpick.io.source import SEISMIC_SUFFIXES, Source, open_source
from fbpick.survey.arrange import arrange, with_repeats
from fbpick.survey.geometry_checks import check_geometry, first_few, read_side_files
from fbpick.tables.evidence import Evidence
from fbpick.traces.batch import Batch

logger = logging.getLogger("fbpick")

_SAMPLED_GATHERS = 8
_GOLDEN = (5**0.5 - 1) / 2
# Whole records of fewer traces are searched in under a second, so a trend would save nothing.
_FEWEST_TRACES_FOR_A_TREND = 10_000
# Up to this size, a pass over the headers to sample shots by FFID costs little.
_MOST_RANKED_TRACES = 100_000


@dataclass(frozen=True)
class Survey:
    """The files that go into one output. `skipped` says why a file or a record was not read."""

    path: Path
    sources: list[Source]
    is_folder: bool = False
    skipped: dict[str, str] = field(default_factory=dict)
    index: GatherIndex | None = None  # where gathers are not streamed as they lie
    ffids_rise: bool = True

    @property
    def traces(self) -> int:
        """How many traces there are in all."""
        return sum(source.layout.traces for source in self.sources)

    @property
    def is_correlated(self) -> bool:
        """Whether most traces are in files whose headers say that they are correlated vibroseis."""
        layouts = [source.layout for source in self.sources]
        return 2 * sum(layout.traces for layout in layouts if layout.is_correlated) > self.traces

    @cached_property
    def bundles(self) -> list[Source | Bundle]:
        """The files in order, with those that are picked together as one."""
        return bundled(self.sources)

    def place_of(self, trace: int) -> tuple[Source, int]:
        """The file that holds a trace counted through all files, and its index there."""
        for source in self.sources[:-1]:
            if trace < source.layout.traces:
                return source, trace
            trace -= source.layout.traces
        return self.sources[-1], trace

    def batches(self) -> Iterator[Batch]:
        """All gathers: in file order, or else in the order of the index."""
        if self.index:
            yield from (selection.batch() for selection in self.index.selections())
            return
        for files in self.bundles:
            if isinstance(files, Bundle):
                yield files.batch()
            else:
                yield from files.batches()

    def gather_at(self, source: Source, trace: int) -> tuple[Batch, np.ndarray]:
        """The gather that holds a file's trace, and the name of the file of each of its traces."""
        from fbpick.tables.pick_table import stored_name  # it loads Arrow, which a run does not

        if self.index is None:
            batch = source.gather_at(trace)
            return batch, np.full(len(batch), stored_name(source.layout.path), object)
        file = next(file for file, each in enumerate(self.sources) if each is source)
        gather = self.index.gather_of(self.index.file_starts[file] + trace)
        selection = self.index.selection(gather, gather + 1)
        names = np.array([stored_name(each.layout.path) for each in selection.sources], object)
        return self.index.gather(gather), names[selection.files]

    def sample(self) -> Iterator[Batch]:
        """A fixed sample of gathers, spread evenly over the survey in order of FFID."""
        stop = 0
        count = self.traces
        index = self.index
        parts = np.arange(_SAMPLED_GATHERS)
        places = count * (2 * parts + 1) // (2 * _SAMPLED_GATHERS)
        if count >= _FEWEST_TRACES_FOR_A_TREND:
            # Even steps can fall in with a pattern of shooting, and meet the same offsets each time.
            places = (count * (parts + (0.5 + _GOLDEN * parts) % 1) / _SAMPLED_GATHERS).astype(int)
        if index is None and not self.ffids_rise and count <= _MOST_RANKED_TRACES:
            index = build_index(self.sources, regroups=False)
        if index:
            gathers = np.unique(np.searchsorted(index.bounds, places, side="right") - 1)
            yield from map(index.gather, gathers.tolist())
            return
        for trace in places.tolist():
            if trace >= stop:
                source, own = self.place_of(trace)
                batch = source.gather_at(own)
                stop = trace - own + int(batch.headers["trace"][-1]) + 1
                yield batch

    def resolve(self, config: Config) -> Config:
        """The config with each `auto` settled. An input setting on which files differ stays."""
        return self.examine(config)[0]

    def examine(self, config: Config, threads: int = 1) -> tuple[Config, Evidence]:
        """The resolved config, and what calibration saw on the way to it."""
        from fbpick.picking.calibration.resolve import examine
        from fbpick.picking.settings import Settings

        shared = {}
        for key in fields(config.input):
            values = {getattr(source.settings, key.name) for source in self.sources}
            if len(values) == 1:
                shared[key.name] = values.pop()
        if self.index and self.index.is_regrouped:
            shared["gather_key"] = "auto"  # a stated key would take the traces as they lie
        config = replace(config, input=replace(config.input, **shared))
        settings = Settings(config)
        if self.is_correlated:
            settings = settings.or_else({"pick.wavelet": "zero-phase"})
        if self.traces < _FEWEST_TRACES_FOR_A_TREND:
            settings = settings.or_else({"corridor.trend": "none"})
        found = examine(self.sample, settings, threads)
        evidence = Evidence.of(found.wavelet.time_ms, found.wavelet.amplitude, found.close_calls)
        return found.settings.config, evidence

    def warn_of_other_polarity(self, resolved: Config) -> None:
        """Warn where calibration would clearly choose the opposite of the config's polarity."""
        opposite = {"positive": "negative", "negative": "positive"}.get(resolved.pick.polarity)
        if opposite is None:
            return
        own, evidence = self.examine(
            replace(resolved, pick=replace(resolved.pick, polarity="auto"))
        )
        is_close = any("pick.polarity" in call for call in evidence.close_calls)
        if own.pick.polarity == opposite and not is_close:
            logger.warning(
                "%s: its arrivals look %s, but --like gives pick.polarity = %s, so good picks may "
                "be half a period off. Unless a guide chose that lobe, add --set pick.polarity=auto.",
                self.sources[0].layout.path,
                opposite,
                resolved.pick.polarity,
            )

    def log_warnings(self) -> None:
        """Tell the user what looks suspect, once where a folder's files say the same."""
        files: dict[str, list[Path]] = {}
        for source in self.sources:
            for warning in source.findings.warnings:
                files.setdefault(warning, []).append(source.layout.path)
        for warning, paths in files.items():
            others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
            logger.warning("%s%s: %s", paths[0], others, warning)


def survey_files(path: Path) -> list[Path]:
    """The file itself, or a folder's seismic files with numbers in order: 2.dat before 10.dat."""
    try:
        if not path.is_dir():
            return [path]
        files = [
            file
            for file in path.iterdir()
            if unpacked_name(file).suffix.lower() in SEISMIC_SUFFIXES
            and not file.name.startswith(".")
            # A gzip file beside its unpacked copy would give each shot twice.
            and (unpacked_name(file) == file or not unpacked_name(file).exists())
        ]
    except OSError as error:
        raise unreadable(path, error) from None
    return sorted(files, key=_numerical_order)


def _numerical_order(file: Path) -> tuple[str, Path]:
    padded = re.sub(r"\d+", lambda number: number[0].zfill(20), file.name)
    return padded, file


def open_survey(path: Path, config: Config, only_describes: bool = False) -> Survey:
    """Probe a survey, settle its gathers, and check its geometry.

    Parameters
    ----------
    path
        A seismic file, or a folder whose seismic files make one survey.
    config
        Its `input` table applies.
    only_describes
        Whether to keep the files that can be read but not picked, such as a node's recording.

    Returns
    -------
    The files, ready to yield batches of whole gathers. Warnings wait for `Survey.log_warnings`.
    """
    read_side_files(config.input)
    survey = _probed(path, config, only_describes)
    ffids = [source.sampled.ffid for source in survey.sources if source.sampled]
    sources, index = arrange(path, survey.sources, config.input)
    ffids = [
        own if each.ffid is None else np.array([each.ffid])
        for each, own in zip(sources, ffids, strict=True)
    ]
    check_geometry(survey.path, sources, config.input)
    if config.input.stack_repeats:
        index = with_repeats(sources, index)
    ffids_rise = bool(np.all(np.diff(np.concatenate(ffids)) >= 0))
    return replace(survey, sources=sources, index=index, ffids_rise=ffids_rise)


def _probed(path: Path, config: Config, only_describes: bool) -> Survey:
    settled: dict[object, Input] = {}

    def probed(file: Path) -> Source:
        source = open_source(file, config.input, settled)
        if source.findings.refusal and not only_describes:
            raise InputError(f"{file}: {source.findings.refusal}")
        return source

    files = survey_files(path)
    if files == [path]:
        source = probed(path)
        return Survey(path, [source], skipped=_lost_parts(source))
    sources = []
    skipped = {}
    texts = []
    for file in files:
        try:
            sources.append(probed(file))
            skipped.update(_lost_parts(sources[-1]))
        except TextFileError:
            texts.append(file.name)
        except InputError as error:
            skipped[str(file)] = str(error)
    if texts:
        listed = first_few(texts)
        if sources:
            sources[0].findings.warnings.append(f"text files in its folder are skipped: {listed}.")
        elif not skipped:
            raise InputError(f"{path}: it has only text files ({listed}). Give the seismic files.")
    if not sources:
        raise InputError(
            f"{path}: no file in this folder can be read. The first: {next(iter(skipped.values()))}"
            if skipped
            else f"{path}: this folder has no file that ends in {', '.join(SEISMIC_SUFFIXES)}. "
            "Give the files themselves if they are named otherwise."
        )
    return Survey(path, sources, True, skipped)


def _lost_parts(source: Source) -> dict[str, str]:
    path = source.layout.path
    numbered = enumerate(source.findings.damage, 1)
    return {f"{path} (part {number})": f"{path}: {damage}" for number, damage in numbered}
