"""The null space of a sparse matrix such as a graph's, whose vectors are its loops or its cuts."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

_CANCELLED = 1e-12
Sparse = dict[int, float]


def null_vectors(A: Any) -> tuple[Any, np.ndarray]:
    """A basis as columns, and for each the entry in which it is 1 and all the others are 0."""
    A = scipy.sparse.csr_array(A, copy=True)
    A.eliminate_zeros()
    width, left = A.shape[1], np.arange(A.shape[1])
    for _ in range(20):  # a row with one entry rules its column out
        kept = np.ones(len(left), bool)
        kept[A.indices[A.indptr[:-1][np.diff(A.indptr) == 1]]] = False
        if kept.all():
            break
        A, left = A[:, kept], left[kept]
    found = _eliminated(A[np.diff(A.indptr) > 0])
    rows = left[[k for vector in found.values() for k in vector]]
    columns = np.repeat(np.arange(len(found)), [len(vector) for vector in found.values()])
    values = [value for vector in found.values() for value in vector.values()]
    basis = scipy.sparse.csc_array((values, (rows, columns)), (width, len(found)), float)
    return basis, left[list(found)]


def _eliminated(A: Any) -> dict[int, Sparse]:
    """Each row uses up one column, which is first subtracted from the others in that row."""
    entries = A.tocoo()
    columns: list[Sparse] = [{} for _ in range(A.shape[1])]
    holders: list[set[int]] = [set() for _ in range(A.shape[0])]
    for i, j, value in zip(*(a.tolist() for a in (*entries.coords, entries.data)), strict=True):
        columns[j][i] = value
        holders[i].add(j)
    vectors = {j: {j: 1.0} for j in range(A.shape[1])}
    for i in np.argsort(np.diff(A.indptr), kind="stable").tolist():
        if not holders[i]:
            continue
        pivot = min(holders[i], key=lambda j: (len(columns[j]) + len(vectors[j]), -j))
        column, vector = columns[pivot], vectors.pop(pivot)
        for row in column:
            holders[row].discard(pivot)
        for j in list(holders[i]):
            multiple = columns[j][i] / column[i]
            _subtract(vectors[j], multiple, vector)
            _subtract(columns[j], multiple, column)
            for row in column:
                (holders[row].add if row in columns[j] else holders[row].discard)(j)
    return vectors


def _subtract(target: Sparse, multiple: float, source: Sparse) -> None:
    for k, value in source.items():
        target[k] = target.get(k, 0.0) - multiple * value
        if abs(target[k]) <= _CANCELLED * abs(multiple * value):
            del target[k]
