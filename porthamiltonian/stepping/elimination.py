"""The order in which a sparse system is eliminated, and the pattern of its LU factors."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import SlowModelWarning, outside

_MOST_WORK = 2e4  # for each unknown, in factorising the widest cut
_FEW = 8  # neighbours of an unknown that is eliminated with all its fill


class Elimination:
    """Unknown i is eliminated as number `places[i]`. The pattern is by rows, in that order."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int, wiring: Any) -> None:
        #: Whether the pattern has all the fill, and whether it has every entry.
        self.is_complete = self._is_full = 64 < size < (2 * len(rows)) ** 0.5
        if self._is_full:
            self.places, self.row_starts = np.arange(size), size * np.arange(size + 1)
            self.columns, self.diagonals = np.tile(self.places, size), (size + 1) * self.places
            return
        graph = _graph_of(rows, columns, size)
        self.is_complete = not _is_wide(graph, wiring)
        self.places, pattern = (_complete if self.is_complete else _incomplete)(graph)
        pattern.sort_indices()
        self.row_starts = pattern.indptr.astype(np.int64)
        self.columns = pattern.indices.astype(np.int64)
        self._keys = np.repeat(np.arange(size), np.diff(self.row_starts)) * size + self.columns
        self.diagonals = np.searchsorted(self._keys, np.arange(size) * (size + 1))

    def find(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where entries of the original matrix lie in the pattern."""
        keys = self.places[rows] * len(self.places) + self.places[columns]
        if self._is_full:
            return np.asarray(keys)
        found = np.searchsorted(self._keys, keys)
        assert np.array_equal(self._keys[found], keys)
        return found


class Pivoting:
    """An order of the columns, for a factorisation that orders the rows, and the room it needs."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int, wiring: Any) -> None:
        from scipy.sparse.linalg import splu

        if _is_wide(_graph_of(rows, columns, size), wiring):
            warnings.warn(
                "Constraints, or laws at junctions, need complete factors, and on a graph with no "
                "narrow cut those are nearly dense. So each step may take seconds or minutes. "
                "Stiff springs in place of the constraints, or a mass or a capacitor on each bare "
                "junction, may avoid that.",
                SlowModelWarning,
                stacklevel=outside(),
            )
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


def _graph_of(rows: np.ndarray, columns: np.ndarray, size: int) -> Any:
    apart = rows != columns
    ends = np.concatenate([rows[apart], columns[apart]]).astype(np.int32)
    others = np.concatenate([columns[apart], rows[apart]]).astype(np.int32)
    return scipy.sparse.csc_array((np.ones(len(ends)), (ends, others)), shape=(size, size))


def _complete(graph: Any) -> tuple[np.ndarray, Any]:
    """The factors of a nearly singular M-matrix neither cancel nor underflow, so they show every
    entry that any matrix with this pattern can have.
    """
    from scipy.sparse.linalg import splu

    model = scipy.sparse.diags_array(graph.sum(axis=0) * (1 + 1e-10) + 1e-10) - graph
    options = {"SymmetricMode": True, "Equil": False}
    factors = splu(model.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    assert np.array_equal(factors.perm_r, factors.perm_c)
    pattern = scipy.sparse.csr_array(abs(factors.L) + abs(factors.L).T)
    return factors.perm_c.astype(np.int64), pattern


def _incomplete(graph: Any) -> tuple[np.ndarray, Any]:
    """Unknowns with few neighbours, such as a link's, go first. The others leave no fill."""
    size, random = graph.shape[0], np.random.default_rng(0)
    left, graph, order, entries = np.arange(size), scipy.sparse.coo_array(graph), [], []
    while True:
        apart = graph.row != graph.col
        rows, columns = graph.row[apart], graph.col[apart]
        rank = np.bincount(rows, minlength=len(left)) + random.random(len(left))
        goes = rank < _FEW + 1
        goes[rows[rank[rows] > rank[columns]]] = False  # so that no two of them are neighbours
        goes |= goes.sum() < 0.01 * len(left)
        order.append(left[goes])
        entries.append(left[np.array([rows, columns])[:, goes[rows] | goes[columns]]])
        if goes.all():
            break
        rest = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), graph.shape)[~goes]
        left, through = left[~goes], rest[:, goes]
        graph = (rest[:, ~goes] + through @ through.T).tocoo()
    places = np.argsort(np.concatenate(order))
    at = places[np.hstack([*entries, [np.arange(size)] * 2])]
    return places, scipy.sparse.csr_array((np.ones(at.shape[1]), at), shape=(size, size))


def _is_wide(graph: Any, wiring: Any) -> bool:
    """A graph with many cycles and no narrow cut, as a large random one, would fill its factors."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    size = graph.shape[0]
    if size * size <= _MOST_WORK:
        return False
    cycles = wiring.nnz // 2 - wiring.shape[0] + connected_components(wiring, directed=False)[0]
    if int(cycles) ** 3 <= _MOST_WORK * size:
        return False
    piece = connected_components(graph, directed=False)[1]
    hops = dijkstra(graph, indices=np.argmax(piece == np.bincount(piece).argmax()), unweighted=True)
    return int(np.bincount(hops[np.isfinite(hops)].astype(int)).max()) ** 3 > _MOST_WORK * size
