"""Takes the picking settings of another run from its record, as `--like` does."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from fbpick.config.schema import Config, changed_keys, updated
from fbpick.config.side_files import with_model_path
from fbpick.errors import ConfigError

RECORD_SUFFIX = ".run.toml"
# The tables that describe one run and its files. All others are taken, so a new key needs no code.
_NOT_TAKEN = ("run", "input", "output")
_REMEDY = f"Give the file OUTPUT{RECORD_SUFFIX} that `fbpick run` writes beside an output."
# By identity: a config is equal to any other with its values, wherever they came from.
_with_taken_polarity: WeakValueDictionary[int, Config] = WeakValueDictionary()


def has_taken_polarity(config: Config) -> bool:
    """Whether a config's polarity is another survey's, so that a run should check it."""
    return id(config) in _with_taken_polarity


def find_record(path: Path) -> Path:
    """The record at `path`, or the record of the output at `path`."""
    beside = Path(f"{path}{RECORD_SUFFIX}")
    try:
        if beside.is_file():
            return beside
        exists = path.exists()
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}. {_REMEDY}") from None
    if not exists:
        raise ConfigError(f"{path}: no such run record. {_REMEDY}")
    if path.is_dir() or path.suffix.lower() in (".csv", ".parquet", ".sgy", ".segy", ".su"):
        raise ConfigError(f"{path}: it is not a run record, and has none beside it. {_REMEDY}")
    return path


def picking_like(
    config: Config, record: Path, values: Mapping[str, Any], changes: dict[str, Any]
) -> Config:
    """`config` with the picking settings among a record's `values`, and then the `changes`.

    Both are by dotted key. Warns where the record undoes a choice in `config`.
    """
    if not {"run", "pick"} <= {key.partition(".")[0] for key in values}:
        raise ConfigError(
            f"{record}: it is not a run record, which has a [run] and a [pick] table. {_REMEDY} "
            "Give a config file with --config."
        )
    taken = {key: value for key, value in values.items() if key.partition(".")[0] not in _NOT_TAKEN}
    try:
        alike = updated(config, taken)
    except ConfigError as error:
        raise ConfigError(f"{record}: {error}") from None
    if "pick.model" in taken:
        alike = with_model_path(alike, record.parent.joinpath)
    undone = [
        key
        for key, value in changed_keys(config).items()
        if value != alike.value(key) and key not in changes
    ]
    if undone:
        logging.getLogger("fbpick").warning(
            "%s replaces the config's %s. To keep a value, give it with --set.",
            record,
            ", ".join(undone),
        )
    result = updated(alike, changes)
    if "pick.polarity" not in changes:
        _with_taken_polarity[id(result)] = result
    return result
