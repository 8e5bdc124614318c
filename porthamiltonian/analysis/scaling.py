"""Powers of two that take the units out of a matrix."""

from __future__ import annotations

import numpy as np
import scipy.sparse


def balancing(A: np.ndarray) -> np.ndarray:
    """d such that A[i, j] d[j] / d[i] is about the same matrix in any units of the states."""
    from scipy.linalg import matrix_balance
    from scipy.sparse.linalg import lsqr

    n, (i, j) = len(A), np.nonzero(A)
    if not len(i):
        return np.ones(n)
    # Least squares on the logarithms brings the entries near one rate, the last unknown.
    columns = np.stack([i, j, np.full(len(i), n)], axis=1).ravel()
    signs, rows = np.tile([1.0, -1.0, 1.0], len(i)), np.repeat(np.arange(len(i)), 3)
    terms = scipy.sparse.csr_array((signs, (rows, columns)))
    exponents = lsqr(terms, np.log2(np.abs(A[i, j])), atol=1e-10, btol=1e-10, iter_lim=4 * n + 9)[0]
    d = np.exp2(np.clip(np.rint(exponents[:n]), -400, 400))
    return d * matrix_balance(A * d / d[:, None], permute=False, separate=True)[1][0]


def equilibration(M: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column r and a row c such that the largest entry of each line of r M c is about 1."""
    i, j = np.nonzero(M)
    logs, shifts = np.log2(np.abs(M[i, j])), [np.zeros(size) for size in M.shape]
    lines = list(zip((i, j), shifts, strict=True))
    for _ in range(8):  # means, unlike maxima, also lift entries that only their units make small
        for at, shift in lines:
            sums = np.bincount(at, logs + shifts[0][i] + shifts[1][j], len(shift))
            shift -= sums / np.maximum(np.bincount(at, minlength=len(shift)), 1)
    for share in (0.5, 0.5, 0.5, 1.0):
        for at, shift in lines:
            largest = np.full(len(shift), -np.inf)
            np.maximum.at(largest, at, logs + shifts[0][i] + shifts[1][j])
            shift -= share * np.where(np.isfinite(largest), largest, 0.0)
    r, c = (np.exp2(np.clip(np.rint(shift), -500, 500)) for shift in shifts)
    return r[:, None], c


def solve(M: np.ndarray, right: np.ndarray) -> np.ndarray:
    """M⁻¹ right, with pivots that are not chosen by the units."""
    r, c = equilibration(M)
    return c[:, None] * np.linalg.solve(r * M * c, r * right)
