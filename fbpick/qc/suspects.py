"""Finds mistimed shots, misplaced stations and faulty receivers, the worst first."""

from typing import NamedTuple

import numpy as np

from fbpick.qc.residuals import FEWEST_PICKS, Residuals
from fbpick.traces.batch import Columns
from fbpick.traveltime.checks.mistiming import is_mistimed
from fbpick.traveltime.spread import group_medians, spread

# A station is misplaced if its picks scatter this much more than usual, and moving it cures that.
_OVER_USUAL_SCATTER = 3.0
_CURED_SHARE = 0.4
_WORSE_CURED_SHARE = 0.6
_FEWEST_TO_LOCATE = 10
_MOST_LOCATED = 200
_FAULTY_SHARE = 0.5


class Move(NamedTuple):
    """Where the picks put a station, relative to its coordinates."""

    station: int
    east: float
    north: float
    scatter_ms: float


def mistimed(residuals: Residuals, misplaced: list[Move]) -> list[tuple[int, float]]:
    """Shots and how late their picks are. A delay that nearby receivers share is a static."""
    shift_ms = residuals.shift_ms.copy()
    shift_ms[[move.station for move in misplaced]] = np.nan
    pick_spread_ms = spread(residuals.model_misfit_ms)
    shots = np.flatnonzero(
        is_mistimed(shift_ms, residuals.ground_error_ms, pick_spread_ms, residuals.usual_ms)
    )
    if len(shots):
        shift_ms -= np.nanmedian(shift_ms)
    return [
        (int(shot), float(shift_ms[shot])) for shot in shots[np.argsort(-np.abs(shift_ms[shots]))]
    ]


def misplaced(
    residuals: Residuals, stations: Columns, others: Columns, are_shots: bool, spacing: float
) -> list[Move]:
    """The shots, or receivers, whose picks fit much better from another place."""
    own = residuals.shot if are_shots else residuals.receiver
    other = residuals.receiver if are_shots else residuals.shot
    scatter_ms = group_medians(
        own, np.abs(residuals.misfit_ms), len(stations["x"]), _FEWEST_TO_LOCATE
    )
    if not np.isfinite(scatter_ms + stations["x"]).any():
        return []
    usual_ms = max(np.nanmedian(scatter_ms), 1e-3 * residuals.usual_ms)
    wild = np.flatnonzero(
        (scatter_ms > _OVER_USUAL_SCATTER * usual_ms) & np.isfinite(stations["x"])
    )
    moves = []
    for station in wild[np.argsort(-scatter_ms[wild])][:_MOST_LOCATED]:
        rows = np.flatnonzero(own == station)
        rows = rows[np.isfinite(others["x"][other[rows]])][:: len(rows) // 300 + 1]
        if len(rows) < FEWEST_PICKS:
            continue
        east = others["x"][other[rows]] - stations["x"][station]
        north = np.nan_to_num(others["y"][other[rows]] - stations["y"][station])
        time_ms = residuals.misfit_ms[rows] + residuals.curve_ms(residuals.distance[rows])
        x, y, left_ms = _best_place(residuals, east, north, time_ms)
        # A false move can fit half the picks over a dipping refractor, so the worse half must
        # improve too.
        worse_ms = np.quantile(np.abs(residuals.misfit_ms[rows]), 0.75)
        # Slow or fast ground also scatters a receiver's picks, but the model explains that. It is no
        # test for a shot, whose many picks can bend the model.
        unmoved_ms = np.inf if are_shots else np.median(np.abs(residuals.model_misfit_ms[rows]))
        if (
            np.median(left_ms) < min(_CURED_SHARE * scatter_ms[station], unmoved_ms)
            and np.quantile(left_ms, 0.75) < _WORSE_CURED_SHARE * worse_ms
            and np.hypot(x, y) > spacing / 2
        ):
            moves.append(Move(int(station), x, y, float(scatter_ms[station])))
    return moves


def _best_place(
    residuals: Residuals, east: np.ndarray, north: np.ndarray, time_ms: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The move and each pick's misfit there, from ever finer grids over the whole spread."""
    x = float(np.median(east))
    y = float(np.median(north))
    reach = 1.5 * max(np.ptp(east), np.ptp(north))
    steps = np.linspace(-1, 1, 15)
    is_line = np.ptp(north) == 0
    for _ in range(9):
        xs, ys = np.meshgrid(x + reach * steps, [y] if is_line else y + reach * steps)
        xs = xs.reshape(-1, 1)
        ys = ys.reshape(-1, 1)
        rest_ms = time_ms - residuals.curve_ms(np.hypot(east - xs, north - ys))
        sizes_ms = np.abs(rest_ms - np.median(rest_ms, axis=1, keepdims=True))
        best = int(np.argmin(sizes_ms.mean(axis=1)))
        x = float(xs[best, 0])
        y = float(ys[best, 0])
        reach = reach / 2.5
    return x, y, sizes_ms[best]


def faulty(receivers: Columns, fault: str) -> np.ndarray:
    """The receivers that are `dead`, `noisy` or `reversed` on most of the traces that could show it."""
    share = receivers[fault]
    is_faulty = share >= _FAULTY_SHARE
    if fault != "dead":
        # Far from the shot, where all traces are poor, neither fault can be told.
        is_faulty |= (
            (share * receivers["traces"] > 1.5)
            & (share >= receivers["good"] * (1 if fault == "noisy" else _FAULTY_SHARE))
            & (share >= 0.25)
        )
    found = np.flatnonzero(is_faulty)
    return found[np.argsort(-share[found], kind="stable")]
