"""The settings that name files beside the survey."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from fbpick.config.schema import Input

_KEYS = ("geometry_csv", "sps", "topography_csv")


def side_files(settings: Input) -> list[Path]:
    """Every file that the settings name."""
    values = (getattr(settings, key) for key in _KEYS)
    groups = ([value] if isinstance(value, str) else value for value in values)
    return [Path(name) for group in groups for name in group if name]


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
