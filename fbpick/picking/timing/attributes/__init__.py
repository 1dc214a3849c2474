"""Single-trace picking attributes, one module each, named for its `pick.method`.

A method's module has `WINDOW`, the name of its usual window in the parameter table, and a kernel
`attribute(tiles, spans, limits, options, out)` that fills `out` with values that are not negative
and are largest at the pick. `kernels.tiles` describes `spans` and `limits`.
"""

from typing import NamedTuple

from fbpick.picking.parameters import Group


class Options(NamedTuple):
    """A method's settings, with lengths in samples."""

    window: int
    long_window: int
    amplitude_power: int
    akram: Group
