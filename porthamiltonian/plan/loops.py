"""The linear equations of feedthrough loops."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from ..expressions.products import product_error
from ..expressions.sparse_jacobian import from_triplets

Blame = Callable[[np.ndarray, str], Exception]
_LARGEST_LOOP = 3000
_MOST_TERMS = 2**22  # of a product, at one time
_STRONG = 100  # the square of a loop's gain


def solved(K: Any, D: Any, right: Any, blame: Blame) -> Any:
    """X in (I − K D) X = right. Round-off in it would pass for a leak of what is conserved."""
    loop = K @ D
    if not loop.nnz:
        return right
    inverse = _resolvent(loop, blame)
    X = inverse @ right
    if np.abs(loop.multiply(loop.T).sum(axis=1)).max() > _STRONG:
        for _ in range(2):
            X = X + _times(inverse, _residual(K, D, X, right))
        return X
    round_off = 1e-15 * _times(abs(inverse), abs(right) + abs(K) @ (abs(D) @ abs(X)))
    return X - X.multiply(abs(X) < round_off)


def solved_once(K: Any, D: Any, right: np.ndarray) -> np.ndarray:
    """The same for one vector, and a D that changes at every step, so that no inverse would pay."""
    from scipy.sparse.linalg import spsolve

    return np.atleast_1d(spsolve(scipy.sparse.eye_array(len(right), format="csr") - K @ D, right))


def _residual(K: Any, D: Any, X: Any, right: Any) -> Any:
    """right − X + K D X. Its terms cancel, so it is computed in twice the precision."""
    eye = scipy.sparse.eye_array(K.shape[0])
    left, X, right = scipy.sparse.hstack([eye, -eye, K, K]), X.tocsc(), right.tocsc()
    most = (left.nnz + D.nnz) * X.nnz / X.shape[0]  # terms, if the rows of X are equally full
    width, blocks = max(1, int(X.shape[1] * _MOST_TERMS / (most + 1))), []
    for at in (slice(start, start + width) for start in range(0, X.shape[1], width)):
        stacked = scipy.sparse.vstack([right[:, at], X[:, at], *_long_product(D, X[:, at])])
        blocks.append(sum(_long_product(left, stacked)))
    return scipy.sparse.csr_array(scipy.sparse.hstack(blocks))


def _long_product(A: Any, B: Any) -> tuple[Any, Any]:
    """A B as the sum of two sparse matrices, of which the second is near the first's round-off."""
    A, B = A.tocoo(), B.tocsr()
    rows = B[A.col].tocoo()  # one for each entry of A
    a, b = A.data[rows.row], rows.data
    cells, cell = np.unique(
        A.row[rows.row].astype(np.int64) * B.shape[1] + rows.col, return_inverse=True
    )
    # Rounded to the last place of a bound on their sum, the terms add without error.
    bound = np.ldexp(2.0, np.frexp(np.bincount(cell, np.abs(a * b)))[1])[cell]
    high = (a * b + bound) - bound
    low = (a * b - high) - product_error(a, b)
    shape, at = (A.shape[0], B.shape[1]), np.divmod(cells, B.shape[1])
    first, second = (scipy.sparse.csr_array((np.bincount(cell, v), at), shape) for v in (high, low))
    return first, second


def _times(a: Any, b: Any) -> Any:
    """A product of sparse matrices, of which one large loop makes dense ones."""
    if a.nnz * 8 > a.shape[0] ** 2 and b.nnz * 8 > b.shape[0] * b.shape[1]:
        return scipy.sparse.csr_array(a.toarray() @ b.toarray())
    return a @ b


def _resolvent(loop: Any, blame: Blame) -> Any:
    """(I − loop)⁻¹, one connected block at a time, with blocks of equal size done together."""
    from scipy.sparse.csgraph import connected_components

    block = connected_components(loop, directed=False)[1]
    sizes, entries = np.bincount(block)[block], loop.tocoo()
    triplets = []
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        at = chosen[np.argsort(block[chosen], kind="stable")].reshape(-1, size)
        if size > _LARGEST_LOOP:
            raise blame(at[0], f"spans {size:,} ports, over the limit of {_LARGEST_LOOP:,}")
        which, place = np.empty((2, len(block)), int)
        which[at], place[at] = np.arange(len(at))[:, None], np.arange(size)
        inside = sizes[entries.row] == size
        row, column = entries.row[inside], entries.col[inside]
        dense = np.zeros((len(at), size, size))
        dense[which[row], place[row], place[column]] = entries.data[inside]
        if np.isfinite(dense).all():  # eigenvalues, unlike a condition number, ignore the units
            singular = np.abs(1 - np.linalg.eigvals(dense)).min(axis=1) < 1e-7
            if singular.any():
                raise blame(at[np.argmax(singular)], "has no unique solution")
        inverse = np.linalg.inv(np.eye(size) - dense)
        rows, columns = np.broadcast_arrays(at[:, :, None], at[:, None, :])
        triplets.append((rows.ravel(), columns.ravel(), inverse.ravel()))
    return from_triplets(triplets, loop.shape)
