"""Fits the model by iteratively reweighted least squares, each round solved by LSMR."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsmr
from threadpoolctl import threadpool_limits

from fbpick.traveltime.checks.elevations import Checked, check_elevations
from fbpick.traveltime.checks.mistiming import ground_delays
from fbpick.traveltime.equations import Unknowns, pick_equations, prior_equations
from fbpick.traveltime.holes import Holes, fitted_advances_ms, unexplained_ms
from fbpick.traveltime.layout import Layout, lay_out, neighbour_pairs
from fbpick.traveltime.model import Mended, Model, Shots, Stations, delay_share, hole_time_ms
from fbpick.traveltime.rays import Rays, station_keys
from fbpick.traveltime.row_blocks import RowBlocks
from fbpick.traveltime.sample import DOUBTFUL_TRUST, Observations
from fbpick.traveltime.start import first_curve
from fbpick.traveltime.weights import least_error_ms, outlier_weights, spreads_by_offset

FEWEST_SHOTS = 3
_FEWEST_PICKS = 30
_ROUNDS = 6
# The solver's iterations in a round are as many as this many matrix entries allow, within limits.
# Stopping early leaves long wavelengths unsettled between delays and slowness, but not the times.
_WORK = 4e7
_ITERATIONS = (30, 150)
_DIRECT_CONTRAST = 1.25  # the least slowness of a direct wave, over the farthest refractor's
_WORTH_REFITTING = 3.0  # the timing error that the holes must explain, in errors of a pick


class CannotFitError(Exception):
    """The picks cannot give a model. The message says what is missing."""


# With more threads, sums would come out in another order, and so would the last bits of the picks.
@threadpool_limits.wrap(1)
def fit_model(picks: Observations | None, threads: int = 1) -> Model:
    """Fit the equation of `model` to a survey's picks at all offsets.

    `picks` has lengths in metres and times in ms, with no unknown time or position, as a `Sampler`
    gives them. Raises `CannotFitError` if they are too few. The result does not depend on `threads`.
    """
    picks = checked_picks(picks)
    sources, receivers = _mended_elevations(picks.rays)
    rays = picks.rays._replace(
        source=sources.applied(picks.rays.source), receiver=receivers.applied(picks.rays.receiver)
    )
    picks = picks._replace(rays=rays)
    layout = lay_out(rays, picks.is_good)
    with ThreadPoolExecutor(threads) as pool:
        model = _fit(picks, layout, rays.uphole_ms[layout.first_of_shot], pool)
        if (advance_ms := _better_advances_ms(picks, layout, model)) is not None:
            model = _fit(picks, layout, advance_ms, pool)
    return replace(model, mended=(sources, receivers))


def checked_picks(picks: Observations | None) -> Observations:
    """The picks, if they are enough for a fit. Otherwise `CannotFitError` says what is missing."""
    if picks is None:
        raise CannotFitError("no pick has the positions of both its source and its receiver")
    good = picks.rays.chosen(picks.is_good)
    if len(good.offset_m) < _FEWEST_PICKS:
        raise CannotFitError(
            f"only {len(good.offset_m)} picks are good, and {_FEWEST_PICKS} are needed"
        )
    for name, places in (("shot", good.source), ("receiver", good.receiver)):
        if (count := len(np.unique(station_keys(places)))) < FEWEST_SHOTS:
            noun = "position" if count == 1 else "positions"
            raise CannotFitError(
                f"there are too few {name}s: good picks have {count} {name} {noun}, "
                f"and {FEWEST_SHOTS} are needed"
            )
    if not np.ptp(good.offset_m) > 0.1 * np.median(good.offset_m):
        raise CannotFitError("the offsets hardly vary")
    return picks


def _mended_elevations(rays: Rays) -> tuple[Mended, Mended]:
    """The sources and the receivers whose elevations are wrong."""

    def distinct(places: np.ndarray) -> np.ndarray:
        levels = np.nan_to_num(places[:, 2]).clip(-1e6, 1e6).round().astype(np.int64)
        return places[np.unique(station_keys(places) + levels, return_index=True)[1]]

    def mended(places: np.ndarray, checked: Checked) -> Mended:
        keys, first = np.unique(station_keys(places[checked.is_mended]), return_index=True)
        return Mended(keys, checked.elevation_m[checked.is_mended][first])

    sources = distinct(rays.source)
    receivers = distinct(rays.receiver)
    found = check_elevations(sources, receivers)
    return mended(sources, found.sources), mended(receivers, found.receivers)


def _fit(picks: Observations, layout: Layout, advance_ms: np.ndarray, pool: Executor) -> Model:
    """`advance_ms` has each shot's gain from its hole."""
    rays = picks.rays
    least_ms = least_error_ms(picks)
    at = Unknowns.of(layout)
    solution = np.zeros(at.total)
    at_surface = picks._replace(time_ms=picks.time_ms + advance_ms[layout.shot])
    solution[at.curve], solution[at.shifts] = first_curve(at_surface, layout, least_ms)
    slopes = np.diff(solution[at.curve]) / np.diff(layout.curve_offsets_m)
    slopes = slopes.clip(max(slopes.mean() / 4, least_ms / layout.curve_offsets_m[-1]))
    slowness = np.interp(layout.knots_m[:-1], layout.curve_offsets_m[:-1], slopes)
    # The direct wave has been overtaken once the slope is midway to that of the farthest refractor.
    crossover_m = layout.curve_offsets_m[np.argmax(2 * slopes <= slopes[0] + slopes[-1])]
    if advance_ms.any() or rays.depth_m.any():
        # Shots below the weathering have no direct wave, and their curve no such bend.
        crossover_m = crossover_m if slopes[0] > _DIRECT_CONTRAST * slopes[-1] else 0.0
    direct_m = max(1.5 * float(crossover_m), layout.spacing_m)
    elevations_m = layout.places[np.isfinite(layout.places[:, 2]), 2]
    mean_m = float(elevations_m.mean()) if len(elevations_m) else 0.0
    matrix = RowBlocks(pick_equations(rays, layout, direct_m, mean_m), pool)
    share = delay_share(rays.offset_m, direct_m)
    time_ms = picks.time_ms - hole_time_ms(rays.uphole_ms, advance_ms[layout.shot], share)
    roughness_ms = 2 * least_ms
    for done in range(_ROUNDS + 1):
        misfit_ms = time_ms - matrix.times(solution)
        spreads = spreads_by_offset(picks, misfit_ms, least_ms)
        spread_ms = spreads.at(rays.offset_m)
        trust = outlier_weights(misfit_ms, spread_ms, picks.trust)
        if done < _ROUNDS:
            priors = prior_equations(layout, slowness, roughness_ms, solution)
            solution += _step(matrix, np.sqrt(trust) / spread_ms, misfit_ms, priors, solution)
    ends = np.concatenate([layout.source, layout.receiver])
    first = layout.first_of_shot
    is_trusted = 2 * trust > DOUBTFUL_TRUST * picks.trust.max()
    farthest_m = np.quantile(rays.offset_m[is_trusted], 0.99)
    return Model(
        knots_m=layout.knots_m,
        grid=layout.grid,
        direct_m=direct_m,
        spacing_m=layout.spacing_m,
        mean_elevation_m=mean_m,
        stations=Stations(
            keys=layout.station_keys,
            places=layout.places,
            delay_ms=solution[at.delays],
            picks=np.bincount(ends, np.tile(trust, 2)),
        ),
        shots=Shots(
            keys=layout.shot_keys,
            station=layout.source[first],
            ffid=rays.ffid[first],
            shift_ms=solution[at.shifts],
            picks=np.bincount(layout.shot, trust),
            depth_m=rays.depth_m[first],
            advance_ms=advance_ms,
        ),
        curve_offsets_m=layout.curve_offsets_m,
        curve_ms=solution[at.curve],
        field=solution[at.field],
        tilt=solution[at.tilts],
        roughness_ms=max(roughness_ms, _roughness_ms(layout, solution[at.delays])),
        misfit_offsets_m=np.maximum.accumulate(np.append(spreads.offset_m, farthest_m)),
        misfits_ms=np.append(spreads.spread_ms, spreads.spread_ms[-1]),
    )


def _better_advances_ms(picks: Observations, layout: Layout, model: Model) -> np.ndarray | None:
    """The shots' advances, where the model's own leave timing errors that the holes explain."""
    shots = model.shots
    if not shots.depth_m.any():
        return None
    usual_m = float(np.median(picks.rays.offset_m[picks.is_good]))
    slowness = model.slowness(usual_m)
    # Part of each station's delay is in the model's elevation term.
    in_layers = np.diff(np.minimum(usual_m, model.knots_m))
    height_m = np.nan_to_num(layout.places[:, 2] - model.mean_elevation_m)
    delay_ms = model.stations.delay_ms + in_layers @ model.tilt * height_m
    receivers = np.unique(layout.receiver)
    ground = ground_delays(
        layout.places[receivers], delay_ms[receivers], layout.places[shots.station]
    )
    holes = Holes(
        depth_m=shots.depth_m,
        uphole_ms=picks.rays.uphole_ms[layout.first_of_shot],
        ground_ms=ground.value - np.median(ground.value),
        shot_ms=delay_ms[shots.station] + shots.shift_ms - shots.advance_ms,
    )
    intercept_ms = float(model.usual_ms(np.array([usual_m]))[0]) - slowness * usual_m
    advance_ms = fitted_advances_ms(holes, model.slowness(model.direct_m), slowness, intercept_ms)
    gain_ms = unexplained_ms(holes, shots.advance_ms) - unexplained_ms(holes, advance_ms)
    return advance_ms if gain_ms > _WORTH_REFITTING * np.median(model.misfits_ms) else None


def _roughness_ms(layout: Layout, delay_ms: np.ndarray) -> float:
    """The RMS step in delay over one receiver spacing, taken as a random walk."""
    pairs, distance_m = neighbour_pairs(layout.places)
    mean_square = np.mean(np.diff(delay_ms[pairs]) ** 2)
    return float(np.sqrt(mean_square * layout.spacing_m / distance_m.mean()))


def _step(
    matrix: RowBlocks,
    weights: np.ndarray,
    misfit_ms: np.ndarray,
    priors: sparse.csr_array,
    solution: np.ndarray,
) -> np.ndarray:
    """The change that minimises the weighted misfits and the priors. Columns are scaled to unit norm."""
    count = len(weights)
    norms = priors.power(2).sum(axis=0) + matrix.column_squares(weights)
    scale = np.divide(1, np.sqrt(norms), out=np.zeros(len(norms)), where=norms > 0)

    def forward(change: np.ndarray) -> np.ndarray:
        change = scale * change
        return np.concatenate([weights * matrix.times(change), priors @ change])

    def backward(rows: np.ndarray) -> np.ndarray:
        return scale * (matrix.transposed_times(weights * rows[:count]) + priors.T @ rows[count:])

    shape = (count + priors.shape[0], len(scale))
    system = LinearOperator(shape, forward, backward, dtype=np.float64)
    wanted = np.concatenate([weights * misfit_ms, -(priors @ solution)])
    iterations = np.clip(_WORK / matrix.entries, *_ITERATIONS)
    return scale * lsmr(system, wanted, atol=1e-5, btol=1e-5, maxiter=int(iterations))[0]
