"""Null spaces by block elimination, in which each entry carries a bound on its own round-off.

A threshold on singular values would take a slow state, or one in small units, for a constant one.
"""

from __future__ import annotations

import numpy as np

from .scaling import equilibration


def left_null(M: np.ndarray, sizes: np.ndarray, precision: float) -> np.ndarray:
    """Independent rows w with w M = 0, where M is known to `precision` times `sizes`."""
    W = np.eye(len(M))
    while True:
        M = np.where(np.abs(M) > precision * sizes, M, 0.0)
        M, sizes = M[:, M.any(axis=0)], sizes[:, M.any(axis=0)]
        if not M.size:
            return W
        r, c = equilibration(np.where(M != 0, sizes, 0.0))
        M, sizes, W = r * M * c, r * sizes * c, r * W
        rows, free = pivots(M.T)
        columns, rest = pivots(M[rows], len(rows))
        block, target = M[rows][:, columns], M[free][:, columns]
        inverse = np.linalg.inv(block)
        X = -target @ inverse
        X -= (target + X @ block) @ inverse
        spread = sizes[free] + np.abs(X) @ sizes[rows]
        # X's error is its residual times the inverse, so an entry that should be 0 is below this.
        doubt = (precision * spread[:, columns] + 2 * np.abs(target + X @ block)) @ np.abs(inverse)
        X[np.abs(X) <= doubt] = 0
        sizes = spread[:, rest] + spread[:, columns] @ np.abs(inverse @ M[rows][:, rest])
        M = (M[free] + X @ M[rows])[:, rest]
        W = product(np.hstack([np.eye(len(free)), X]), W[[*free, *rows]], 100 * precision)


def pivots(M: np.ndarray, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Columns that are clearly independent, or the best `count`, and the others."""
    from scipy.linalg import qr

    triangle, order = qr(M, mode="r", pivoting=True)
    lengths = np.abs(triangle.diagonal())
    count = int(np.sum(lengths > 1e-5 * lengths[0])) if count is None else count
    return order[:count], order[count:]


def product(A: np.ndarray, B: np.ndarray, tolerance: float) -> np.ndarray:
    """A B, with exact zeros where the terms cancel to within a share `tolerance`."""
    result = A @ B
    return np.where(np.abs(result) > tolerance * (np.abs(A) @ np.abs(B)), result, 0.0)


def tidy(W: np.ndarray) -> np.ndarray:
    """The rows, each with 1 as its first nonzero entry, in the order of those entries."""
    if not W.size:
        return W
    first = np.argmax(W != 0, axis=1)
    return (W / W[np.arange(len(W)), first, None])[np.argsort(first, kind="stable")] + 0.0
