"""What is known about the state at the first time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..analysis.scaling import solve
from ..declarations.states import one_state, real_array, state_array
from ..errors import ModelError
from ..labels import is_pandas
from .coordinates import Coordinates
from .unknowns import FreeParameters


class Start:
    """A mean and a covariance, and the entries about which nothing is known. Integrals are such."""

    def __init__(self, given: Any, unknowns: FreeParameters, coordinates: Coordinates) -> None:
        n, own = coordinates.n, coordinates.kept[coordinates.kept < coordinates.states]
        self._count, self._covariance = len(own), np.zeros((n, n))
        self.mean = coordinates.of_state(unknowns.x0)
        self.is_flat, self.is_stationary = (
            isinstance(given, str) and given == k for k in ("flat", "stationary")
        )
        self.flat = np.arange(n) >= (0 if self.is_flat else len(own))
        if self.is_stationary and len(own) < n and coordinates.ties:
            raise ModelError('A state tied to an integral is not stationary. Use start="flat".')
        if self.is_flat or self.is_stationary:
            return
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ModelError(
                f'start must be "flat", "stationary" or (mean, covariance), not {given!r:.60}.'
            )
        sizes = unknowns.snapshot.plan.sizes
        self.mean = coordinates.of_state(one_state(given[0], sizes, "The mean in start"))
        self._covariance[: len(own), : len(own)] = _covariance(given[1], sizes)[np.ix_(own, own)]

    def law(self, motion: np.ndarray, channels: int) -> tuple[np.ndarray, np.ndarray]:
        """`motion` is that of a linear model at z = 0."""
        if not self.is_stationary:
            return self.mean, self._covariance
        from scipy.linalg import matrix_balance, solve_continuous_lyapunov

        k, n = self._count, len(self.mean)
        mean, covariance = np.zeros(n, complex), np.zeros((n, n), complex)
        d = matrix_balance(motion[:k, :k].real, permute=False, separate=True)[1][0]
        A, G = motion[:k, :k] * d / d[:, None], motion[:k, n : n + channels] / d[:, None]
        rates = np.linalg.eigvals(A.real)
        if rates.real.max() >= -1e-13 * np.abs(rates).max():
            raise ModelError(
                "The model has no stationary law, since one of its modes does not decay. Use "
                'start="flat", or start the search from a model with damping.'
            )
        W, b = G @ G.T, motion[:k, n + channels, None] / d[:, None]
        P, m = solve_continuous_lyapunov(A.real, -W.real), solve(A.real, -b.real)
        dP = solve_continuous_lyapunov(A.real, -W.imag - A.imag @ P - P @ A.imag.T)
        mean[:k] = d * (m + 1j * solve(A.real, -b.imag - A.imag @ m))[:, 0]
        covariance[:k, :k] = np.outer(d, d) * (P + P.T + 1j * (dP + dP.T)) / 2
        return mean, covariance


def _covariance(given: Any, sizes: Mapping[str, int]) -> np.ndarray:
    what, n = "The covariance in start", sum(sizes.values())
    if is_pandas(given):
        if given.ndim == 2:  # its columns go by name, and then its rows
            given = type(given)(state_array(given, sizes, what).T, columns=given.index)
        given = state_array(given, sizes, what)
    P = real_array(given, what)
    if P.shape not in [(), (n,), (n, n)]:
        raise ModelError(
            f"{what} has shape {P.shape}. Give a variance, {n} of them, or ({n}, {n})."
        )
    P = P if P.ndim == 2 else P * np.eye(n)
    sizes = np.sqrt(np.abs(P.diagonal())) + 1e-150
    scaled = P / sizes / sizes[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-9 or np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise ModelError(f"{what} must be symmetric and positive semidefinite.")
    return (P + P.T) / 2
