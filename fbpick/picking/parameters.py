"""The picker's parameters, read from `parameters.csv`. They are internal, and not user settings.

A row's `kind` says where its value comes from: `physical` (reasoned from wave physics or
statistics), `published` (given in a cited paper), `fitted` (by an optimiser, on the field surveys)
or `chosen` (by judgement). `low` and `high` bound its sensible values.
`off` is the value that switches the row's rule off, where there is one.

The row `match.after` is read as `parameters.match.after`. Kernels take a group such
as `parameters.match` as an argument, so a new value needs no recompiling.
"""

import csv
import functools
import zlib
from collections import namedtuple
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

TABLE_PATH = Path(__file__).with_suffix(".csv")

Group = Any  # a named tuple of one stage's parameters
Parameters = SimpleNamespace  # the groups by name


def read_table() -> list[dict[str, str]]:
    """The table's rows, as text."""
    with TABLE_PATH.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def with_values(values: Mapping[str, float]) -> Parameters:
    """The table's parameters, with some of them changed. Whole numbers stay whole."""
    groups: dict[str, dict[str, float]] = {}
    for name, usual in (_VALUES | dict(values)).items():
        group, key = name.split(".")
        is_whole = isinstance(_VALUES[name], int)
        groups.setdefault(group, {})[key] = round(usual) if is_whole else float(usual)
    return Parameters(**{name: _group(name, *keys)(**keys) for name, keys in groups.items()})


@functools.cache
def _group(name: str, *keys: str) -> Any:
    # Numba's cache finds a tuple's class by its name in this module. The checksum in that name
    # keeps a kernel that was compiled for other fields from being loaded.
    name = f"{name}_{zlib.crc32(' '.join(keys).encode()):x}"
    return globals().setdefault(name, namedtuple(name, keys))


_VALUES: dict[str, float] = {
    row["name"]: (int if row["value"].isdigit() else float)(row["value"]) for row in read_table()
}
PARAMETERS = with_values({})
