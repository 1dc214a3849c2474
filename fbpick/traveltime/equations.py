"""The model as sparse linear equations: one for each pick, and one for each prior belief."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbpick.traveltime.layout import Layout, neighbour_pairs
from fbpick.traveltime.model import between_knots, delay_share, heights, layer_lengths, ray_ends
from fbpick.traveltime.rays import Rays
from fbpick.traveltime.slowness import Grid, path_lengths

_RAYS_AT_ONCE = 30_000
# Standard deviations, as shares of a layer's slowness: of its field, of the field's step between
# nodes, and of a bend where the curve is straight.
_FIELD_SPREAD = 0.1
_FIELD_STEP = 0.03
_BEND = 0.01


class Unknowns(NamedTuple):
    """Where each kind of unknown lies in the vector of all."""

    curve: slice
    tilts: slice
    delays: slice
    shifts: slice
    field: slice

    @classmethod
    def of(cls, layout: Layout) -> "Unknowns":
        """Lay the kinds end to end, in the order of the fields."""
        layers = len(layout.knots_m) - 1
        sizes = (
            len(layout.curve_offsets_m),
            layers,
            len(layout.places),
            len(layout.shot_keys),
            layers * layout.grid.nodes,
        )
        return cls(*(slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())))

    @property
    def total(self) -> int:
        """How many there are."""
        return self.field.stop


def pick_equations(
    rays: Rays, layout: Layout, direct_m: float, mean_elevation_m: float
) -> list[sparse.csr_array]:
    """Blocks of rows, with one row for each ray and the columns of `Unknowns`."""
    blocks = []
    knots = len(layout.curve_offsets_m)
    for start in range(0, len(rays.offset_m), _RAYS_AT_ONCE):
        picks = slice(start, start + _RAYS_AT_ONCE)
        part = rays.chosen(picks)
        knot, along = between_knots(part.offset_m, layout.curve_offsets_m)
        curve = one_each(knot, 1 - along, knots) + one_each(knot + 1, along, knots)
        in_layers = layer_lengths(part.offset_m, layout.knots_m)
        tilts = sparse.csr_array(in_layers * heights(part, mean_elevation_m)[:, None])
        share = delay_share(part.offset_m, direct_m)
        sources = one_each(layout.source[picks], share, len(layout.places))
        receivers = one_each(layout.receiver[picks], share, len(layout.places))
        shifts = one_each(layout.shot[picks], np.ones(len(share)), len(layout.shot_keys))
        field = path_matrix(ray_ends(part), layout.knots_m, layout.grid)
        columns = [curve, tilts, sources + receivers, shifts, field]
        blocks.append(sparse.hstack(columns, "csr", np.float32))
    return blocks


def path_matrix(ends: np.ndarray, knots_m: np.ndarray, grid: Grid) -> sparse.csr_array:
    """`[ray, node]`: the metres of each ray that belong to each node of the slowness field."""
    most = 8 * grid.points * len(knots_m) * len(ends)
    starts = np.empty(len(ends) + 1, np.int32)
    nodes = np.empty(most, np.int32)
    lengths = np.empty(most, np.float32)
    path_lengths(ends, knots_m, grid, starts, nodes, lengths)
    used = slice(starts[-1])
    shape = (len(ends), (len(knots_m) - 1) * grid.nodes)
    matrix = sparse.csr_array((lengths[used], nodes[used], starts), shape)
    matrix.sum_duplicates()
    return matrix


def prior_equations(
    layout: Layout, slowness: np.ndarray, roughness_ms: float, solution: np.ndarray
) -> sparse.csr_array:
    """Rows that should be zero, each over its standard deviation.

    `slowness` is each layer's rough value in ms/m. Most shots are timed well and most of the curve
    is straight, so shifts and bends get long tails: each may keep the size that it has in `solution`.
    """
    at = Unknowns.of(layout)
    grid = layout.grid
    pairs, distance_m = neighbour_pairs(layout.places)
    # The delay is taken to wander along the ground as a random walk.
    wander_ms = roughness_ms * np.sqrt(np.maximum(distance_m / layout.spacing_m, 0.01))
    node = np.arange(at.field.start, at.field.stop).reshape(-1, grid.rows, grid.columns)
    scale = np.broadcast_to(slowness[:, None, None], node.shape)
    knot = np.arange(at.curve.start, at.curve.stop)
    tilt = np.arange(at.tilts.start, at.tilts.stop)
    shot = np.arange(at.shifts.start, at.shifts.stop)
    widths_m = np.diff(layout.knots_m[:-1])
    spans_m = np.diff(layout.curve_offsets_m)
    # Each deeper refractor is faster, so the curve may bend only toward a lower slowness.
    slopes = np.diff(solution[at.curve]) / spans_m
    bend = np.hypot(_BEND * slowness[-1], np.diff(slopes).clip(max=0))
    one, other = pairs.T + at.delays.start
    rows = [
        steps(one, other, wander_ms, at.total),
        steps(node[:, 1:], node[:, :-1], _FIELD_STEP * scale[:, 1:], at.total),
        steps(node[:, :, 1:], node[:, :, :-1], _FIELD_STEP * scale[:, :, 1:], at.total),
        steps(knot[2:], knot[1:-1], spans_m[1:] * bend, at.total)
        - steps(knot[1:-1], knot[:-2], spans_m[:-1] * bend, at.total),
        one_each(node.ravel(), 1 / (_FIELD_SPREAD * scale.ravel()), at.total),
        # A metre of height costs at most about a metre of travel.
        one_each(tilt, np.append(widths_m, layout.grid.cell_m) / slowness, at.total),
        one_each(shot, 1 / np.hypot(roughness_ms / 4, solution[at.shifts]), at.total),
    ]
    return sparse.vstack(rows, "csr")


def one_each(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    """Rows that each hold one value, in one of `width` columns."""
    starts = np.arange(len(columns) + 1, dtype=np.int32)
    return sparse.csr_array((values, columns.astype(np.int32), starts), (len(columns), width))


def steps(one: np.ndarray, other: np.ndarray, spread: np.ndarray, width: int) -> sparse.csr_array:
    """Rows for the differences between pairs of unknowns, each over its standard deviation."""
    weight = 1 / spread.ravel()
    return one_each(one.ravel(), weight, width) - one_each(other.ravel(), weight, width)
