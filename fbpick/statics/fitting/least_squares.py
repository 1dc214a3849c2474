"""Solves large sparse least-squares problems by conjugate gradients on the normal equations.

Long wavelengths settle very slowly under diagonal scaling alone. So the preconditioner adds an exact
solution for groups of neighbouring unknowns (two-level additive Schwarz):

    M r = r / diagonal(N) + P (P' N P)^-1 P' r

where `N` is the normal matrix, and `P` says which group each unknown is in.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from fbpick.traveltime.equations import one_each

_MOST_ITERATIONS = 1_000


class Rows(NamedTuple):
    """Some equations, each divided by its standard deviation."""

    matrix: sparse.csr_array
    wanted: np.ndarray  # `[row]`, or `[row, problem]` for several problems with one matrix


def solve_rows(
    blocks: Iterable[Rows], groups: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    """The solution as `[problem, unknown]`, and whether the solver converged.

    `groups` numbers each unknown's group from 0. One block is held at a time.
    """
    count = len(groups)
    normal = sparse.csr_array((count, count))
    wanted = np.zeros((count, 1))
    for rows in blocks:
        transposed = rows.matrix.T.tocsr()
        normal += transposed @ rows.matrix
        wanted = wanted + (transposed @ rows.wanted).reshape(count, -1)
    diagonal = normal.diagonal()
    members = one_each(groups, np.ones(count), groups.max() + 1)
    coarse = splu(
        (members.T @ normal @ members).tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )

    def precondition(rest: np.ndarray) -> np.ndarray:
        return rest / diagonal + coarse.solve(np.bincount(groups, rest))[groups]

    preconditioner = LinearOperator(normal.shape, precondition, dtype=float)
    solved = [
        cg(normal, each, rtol=tolerance, maxiter=_MOST_ITERATIONS, M=preconditioner)
        for each in wanted.T
    ]
    return np.array([solution for solution, _ in solved]), not any(code for _, code in solved)
