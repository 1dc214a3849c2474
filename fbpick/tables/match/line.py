"""Turns positions on a map into distances along a 2D line, straight or bent."""

from dataclasses import dataclass

import numpy as np

# A spread whose width is under this share of its length is a straight line.
_WIDEST_LINE = 0.05
# A path through the receivers that is longer than this many times their extent zigzags over a patch.
_LONGEST_PATH = 1.5


@dataclass(frozen=True)
class Line:
    """Distance along a straight line is `x * east + y * north - start`, in metres."""

    east: float = 1.0
    north: float = 0.0
    start: float = 0.0

    def distances(self, plan: np.ndarray) -> np.ndarray:
        """The distance of each point of `plan[point, axis]`."""
        return plan[:, 0] * self.east + plan[:, 1] * self.north - self.start


@dataclass(frozen=True)
class BentLine:
    """The path through `corners[corner, axis]`, which goes on straight past its two ends."""

    corners: np.ndarray
    start: float = 0.0

    def distances(self, plan: np.ndarray) -> np.ndarray:
        """How far along the path is its nearest place to each point of `plan[point, axis]`."""
        from scipy.spatial import KDTree

        steps = np.diff(self.corners, axis=0)
        lengths = np.linalg.norm(steps, axis=1)
        begins = np.cumsum(lengths) - lengths
        last = len(steps) - 1
        # The candidates are the legs before and after the nearest corner, as [point, leg].
        nearest = KDTree(self.corners).query(plan)[1]
        legs = np.column_stack([nearest - 1, nearest]).clip(0, last)
        from_corner = plan[:, None] - self.corners[legs]
        shares = np.sum(from_corner * steps[legs], axis=2) / lengths[legs] ** 2
        shares = shares.clip(np.where(legs == 0, -np.inf, 0), np.where(legs == last, np.inf, 1))
        aside = np.linalg.norm(from_corner - shares[..., None] * steps[legs], axis=2)
        along = begins[legs] + shares * lengths[legs]
        return along[np.arange(len(plan)), aside.argmin(axis=1)] - self.start


def fit_line(chosen: np.ndarray, stations: np.ndarray) -> Line | None:
    """The principal axis of the `chosen[point, axis]`; None if they are too wide for a line.

    It starts at the first of all `stations`, so that any choice of picks shares one origin.
    """
    if not len(chosen) or not np.ptp(chosen[:, 1]):
        return Line()
    across, along = _principal_axes(chosen)
    if np.ptp(chosen @ across) > _WIDEST_LINE * np.ptp(chosen @ along):
        return None
    return Line(float(along[0]), float(along[1]), float(np.min(stations @ along)))


def fit_bent_line(receivers: np.ndarray, stations: np.ndarray) -> BentLine | None:
    """The path through distinct `receivers[point, axis]`; None if they cover a patch.

    It starts at the first of all `stations`.
    """
    if len(receivers) < 2:
        return None
    along = receivers @ _principal_axes(receivers)[1]
    corners = receivers[np.argsort(along, kind="stable")]
    if np.linalg.norm(np.diff(corners, axis=0), axis=1).sum() > _LONGEST_PATH * np.ptp(along):
        return None
    return BentLine(corners, float(BentLine(corners).distances(stations).min()))


def _principal_axes(plan: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors across and along some points. The second points mostly east or mostly north."""
    across, along = np.linalg.eigh(np.cov(plan.T))[1].T
    return across, along * np.sign(along[np.argmax(np.abs(along))])
