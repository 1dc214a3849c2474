"""The standard deviation of each static: the effects of several doubts, added in squares."""

from collections.abc import Callable

import numpy as np

from fbpick.statics.fitting.equations import Weights, all_equations, unknown_groups
from fbpick.statics.fitting.invert import Fit
from fbpick.statics.fitting.least_squares import Rows, solve_rows
from fbpick.statics.fitting.network import Network, Solution
from fbpick.traveltime.spread import group_medians, misfit_spread

StaticsOf = Callable[[Solution], np.ndarray]  # the static of each source, then of each receiver

_DRAWS = 24
_TOLERANCE = 1e-3


def static_variance(
    network: Network, fit: Fit, statics_of: StaticsOf, bias_ms: float | None
) -> np.ndarray:
    """In ms², for each source and then each receiver. All the picks may be off by `bias_ms`."""
    groups = unknown_groups(network)
    static_ms = statics_of(fit.solution)

    def refitted_ms(solution: Solution, weights: Weights) -> np.ndarray:
        """How far the statics move in one more round from here."""
        (change,), _ = solve_rows(all_equations(network, solution, weights), groups, _TOLERANCE)
        return statics_of(solution.moved(change)) - static_ms

    variance = _of_scatter(network, fit, groups, statics_of)
    # One flat refractor would give the same statics from near and far offsets, so half their
    # difference measures how far the ground and the picks are from that.
    offset_m = network.paths.offset_m
    refractor = fit.weights.refractor
    is_near = offset_m < group_medians(refractor, offset_m, len(network.grids))[refractor]
    near_ms = refitted_ms(
        fit.solution, fit.weights._replace(pick=np.where(is_near, fit.weights.pick, 0))
    )
    far_ms = refitted_ms(
        fit.solution, fit.weights._replace(pick=np.where(is_near, 0, fit.weights.pick))
    )
    half_ms = (near_ms - far_ms)[len(network.source_station) + network.picked_receivers] / 2
    variance += misfit_spread(half_ms[np.isfinite(half_ms)]) ** 2
    # A bias in the picks, or a lag that the uphole times dispute, is the same at every station.
    bias_ms = np.hypot(bias_ms or _usual_error_ms(network, fit), fit.solution.lag_ms / 2)
    biased = fit.weights._replace(
        misfit_ms=fit.weights.misfit_ms + bias_ms,
        uphole=np.zeros_like(fit.weights.uphole),
        lag_spread_ms=0.0,
    )
    variance += refitted_ms(fit.solution, biased) ** 2
    if fit.weathering.error_m_s.any():
        faster = fit.solution._replace(
            weathering_m_s=fit.weathering.velocity_m_s + fit.weathering.error_m_s
        )
        times_ms = network.head_times_ms(faster, network.paths)
        misfit_ms = network.evidence.picks.time_ms - times_ms.min(axis=1)
        weights = fit.weights._replace(misfit_ms=misfit_ms, refractor=times_ms.argmin(axis=1))
        variance += refitted_ms(faster, weights) ** 2
    return variance


def _of_scatter(
    network: Network, fit: Fit, groups: np.ndarray, statics_of: StaticsOf
) -> np.ndarray:
    """The variance among solutions for random errors in every equation (a parametric bootstrap).

    The priors get errors too, so a station far from any pick varies as much as the ground may.
    """
    random = np.random.default_rng(0)
    blocks = (
        Rows(rows.matrix, random.standard_normal((len(rows.wanted), _DRAWS)))
        for rows in all_equations(network, fit.solution, fit.weights)
    )
    changes, _ = solve_rows(blocks, groups, _TOLERANCE)
    static_ms = statics_of(fit.solution)
    return np.mean([(statics_of(fit.solution.moved(each)) - static_ms) ** 2 for each in changes], 0)


def _usual_error_ms(network: Network, fit: Fit) -> float:
    picks = network.evidence.picks
    known_ms = picks.uncertainty_ms[picks.is_good & (picks.uncertainty_ms > 0)]
    return float(np.median(known_ms)) if len(known_ms) else fit.weights.spread_ms
