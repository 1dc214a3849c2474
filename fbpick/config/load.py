"""Reads a config from a TOML file, a preset or a run record."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fbpick.config.encoding import read_text
from fbpick.config.like import find_record, picking_like
from fbpick.config.schema import Config, changed_keys, updated
from fbpick.config.side_files import with_all_paths
from fbpick.errors import ConfigError, InputError, did_you_mean

RECORD_FORMAT = 1
_MOST_CONFIG_BYTES = 16 << 20


def presets() -> dict[str, Path]:
    """The preset files by name: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_config(source: str | os.PathLike[str]) -> Path:
    """The file that a path or a preset's name stands for. A file of that name comes first.

    An output stands for its run record, as it does for `like`.
    """
    path = Path(source)
    known = presets()
    if path.exists() and not path.is_dir():
        return find_record(path)
    name = str(source).lower()
    if name in known:
        return known[name]
    raise ConfigError(
        f"{source}: no such config file or preset.{did_you_mean(path.stem, known)} The presets "
        f"are {', '.join(known)}; `fbpick config > picking.toml` makes a file to start from."
    )


def load_config(
    source: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    like: str | os.PathLike[str] | None = None,
) -> Config:
    """Read a TOML file, a run record or a preset by name; with no source, give the defaults.

    Parameters
    ----------
    source
        A path or a preset's name. An output stands for the run record beside it.
    overrides
        Values by keys such as `"pick.phase"`, as `--set` gives them.
    like
        Another run's record, whose picking settings replace those of `source` and yield to
        `overrides`. Picking with the result warns if the survey has the opposite polarity.
    """
    config = Config()
    is_record = like is not None
    if source is not None:
        path = find_config(source)
        tables = read_toml(path)
        is_record |= tables.pop("run", None) is not None
        try:
            config = updated(config, _by_dotted_key(tables))
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None
        config = with_all_paths(config, path.parent.joinpath)
    changes = _by_dotted_key(overrides or {})
    if is_record and "pick.polarity" in changes:
        # The record's rule for reversed shots went with the record's polarity.
        changes = {"pick.reversed_shots": "auto"} | changes
    if like is not None:
        record = find_record(Path(like))
        return picking_like(config, record, _by_dotted_key(read_toml(record)), changes)
    return updated(config, changes)


def as_config(config: Config | str | os.PathLike[str] | None) -> Config:
    """What the API's `config` argument stands for."""
    if isinstance(config, Config):
        return config
    if config is None or isinstance(config, str | os.PathLike):
        return load_config(config)
    raise ConfigError(
        f"config is a {type(config).__name__}. Give a path, a preset's name, or the result of "
        "fbpick.load_config(source, overrides)."
    )


def given_changes(config: Config, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What a user's config and `--set` change in a run record, by dotted key.

    A config cannot tell a default that was written out from one that was left, so neither counts.
    """
    changes = changed_keys(config)
    if "input.header_bytes" in changes:  # as a table, to which an override may add a word
        changes["input.header_bytes"] = dict(config.input.header_bytes)
    return changes | _by_dotted_key(overrides or {})


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a config or a run record."""
    try:
        text = read_text(path, _MOST_CONFIG_BYTES)
        tables = tomllib.loads(re.sub(r"(?mi)=\s*(true|false)\b", lambda m: m[0].lower(), text))
    except InputError as error:
        raise ConfigError(str(error)) from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}. {_toml_hint(text, error)}") from None
    record = tables.get("run", {})
    if not isinstance(record, dict) or record.get("format", RECORD_FORMAT) != RECORD_FORMAT:
        raise ConfigError(
            f"{path}: its [run] table is not in a format that this fbpick knows. "
            "Upgrade fbpick, or delete that table."
        )
    return tables


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from `--set key=value` arguments, where text needs no quotes."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ConfigError(f"--set {assignment}: write key=value, as in --set pick.phase=trough")
        values[key] = _parse_value(text.strip())
    return values


def _parse_value(text: str) -> Any:
    try:
        is_switch = text.lower() in ("true", "false")
        return tomllib.loads(f"value = {text.lower() if is_switch else text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text


def _by_dotted_key(tables: Mapping[str, Any]) -> dict[str, Any]:
    values = {}
    for key, value in _flatten(tables, ""):
        if key in values:
            raise ConfigError(f"{key} is given twice, in different letter case. Keep one.")
        values[key] = value
    return values


def _flatten(tables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".strip().lower(), value


def _toml_hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point, not a comma."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return 'Use straight quotes (").'
    if "\\" in line:
        return "Write paths with forward slashes or in single quotes."
    return 'Lines look like [pick] or phase = "onset"; start any other line with #.'
