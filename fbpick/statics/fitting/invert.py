"""Fits the near surface to the picks: Gauss-Newton rounds of reweighted least squares.

At first any shot may have any timing error. Then the shots that the ground cannot explain keep theirs,
uphole times and skids join in, and the fit is finished.
"""

from typing import NamedTuple

import numpy as np

from fbpick.statics.earth import Earth
from fbpick.statics.fitting.equations import Weights, all_equations, unknown_groups
from fbpick.statics.fitting.least_squares import solve_rows
from fbpick.statics.fitting.network import Network, Solution
from fbpick.statics.fitting.weathering import UPHOLE_ERROR_MS, Weathering, estimate_weathering
from fbpick.traveltime.checks.mistiming import ground_delays, is_mistimed
from fbpick.traveltime.spread import group_medians, misfit_spread, spread
from fbpick.traveltime.weights import least_error_ms, outlier_weights, spreads_by_offset

_MOST_ROUNDS = 15  # of each stage
_ROUGH_ROUNDS = 2  # in which picks belong to a refractor by their offset alone
# The RMS change of the delays in a round, in spreads of the picks, at which the rounds stop, and
# above which the last one has not converged.
_SETTLED = 0.05
_UNSETTLED = 0.25
_TOLERANCE = 1e-4
_USUAL_SHIFT = 0.3  # of a sound shot, in spreads of the picks
_FREE_MS = 1e3  # the standard deviation of a timing error that may have any size
_LEAST_SKID = 0.5  # skids are solved for if they usually cost so many spreads of the picks
_FEWEST_SHOTS = 3
_FEWEST_PICKS = 2.5  # to judge a shot by, as a sum of weights


class Fit(NamedTuple):
    """The solution, and what it leaves."""

    solution: Solution
    weights: Weights
    weathering: Weathering
    late_ms: np.ndarray  # each shot's delay less that of the ground around it; NaN if unknown
    is_mistimed: np.ndarray
    has_converged: bool


def invert(network: Network, weathering: Weathering | None) -> Fit:
    """A `weathering` of None is estimated along with the rest."""
    groups = unknown_groups(network)
    solution = _first_guess(network, weathering)
    least_ms = least_error_ms(network.evidence.picks)
    found = weathering
    for done in range(_MOST_ROUNDS):
        weights = _weigh_picks(network, solution, least_ms, by_offset=done < _ROUGH_ROUNDS)
        solution, change = _improve(network, solution, weights, groups)
        if weathering is None and done >= _ROUGH_ROUNDS:
            ground = _ground_under_shots(network, solution)[0]
            found = estimate_weathering(network, solution, ground, max(least_ms, weights.spread_ms))
            solution = solution._replace(weathering_m_s=found.velocity_m_s)
        if change < _SETTLED and done > _ROUGH_ROUNDS:
            break
    assert found is not None
    weights = _weigh_picks(network, solution, least_ms)
    ground, ground_error_ms = _ground_under_shots(network, solution)
    skid_spread_m = _skid_spread_m(network, weights)
    is_named = _judge_shots(network, solution, weights, ground, ground_error_ms, skid_spread_m)
    uphole_error_ms, has_lag = _judge_upholes(network, ground, least_ms)
    for _ in range(_MOST_ROUNDS):
        weights = _weigh_picks(network, solution, least_ms)
        usual_ms = max(_USUAL_SHIFT * weights.spread_ms, spread(solution.shift_ms))
        weights = weights._replace(
            shift_spread_ms=np.where(is_named, _FREE_MS, usual_ms),
            uphole=_weigh_upholes(network, solution, uphole_error_ms),
            lag_spread_ms=_FREE_MS if has_lag else 0.0,
            skid_spread_m=skid_spread_m,
        )
        solution, change = _improve(network, solution, weights, groups)
        if change < _SETTLED:
            break
    last = _weigh_picks(network, solution, least_ms)
    weights = weights._replace(
        refractor=last.refractor, misfit_ms=last.misfit_ms, is_direct=last.is_direct
    )
    late_ms = _late_ms(network, solution, weights, _ground_under_shots(network, solution)[0])
    return Fit(solution, weights, found, late_ms, is_named, change < _UNSETTLED)


def _first_guess(network: Network, weathering: Weathering | None) -> Solution:
    """Flat layers from the segments' slopes and intercepts, and each shot's median misfit."""
    evidence = network.evidence
    segments = evidence.refractors.used
    stations = len(network.places)
    shots = len(network.source_station)
    guess_m_s = np.full(stations, evidence.refractors.weathering_m_s)
    intercepts_ms = [segment.intercept_ms for segment in segments]
    solution = Solution(
        delay_ms=np.tile(np.diff(intercepts_ms, prepend=0) / 2, (stations, 1)),
        shift_ms=np.zeros(shots),
        skid_m=np.zeros((shots, 2)),
        lag_ms=0.0,
        fields=[
            np.full(grid.nodes, segment.slowness)
            for grid, segment in zip(network.grids, segments, strict=True)
        ],
        weathering_m_s=weathering.velocity_m_s if weathering else guess_m_s,
    )
    # What the holes save is missing from the intercept. Half of it belongs in each delay.
    earth = network.earth(solution).at(network.source_station)
    advance_ms = earth.delay_ms[:, 0] - earth.head_delay_ms(evidence.sources.depth_m, 0)
    solution.delay_ms[:, 0] += np.median(advance_ms) / 2
    misfit_ms = evidence.picks.time_ms - network.head_times_ms(solution, network.paths).min(axis=1)
    late_ms = group_medians(network.paths.shot, misfit_ms, shots)
    return solution._replace(shift_ms=np.nan_to_num(late_ms - np.nanmedian(late_ms)))


def _weigh_picks(
    network: Network, solution: Solution, least_ms: float, by_offset: bool = False
) -> Weights:
    """The weights of the first stage. Each shot may keep the shift that it has."""
    picks = network.evidence.picks
    paths = network.paths
    times_ms = network.head_times_ms(solution, paths)
    refractor = times_ms.argmin(axis=1)
    if by_offset:
        usual = np.searchsorted(network.evidence.refractors.edges_m[1:-1], paths.offset_m)
        refractor = np.maximum(usual, np.isfinite(times_ms).argmax(axis=1))
    head_ms = times_ms[np.arange(len(refractor)), refractor]
    misfit_ms = picks.time_ms - head_ms
    # A fit with many unknowns leaves misfits that are smaller than the picks' errors.
    unknowns = len(network.picked_receivers) + len(solution.shift_ms) + solution.skid_m.any(1).sum()
    error_ms = misfit_ms / np.sqrt(max(1 - unknowns / picks.is_good.sum(), 0.25))
    spreads_ms = spreads_by_offset(picks, error_ms, least_ms).at(paths.offset_m)
    trust = outlier_weights(misfit_ms, spreads_ms, picks.trust)
    is_direct = np.zeros(len(trust), bool)
    if not by_offset:
        # Where the weathering is thick, the direct wave comes first farther out than usual.
        slowness = 1e3 / solution.weathering_m_s[paths.station]
        direct_ms = network.direct_distances_m(solution, paths) * slowness + solution.lag_ms
        direct_ms += solution.shift_ms[paths.shot]
        is_direct = (direct_ms < head_ms) & (picks.time_ms < (direct_ms + head_ms) / 2)
        trust[is_direct] = 0
    spread_ms = max(misfit_spread(error_ms[picks.is_good]), least_ms / 2)
    return Weights(
        refractor=refractor,
        misfit_ms=misfit_ms,
        pick=np.sqrt(trust) / spreads_ms,
        is_direct=is_direct,
        trust=trust,
        spread_ms=spread_ms,
        uphole=np.zeros(len(solution.shift_ms)),
        shift_spread_ms=np.hypot(_USUAL_SHIFT * spread_ms, solution.shift_ms),
        skid_spread_m=0.0,
        lag_spread_ms=0.0,
    )


def _improve(
    network: Network, solution: Solution, weights: Weights, groups: np.ndarray
) -> tuple[Solution, float]:
    """One round, and how far it moved the delays; infinitely far if the solver did not converge."""
    (change,), is_solved = solve_rows(all_equations(network, solution, weights), groups, _TOLERANCE)
    better = solution.moved(change)
    moved_ms = (better.delay_ms - solution.delay_ms)[network.picked_receivers].sum(axis=1)
    moved = float(np.sqrt(np.mean(moved_ms**2)) / weights.spread_ms)
    return better, moved if is_solved else np.inf


def _ground_under_shots(network: Network, solution: Solution) -> tuple[Earth, np.ndarray]:
    """The layers that the receivers around each source give it, and the error of their delay."""
    receivers = network.places[network.picked_receivers]
    sources = network.places[network.source_station]
    estimates = [
        ground_delays(receivers, delay_ms[network.picked_receivers], sources)
        for delay_ms in solution.delay_ms.T
    ]
    delay_ms = np.column_stack([each.value for each in estimates])
    error_ms = np.linalg.norm([each.error for each in estimates], axis=0)
    return Earth(delay_ms, network.earth(solution).slowness[network.source_station]), error_ms


def _late_ms(network: Network, solution: Solution, weights: Weights, ground: Earth) -> np.ndarray:
    """`Fit.late_ms`."""
    earth = network.earth(solution)
    depth_m = network.depths_m(earth)
    last = earth.layers - 1
    own_ms = earth.at(network.source_station).head_delay_ms(depth_m, last)
    late_ms = solution.shift_ms + own_ms - ground.head_delay_ms(depth_m, last)
    # A shot with one or two picks is more likely mispicked than mistimed.
    picks = np.bincount(network.paths.shot, weights.trust, len(late_ms))
    return np.where(picks < _FEWEST_PICKS, np.nan, late_ms)


def _judge_shots(
    network: Network,
    solution: Solution,
    weights: Weights,
    ground: Earth,
    ground_error_ms: np.ndarray,
    skid_spread_m: float,
) -> np.ndarray:
    """Whether each shot is mistimed."""
    shot = network.paths.shot
    shots = len(solution.shift_ms)
    picks = np.bincount(shot, weights.trust, shots).clip(1)
    # A skid is like a timing error as far as the receivers all lie to one side.
    sides = [
        np.bincount(shot, weights.trust * axis, shots)
        for axis in network.directions(network.paths).T
    ]
    skid_ms = skid_spread_m * ground.slowness[:, 1] * np.hypot(*sides) / picks
    error_ms = np.sqrt(ground_error_ms**2 + weights.spread_ms**2 / picks + skid_ms**2)
    usual_ms = float(np.median(np.abs(network.evidence.picks.time_ms)))
    late_ms = _late_ms(network, solution, weights, ground)
    return is_mistimed(late_ms, error_ms, weights.spread_ms, usual_ms)


def _skid_spread_m(network: Network, weights: Weights) -> float:
    """How far shots usually stood from their positions; 0 unless the picks clearly show it.

    Such a shot is early on one side and late on the other.
    """
    shot = network.paths.shot
    toward = network.directions(network.paths)[:, 0]
    usual = np.bincount(shot, weights.trust * toward) / np.bincount(shot, weights.trust).clip(1e-9)
    toward -= usual[shot]
    leverage = np.bincount(shot, weights.trust * toward**2)
    is_split = leverage > _FEWEST_PICKS
    if is_split.sum() < _FEWEST_SHOTS:
        return 0.0
    later_ms = np.bincount(shot, weights.trust * toward * weights.misfit_ms)
    usual_ms = misfit_spread(later_ms[is_split] / leverage[is_split])
    by_chance_ms = weights.spread_ms / np.sqrt(np.median(leverage[is_split]))
    if usual_ms < max(_LEAST_SKID * weights.spread_ms, 2 * by_chance_ms):
        return 0.0
    return usual_ms / network.evidence.refractors.used[0].slowness


def _judge_upholes(network: Network, ground: Earth, least_ms: float) -> tuple[float, bool]:
    """The error of an uphole time, and whether they show a lag that is common to all the picks."""
    sources = network.evidence.sources
    is_deep = (sources.uphole_ms > 0) & (sources.depth_m > ground.base_m[:, 0].clip(0))
    misfit_ms = (sources.uphole_ms - ground.uphole_ms(sources.depth_m))[is_deep]
    if len(misfit_ms) < _FEWEST_SHOTS:
        return np.inf, False
    error_ms = max(spread(misfit_ms), UPHOLE_ERROR_MS)
    limit_ms = 3 * np.sqrt(error_ms**2 / len(misfit_ms) + UPHOLE_ERROR_MS**2 + (least_ms / 2) ** 2)
    return error_ms, bool(abs(np.median(misfit_ms)) > limit_ms)


def _weigh_upholes(network: Network, solution: Solution, error_ms: float) -> np.ndarray:
    sources = network.evidence.sources
    earth = network.earth(solution).at(network.source_station)
    is_deep = (sources.uphole_ms > 0) & (sources.depth_m > earth.base_m[:, 0].clip(0))
    if not is_deep.any():
        return np.zeros(len(is_deep))
    misfit_ms = sources.uphole_ms - earth.uphole_ms(sources.depth_m)
    error_ms = max(error_ms, misfit_spread(misfit_ms[is_deep]))
    return np.where(is_deep, np.sqrt(outlier_weights(misfit_ms, error_ms)) / error_ms, 0)
