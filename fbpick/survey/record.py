"""The run record: a config that repeats a run, with a `[run]` table that describes it."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.config.load import RECORD_FORMAT, find_config, read_toml
from fbpick.config.schema import Config, as_tables
from fbpick.config.side_files import named_files, with_all_paths
from fbpick.io.atomic import atomic_path
from fbpick.io.digest import sample_digest
from fbpick.survey.summary import Summary
from fbpick.survey.survey import Survey
from fbpick.tables.record import read_record, record_path

# Keys whose default is not what the first releases had: the default, and their value or None for no
# such key. Digests use the released form, so that `--resume` still knows those releases' outputs.
_SINCE_RELEASED = {
    "pick.model": ("", None),
    "pick.reversed_shots": ("auto", None),
    "corridor.trend": ("auto", None),
    "quality.min_confidence": (Config().quality.min_confidence, None),
    "quality.max_confidence": ("auto", None),
    "quality.good_snr_db": ("auto", 10.0),
}


def write_record(output: Path, config: Config, summary: Summary, digests: dict[str, Any]) -> None:
    """Write the record of a finished output."""
    run = {
        "format": RECORD_FORMAT,
        "input": str(Path(summary.input).absolute()),
        "traces": summary.traces,
        "gathers": summary.gathers,
        **digests,
        "status": summary.status,
        "close_calls": summary.close_calls,
        "wavelet": summary.wavelet,
        "passes": summary.passes,
        "second_pass_note": summary.second_pass_note,
    }
    if summary.expected_wrong_good is not None:  # TOML has no null
        run["expected_wrong_good"] = summary.expected_wrong_good
    if summary.guide:
        run["guide"] = summary.guide
    tables = as_tables(with_all_paths(config, Path.absolute))
    save_record(output, {"run": run, **tables})


def save_record(output: Path, tables: dict[str, Any]) -> None:
    """Write tables as an output's record."""
    import tomli_w

    with atomic_path(record_path(output)) as working:
        # A file name need not be valid Unicode, but TOML must be.
        working.write_bytes(tomli_w.dumps(tables).encode(errors="replace"))


def rename_input(output: Path, name: str) -> None:
    """Put another name for the input into an output's record."""
    tables = read_record(output)
    tables["run"]["input"] = name
    save_record(output, tables)


def missing_options(config: Path, has_guide: bool, has_second_pass: bool) -> Iterator[str]:
    """Warnings for a config that is a run record, which holds no second pass and no guide picks."""
    run = read_toml(find_config(config)).get("run", {}) if config.is_file() else {}
    if "guide" in run and not has_guide:
        yield f"{config} is of a guided run. To keep its manual picks, add --guide."
    if run.get("passes") == 2 and not has_second_pass:
        yield f"{config} is of a run in two passes. To repeat it, add --passes 2 or --prior."


def config_digest(config: Config) -> str:
    """Identifies the settings as the user gave them."""
    tables = as_tables(config)
    for key, (default, released) in _SINCE_RELEASED.items():
        section, name = key.split(".")
        if tables[section][name] == default:
            tables[section][name] = released
            if released is None:
                del tables[section][name]
    digest = hashlib.sha256(repr(tables).encode(errors="replace"))
    for path in named_files(config):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:32]


def passes_digests(prior: Sequence[Path], tables: Sequence[Path]) -> dict[str, str]:
    """Identify a second pass: the priors as they were named, and the tables found there."""
    named = sorted({str(path.resolve()) for path in prior})
    found = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in tables]
    return {
        key: hashlib.sha256(ascii(value).encode()).hexdigest()[:32]
        for key, value in (("passes_digest", named), ("prior_digest", found))
    }


def input_digest(survey: Survey, ignored_bytes: np.ndarray | None = None) -> str:
    """Identifies the inputs by name, a sample of their content, and time of last change.

    With `ignored_bytes`, the file is one that fbpick is writing to, so its time says nothing.
    """
    digest = hashlib.sha256()
    for source in survey.sources:
        path = source.layout.path
        changed_ns = path.stat().st_mtime_ns if ignored_bytes is None else 0
        content = sample_digest(source.layout, ignored_bytes)
        digest.update(f"{path.name!a} {changed_ns} {content}".encode())
    return digest.hexdigest()[:32]
