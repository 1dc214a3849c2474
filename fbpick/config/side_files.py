"""The settings that name files beside the survey."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.schema import Config, Input

_KEYS = ("geometry_csv", "sps", "topography_csv")


def side_files(settings: Input) -> list[Path]:
    """Every file that the settings name."""
    values = (getattr(settings, key) for key in _KEYS)
    groups = ([value] if isinstance(value, str) else value for value in values)
    return [Path(name) for group in groups for name in group if name]


def named_files(config: Config) -> list[Path]:
    """The files beside the survey, and the user's model if there is one."""
    models = [Path(config.pick.model)] if config.pick.model else []
    return side_files(config.input) + models


def with_model_path(config: Config, move: Callable[[Path], Path]) -> Config:
    """The config with `move` applied to the path of the user's model."""
    if not config.pick.model:
        return config
    return replace(config, pick=replace(config.pick, model=str(move(Path(config.pick.model)))))


def with_all_paths(config: Config, move: Callable[[Path], Path]) -> Config:
    """The config with `move` applied to the path of every file that it names."""
    return with_model_path(replace(config, input=with_paths(config.input, move)), move)


def with_paths(settings: Input, move: Callable[[Path], Path]) -> Input:
    """The settings with `move` applied to each file's path."""
    moved: dict[str, Any] = {}
    for key in _KEYS:
        value = getattr(settings, key)
        if isinstance(value, tuple):
            moved[key] = tuple(str(move(Path(name))) for name in value)
        elif value:
            moved[key] = str(move(Path(value)))
    return replace(settings, **moved)
