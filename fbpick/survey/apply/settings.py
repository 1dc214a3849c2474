"""Finds the settings that a table and its survey were made with."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.load import load_config
from fbpick.config.schema import Config, changed_keys, updated
from fbpick.survey.record import has_record, read_record, record_path

# These describe one file's bytes. Forced on another file, they would misplace its headers.
_FRAMING = ("container", "byte_order", "sample_format", "samples", "dt_ms")


def recorded_run(path: Path) -> dict[str, Any]:
    """The `[run]` table of the record beside a file; empty where there is none."""
    return read_record(path).get("run", {}) if has_record(path) else {}


def settings_for(table: Path, survey: Path, source: str | None, changes: dict[str, Any]) -> Config:
    """The table's run record, or else the survey's, as changed by `--config` and then `--set`."""
    config = Config()
    for path in (table, survey):
        if run := recorded_run(path):
            config = load_config(record_path(path))
            if path == table and Path(str(run.get("input"))) != survey.absolute():
                unset = {key: getattr(Config().input, key) for key in _FRAMING}
                config = replace(config, input=replace(config.input, **unset))
            break
    return updated(updated(config, changed_keys(load_config(source))), changes)
