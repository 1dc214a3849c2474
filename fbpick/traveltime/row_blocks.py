"""A sparse matrix held as blocks of rows, which threads multiply side by side.

The blocks' results are added in one order, so the last bits do not depend on the count of threads.
"""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from scipy import sparse


class RowBlocks:
    """The entries are float32, and the results float64."""

    def __init__(self, blocks: list[sparse.csr_array], pool: Executor) -> None:
        self.entries = sum(block.nnz for block in blocks)
        self._blocks = blocks
        self._cuts = np.cumsum([block.shape[0] for block in blocks])[:-1]
        self._map = pool.map if len(blocks) > 1 else map

    def times(self, vector: np.ndarray) -> np.ndarray:
        """`A x`."""
        single = vector.astype(np.float32)
        products = self._map(lambda block: block @ single, self._blocks)
        return np.concatenate(list(products), dtype=np.float64)

    def transposed_times(self, vector: np.ndarray) -> np.ndarray:
        """`Aᵀ y`."""
        return self._summed(lambda block, part: block.T @ part, vector)

    def column_squares(self, weights: np.ndarray) -> np.ndarray:
        """Each column's sum of squares, once the rows are multiplied by `weights`."""
        return self._summed(lambda block, part: block.power(2).T @ part, weights**2)

    def _summed(self, product: Callable[..., np.ndarray], by_row: np.ndarray) -> np.ndarray:
        parts = np.split(by_row.astype(np.float32), self._cuts)
        return np.sum(list(self._map(product, self._blocks, parts)), axis=0, dtype=float)
