"""Stacks the rises of neighbouring traces along dips, to show an arrival that no one trace does.

This is a local slant stack of envelopes, which statics and spatial aliasing do not spoil. Weights
decay exponentially with distance, so each dip takes one recursive pass in each direction.
"""

import numpy as np
from numba import prange

from fbpick.kernels.jit import helper, kernel, leaf
from fbpick.kernels.numerics import ROUND_UP
from fbpick.kernels.simd import LANES, larger, load, smaller, splat, store
from fbpick.picking.parameters import Group

# Dips are a third of a bin per trace apart, which misaligns a stack's ends by about one bin.
_DIPS_PER_BIN = 3
DIP_RANGE = 8  # bins per trace: two periods
_MARGIN = 2 * LANES  # the longest shift between neighbours


@leaf
def _shifts(base: np.ndarray, unit: np.ndarray, dip: float, out: np.ndarray) -> None:
    """Whole steps in bins from the trace before, whose sum follows the exact dip."""
    exact, whole = 0.0, 0
    for trace in range(1, len(out)):
        exact += base[trace] + dip * unit[trace]
        step = int(np.floor(exact + ROUND_UP)) - whole
        out[trace], whole = min(max(step, -_MARGIN), _MARGIN), whole + step


@helper
def _stack_line(
    rises: np.ndarray, base: np.ndarray, unit: np.ndarray, rule: Group, out: np.ndarray
) -> None:
    count, bins = rises.shape
    kept, cap, floor = rule.length / (rule.length + 1), rule.cap, -rule.floor
    forward = np.zeros((count + 1, bins + 2 * _MARGIN), np.float32)
    backward, shifts = np.zeros((2, bins + 2 * _MARGIN), np.float32), np.zeros(count + 1, np.int64)
    weights = np.empty(count)
    for trace in range(count):
        weights[trace] = 1 + (kept * weights[trace - 1] if trace else 0.0)
        for at in range(0, bins, LANES):
            store(out, trace, at, splat(0.0))
    for dip in range(DIP_RANGE * _DIPS_PER_BIN + 1):
        _shifts(base, unit, dip / _DIPS_PER_BIN, shifts[:count])
        for trace in range(count):
            source = _MARGIN - shifts[trace]
            for at in range(0, bins, LANES):
                rise = larger(smaller(load(rises, trace, at), cap), floor)
                store(
                    forward,
                    trace + 1,
                    _MARGIN + at,
                    load(forward, trace, source + at) * kept + rise,
                )
        for trace in range(count - 1, -1, -1):
            source, carried = _MARGIN + shifts[trace + 1], kept * (trace < count - 1)
            before, after = weights[trace], weights[count - 1 - trace]
            # The weight of a full window is the least divisor, so that short lines do not raise
            # the level that noise reaches.
            share = 1 / np.sqrt((before + after - 1) * (2 * rule.length + 1))
            left, right = 1 / (before + 1), 1 / (after + 1)
            for at in range(0, bins, LANES):
                rise = larger(smaller(load(rises, trace, at), cap), floor)
                ahead = load(backward, 1 - trace % 2, source + at) * carried + rise
                store(backward, trace % 2, _MARGIN + at, ahead)
                behind = load(forward, trace + 1, _MARGIN + at)
                mean = (behind + ahead - rise) * share
                # A dip that only crosses a strong event is high on one side: take the lower side.
                lower = smaller((behind + mean) * left, (ahead + mean) * right)
                store(out, trace, at, larger(smaller(lower, mean), load(out, trace, at)))


@kernel
def stack_dips(
    rises: np.ndarray,
    base: np.ndarray,
    unit: np.ndarray,
    lines: np.ndarray,
    rule: Group,
    out: np.ndarray,
) -> None:
    """At each bin, the highest mean rise along any dip, within each run of traces in `lines`.

    A dip `p`, from 0 to `DIP_RANGE`, steps `base + p * unit` bins from the trace before.
    """
    for line in prange(len(lines) - 1):
        start, stop = lines[line], lines[line + 1]
        _stack_line(rises[start:stop], base[start:stop], unit[start:stop], rule, out[start:stop])
