"""The functions of the Python API."""

import logging
import os
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
    from fbpick.tables.pick_table import PickTable

logger = logging.getLogger("fbpick")

PathLike = str | os.PathLike[str]
_CHECKSUM_TRACES = 2048


@dataclass(frozen=True, eq=False)
class Table:
    """`columns` has an array of shape (rows,) for each name. Lengths are in `length_unit`.

    For statics, `summary` is what `fbpick statics --json` prints.
    """

    columns: dict[str, np.ndarray]
    length_unit: str
    summary: dict[str, Any] = field(default_factory=dict)


def read_gathers(path: PathLike, config: Config | PathLike | None = None) -> Iterator[Gather]:
    """Yield the gathers of a SEG-Y, SEG-D, SEG-2 or SU file, or of a folder of them, in file order.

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
    options = RunOptions(overwrite, resume, threads, passes=passes, prior=_paths(prior or ()))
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
    table = _opened(Path(path), config)
    return Table(table.whole(), table.config.input.length_unit.replace("auto", "m"))


def compute_statics(
    picks: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    datum: float | None = None,
    weathering_velocity: float | PathLike | None = None,
    replacement_velocity: float | None = None,
    layers: int = 1,
    offsets: tuple[float, float] | None = None,
    config: Config | PathLike | None = None,
    overwrite: bool = False,
) -> Table:
    """Compute a refraction static for each source and receiver, as `fbpick statics` does.

    Lengths are in the survey's unit, and velocities in that unit per second. A value that is not
    given comes from the picks.

    Parameters
    ----------
    picks
        A table of picks, or several that are one survey.
    output
        A .csv file for the table, as `apply_table` takes it. By default nothing is written.
    datum
        The datum's elevation.
    weathering_velocity
        One velocity, or a table with x, y and velocity.
    replacement_velocity
        The velocity from the base of the replaced layers to the datum.
    layers
        How many layers to replace.
    offsets
        The nearest and the farthest offset that the refractors span.
    config
        Settings that change those of the run records, where they are not the defaults.
    overwrite
        Replace an existing output.

    Returns
    -------
    Table
        A row for each source, then for each receiver. `static_ms` is added to a trace's times.
    """
    from fbpick.io.atomic import atomic_path, claim
    from fbpick.statics.result import statics_columns, statics_of, summarise
    from fbpick.statics.solve import Choices
    from fbpick.tables.statics_table import write_statics

    paths = _paths(picks)
    if not paths:
        raise ConfigError("picks is empty. Give the path of a pick table.")
    weathering_table = None
    if isinstance(weathering_velocity, str | os.PathLike):
        weathering_table = Path(weathering_velocity)
        weathering_velocity = None
    _check_range("datum", datum, -100_000, 100_000)
    _check_range("weathering_velocity", weathering_velocity, 10, 50_000)
    _check_range("replacement_velocity", replacement_velocity, 10, 50_000)
    if offsets is not None and not (len(offsets) == 2 and 0 <= offsets[0] < offsets[1] < np.inf):
        raise ConfigError(f"offsets cannot be {offsets!r}. Give a near offset, and a farther one.")
    if output is not None:
        claim(Path(output), overwrite, *paths, weathering_table, suffixes=(".csv",))
    tables = [_opened(path, config) for path in paths]
    unit_m = tables[0].metres_per_unit

    def metric(value: float | None) -> float | None:
        return None if value is None else value * unit_m

    given = Choices(
        datum_m=metric(datum),
        weathering_m_s=metric(weathering_velocity),
        replacement_m_s=metric(replacement_velocity),
        offsets_m=None if offsets is None else (offsets[0] * unit_m, offsets[1] * unit_m),
    )
    solved = statics_of(tables, given, layers=layers, weathering_table=weathering_table)
    summary = summarise(solved, tables)
    for warning in summary["warnings"]:
        logger.warning("%s", warning)
    columns = statics_columns(solved, tables)
    if output is not None:
        with atomic_path(Path(output)) as working:
            write_statics(columns, working)
    return Table(columns, summary["length_unit"], summary)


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


def _paths(given: PathLike | Iterable[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(each) for each in given]


def _check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not (isinstance(value, Real) and low <= value <= high):
        raise ConfigError(f"{name} cannot be {value!r}. Give a number from {low:,} to {high:,}.")


def _opened(path: Path, config: Config | PathLike | None) -> "PickTable":
    from fbpick.tables.opening import open_table, warn_of_guessed_units

    table = open_table(path, given_changes(as_config(config)))
    warn_of_guessed_units(table)
    return table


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
