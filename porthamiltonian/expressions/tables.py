"""Large matrices of numbers, kept whole among scalar expressions."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .expr import Expr, constant, dot, lift

#: A matrix with more nonzero entries than this is a table.
MOST_SCALAR = 500


def as_sparse(matrix: Any) -> Any:
    """A copy, by rows. SciPy's own conversion of a full array takes five times as long."""
    if scipy.sparse.issparse(matrix):
        return scipy.sparse.csr_array(matrix, dtype=float, copy=True)
    matrix = np.ascontiguousarray(matrix, float)
    kept, kind = matrix != 0, np.int32 if matrix.size < 2**31 else np.int64
    columns = np.broadcast_to(np.arange(matrix.shape[1], dtype=kind), matrix.shape)[kept]
    starts = np.append(0, np.cumsum(kept.sum(axis=1))).astype(kind)
    return scipy.sparse.csr_array((matrix[kept], columns, starts), matrix.shape)


class Table:
    """Equal if their numbers are. The printed form has none, since these may carry round-off."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix = as_sparse(matrix)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()

    @cached_property
    def digest(self) -> bytes:
        matrix = self.matrix
        found = hashlib.sha1(repr(matrix.shape).encode())
        is_full = matrix.nnz == matrix.shape[0] * matrix.shape[1]
        for index in () if is_full else (matrix.indptr, matrix.indices):
            found.update(index.astype(np.int64).data)
        found.update(matrix.data.data)
        return found.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"Table{self.matrix.shape}"

    @cached_property
    def T(self) -> Table:
        rows, columns = self.matrix.shape
        is_full = 2 * self.matrix.nnz > rows * columns
        return Table(self.matrix.toarray().T if is_full else self.matrix.T)

    def __call__(self, vector: Sequence[Any]) -> np.ndarray:
        """The product with a vector of arrays, along a new first axis."""
        stacked = np.empty((len(vector), *np.broadcast_shapes(*set(map(np.shape, vector)))))
        for k, entry in enumerate(vector):
            stacked[k] = entry
        rows = self.matrix @ stacked.reshape(len(vector), -1)
        return np.asarray(rows).reshape(-1, *stacked.shape[1:])

    def written_out(self, vector: Sequence[Expr]) -> list[Expr]:
        """The product with a vector, as scalar arithmetic."""
        matrix = self.matrix
        return [
            dot(map(constant, matrix.data[row]), (vector[j] for j in matrix.indices[row]))
            for row in map(slice, matrix.indptr[:-1], matrix.indptr[1:])
        ]

    def times(self, vector: Sequence[Expr]) -> list[Expr]:
        """The same as one node and its entries. NumPy evaluates these, and `rolling` reads them."""
        domain = next((entry.domain for entry in vector if entry.domain), None)
        product = Expr("product", (Expr("constant", value=self), *vector), domain)
        return [Expr("entry", (product, lift(k)), domain) for k in range(self.matrix.shape[0])]
