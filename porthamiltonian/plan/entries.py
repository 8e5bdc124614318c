"""Whether a sampled matrix is symmetric, skew or positive semidefinite, in any units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

_EPS = np.finfo(float).eps
_MOST_DENSE = 1000  # rows of a sparse block whose eigenvalues are computed


class Entries(NamedTuple):
    """A square matrix, sorted by rows. `values` is (entries, samples, members)."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, pieces: Sequence[tuple[Any, Any, np.ndarray]]) -> Entries:
        rows, columns = (np.concatenate([piece[k] for piece in pieces]) for k in (0, 1))
        shape = np.broadcast_shapes(*(values.shape[1:] for *_, values in pieces))
        values = np.concatenate([np.broadcast_to(v, (len(v), *shape)) for *_, v in pieces])
        keys = (rows.astype(np.int64) << 32) + columns
        order = np.argsort(keys, kind="stable") if np.any(keys[1:] < keys[:-1]) else slice(None)
        return cls(rows[order], columns[order], values[order])

    @property
    def size(self) -> int:
        return int(max(self.rows[-1], self.columns.max())) + 1

    def by_row(self, combine: Any, values: np.ndarray) -> np.ndarray:
        starts = np.flatnonzero(np.diff(self.rows, prepend=-1))
        found = np.zeros((self.size, *values.shape[1:]))
        found[self.rows[starts]] = combine.reduceat(values, starts)
        return found

    def mirrors(self) -> np.ndarray:
        """The value across the diagonal from each."""
        starts = np.searchsorted(self.rows, np.arange(self.size + 1))
        places = np.arange(1, len(self.rows) + 1)
        numbered = scipy.sparse.csr_array((places, self.columns, starts), (self.size,) * 2)
        across = numbered.T.tocsr()
        is_alike = np.array_equal(across.indptr, starts) and np.array_equal(
            across.indices, self.columns
        )
        at = across.data if is_alike else np.ravel(numbered[self.columns, self.rows])
        return np.where(at[:, None, None] > 0, self.values[at - 1], 0 * self.values)


def asymmetry(matrix: Entries, sign: int) -> tuple[int, int, float, float, Any] | None:
    """An entry (i, j) that is not `sign` times its mirror: both values, the sample and member."""
    rows, columns, values = matrix
    mirrors = matrix.mirrors()
    gaps = np.abs(values - sign * mirrors)
    if not gaps.any():
        return None
    largest = np.fmax(matrix.by_row(np.fmax, np.abs(values)), 0.0)
    nearby = np.sqrt(largest[rows] * largest[columns])
    allowed = 1e-9 * np.abs(values) + 1e-13 * nearby + 4 * _EPS * largest.max(axis=0) * (nearby > 0)
    for k, *at in np.argwhere(gaps > allowed)[:1].tolist():
        return rows[k], columns[k], values[k, *at], mirrors[k, *at], tuple(at)
    return None


def indefinite(matrix: Entries) -> Iterator[tuple[Any, np.ndarray, tuple[int, int]]]:
    """Blocks with a negative eigenvalue: each with its rows, and the sample and member."""
    rows, columns, values = matrix
    terms = np.where((rows == columns)[:, None, None], values, -(1 - 1e-12) * np.abs(values))
    is_doubtful = matrix.by_row(np.add, terms) < 0  # Gershgorin vouches for the rest
    if not is_doubtful.any():
        return
    from scipy.sparse.csgraph import connected_components

    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (matrix.size,) * 2)
    blocks = connected_components(graph, directed=False)[1]
    for block in np.unique(blocks[is_doubtful.any(axis=(1, 2))]):
        own, entries = np.flatnonzero(blocks == block), np.flatnonzero(blocks[rows] == block)
        place = np.cumsum(blocks == block) - 1
        cells, size = (place[rows[entries]], place[columns[entries]]), len(own)
        cases = np.argwhere(is_doubtful[own].any(axis=0))
        is_sparse = size > _MOST_DENSE and 10 * len(entries) < size**2
        for chunk in np.array_split(cases, min(len(cases) * size**2 // 2**22 + 1, len(cases))):
            numbers = values[entries[:, None], chunk[:, 0], chunk[:, 1]].T
            numbers[~np.isfinite(numbers).all(axis=1)] = 0
            for k in np.flatnonzero(_has_negative(cells, numbers, size, is_sparse)):
                W = scipy.sparse.csr_array((numbers[k], cells), (size, size))
                yield W, own, tuple(chunk[k])


def _has_negative(cells: Any, numbers: np.ndarray, size: int, is_sparse: bool) -> np.ndarray:
    """For each row of numbers."""
    (i, j), diagonal = cells, np.zeros((len(numbers), size))
    diagonal[:, i[i == j]] = numbers[:, i == j]
    # A small diagonal entry, as in I − n nᵀ, may carry the round-off of the largest one.
    round_off = 16 * _EPS * np.abs(numbers).max(axis=1, keepdims=True) + 1e-300
    scale = np.sqrt(np.abs(diagonal) + round_off)
    single = (numbers.astype(np.float32) == numbers).all(axis=1)  # rounded before it came here
    lift = round_off / scale**2 + np.where(single, 1e-7 * min(size, 1000), 1e-8)[:, None]
    scaled = numbers / scale[:, i] / scale[:, j]
    if is_sparse:
        each = zip(scaled, lift, strict=True)
        return np.array([_has_negative_pivot(cells, own, lifted) for own, lifted in each])
    W = np.zeros((len(numbers), size, size))
    W[:, i, j] = scaled
    W[:, np.arange(size), np.arange(size)] += lift
    try:
        np.linalg.cholesky(W)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.eigvalsh(W)[:, 0] < 0)
    return np.zeros(len(W), bool)


def _has_negative_pivot(cells: Any, numbers: np.ndarray, lift: np.ndarray) -> bool:
    from scipy.sparse.linalg import splu

    W = scipy.sparse.csc_array((numbers, tuple(np.int32(at) for at in cells)), (len(lift),) * 2)
    W = (W + scipy.sparse.diags_array(lift)).tocsc()
    try:
        factors = splu(W, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return True
    return not np.array_equal(factors.perm_r, factors.perm_c) or factors.U.diagonal().min() < 0
