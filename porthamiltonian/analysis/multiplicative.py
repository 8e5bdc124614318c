"""The covariance Σ of  dx = (A x + b) dt + Σₖ (Gₖ + Nₖ x) dWₖ,  whose mean is m:

    dΣ/dt = A Σ + Σ Aᵀ + Σₖ Nₖ Σ Nₖᵀ + Σₖ (Gₖ + Nₖ m) (Gₖ + Nₖ m)ᵀ

A symmetric matrix is here the vector of its upper triangle, which makes this a linear system.
"""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from .modes import Modes
from .propagation import propagate
from .scaling import solve

MOST_STATES = 40


class SecondMoments:
    """N is (channels, states, states)."""

    def __init__(self, A: np.ndarray, N: np.ndarray, precision: float) -> None:
        n = len(A)
        self._A, self._N, self._upper = A, N, np.triu_indices(n)
        drift = np.einsum("ia,jb->ijab", A, np.eye(n))
        self._drift = self._folded(drift + drift.transpose(1, 0, 3, 2))
        self._noise = self._folded(np.einsum("kia,kjb->ijab", N, N, optimize=True))
        self._both = self._drift + self._noise
        self._modes = Modes(self._both, np.abs(self._drift) + np.abs(self._noise), precision)

    def _folded(self, operator: np.ndarray) -> np.ndarray:
        (i, j), rows = self._upper, operator[self._upper]
        return rows[:, i, j] + rows[:, j, i] * (i != j)

    def _unfolded(self, vector: np.ndarray) -> np.ndarray:
        matrix = np.empty_like(self._A)
        matrix[self._upper] = matrix.T[self._upper] = vector
        return matrix

    def at(self, t: float, b: np.ndarray, G: np.ndarray, rate: float) -> np.ndarray:
        """From x = 0, with `rate` the norm of A.

        Σ moves with m mᵀ and m. Taken from E x xᵀ instead, weak noise would drown in round-off.
        """
        n, count = len(b), len(self._both)
        pushed, kicked = np.einsum("i,ja->ija", b, np.eye(n)), np.einsum("ik,kja->ija", G, self._N)
        pushed, kicked = ((T + T.transpose(1, 0, 2))[self._upper] for T in (pushed, kicked))
        whole = np.block(
            [
                [self._both, self._noise, kicked],
                [np.zeros((count, count)), self._drift, pushed],
                [np.zeros((n, 2 * count)), self._A],
            ]
        )
        source = np.concatenate([(G @ G.T)[self._upper], np.zeros(count), b])
        moved = propagate(whole, source, None, t, max(2 * rate, self._modes.rate))[0]
        return self._unfolded(moved[:count])

    def limit(self, G: np.ndarray) -> np.ndarray:
        """With G the noise at the mean's limit."""
        if (growth := self._modes.eigenvalues[0].real) >= 0:
            raise ModelError(
                "There is no stationary covariance, since the noise grows with the state at least "
                f"as fast as the drift pulls it back: second moments have the rate {growth:+.6g}. "
                "Add damping, or use moments(t) for a finite time."
            )
        return self._unfolded(solve(self._both, -(G @ G.T)[self._upper][:, None])[:, 0])
