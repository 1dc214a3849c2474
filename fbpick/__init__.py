"""Fast automatic first-break picking. The names in `__all__` are the API; all else is internal."""

import importlib
from typing import TYPE_CHECKING, Any

from fbpick.errors import ConfigError, FbpickError, InputError, OutputError
from fbpick.version import __version__

if TYPE_CHECKING:
    from fbpick.api import Table, apply_table, compute_statics, pick, read_gathers, read_picks, run
    from fbpick.config.load import load_config
    from fbpick.config.schema import Config
    from fbpick.gather import Gather
    from fbpick.picks import Picks
    from fbpick.survey.summary import Summary

__all__ = [
    "Config",
    "ConfigError",
    "FbpickError",
    "Gather",
    "InputError",
    "OutputError",
    "Picks",
    "Summary",
    "Table",
    "__version__",
    "apply_table",
    "compute_statics",
    "load_config",
    "pick",
    "read_gathers",
    "read_picks",
    "run",
]

# Imported on first use, so that `fbpick --help` does not wait for NumPy.
_HOMES = {
    "Config": "config.schema",
    "Gather": "gather",
    "Picks": "picks",
    "Summary": "survey.summary",
    "Table": "api",
    "apply_table": "api",
    "compute_statics": "api",
    "load_config": "config.load",
    "pick": "api",
    "read_gathers": "api",
    "read_picks": "api",
    "run": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fbpick' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fbpick.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
