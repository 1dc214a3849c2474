"""The sums of products that take nearly all of a network's time. The lanes are output channels."""

from typing import Any, NamedTuple

import numpy as np
from numba import config
from numba.core.codegen import get_host_cpu_features

from fbpick.kernels.jit import leaf
from fbpick.kernels.simd import LANES, Lanes, load, splat, store

# Six sums stay in registers while the weights stream past: twelve of the sixteen that AVX2 has.
BLOCK = 6
# AVX-512 has room for twice as many.
HAS_WIDE_REGISTERS = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features())
# The room that a wide block's sums take.
BLOCK_SUMS = 2 * BLOCK * LANES

Places = tuple[Any, ...]  # six uint64


class Terms(NamedTuple):
    """Where the two factors of each term of a sum are, counted from those of the first. Both uint64."""

    values: np.ndarray
    weights: np.ndarray


@leaf
def sum_block(
    values: np.ndarray,
    places: Places,
    weights: np.ndarray,
    start: int,
    terms: Terms,
    out: np.ndarray,
    column: int,
) -> None:
    """Sixteen outputs at six places, put one after another in `out[0]` from `column` on.

    Output `j` at place `i` is the sum over `t` of
    `values[0, places[i] + terms.values[t]] * weights[0, start + terms.weights[t] + j]`.
    """
    sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = splat(0.0)
    for term in range(len(terms.values)):
        at = terms.values[term]
        weight = load(weights, 0, np.uint64(start) + terms.weights[term])
        sum0 = sum0 + weight * values[0, places[0] + at]
        sum1 = sum1 + weight * values[0, places[1] + at]
        sum2 = sum2 + weight * values[0, places[2] + at]
        sum3 = sum3 + weight * values[0, places[3] + at]
        sum4 = sum4 + weight * values[0, places[4] + at]
        sum5 = sum5 + weight * values[0, places[5] + at]
    _store_sums((sum0, sum1, sum2, sum3, sum4, sum5), out, column)


@leaf
def sum_wide_block(
    values: np.ndarray,
    places: Places,
    weights: np.ndarray,
    start: int,
    terms: Terms,
    out: np.ndarray,
    column: int,
) -> None:
    """`sum_block` for two runs of 16 outputs, one after the other. Each value is loaded only once."""
    low0 = low1 = low2 = low3 = low4 = low5 = splat(0.0)
    high0 = high1 = high2 = high3 = high4 = high5 = splat(0.0)
    for term in range(len(terms.values)):
        at = terms.values[term]
        low = load(weights, 0, np.uint64(start) + terms.weights[term])
        high = load(weights, 0, np.uint64(start + LANES) + terms.weights[term])
        low0 = low0 + low * values[0, places[0] + at]
        high0 = high0 + high * values[0, places[0] + at]
        low1 = low1 + low * values[0, places[1] + at]
        high1 = high1 + high * values[0, places[1] + at]
        low2 = low2 + low * values[0, places[2] + at]
        high2 = high2 + high * values[0, places[2] + at]
        low3 = low3 + low * values[0, places[3] + at]
        high3 = high3 + high * values[0, places[3] + at]
        low4 = low4 + low * values[0, places[4] + at]
        high4 = high4 + high * values[0, places[4] + at]
        low5 = low5 + low * values[0, places[5] + at]
        high5 = high5 + high * values[0, places[5] + at]
    _store_sums((low0, low1, low2, low3, low4, low5), out, column)
    _store_sums((high0, high1, high2, high3, high4, high5), out, column + BLOCK * LANES)


@leaf
def _store_sums(sums: tuple[Lanes, ...], out: np.ndarray, column: int) -> None:
    for index in range(BLOCK):
        store(out, 0, column + index * LANES, sums[index])
