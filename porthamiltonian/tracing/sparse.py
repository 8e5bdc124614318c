"""Stand-ins for SciPy's sparse matrices, which refuse to multiply proxies."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse

from .arrays import TracedArray, matmul

MOST_DENSE = 2e7  # entries


def sparse_stand_in(matrix: Any) -> Any:
    if math.prod(matrix.shape) > MOST_DENSE:
        return _Operator(matrix)
    older = isinstance(matrix, scipy.sparse.spmatrix)
    return matrix.toarray().view(_DenseMatrix if older else _DenseArray)


class _DenseArray(TracedArray):
    def toarray(self) -> Any:
        return self.view(TracedArray)


class _DenseMatrix(_DenseArray):
    """For the older classes, whose `*` is the matrix product."""

    def __mul__(self, other: Any) -> Any:
        return self @ other if np.ndim(other) else np.multiply(self, other).view(_DenseMatrix)

    def __rmul__(self, other: Any) -> Any:
        return other @ self if np.ndim(other) else self * other


class _Operator:
    """A matrix too large to be dense. It multiplies vectors, and does no more."""

    __array_ufunc__ = None

    def __init__(self, matrix: Any) -> None:
        self._matrix, self.shape = matrix, matrix.shape

    @property
    def T(self) -> _Operator:
        return _Operator(self._matrix.T)

    def __matmul__(self, vector: Any) -> Any:
        return matmul(self._matrix, vector)

    def __rmatmul__(self, vector: Any) -> Any:
        return matmul(vector, self._matrix)

    dot = __matmul__
