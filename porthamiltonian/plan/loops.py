"""The linear equations of feedthrough loops."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..expressions.products import product_error
from ..expressions.sparse_jacobian import from_triplets

Blame = Callable[[np.ndarray, str], Exception]
LARGEST_LOOP = 3000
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


def _blocks(A: Any) -> Iterator[tuple[np.ndarray, Callable[[], np.ndarray]]]:
    """The connected blocks of each size: their rows as (blocks, size), and what gives them."""
    from scipy.sparse.csgraph import connected_components

    block = connected_components(A, directed=False)[1]
    sizes, entries = np.bincount(block)[block], A.tocoo()
    for size in np.unique(sizes):
        chosen = np.flatnonzero(sizes == size)
        at = chosen[np.argsort(block[chosen], kind="stable")].reshape(-1, size)

        def dense(at: np.ndarray = at) -> np.ndarray:
            size = at.shape[1]
            which, place = np.empty((2, len(block)), int)
            which[at], place[at] = np.arange(len(at))[:, None], np.arange(size)
            inside = sizes[entries.row] == size
            row, column = entries.row[inside], entries.col[inside]
            found = np.zeros((len(at), size, size))
            found[which[row], place[row], place[column]] = entries.data[inside]
            return found

        yield at, dense


def _placed(at: np.ndarray, blocks: np.ndarray) -> tuple[Any, Any, Any]:
    rows, columns = np.broadcast_arrays(at[:, :, None], at[:, None, :])
    return rows.ravel(), columns.ravel(), blocks.ravel()


def _resolvent(loop: Any, blame: Blame) -> Any:
    """(I − loop)⁻¹."""
    triplets = []
    for at, blocks in _blocks(loop):
        if (size := at.shape[1]) > LARGEST_LOOP:
            raise blame(at[0], f"spans {size:,} ports, over the limit of {LARGEST_LOOP:,}")
        dense = blocks()
        if np.isfinite(dense).all():  # eigenvalues, unlike a condition number, ignore the units
            singular = np.abs(1 - np.linalg.eigvals(dense)).min(axis=1) < 1e-7
            if singular.any():
                raise blame(at[np.argmax(singular)], "has no unique solution")
        triplets.append(_placed(at, np.linalg.inv(np.eye(size) - dense)))
    return from_triplets(triplets, loop.shape)


def block_inverse(A: Any, largest: int, barred: np.ndarray | None = None) -> tuple[Any, np.ndarray]:
    """The inverse within the blocks that are small, regular and not barred, and a mask of those."""
    triplets, done = [], np.zeros(A.shape[0], bool)
    for at, blocks in _blocks(A) if A.shape[0] else ():
        if at.shape[1] <= largest:
            dense = blocks()
            fine = np.isfinite(np.linalg.slogdet(dense)[1])
            if barred is not None:
                fine &= ~barred[at].any(axis=1)
            at, dense, eye = at[fine], dense[fine], np.eye(at.shape[1])
            inverse = np.linalg.inv(dense)
            inverse += inverse @ (eye - dense @ inverse)
            round_off = 1e-15 * np.abs(inverse) @ (np.abs(dense) @ np.abs(inverse))
            is_zero = (np.abs(inverse) < round_off) & (eye == 0)
            fine = np.einsum("kij,kji->k", np.abs(dense), np.abs(inverse)) < 1e13
            triplets.append(_placed(at[fine], np.where(is_zero, 0, inverse)[fine]))
            done[at[fine]] = True
    return from_triplets(triplets, A.shape), done
