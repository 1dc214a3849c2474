"""The model as sparse linear equations: one for each pick, and one for each prior belief."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbpick.traveltime.layout import Layout, neighbour_pairs
from fbpick.traveltime.model import between_knots, delay_share, heights, layer_lengths, ray_ends
from fbpick.traveltime.rays import Rays
from fbpick.traveltime.slowness import path_lengths

_RAYS_AT_ONCE = 50_000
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
    rays: Rays, layout: Layout, direct_m: float, mean_elevation_m: float | None
) -> list[sparse.csr_array]:
    """Blocks of rows. With no mean elevation there is no elevation term, and delays hold it all."""
    blocks = []
    grid = layout.grid
    at = Unknowns.of(layout)
    for start in range(0, len(rays.offset_m), _RAYS_AT_ONCE):
        picks = slice(start, start + _RAYS_AT_ONCE)
        part = rays.chosen(picks)
        count = len(part.offset_m)
        share = delay_share(part.offset_m, direct_m)
        most = 8 * grid.points * len(layout.knots_m) * count
        starts = np.empty(count + 1, np.int32)
        nodes = np.empty(most, np.int32)
        lengths = np.empty(most, np.float32)
        path_lengths(ray_ends(part), layout.knots_m, grid, starts, nodes, lengths)
        used = slice(starts[-1])
        shape = (count, at.field.stop - at.field.start)
        field = sparse.csr_array((lengths[used], nodes[used], starts), shape)
        field.sum_duplicates()
        height = 0 * share if mean_elevation_m is None else heights(part, mean_elevation_m)
        in_layers = layer_lengths(part.offset_m, layout.knots_m)
        knot, along = between_knots(part.offset_m, layout.curve_offsets_m)
        knots = at.curve.stop
        curve = _one_each(knot, 1 - along, knots) + _one_each(knot + 1, along, knots)
        tilts = sparse.csr_array(in_layers * height[:, None])
        ends = [
            _one_each(end[picks], share, len(layout.places))
            for end in (layout.source, layout.receiver)
        ]
        shifts = _one_each(layout.shot[picks], np.ones(count), len(layout.shot_keys))
        blocks.append(
            sparse.hstack([curve, tilts, ends[0] + ends[1], shifts, field], "csr", np.float32)
        )
    return blocks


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
    knot, tilt, shot = (
        np.arange(each.start, each.stop) for each in (at.curve, at.tilts, at.shifts)
    )
    widths_m = np.diff(layout.knots_m[:-1])
    spans_m = np.diff(layout.curve_offsets_m)
    # Each deeper refractor is faster, so the curve may bend only toward a lower slowness.
    bend = np.hypot(
        _BEND * slowness[-1], np.diff(np.diff(solution[at.curve]) / spans_m).clip(max=0)
    )
    one, other = pairs.T + at.delays.start
    rows = [
        _steps(one, other, wander_ms, at.total),
        _steps(node[:, 1:], node[:, :-1], _FIELD_STEP * scale[:, 1:], at.total),
        _steps(node[:, :, 1:], node[:, :, :-1], _FIELD_STEP * scale[:, :, 1:], at.total),
        _steps(knot[2:], knot[1:-1], spans_m[1:] * bend, at.total)
        - _steps(knot[1:-1], knot[:-2], spans_m[:-1] * bend, at.total),
        _one_each(node.ravel(), 1 / (_FIELD_SPREAD * scale.ravel()), at.total),
        # A metre of height costs at most about a metre of travel.
        _one_each(tilt, np.append(widths_m, layout.grid.cell_m) / slowness, at.total),
        _one_each(shot, 1 / np.hypot(roughness_ms / 4, solution[at.shifts]), at.total),
    ]
    return sparse.vstack(rows, "csr")


def _one_each(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(len(columns) + 1, dtype=np.int32)
    return sparse.csr_array((values, columns.astype(np.int32), starts), (len(columns), width))


def _steps(one: np.ndarray, other: np.ndarray, spread: np.ndarray, width: int) -> sparse.csr_array:
    weight = 1 / spread.ravel()
    return _one_each(one.ravel(), weight, width) - _one_each(other.ravel(), weight, width)
