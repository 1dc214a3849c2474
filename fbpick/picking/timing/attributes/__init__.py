"""Single-trace picking attributes, one module each, named for its `pick.method`.

A method's module has `WINDOW`, the name of its usual window in the parameter table; `attribute`,
which fills one tile with values that are not negative and are largest at the pick; and the kernel
`pick`, which finds that sample while the tile is still cached. `kernels.tiles` describes `spans`
and `limits`.
"""

from typing import NamedTuple


class Options(NamedTuple):
    """A method's settings, with lengths in samples."""

    window: int
    long_window: int
    amplitude_power: int
    # The parameter table's `akram` rows. They are flat because `prange` takes no nested tuple.
    clean: float
    per_noise: float
    noisy: float
    early_share: float
    highest_level: float
