"""The slowness terms of the model: layers by offset, each with a slowness that varies on a grid.

Layer `k` carries the part of the offset between `knots[k]` and `knots[k + 1]`, half at each end of
the ray, as a head wave's path does. Its slowness there departs from that of the survey's usual
traveltime curve by a bilinear field.
"""

from typing import NamedTuple

import numpy as np

from fbpick.kernels.jit import leaf, serial_kernel


class Grid(NamedTuple):
    """Square cells. Node `(i, j)` of layer `k` has the index `(k * rows + j) * columns + i`."""

    west: float
    south: float
    cell_m: float
    columns: int
    rows: int
    points: int  # at which the field is read along each half of a layer's path

    @property
    def nodes(self) -> int:
        """How many there are in one layer."""
        return self.columns * self.rows


@leaf
def _ray_terms(
    ends: np.ndarray,
    ray: int,
    knots: np.ndarray,
    grid: Grid,
    nodes: np.ndarray,
    lengths: np.ndarray,
) -> int:
    """List the nodes that a ray crosses and its length at each, in metres; return how many."""
    count = 0
    offset = ends[ray, 4]
    for layer in range(len(knots) - 1):
        length = min(offset, knots[layer + 1]) - knots[layer]
        for point in range(2 * grid.points if length > 0 else 0):
            share = (knots[layer] + length * (point // 2 + 0.5) / grid.points) / (2 * offset)
            share = 1 - share if point % 2 else share
            x = (ends[ray, 0] + (ends[ray, 2] - ends[ray, 0]) * share - grid.west) / grid.cell_m
            y = (ends[ray, 1] + (ends[ray, 3] - ends[ray, 1]) * share - grid.south) / grid.cell_m
            x = min(max(x, 0.0), grid.columns - 1.0)
            y = min(max(y, 0.0), grid.rows - 1.0)
            for corner in range(4):
                i = int(x) + corner % 2
                j = int(y) + corner // 2
                weight = (1 - abs(x - i)) * (1 - abs(y - j))
                if weight > 0:
                    nodes[count] = (layer * grid.rows + j) * grid.columns + i
                    lengths[count] = weight * length / (2 * grid.points)
                    count += 1
    return count


@serial_kernel
def path_lengths(
    ends: np.ndarray,
    knots: np.ndarray,
    grid: Grid,
    starts: np.ndarray,
    nodes: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Fill the arrays of a CSR matrix of lengths, with a row for each ray and a column for each node.

    A row of `ends` has the source's x and y, the receiver's, and the offset.
    """
    starts[0] = 0
    for ray in range(len(ends)):
        at = starts[ray]
        starts[ray + 1] = at + _ray_terms(ends, ray, knots, grid, nodes[at:], lengths[at:])


@serial_kernel
def path_times(
    ends: np.ndarray, knots: np.ndarray, grid: Grid, slowness: np.ndarray, out: np.ndarray
) -> None:
    """Each ray's time in ms through the field's slownesses, in ms/m."""
    most = 8 * grid.points * len(knots)
    nodes = np.empty(most, np.int32)
    lengths = np.empty(most, np.float32)
    for ray in range(len(ends)):
        time = 0.0
        for term in range(_ray_terms(ends, ray, knots, grid, nodes, lengths)):
            time += lengths[term] * slowness[nodes[term]]
        out[ray] = time
