"""The functions of the Python API."""

import os
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from fbpick.config.load import as_config
from fbpick.config.schema import Config
from fbpick.errors import ConfigError, InputError
from fbpick.gather import Gather
from fbpick.picks import Picks
from fbpick.survey.output.naming import make_folder, output_paths
from fbpick.survey.run import RunOptions, run_survey
from fbpick.survey.summary import Summary
from fbpick.survey.survey import Survey, open_survey
from fbpick.survey.workers.cluster import connected
from fbpick.survey.workers.schedule import available_threads
from fbpick.traces.batch import Batch, decoded_rows

PathLike = str | os.PathLike[str]
_CHECKSUM_TRACES = 2048


def read_gathers(path: PathLike, config: Config | PathLike | None = None) -> Iterator[Gather]:
    """Yield the gathers of a SEG-Y, SU or SEG-2 file, or of a folder of them, in file order.

    Shots whose traces do not lie together are regrouped, and come in order of FFID.
    `config` is a `Config`, a TOML file or a preset's name; its `input` table applies.
    """
    config = as_config(config)
    survey = open_survey(Path(path), config)
    if survey.skipped:
        raise InputError(next(iter(survey.skipped.values())))
    survey.log_warnings()
    return _gathers(survey, config)


def pick(gather: Gather, config: Config | PathLike | None = None) -> Picks:
    """Pick one gather.

    A gather that is as `read_gathers` gave it gets the picks that `run` gives: `auto` settings
    come from its file, and the config defaults to the one it was read with. For any other gather
    they come from the gather itself. Lengths in a gather built from arrays are metres.
    """
    from fbpick.kernels.jit import use_threads
    from fbpick.picking.calibration.resolve import calibrate
    from fbpick.picking.pipeline import pick_batch
    from fbpick.picking.settings import Settings

    if not isinstance(gather, Gather):
        raise InputError("pick takes a Gather. Make one with fbpick.Gather(traces, dt_ms).")
    origin = gather._origin
    config = origin.config if origin and config is None else as_config(config)
    batch = Batch.of(gather, origin.metres_per_unit if origin else 1.0)
    if origin is None or origin.checksum != _checksums(gather):
        settings = calibrate(lambda: [batch], Settings(config))
    else:
        if config not in origin.resolved:
            origin.resolved[config] = origin.survey.resolve(config)
        settings = Settings(origin.resolved[config])
    with use_threads(available_threads(), gather.traces.size):
        return pick_batch(batch, settings).picks


def run(
    path: PathLike,
    output: PathLike | None = None,
    *,
    config: Config | PathLike | None = None,
    in_place: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    passes: int = 1,
    prior: PathLike | Iterable[PathLike] | None = None,
    guide: PathLike | None = None,
) -> Summary:
    """Pick a file or a folder, as `fbpick run` does with the options of the same names."""
    if in_place and output is not None:
        raise ConfigError("give an output or in_place=True, not both.")
    if threads is not None and (not isinstance(threads, int) or threads < 1):
        raise ConfigError(f"threads cannot be {threads!r}. Give a whole number from 1.")
    if passes not in (1, 2):
        raise ConfigError(f"passes cannot be {passes!r}. Give 1 or 2.")
    priors = [prior] if isinstance(prior, str | os.PathLike) else prior or ()
    options = RunOptions(overwrite, resume, threads, passes=passes, prior=[*map(Path, priors)])
    if guide is not None:
        if not isinstance(guide, str | os.PathLike):
            raise ConfigError(f"guide is a {type(guide).__name__}. Give the path of a pick table.")
        options = replace(options, guide=Path(guide))
    config = as_config(config)
    target = None if in_place else output_paths([Path(path)], output)[0]
    make_folder(output, target)
    with connected(scheduler, threads) as client:
        return run_survey(Path(path), target, config, replace(options, client=client))


@dataclass(frozen=True)
class _Origin:
    """Where a gather came from. `resolved` is shared by the gathers of one reading."""

    survey: Survey
    config: Config
    resolved: dict[Config, Config]
    metres_per_unit: float
    checksum: tuple[int, ...]


def _checksums(gather: Gather) -> tuple[int, ...]:
    """Tell whether the samples have changed. A large gather's blocks are summed on all cores."""
    starts = range(0, len(gather), _CHECKSUM_TRACES)
    blocks = [gather.traces[start : start + _CHECKSUM_TRACES].data for start in starts]
    if len(blocks) == 1:
        return (zlib.crc32(blocks[0]),)
    with ThreadPoolExecutor(available_threads()) as pool:
        return tuple(pool.map(zlib.crc32, blocks))


def _gathers(survey: Survey, config: Config) -> Iterator[Gather]:
    resolved: dict[Config, Config] = {}
    for batch in survey.batches():
        for start, stop in pairwise(batch.bounds.tolist()):
            headers = {name: column[start:stop] for name, column in batch.headers.items()}
            gather = Gather(decoded_rows(batch, start, stop), batch.dt_ms, **headers)
            checksum = _checksums(gather)
            origin = _Origin(survey, config, resolved, batch.metres_per_unit, checksum)
            # The file's offsets stand even where they are unknown and coordinates are not.
            vars(gather).update(offset=headers["offset"].copy(), _origin=origin)
            yield gather
