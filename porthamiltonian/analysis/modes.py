"""The modes of dx = A x dt: those that stand still, decay, oscillate for ever, or grow."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse

from ..errors import ModelError
from .null_space import left_null, pivots, tidy
from .scaling import balancing, solve


class Modes:
    """A is known to `precision` times `sizes`."""

    def __init__(self, A: np.ndarray, sizes: np.ndarray, precision: float) -> None:
        self._A, self._sizes, self._precision = A, sizes, precision

    @cached_property
    def left(self) -> np.ndarray:
        """Rows that span the left null spaces of all powers of A."""
        return _zero_modes(self._A, self._sizes, self._precision)

    @cached_property
    def right(self) -> np.ndarray:
        """Columns that span the right ones."""
        if not len(self.left):
            return self.left.T
        V = _zero_modes(self._A.T, self._sizes.T, self._precision).T
        if V.shape != self.left.T.shape:
            raise ModelError(
                "The model has a mode so slow that round-off hides whether it moves at all. "
                "Remove the weakest coupling or damping, or make it stronger."
            )
        return V

    @cached_property
    def moving(self) -> np.ndarray:
        """The projector that removes the modes with eigenvalue 0, and keeps all others."""
        W, V = self.left, self.right
        removed = V @ solve(W @ V, W)
        kept = np.eye(len(self._A)) - removed
        return np.where(np.abs(kept) > 100 * self._precision * np.abs(removed), kept, 0.0)

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The balanced blocks of A's triangular form, with their zero modes.

        Taken whole, a cascade of like parts would lose most digits of its eigenvalues.
        """
        from scipy.sparse.csgraph import connected_components

        pattern = scipy.sparse.csr_array(self._A != 0)
        count, block_of = connected_components(pattern, connection="strong")
        found = []
        for k in range(count):
            at = np.ix_(block_of == k, block_of == k)
            A, sizes = self._A[at], self._sizes[at]
            if len(A) == 1:
                found.append((A, np.ones((int(A[0, 0] == 0), 1))))
                continue
            d = balancing(A)
            W = self.left if count == 1 else _zero_modes(A, sizes, self._precision)
            found.append((A * d / d[:, None], W * d))
        return found

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """By falling real part. One that round-off cannot tell from zero is zero."""
        found = [np.zeros(0, complex)]
        for A, W in self._blocks:
            U = _complement(W)
            values = np.linalg.eigvals(U.T @ A @ U).astype(complex)
            values.real[np.abs(values.real) <= self._precision * np.linalg.norm(A, 1)] = 0
            found += [np.zeros(len(W), complex), values]
        values = np.concatenate(found)
        return values[np.lexsort((-values.imag, -values.real))]

    @property
    def rate(self) -> float:
        """A bound on the eigenvalues, which is the norm of A in suitable units."""
        return max((float(np.linalg.norm(A, 1)) for A, _ in self._blocks), default=0.0)

    @property
    def slowest(self) -> float:
        """The least rate of decay, among the modes that decay."""
        rates = -self.eigenvalues.real
        return float(rates[rates > 0].min()) if (rates > 0).any() else self.rate or 1.0

    def undamped(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the `moving` modes that do not decay: amplitudes W x, dz/dt = T z, and shapes V.

        Among the moving states, I − V W projects on those that decay.
        """
        from scipy.linalg import schur

        n = len(self._A)
        if np.sum(self.eigenvalues.real >= 0) <= len(self.left):
            return np.zeros((0, n)), np.zeros((0, 0)), np.zeros((n, 0))
        d, slowest = balancing(self._A), self.slowest
        A, U = self._A * d / d[:, None], _complement(self.left * d)
        _, Z, decaying = schur(U.T @ A @ U, sort=lambda re, im: re < -slowest / 2)
        W = (U @ Z[:, decaying:]).T
        if len(W):
            W = np.linalg.solve(W[:, pivots(W, len(W))[0]], W)
        W[np.abs(W) < 100 * self._precision] = 0
        V = np.linalg.solve(W @ W.T, W).T
        return W / d, W @ A @ V, d[:, None] * V


def _zero_modes(A: np.ndarray, sizes: np.ndarray, precision: float) -> np.ndarray:
    """Each round adds the rows w for which w A is a combination of those found so far."""
    W = np.zeros((0, len(A)))
    while len(W) < len(A):
        stacked = np.vstack([A, W]), np.vstack([sizes, 10 * np.abs(W)])
        more = left_null(*stacked, precision)[:, : len(A)]
        if len(more) <= len(W):
            break
        W = tidy(more)
    return W


def _complement(W: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the states with W x = 0."""
    if not len(W):
        return np.eye(W.shape[1])
    return np.linalg.qr(W.T, mode="complete")[0][:, len(W) :]
