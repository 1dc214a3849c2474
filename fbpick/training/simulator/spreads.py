"""Where the receivers are, and when the refractions reach them. Times are in periods."""

from typing import NamedTuple

import numpy as np

from fbpick.training.simulator.draws import TRACES, Draws


class Spread(NamedTuple):
    """Arrays have one entry for each trace."""

    offset: np.ndarray  # in trace spacings
    side: np.ndarray  # from -1 to 1: the direction from the source, along the ground's dip
    are_neighbours: bool  # False for traces from all over a 3D spread, sorted by offset


class Refractions(NamedTuple):
    """The direct wave and each head wave, as `[layer, trace]`."""

    times: np.ndarray
    exists: np.ndarray  # False inside a head wave's critical distance
    slowness: np.ndarray  # of each layer, in periods a trace spacing
    statics: np.ndarray  # of each trace; they are part of `times`


def draw_spread(draws: Draws) -> Spread:
    """A 2D line, a line of a 3D spread, two lines end to end, or a sample of a whole spread."""
    stations = np.arange(TRACES, dtype=float)
    if draws.chance(0.1):
        stations += draws.uniform(-0.35, 0.35, TRACES)
    if draws.chance(0.08):
        stations = np.cumsum(draws.choice([1, 1, 1, 2], TRACES) * 1.0)
    if draws.chance(0.08):
        stations[draws.integers(4, TRACES - 4) :] += draws.scale(1, 10)
    kind = draws.random()
    if kind < 0.12:
        offset = draws.scale(0.3, 20) + np.sort(stations + draws.uniform(-0.5, 0.5, TRACES))
        return Spread(np.abs(offset), np.cos(draws.uniform(0, 2 * np.pi, TRACES)), False)
    if kind < 0.55:
        source = draws.uniform(0, stations[-1])
        if draws.chance(0.6):
            source = round(2 * source) / 2
    else:
        source = -draws.choice([0, 0.5, 1, 2, draws.scale(0.3, 10), draws.scale(3, 80)])
    along = stations - source
    across = np.full(TRACES, draws.scale(0.5, 40) if draws.chance(0.2) else 0.0)
    if draws.chance(0.07):
        # The cable goes on into a second line, and the headers do not show where.
        turn = draws.integers(8, TRACES - 8)
        along[turn:] = draws.sign() * (along[turn:] - along[turn]) + draws.uniform(-20, 20)
        across[turn:] = draws.scale(1, 15)
    if draws.chance(0.12):
        # A gap at the source, as exploration crews leave.
        along += np.sign(along) * draws.scale(1, 6)
    offset = np.hypot(along, across)
    return Spread(offset, along / (offset + 1e-6), True)


def draw_refractions(draws: Draws, spread: Spread) -> Refractions:
    """Up to four layers, soft or hard, that may dip and lie under hills."""
    slowness = [draws.scale(0.06, 2.8)]
    intercepts = [0.0]
    crossovers = [0.0]
    crossover = draws.scale(0.5, 30)
    for _ in range(draws.integers(0, 4) + draws.chance(0.8)):
        contrast = draws.scale(1.1, 8) if len(slowness) == 1 else draws.scale(1.08, 2.5)
        slowness.append(slowness[-1] / contrast)
        intercepts.append(intercepts[-1] + crossover * (slowness[-2] - slowness[-1]))
        crossovers.append(crossover)
        crossover *= draws.scale(1.5, 6)
    if draws.chance(0.15):
        # The weathering is thinner than a trace spacing, or the shot is in a hole.
        delay = draws.scale(0.2, 3)
        intercepts = [intercept + delay for intercept in intercepts]
    statics = _statics(draws, spread) * (1 - np.exp(-spread.offset / draws.scale(0.7, 4)))
    dip = 1 + spread.side * draws.uniform(-0.3, 0.3) * draws.random()
    times = np.outer(slowness, spread.offset)
    times[1:] *= dip if spread.are_neighbours else 1 + (dip - 1) / 5
    times += np.array(intercepts)[:, None]
    times += np.maximum(statics, -times.min(axis=0) / 2)
    exists = spread.offset >= np.array(crossovers)[:, None] * draws.uniform(0.2, 0.8)
    exists[times.argmin(axis=0), np.arange(TRACES)] = True
    return Refractions(times, exists, np.array(slowness), statics)


def _statics(draws: Draws, spread: Spread) -> np.ndarray:
    if not spread.are_neighbours:
        return draws.scale(0.03, 0.6) * draws.standard_normal(TRACES)
    statics = draws.scale(0.005, 0.25) * draws.wander(draws.scale(1.5, 12))
    statics += draws.scale(0.003, 0.08) * draws.standard_normal(TRACES)
    if draws.chance(0.4):
        statics += draws.scale(0.05, 1.2) * draws.hills(draws.scale(4, 14))
    if draws.chance(0.06):
        statics[draws.integers(TRACES) :] += draws.normal(0, 0.5)
    if draws.chance(0.06):
        statics += draws.some(0.04) * draws.normal(0, 0.4, TRACES)
    return statics
