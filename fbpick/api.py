"""The functions of the Python API."""

import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fbpick.config.like import has_taken_polarity
from fbpick.config.load import as_config, given_changes
from fbpick.config.schema import Config
from fbpick.errors import ConfigError, InputError
from fbpick.gather import Gather
from fbpick.picks import Picks
from fbpick.survey.output.naming import make_folder, output_paths
from fbpick.survey.record import missing_options
from fbpick.survey.run import RunOptions, run_survey
from fbpick.survey.summary import Summary
from fbpick.survey.survey import Survey, open_survey
from fbpick.survey.workers.cluster import connected
from fbpick.survey.workers.schedule import available_threads
from fbpick.traces.batch import Batch, decoded_rows

if TYPE_CHECKING:
    from fbpick.survey.apply.picks import AppliedPicks
    from fbpick.survey.apply.statics import AppliedStatics

logger = logging.getLogger("fbpick")

PathLike = str | os.PathLike[str]
_CHECKSUM_TRACES = 2048


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` has an array of shape (rows,) for each name. Lengths are in `length_unit`."""

    columns: dict[str, np.ndarray]
    length_unit: str


def read_gathers(path: PathLike, config: Config | PathLike | None = None) -> Iterator[Gather]:
    """Yield the gathers of a SEG-Y, SU or SEG-2 file, or of a folder of them, in file order.

    Shots whose traces do not lie together are regrouped, and come in order of FFID.

    Parameters
    ----------
    path
        The file or the folder.
    config
        A `Config`, a TOML file or a preset's name. Its `input` table applies.

    Yields
    ------
    Gather
        Its `traces` are float32, of shape (traces, samples). Lengths are in the file's unit.
    """
    config = as_config(config)
    survey = open_survey(Path(path), config)
    if survey.skipped:
        raise InputError(next(iter(survey.skipped.values())))
    survey.log_warnings()
    return _gathers(survey, config)


def pick(gather: Gather, config: Config | PathLike | None = None) -> Picks:
    """Pick one gather.

    Parameters
    ----------
    gather
        One that is as `read_gathers` gave it gets the picks that `run` gives, since `auto` settings
        come from its file. For any other they come from the gather itself. Lengths in a gather
        built from arrays are metres.
    config
        A `Config`, a TOML file or a preset's name. By default, the one that it was read with.

    Returns
    -------
    Picks
        Arrays of shape (traces,), with times in ms from the shot instant and NaN for no value.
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
            if has_taken_polarity(config):
                origin.survey.warn_of_other_polarity(origin.resolved[config])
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
    """Pick a file or a folder, as `fbpick run` does.

    Parameters
    ----------
    path
        A seismic file, or a folder of them that is one survey.
    output
        A .csv or .parquet table, a .sgy or .su copy, or a folder. By default, NAME.picks.csv here.
    config
        A `Config`, a TOML file or a preset's name.
    in_place
        Write into the file's own trace headers, and give no output.
    overwrite
        Replace an existing output, or header bytes that are in use.
    resume
        Go on with an unfinished run, or skip a finished one.
    threads
        How many cores to use. By default, all.
    scheduler
        The address of a Dask cluster, or `"local"`.
    passes
        With 2, pick again with the evidence of all shots.
    prior
        Earlier pick tables, or folders of them, to add to that evidence.
    guide
        A table of a few picks to keep, and to pick the rest like.
    """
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
    if isinstance(config, str | os.PathLike):
        for warning in missing_options(Path(config), guide is not None, options.has_second_pass):
            logger.warning("%s", warning)
    config = as_config(config)
    target = None if in_place else output_paths([Path(path)], output)[0]
    make_folder(output, target)
    with connected(scheduler, threads) as client:
        return run_survey(Path(path), target, config, replace(options, client=client))


def read_picks(path: PathLike, *, config: Config | PathLike | None = None) -> Table:
    """Read a table of picks, as every command does.

    Parameters
    ----------
    path
        A text or Parquet table, a `.sgt` file, or a survey with picks in its trace headers.
    config
        Settings that change those of the table's run record, where they are not the defaults.

    Returns
    -------
    Table
        The columns of a run's table. Times are in ms. A number that the file lacks is NaN, and so
        `trace`, `ffid` and `channel` are integers only where every row has them.
    """
    from fbpick.tables.opening import open_table, warn_of_guessed_units

    table = open_table(Path(path), given_changes(as_config(config)))
    warn_of_guessed_units(table)
    return Table(table.whole(), table.config.input.length_unit.replace("auto", "m"))


def apply_table(
    table: PathLike,
    survey: PathLike,
    output: PathLike | None = None,
    *,
    config: Config | PathLike | None = None,
    in_place: bool = False,
    overwrite: bool = False,
    same_survey: bool = False,
) -> "AppliedPicks | AppliedStatics":
    """Write a table of picks or of statics into trace headers, as `fbpick apply` does.

    Parameters
    ----------
    table
        Picks, in any form that `read_picks` takes, or a table of statics.
    survey
        One SEG-Y or SU file.
    output
        A copy of it to write. Give this or `in_place`.
    config
        Settings that change those of the run record, where they are not the defaults.
    overwrite
        Replace an existing output, or header bytes that are in use.
    same_survey
        Accept picks from another version of these traces, such as a filtered one.

    Returns
    -------
    For picks, the counts `traces`, `applied`, `kept` and `status`. For statics, `traces`,
    `without_static` by kind of station, and the largest `rounding_ms`.
    """
    from fbpick.survey.apply.settings import settings_for
    from fbpick.survey.apply.table import apply_request
    from fbpick.survey.apply.write import Request

    if in_place == (output is not None):
        raise ConfigError("say where to write: give either an output or in_place=True.")
    changes = given_changes(as_config(config))
    request = Request(
        Path(table),
        Path(survey),
        None if output is None else Path(output),
        settings_for(Path(table), Path(survey), changes),
        overwrite,
        same_survey,
        changes=changes,
    )
    return apply_request(request)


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
