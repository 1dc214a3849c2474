"""Scores each time bin of a trace as the place where its *first* arrival begins.

From the trace's own `rise` and the `stack` of its neighbours' rises:

    x(i)     = max(rise(i) - chance, 0)
    s(i)     = x saturation / (x + saturation)
    w(i)     = max(stack(i) - stack_chance, 0)
    p(i)     = earlier_weight max(s(j) - clear_onset, 0)          over j <= i - gap
    v(i)     = max(1 - max(w(j)) / veto, least_share)             over j <= i - event gap
    u(i)     = s + stack_weight w - min(p, least_penalty + persistence_weight persistence)
    score(i) = min(u v, u)

The score is about 0 in noise, 1 to 4 at a first arrival, and negative after one. An earlier onset
on one trace penalises later ones only while its energy persists, since it may be a burst of noise.
One that neighbours share leaves them only a small share. Before the earliest possible time, onsets
count for the share `impossible`, and so can still win after a late trigger.
"""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf, signed
from fbpick.kernels.simd import LANES, larger, load, smaller, splat, store, where
from fbpick.kernels.tiles import tile_to_traces, traces_to_tile
from fbpick.picking.parameters import Group


@leaf
def _score(
    rise: np.ndarray,
    stack: np.ndarray,
    persistence: np.ndarray,
    starts: np.ndarray,
    gap: int,
    event_gap: int,
    rule: Group,
    out: np.ndarray,
) -> None:
    """Score one tile. `rise` and `stack` are overwritten with `s` and `w`."""
    possible, trusted, fastest = load(starts, 0, 0), load(starts, 1, 0), load(starts, 2, 0)
    earlier, shared = splat(0.0), splat(0.0)
    for at in range(len(out)):
        excess = larger(load(rise, at, 0) - rule.chance, 0.0)
        own = excess * rule.saturation / (excess + rule.saturation)
        own = where(possible > at, own * rule.impossible, own)
        common = where(trusted > at, 0.0, larger(load(stack, at, 0) - rule.stack_chance, 0.0))
        # What outruns the ceiling has only a part of the veto. Plain noise stays under that part,
        # so the ceiling moves no pick on a clean record.
        common = where(fastest > at, smaller(common, rule.veto / 2), common)
        store(rise, at, 0, own)
        store(stack, at, 0, common)
        if at >= gap:
            earlier = larger(load(rise, at - gap, 0) - rule.clear_onset, earlier)
        if at >= event_gap:
            shared = larger(load(stack, at - event_gap, 0), shared)
        most = load(persistence, at, 0) * rule.persistence_weight + rule.least_penalty
        score = own + common * rule.stack_weight - smaller(earlier * rule.earlier_weight, most)
        share = larger(1.0 - shared * (1 / rule.veto), rule.least_share)
        store(out, at, 0, smaller(score * share, score))


@helper
def _score_tile(
    rises: np.ndarray,
    stacks: np.ndarray,
    persistence: np.ndarray,
    starts: np.ndarray,
    gap: int,
    event_gap: int,
    rule: Group,
    trace: int,
    out: np.ndarray,
) -> None:
    work = np.empty((4, out.shape[1], LANES), np.float32)
    traces_to_tile(rises, trace, 0, work[0])
    traces_to_tile(stacks, trace, 0, work[1])
    traces_to_tile(persistence, trace, 0, work[2])
    _score(work[0], work[1], work[2], starts, gap, event_gap, rule, work[3])
    tile_to_traces(work[3], out, trace, 0)


@kernel
def score_onsets(
    rises: np.ndarray,
    stacks: np.ndarray,
    persistence: np.ndarray,
    starts: np.ndarray,
    gap: int,
    event_gap: int,
    rule: Group,
    out: np.ndarray,
) -> None:
    """Fill `out` with scores. The panels are `[trace, bin]`, padded to whole tiles of traces.

    `starts[t]` holds, for each trace of tile `t`, the earliest possible bin, the earliest in which
    the stack counts, and the bin at the ceiling's speed. The gaps are in bins.
    """
    for index in prange(len(starts)):
        trace = signed(index) * LANES
        _score_tile(rises, stacks, persistence, starts[index], gap, event_gap, rule, trace, out)
