"""Finds and reads the run record that lies beside an output."""

from pathlib import Path
from typing import Any

from fbpick.config.like import RECORD_SUFFIX
from fbpick.config.load import read_toml
from fbpick.errors import ConfigError


def record_path(output: Path) -> Path:
    """Where an output's record goes."""
    return output.with_name(output.name + RECORD_SUFFIX)


def has_record(output: Path) -> bool:
    """Whether a record lies beside a file. A path such as `.` has no name to put one under."""
    return bool(output.name) and record_path(output).is_file()


def read_record(output: Path) -> dict[str, Any]:
    """The tables of an output's record; none where it has no readable record."""
    try:
        return read_toml(record_path(output)) if has_record(output) else {}
    except ConfigError:
        return {}


def recorded_run(output: Path) -> dict[str, Any]:
    """The `[run]` table of an output's record; empty where there is none."""
    return read_record(output).get("run", {})
