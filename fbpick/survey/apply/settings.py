"""Finds the settings that a table and its survey were made with."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.load import load_config
from fbpick.config.schema import Config, updated
from fbpick.tables.record import record_path, recorded_run

# These describe one file's bytes. Forced on another file, they would misplace its headers.
_FRAMING = ("container", "byte_order", "sample_format", "samples", "dt_ms")


def settings_for(table: Path, survey: Path, changes: Mapping[str, Any]) -> Config:
    """The table's run record, or else the survey's, with the user's changes."""
    config = Config()
    if run := recorded_run(table):
        config = load_config(record_path(table))
        if Path(str(run.get("input"))) != survey.absolute():
            unset = {key: getattr(Config().input, key) for key in _FRAMING}
            config = replace(config, input=replace(config.input, **unset))
    elif recorded_run(survey):
        config = load_config(record_path(survey))
    return updated(config, dict(changes))
