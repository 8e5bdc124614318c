"""The order in which a sparse system is eliminated, and the pattern of its LU factors."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from ..errors import ModelError

_WIDEST = 6000


class Elimination:
    """Unknown i is eliminated as number `places[i]`. The pattern is by rows, in that order."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int, wiring: Any) -> None:
        from scipy.sparse.linalg import splu

        apart = rows != columns
        ends = np.concatenate([rows[apart], columns[apart]]).astype(np.int32)
        others = np.concatenate([columns[apart], rows[apart]]).astype(np.int32)
        graph = scipy.sparse.csc_array((np.ones(len(ends)), (ends, others)), shape=(size, size))
        if size > _WIDEST:
            _refuse_dense_factors(graph, wiring)
        # The factors of a nearly singular M-matrix neither cancel nor underflow, so they show
        # every entry that any matrix with this pattern can have.
        model = scipy.sparse.diags_array(graph.sum(axis=0) * (1 + 1e-10) + 1e-10) - graph
        options = {"SymmetricMode": True, "Equil": False}
        factors = splu(model.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        assert np.array_equal(factors.perm_r, factors.perm_c)
        pattern = scipy.sparse.csr_array(abs(factors.L) + abs(factors.L).T)
        pattern.sort_indices()
        self.places = factors.perm_c.astype(np.int64)
        self.row_starts = pattern.indptr.astype(np.int64)
        self.columns = pattern.indices.astype(np.int64)
        self._keys = np.repeat(np.arange(size), np.diff(self.row_starts)) * size + self.columns
        self.diagonals = np.searchsorted(self._keys, np.arange(size) * (size + 1))

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where entries of the original matrix lie in the pattern."""
        keys = self.places[rows] * len(self.places) + self.places[columns]
        found = np.searchsorted(self._keys, keys)
        assert np.array_equal(self._keys[found], keys)
        return found


class Pivoting:
    """An order of the columns, for a factorisation that orders the rows, and the room it needs."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        from scipy.sparse.linalg import splu

        values = np.random.default_rng(0).uniform(1, 2, len(rows) + size)
        at = tuple(np.concatenate([a, np.arange(size)]).astype(np.int32) for a in (rows, columns))
        values[len(rows) :] *= 1e-3
        model = scipy.sparse.csr_array((values, at), shape=(size, size))
        factors = splu((scipy.sparse.diags_array(1 / model.sum(axis=1)) @ model).tocsc(), "COLAMD")
        self.capacity = min(size * size, 4 * (factors.L.nnz + factors.U.nnz)) + size
        self.order = np.argsort(factors.perm_c).astype(np.int64)
        keys, places = np.unique(
            factors.perm_c[columns].astype(np.int64) * size + rows, return_inverse=True
        )
        self.column_starts = np.searchsorted(keys, size * np.arange(size + 1)).astype(np.int64)
        #: The rows of the matrix by columns, and where each of the given entries lies among them.
        self.rows, self.places = keys % size, places.astype(np.int64)


def _refuse_dense_factors(graph: Any, wiring: Any) -> None:
    """A graph with many cycles and no narrow cut, as a large random one, fills its factors."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    cycles = wiring.nnz // 2 - wiring.shape[0] + connected_components(wiring, directed=False)[0]
    if cycles > _WIDEST:
        piece = connected_components(graph, directed=False)[1]
        hops = dijkstra(
            graph, indices=np.argmax(piece == np.bincount(piece).argmax()), unweighted=True
        )
        width = np.bincount(hops[np.isfinite(hops)].astype(int)).max()
        if width > _WIDEST:
            raise ModelError(
                f"An implicit step on this network would factorise a dense block of about "
                f"{width:,} unknowns, over the limit of {_WIDEST:,}. "
                'Use method="imex", or a smaller graph.'
            )
