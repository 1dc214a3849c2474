"""How much earlier a buried shot's refractions arrive than those of a shot at the surface.

A hole saves the part of the delay that lies above the charge. For a head wave of slowness `p`, and a
hole of depth `D` and uphole time `u`, this advance is

    sqrt(u^2 - (D p)^2)          in the weathering
    delay + D sqrt(s1^2 - p^2)   below it, in ground of slowness s1

and the smaller of the two is the right one. The model's delays are relative, and a hole may have no
uphole time. So the usual delay, and the advance for each metre in the weathering and below it, are
those that best explain how the shots differ: a grid search, refined by the simplex method.
"""

from typing import NamedTuple

import numpy as np

_SLOWEST_WEATHERING = 5.0  # ms/m
_MOST_SHOTS = 2_000


class Holes(NamedTuple):
    """One entry for each shot."""

    depth_m: np.ndarray  # 0 where unknown, as is the uphole time
    uphole_ms: np.ndarray
    ground_ms: np.ndarray  # the surface's delay, less the survey's usual one
    shot_ms: np.ndarray  # how late the shot's picks are, less any constant


def fitted_advances_ms(
    holes: Holes, refractor_slowness: float, slowness: float, intercept_ms: float
) -> np.ndarray:
    """The advance of each shot.

    Slownesses are in ms/m: the most that the first refractor may have, and that of the curve at
    the usual offset, where its tangent has the intercept `intercept_ms`.
    """
    from scipy.optimize import brute  # slow to load, and only buried shots need it

    def advances_ms(unknowns: np.ndarray, holes: Holes) -> np.ndarray:
        usual_delay_ms, per_metre, below_per_metre = np.abs(unknowns)
        measured_ms = np.sqrt((holes.uphole_ms**2 - (holes.depth_m * slowness) ** 2).clip(0))
        within_ms = np.where(holes.uphole_ms > 0, measured_ms, per_metre * holes.depth_m)
        below_ms = (usual_delay_ms + holes.ground_ms).clip(0) + below_per_metre * holes.depth_m
        return np.minimum(within_ms, below_ms)

    some = Holes(*(column[:: len(column) // _MOST_SHOTS + 1] for column in holes))

    def cost(unknowns: np.ndarray) -> float:
        return unexplained_ms(some, advances_ms(unknowns, some))

    most_below = np.sqrt(max(refractor_slowness**2 - slowness**2, 0))
    ranges = (
        slice(0, max(intercept_ms, 1.0), 20j),
        slice(0, _SLOWEST_WEATHERING, 20j),
        slice(0, most_below + 0.01, 4j),
    )
    return advances_ms(brute(cost, ranges), holes)


def unexplained_ms(holes: Holes, advance_ms: np.ndarray) -> float:
    """The summed size of the timing errors that these advances leave."""
    late_ms = holes.shot_ms - holes.ground_ms + advance_ms
    return float(np.abs(late_ms - np.median(late_ms)).sum())
