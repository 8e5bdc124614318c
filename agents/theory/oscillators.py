"""Damped oscillators in closed form, with no loss of accuracy at critical damping."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Oscillators:
    """Independent equations q'' + 2a q' + ω² q = white noise of unit strength, as arrays."""

    a: np.ndarray
    omega: np.ndarray

    @cached_property
    def spread(self) -> np.ndarray:
        """√(a² − ω²): imaginary if underdamped, zero if critical."""
        return np.sqrt((self.a - self.omega) * (self.a + self.omega) + 0j)

    @cached_property
    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """−a − spread and −a + spread. Where the second would cancel, it comes from the product."""
        fast = -self.a - self.spread
        return fast, np.where(self.a > self.omega, self.omega**2 / fast, fast.conj())

    def transition(self, t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ∂q(t)/∂q(0), ∂q(t)/∂v(0) and ∂v(t)/∂v(0). The fourth is −ω² times the second."""
        fast, slow = self.roots
        critical = self.spread == 0
        width = np.where(critical, 1.0, 2 * self.spread)
        decay = np.exp(slow * t)
        response = decay * np.where(critical, t, -np.expm1(-width * t) / width)
        return (
            (decay - slow * response).real,
            response.real,
            (np.exp(fast * t) + slow * response).real,
        )

    def covariance(self, t: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return Var q, Cov(q, v) and Var v at time t, from a known start.

        The textbook form, the limit less a decaying part, cancels for small t, for weak damping
        and near critical damping. So integrate the squared response over a time short enough for
        quadrature to be exact, and double that time with Σ(2h) = Σ(h) + Φ(h) Σ(h) Φ(h)ᵀ.
        """
        fastest = np.abs(self.roots[0]).max(initial=0.0)
        doublings = max(0, int(np.frexp(t)[1] + np.frexp(fastest)[1]))
        h = float(np.ldexp(t, -doublings))
        var_q, var_v = np.zeros_like(self.a), np.zeros_like(self.a)
        for node, weight in zip(*np.polynomial.legendre.leggauss(10), strict=True):
            _, qv, vv = self.transition(h * (node + 1) / 2)
            var_q += weight * h / 2 * qv**2
            var_v += weight * h / 2 * vv**2
        for _ in range(doublings):
            qq, qv, vv = self.transition(h)
            vq, cov = -(self.omega**2) * qv, qv**2 / 2
            var_q, var_v = (
                var_q + qq**2 * var_q + 2 * qq * qv * cov + qv**2 * var_v,
                var_v + vq**2 * var_q + 2 * vq * vv * cov + vv**2 * var_v,
            )
            h *= 2
        return var_q, self.transition(t)[1] ** 2 / 2, var_v

    def stationary_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the limits of Var q and Var v. That of their covariance is zero."""
        return 1 / (4 * self.a * self.omega**2), 1 / (4 * self.a)
