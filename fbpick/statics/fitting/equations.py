"""Linear equations for a change to the solution: from picks, uphole times and prior beliefs.

The columns are those of `Solution.moved`, and each row is divided by its standard deviation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fbpick.statics.fitting.least_squares import Rows
from fbpick.statics.fitting.network import ONE_LAYER_KNOTS, Network, Solution
from fbpick.traveltime.checks.mistiming import delay_per_metre
from fbpick.traveltime.equations import one_each, path_matrix, steps

_RAYS_AT_ONCE = 150_000
# Standard deviations, as shares of a refractor's slowness: of its field, and of a step between nodes.
_FIELD_SPREAD = 0.1
_FIELD_STEP = 0.03
# A station has several ties, so each is looser than the ground's own roughness.
_TIE_SLACK = 2.0
_HELD = 1e-3  # ms or m


class Weights(NamedTuple):
    """What the equations of one round rest on."""

    refractor: np.ndarray  # for each pick
    misfit_ms: np.ndarray
    pick: np.ndarray  # one over its standard deviation, in 1/ms
    is_direct: np.ndarray  # such a pick has no weight
    trust: np.ndarray  # from 0 to 1, and part of `pick`
    spread_ms: float  # of the good picks' misfits
    uphole: np.ndarray  # for each shot; 0 where its uphole time is not used
    shift_spread_ms: np.ndarray  # for each shot
    skid_spread_m: float  # 0 holds the shots at their stated positions
    lag_spread_ms: float  # 0 holds the lag


class _Columns(NamedTuple):
    """The first column of each kind of unknown, after the delays."""

    shifts: int
    skids: int
    lag: int
    fields: list[int]
    total: int

    @classmethod
    def of(cls, network: Network) -> "_Columns":
        shifts = len(network.places) * len(network.grids)
        skids = shifts + len(network.source_station)
        lag = skids + 2 * len(network.source_station)
        *fields, total = np.cumsum([lag + 1, *(grid.nodes for grid in network.grids)]).tolist()
        return cls(shifts, skids, lag, fields, total)


def all_equations(network: Network, solution: Solution, weights: Weights) -> Iterator[Rows]:
    """Blocks of rows, of bounded size."""
    yield from _pick_equations(network, solution, weights)
    yield _uphole_equations(network, solution, weights)
    yield _tie_equations(network, solution, weights.spread_ms)
    yield from _field_equations(network, solution)
    yield _shot_equations(network, solution, weights)


def unknown_groups(network: Network) -> np.ndarray:
    """Numbers the unknowns so that those of one kind in one cell of the last grid share a number."""
    grid = network.grids[-1]
    layers = len(network.grids)
    cells = np.floor(network.places[:, :2] / grid.cell_m)
    is_receiver = np.arange(len(cells)) < len(network.evidence.receivers.keys)
    cell = np.unique(np.column_stack([cells, is_receiver]), axis=0, return_inverse=True)[1].ravel()
    at = _Columns.of(network)
    groups = np.arange(at.total)
    groups[: at.shifts] = (cell[:, None] * layers + np.arange(layers)).ravel()
    groups[at.shifts : at.skids] = -1 - cell[network.source_station]
    groups[at.skids : at.lag] = at.skids
    return np.unique(groups, return_inverse=True)[1]


def _pick_equations(network: Network, solution: Solution, weights: Weights) -> Iterator[Rows]:
    at = _Columns.of(network)
    earth = network.earth(solution)
    depth_m = network.depths_m(earth)
    for refractor, grid in enumerate(network.grids):
        source_gains = earth.at(network.source_station).head_delay_gains(depth_m, refractor)
        receiver_gains = earth.head_delay_gains(np.zeros(len(network.places)), refractor)
        slowness = earth.slowness[network.source_station, refractor + 1]
        own = np.flatnonzero((weights.refractor == refractor) & (weights.pick > 0))
        for start in range(0, len(own), _RAYS_AT_ONCE):
            picks = own[start : start + _RAYS_AT_ONCE]
            paths = network.paths.chosen(picks)
            ones = np.ones(len(picks))
            lengths = path_matrix(network.ends(paths), ONE_LAYER_KNOTS, grid)
            in_place = (lengths.data, lengths.indices + at.fields[refractor], lengths.indptr)
            matrix = (
                _delay_rows(network.source_station[paths.shot], source_gains[paths.shot], at)
                + _delay_rows(paths.station, receiver_gains[paths.station], at)
                + one_each(at.shifts + paths.shot, ones, at.total)
                + sparse.csr_array(in_place, (len(picks), at.total))
            )
            if weights.lag_spread_ms:
                matrix += one_each(np.full(len(picks), at.lag), ones, at.total)
            if weights.skid_spread_m:
                for axis, toward in enumerate(network.directions(paths).T):
                    column = at.skids + 2 * paths.shot + axis
                    matrix -= one_each(column, toward * slowness[paths.shot], at.total)
            scale = weights.pick[picks]
            matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
            yield Rows(matrix, scale * weights.misfit_ms[picks])


def _uphole_equations(network: Network, solution: Solution, weights: Weights) -> Rows:
    """A hole that passes a layer's base tells that layer's thickness."""
    sources = network.evidence.sources
    earth = network.earth(solution).at(network.source_station)
    gains = earth.uphole_gains(sources.depth_m) * weights.uphole[:, None]
    misfit_ms = sources.uphole_ms - earth.uphole_ms(sources.depth_m)
    matrix = _delay_rows(network.source_station, gains, _Columns.of(network))
    return Rows(matrix, weights.uphole * misfit_ms)


def _shot_equations(network: Network, solution: Solution, weights: Weights) -> Rows:
    """Shifts, skids and the lag are near zero."""
    at = _Columns.of(network)
    values = np.concatenate([solution.shift_ms, solution.skid_m.ravel(), [solution.lag_ms]])
    spreads = np.concatenate(
        [
            weights.shift_spread_ms,
            np.full(solution.skid_m.size, weights.skid_spread_m),
            [weights.lag_spread_ms],
        ]
    )
    # One that is held is in no other equation, so this row alone keeps it still.
    is_held = spreads == 0
    scale = 1 / np.where(is_held, _HELD, spreads)
    matrix = one_each(np.arange(at.shifts, at.lag + 1), scale, at.total)
    return Rows(matrix, np.where(is_held, 0, -scale * values))


def _tie_equations(network: Network, solution: Solution, spread_ms: float) -> Rows:
    """Each delay follows the elevation in part, and otherwise wanders as a random walk."""
    at = _Columns.of(network)
    layers = len(network.grids)
    one, other = network.ties.T
    rise_m = np.nan_to_num(network.places[one, 2] - network.places[other, 2])
    apart_m = np.hypot(*(network.places[one, :2] - network.places[other, :2]).T)
    spacings = np.maximum(apart_m / network.spacing_m, 0.01)
    # Over longer gaps a steady dip adds up faster than a random walk.
    walked = np.where(spacings > 1, spacings, np.sqrt(spacings))
    is_measured = np.isin(network.ties, network.picked_receivers).all(axis=1)
    matrices = []
    wanted = []
    for layer, delay_ms in enumerate(solution.delay_ms.T):
        per_metre = delay_per_metre(network.places, delay_ms, network.ties[is_measured])
        step_ms = delay_ms[one] - delay_ms[other] - per_metre * rise_m
        roughness_ms = np.sqrt(np.mean((step_ms / walked)[is_measured] ** 2))
        wander_ms = _TIE_SLACK * max(roughness_ms, spread_ms / 2) * walked
        matrices.append(steps(one * layers + layer, other * layers + layer, wander_ms, at.total))
        wanted.append(-step_ms / wander_ms)
    return Rows(sparse.vstack(matrices, "csr"), np.concatenate(wanted))


def _field_equations(network: Network, solution: Solution) -> Iterator[Rows]:
    """Each refractor's slowness is smooth, and near its median under the receivers."""
    at = _Columns.of(network)
    usual = np.median(network.earth(solution).slowness[network.picked_receivers, 1:], axis=0)
    for first, grid, field, slowness in zip(
        at.fields, network.grids, solution.fields, usual, strict=True
    ):
        node = np.arange(grid.nodes).reshape(grid.rows, grid.columns)
        one = np.append(node[1:], node[:, 1:])
        other = np.append(node[:-1], node[:, :-1])
        step = np.full(len(one), _FIELD_STEP * slowness)
        smooth = steps(first + one, first + other, step, at.total)
        scale = np.full(grid.nodes, 1 / (_FIELD_SPREAD * slowness))
        near = one_each(first + node.ravel(), scale, at.total)
        wanted = np.append((field[other] - field[one]) / step, (slowness - field) * scale)
        yield Rows(sparse.vstack([smooth, near], "csr"), wanted)


def _delay_rows(station: np.ndarray, gains: np.ndarray, at: _Columns) -> sparse.csr_array:
    """A row for each station, with its gain for each layer."""
    count, layers = gains.shape
    columns = (station[:, None] * layers + np.arange(layers)).astype(np.int32)
    starts = layers * np.arange(count + 1, dtype=np.int32)
    return sparse.csr_array((gains.ravel(), columns.ravel(), starts), (count, at.total))
