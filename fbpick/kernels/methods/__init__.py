"""Single-trace picking attributes, one module each, named for its `pick.method`.

A method's module has `WINDOW_PERIODS`, its usual window in dominant periods, and a kernel
`attribute(tiles, spans, limits, options, out)` that fills `out` with values that are not negative
and are largest at the pick. `spans[t]` starts with each lane's first live row and one past its
last; `limits[t]` holds the first and last row that may be picked.
"""

from typing import NamedTuple


class Options(NamedTuple):
    """A method's settings, with lengths in rows."""

    window: int
    long_window: int
    amplitude_power: int
