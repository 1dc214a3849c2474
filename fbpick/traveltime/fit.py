"""Fits the model by iteratively reweighted least squares, each round solved by LSMR.

Picks get Geman-McClure weights, `1 / (1 + (r / (4 s))^2)^2` for a misfit `r` and a robust spread `s`,
so that those on another lobe count for little.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr
from threadpoolctl import threadpool_limits

from fbpick.traveltime.equations import Unknowns, pick_equations, prior_equations
from fbpick.traveltime.layout import Layout, lay_out, neighbour_pairs
from fbpick.traveltime.model import Model, Shots, Stations, delay_share
from fbpick.traveltime.rays import station_keys
from fbpick.traveltime.sample import Observations
from fbpick.traveltime.spread import SPREAD_PER_MEDIAN
from fbpick.traveltime.start import first_curve

FEWEST_SHOTS = 3
_FEWEST_PICKS = 30
_ROUNDS = 6
_OUTLIER = 4.0  # robust spreads
_DOUBTFUL_SHARE = 0.3  # of a good pick's weight
# The solver's iterations in a round are as many as this many matrix entries allow, within limits.
_WORK = 4e7
_FEWEST_ITERATIONS = 30
_MOST_ITERATIONS = 150
_OFFSET_BINS = 8


class CannotFitError(Exception):
    """The picks cannot give a model. The message says what is missing."""


# With more threads, sums would come out in another order, and so would the last bits of the picks.
@threadpool_limits.wrap(1)
def fit_model(picks: Observations | None, refractor_m: tuple[float, float] | None = None) -> Model:
    """Fit all offsets with several layers, or those of one refractor with one.

    With one refractor there is no elevation term, so each delay, plus half the curve's intercept, is a
    delay time.
    """
    picks = _checked(picks, refractor_m)
    rays = picks.rays
    good = picks.is_good
    least_ms = _least_error_ms(picks)
    layout = lay_out(rays, good, refractor_m is not None)
    at = Unknowns.of(layout)
    solution = np.zeros(at.total)
    curve_ms, shift_ms = first_curve(picks, layout, least_ms)
    solution[at.curve] = curve_ms
    solution[at.shifts] = shift_ms
    slopes = np.diff(curve_ms) / np.diff(layout.curve_offsets_m)
    slopes = slopes.clip(max(slopes.mean() / 4, least_ms / layout.curve_offsets_m[-1]))
    slowness = np.interp(layout.knots_m[:-1], layout.curve_offsets_m[:-1], slopes)
    # The direct wave has been overtaken once the slope is midway to that of the farthest refractor.
    crossover_m = layout.curve_offsets_m[np.argmax(2 * slopes <= slopes[0] + slopes[-1])]
    direct_m = 0.0 if refractor_m else max(1.5 * float(crossover_m), layout.spacing_m)
    elevations_m = layout.places[np.isfinite(layout.places[:, 2]), 2]
    mean_m = float(elevations_m.mean()) if len(elevations_m) else 0.0
    blocks = pick_equations(rays, layout, direct_m, None if refractor_m else mean_m)
    time_ms = picks.time_ms - rays.uphole_ms * (1 - 2 * delay_share(rays.offset_m, direct_m))
    edges_m = np.unique(
        np.quantile(rays.offset_m[picks.is_good], np.linspace(0, 1, _OFFSET_BINS + 1) ** 1.5)
    )
    misfit_ms = time_ms - _product(blocks, solution)
    roughness_ms = 2 * least_ms
    for done in range(_ROUNDS + 1):
        centres_m, spreads_ms = _spreads(picks, misfit_ms, edges_m, least_ms)
        spread_ms = np.interp(rays.offset_m, centres_m, spreads_ms)
        trust = np.where(picks.is_good, 1, _DOUBTFUL_SHARE)
        trust = trust / (1 + (misfit_ms / (_OUTLIER * spread_ms)) ** 2) ** 2
        if done == _ROUNDS:
            break
        priors = prior_equations(layout, slowness, roughness_ms, solution)
        solution = solution + _step(blocks, np.sqrt(trust) / spread_ms, misfit_ms, priors, solution)
        misfit_ms = time_ms - _product(blocks, solution)
    ends = np.concatenate([layout.source, layout.receiver])
    first = layout.first_of_shot
    model = Model(
        knots_m=layout.knots_m,
        grid=layout.grid,
        direct_m=direct_m,
        spacing_m=layout.spacing_m,
        mean_elevation_m=mean_m,
        stations=Stations(
            layout.station_keys,
            layout.places,
            solution[at.delays],
            np.bincount(ends, np.tile(trust, 2)),
        ),
        shots=Shots(
            layout.shot_keys,
            layout.source[first],
            rays.ffid[first],
            solution[at.shifts],
            np.bincount(layout.shot, trust),
        ),
        curve_offsets_m=layout.curve_offsets_m,
        curve_ms=solution[at.curve],
        field=solution[at.field],
        tilt=solution[at.tilts],
        roughness_ms=max(roughness_ms, _roughness_ms(layout, solution[at.delays])),
        misfit_offsets_m=np.append(
            centres_m, np.quantile(rays.offset_m[2 * trust > _DOUBTFUL_SHARE], 0.99)
        ),
        misfits_ms=np.append(spreads_ms, spreads_ms[-1]),
    )
    return replace(model, misfit_offsets_m=np.maximum.accumulate(model.misfit_offsets_m))


def _checked(picks: Observations | None, refractor_m: tuple[float, float] | None) -> Observations:
    if picks is None:
        raise CannotFitError("no pick has the positions of both its source and its receiver")
    if refractor_m:
        offset_m = picks.rays.offset_m
        picks = picks.chosen((offset_m >= refractor_m[0]) & (offset_m <= refractor_m[1]))
    good = picks.rays.chosen(picks.is_good)
    if len(good.offset_m) < _FEWEST_PICKS:
        raise CannotFitError(
            f"only {len(good.offset_m)} picks are good, and {_FEWEST_PICKS} are needed"
        )
    for name, places in (("shot", good.source), ("receiver", good.receiver)):
        if (count := len(np.unique(station_keys(places)))) < FEWEST_SHOTS:
            raise CannotFitError(
                f"there are too few {name}s: good picks have {count} {name} position"
                f"{'s' * (count != 1)}, and {FEWEST_SHOTS} are needed"
            )
    if not np.ptp(good.offset_m) > 0.1 * np.median(good.offset_m):
        raise CannotFitError("the offsets hardly vary")
    return picks


def _roughness_ms(layout: Layout, delay_ms: np.ndarray) -> float:
    """The RMS step in delay over one receiver spacing, taken as a random walk."""
    pairs, distance_m = neighbour_pairs(layout.places)
    return float(
        np.sqrt(np.mean(np.diff(delay_ms[pairs]) ** 2) * layout.spacing_m / distance_m.mean())
    )


def _least_error_ms(picks: Observations) -> float:
    """The usual error of a good pick; 1% of the usual time for a table with no uncertainties."""
    known = picks.uncertainty_ms[picks.is_good & (picks.uncertainty_ms > 0)]
    usual = np.median(known) if len(known) else np.median(np.abs(picks.time_ms)) / 100
    return max(float(usual), 1e-6)


def _spreads(
    picks: Observations, misfit_ms: np.ndarray, edges_m: np.ndarray, least_ms: float
) -> tuple[np.ndarray, np.ndarray]:
    """The middle offset of each bin, and the robust spread of the good picks' misfits in it."""
    offset_m = picks.rays.offset_m[picks.is_good]
    sizes_ms = np.abs(misfit_ms[picks.is_good])
    bins = np.searchsorted(edges_m[1:-1], offset_m)
    spreads_ms = np.array([np.median(sizes_ms[bins == each]) for each in np.unique(bins)])
    # Far from the shot, a wide spread comes from picks on a later event, and must not excuse them.
    far = slice(len(spreads_ms) // 2, None)
    spreads_ms[far] = np.minimum(spreads_ms[far], 2 * np.median(spreads_ms))
    centres_m = ((edges_m[1:] + edges_m[:-1]) / 2)[np.unique(bins)]
    return centres_m, np.maximum(SPREAD_PER_MEDIAN * spreads_ms, least_ms / 2)


def _product(blocks: list[sparse.csr_array], solution: np.ndarray) -> np.ndarray:
    single = solution.astype(np.float32)
    return np.concatenate([block @ single for block in blocks], dtype=np.float64)


def _step(
    blocks: list[sparse.csr_array],
    weights: np.ndarray,
    misfit_ms: np.ndarray,
    priors: sparse.csr_array,
    solution: np.ndarray,
) -> np.ndarray:
    """The change that minimises the weighted misfits and the priors. Columns are scaled to unit norm."""
    cuts = np.cumsum([block.shape[0] for block in blocks])[:-1]
    count = len(weights)

    def transposed(matrices: list[sparse.csr_array], values: np.ndarray) -> np.ndarray:
        parts = np.split(values.astype(np.float32), cuts)
        return np.sum([each.T @ part for each, part in zip(matrices, parts, strict=True)], 0, float)

    norms = priors.power(2).sum(axis=0)
    for block, part in zip(blocks, np.split(weights**2, cuts), strict=True):
        norms += block.power(2).T @ part.astype(np.float32)
    scale = np.divide(1, np.sqrt(norms), out=np.zeros(len(norms)), where=norms > 0)
    system = LinearOperator(
        (count + priors.shape[0], len(scale)),
        lambda x: np.concatenate([weights * _product(blocks, scale * x), priors @ (scale * x)]),
        lambda y: scale * (transposed(blocks, weights * y[:count]) + priors.T @ y[count:]),
        dtype=np.float64,
    )
    wanted = np.concatenate([weights * misfit_ms, -(priors @ solution)])
    iterations = np.clip(
        _WORK / sum(block.nnz for block in blocks), _FEWEST_ITERATIONS, _MOST_ITERATIONS
    )
    return scale * lsmr(system, wanted, atol=1e-5, btol=1e-5, maxiter=int(iterations))[0]
