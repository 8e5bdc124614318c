"""The paper's results, for any graph."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

import porthamiltonian as ph
from agents._attributes import is_pandas
from agents._checks import check_number
from agents.model import AgentModel
from agents.theory.oscillators import Oscillators
from agents.theory.scope import coefficients_of
from agents.theory.spectra import check_dense, spectrum_of


class Modes(NamedTuple):
    """An entry for each positive eigenvalue μ of the Laplacian."""

    mu: np.ndarray
    regime: np.ndarray  # "underdamped", "critical" or "overdamped"
    period: np.ndarray  # infinite unless underdamped; the variances oscillate with half of it
    decay_rate: np.ndarray  # of the amplitude, and of its slower part if overdamped


class Theory:
    """Exact results for equal agents with the quadratic potential, on any weighted graph.

    Each eigenvector of the Laplacian AᵀwA, with eigenvalue μ > 0, is an oscillator of its own:

        m q'' + βμ q' + α²μ q = σ × white noise

    The mean velocity of each connected component is a Brownian motion. Z = (Q, p) is the model's
    state, and X = (Q, p − mean p) the part of it that settles. Rings, with any number of
    neighbours, are solved by FFT and need no dense matrix unless the result is one.
    """

    def __init__(self, model: AgentModel) -> None:
        alpha, self._beta, sigma, self._mass = coefficients_of(model)
        self._layout = model._layout
        self._start = model.initial_state()
        self._links, self._agents = self._layout.incidence.shape
        self._spectrum = spectrum_of(self._layout)
        mu = self._spectrum.mu / self._mass
        self._oscillators = Oscillators(a=self._beta * mu / 2, omega=alpha * np.sqrt(mu))
        self._noise = (sigma / self._mass) ** 2

    def __repr__(self) -> str:
        return f"<Theory of {self._agents:,} agents and {self._links:,} links>"

    @cached_property
    def modes(self) -> Modes:
        """The modes: the waves j = 1, ..., N − 1 on a ring, otherwise in order of increasing μ."""
        a, omega = self._oscillators.a, self._oscillators.omega
        regime = np.where(a < omega, "underdamped", "overdamped")
        regime[np.abs(a - omega) <= 1e-12 * omega] = "critical"
        period = np.full(len(a), np.inf)
        swings = regime == "underdamped"
        period[swings] = 2 * np.pi / self._oscillators.spread[swings].imag
        return Modes(self._spectrum.mu.copy(), regime, period, -self._oscillators.roots[1].real)

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        """The eigenvalues of the drift matrix B, in the paper's order.

        First come a zero for each cycle of the graph and the modes' roots λ_{j,1}; then a zero for
        each connected component and the roots λ_{j,2}.
        """
        first, second = self._oscillators.roots
        cycles, components = self._links - len(first), self._agents - len(first)
        return np.concatenate([np.zeros(cycles), first, np.zeros(components), second])

    @cached_property
    def eigenvectors(self) -> np.ndarray:
        """B's eigenvectors as columns, to match `eigenvalues`. A critical mode's two coincide."""
        self._check_dense("eigenvectors")
        incidence, vectors = self._layout.incidence, self._spectrum.vectors
        stresses = np.zeros((self._links, 0))
        if self._links > vectors.shape[1]:
            stresses = linalg.null_space(incidence.T.toarray()) / self._layout.weight[:, None]
            stresses *= np.where(stresses.sum(axis=0) < 0, -1, 1)
        members = np.equal.outer(self._layout.groups, np.unique(self._layout.groups))
        still = linalg.block_diag(stresses, members / np.sqrt(members.sum(axis=0)))
        first, second = (
            np.vstack([incidence @ vectors, self._mass * root * vectors])
            for root in self._oscillators.roots
        )
        cycles = stresses.shape[1]
        return np.hstack([still[:, :cycles], first, still[:, cycles:], second])

    @cached_property
    def K(self) -> np.ndarray:
        """The pseudo-inverse of the Laplacian, which on the ring is the paper's K."""
        check_dense("K", self._agents, "Its eigenvalues are 1 / theory.modes.mu.")
        return self._spectrum.matrix(1 / self._spectrum.mu)

    def mean(self, t: float, x0: ArrayLike | None = None, *, centred: bool = False) -> np.ndarray:
        """Return E Z(t), or E X(t) if `centred`, from x0 or the model's initial state."""
        check_number("t", t, at_least=0)
        gap, p = self._split(x0)
        spectrum = self._spectrum
        q0 = -spectrum.to_modes(self._layout.spring_forces(gap)) / spectrum.mu
        v0 = spectrum.to_modes(p) / self._mass
        qq, qv, vv = self._oscillators.transition(t)
        gap = gap + self._layout.incidence @ spectrum.to_agents((qq - 1) * q0 + qv * v0)
        v = spectrum.to_agents(vv * v0 - self._oscillators.omega**2 * qv * q0)
        groups = self._layout.groups
        drift = (np.bincount(groups, p) / np.bincount(groups))[groups]
        return np.concatenate([gap, self._mass * v + (drift - p.mean() if centred else drift)])

    def covariance(self, t: float, *, centred: bool = False) -> np.ndarray:
        """Return the covariance of Z(t), or of X(t) if `centred`, from a known start."""
        check_number("t", t, at_least=0)
        self._check_dense("covariance")
        covariance = self._assemble(*self._oscillators.covariance(t))
        groups = self._layout.groups
        together = np.equal.outer(groups, groups) / np.bincount(groups)[groups]
        wandering = together - 1 / self._agents if centred else together
        covariance[self._links :, self._links :] += self._noise * self._mass**2 * wandering * t
        return covariance

    def stationary_mean(self, x0: ArrayLike | None = None) -> np.ndarray:
        """Return the limit of E X(t). Of x0, only the sums of the gaps round cycles matter."""
        self._require_limit(connected=True)
        gap = self._layout.balanced_gaps(self._split(x0)[0])
        return np.concatenate([gap, np.zeros(self._agents)])

    def stationary_covariance(self) -> np.ndarray:
        """Return the limit of the covariance of X(t). It is singular."""
        self._require_limit(connected=True)
        self._check_dense("stationary_covariance")
        var_q, var_v = self._oscillators.stationary_variances()
        return self._assemble(var_q, np.zeros_like(var_q), var_v)

    def limit_law(self) -> Any:
        """Return the normal law that X(t) tends to, as a frozen SciPy distribution."""
        from scipy.stats import multivariate_normal

        mean, covariance = self.stationary_mean(), self.stationary_covariance()
        return multivariate_normal(mean, covariance, allow_singular=True)

    def collision_probability(self) -> np.ndarray:
        """Return the stationary P(Q ≤ 0) for each link."""
        self._require_limit(connected=False)
        gap = self._layout.balanced_gaps(self._layout.gap)
        if self._noise == 0:
            return (gap <= 0).astype(float)
        var_q, _ = self._oscillators.stationary_variances()
        return special.ndtr(-gap / np.sqrt(self._noise * self._spectrum.link_variances(var_q)))

    @cached_property
    def velocity_variance(self) -> Any:
        """The stationary law of V_p, as a frozen SciPy distribution."""
        from agents.theory.chi_squared import generalised_chi_squared

        return generalised_chi_squared(self._velocity_weights())

    @cached_property
    def distance_variance(self) -> Any:
        """The stationary law of V_Q, as a frozen SciPy distribution."""
        from agents.theory.chi_squared import generalised_chi_squared

        form = self._distance_form()
        return generalised_chi_squared(form if form.ndim == 1 else linalg.eigvalsh(form))

    def velocity_autocorrelation(self, lag: ArrayLike) -> np.ndarray:
        """Return the stationary autocorrelation of V_p at these lags, in units of time."""
        form = self._velocity_weights()
        return _autocorrelation(form, lambda t: self._oscillators.transition(t)[2], lag)

    def distance_autocorrelation(self, lag: ArrayLike) -> np.ndarray:
        """Return the stationary autocorrelation of V_Q at these lags, in units of time."""
        form = self._distance_form()
        return _autocorrelation(form, lambda t: self._oscillators.transition(t)[0], lag)

    def _velocity_weights(self) -> np.ndarray:
        """Return V_p as a diagonal quadratic form in the modes' standardised velocities."""
        self._require_limit(connected=True, random=True)
        return self._noise * self._oscillators.stationary_variances()[1] / self._agents

    def _distance_form(self) -> np.ndarray:
        """Return V_Q as a quadratic form in the standardised modes: a matrix, or its diagonal."""
        self._require_limit(connected=False, random=True)
        variances = self._noise * self._oscillators.stationary_variances()[0] / self._links
        gram = self._spectrum.gap_gram
        if gram.ndim == 1:
            return gram * variances
        return gram * np.outer(np.sqrt(variances), np.sqrt(variances))

    def _assemble(self, var_q: np.ndarray, cov: np.ndarray, var_v: np.ndarray) -> np.ndarray:
        """Return the covariance of (Q, p) that these covariances of the modes amount to."""
        A, matrix = self._layout.incidence, self._spectrum.matrix
        cross = self._mass * (A @ matrix(cov))
        blocks = np.block(
            [[A @ (A @ matrix(var_q)).T, cross], [cross.T, self._mass**2 * matrix(var_v)]]
        )
        return self._noise * (blocks + blocks.T) / 2

    def _split(self, x0: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        if is_pandas(x0):
            raise ph.ModelError(
                "x0 has labels. Build it with model.state(p=...), which reads them."
            )
        state = self._start if x0 is None else np.asarray(x0, dtype=float)
        if state.shape != self._start.shape:
            raise ph.ModelError(
                f"x0 must hold {self._links} gaps and then {self._agents} momenta, but its shape "
                f"is {state.shape}. Build it with model.state(Q=..., p=...)."
            )
        if not np.isfinite(state).all():
            raise ph.ModelError("x0 must be finite, but it holds NaN or infinity.")
        return state[: self._links], state[self._links :]

    def _check_dense(self, what: str) -> None:
        remedy = "The modes, the mean, the laws and the collision probability need none."
        check_dense(what, self._links + self._agents, remedy)

    def _require_limit(self, *, connected: bool, random: bool = False) -> None:
        if self._beta == 0:
            raise ph.ModelError(
                "With beta = 0 nothing damps the agents, so there is no stationary state. "
                "Use mean(t) and covariance(t)."
            )
        if connected and self._layout.groups.any():
            raise ph.ModelError(
                f"The graph has {self._layout.groups.max() + 1} unconnected pieces whose mean "
                "velocities wander apart, so the velocities have no stationary law. Use "
                "covariance(t), or build a model for each connected component."
            )
        if random and (self._noise == 0 or self._links == 0):
            cause = "With sigma = 0" if self._links else "For agents without links"
            raise ph.ModelError(f"{cause} this variance does not fluctuate, so it has no law.")


def _autocorrelation(
    form: np.ndarray, correlations: Callable[[float], np.ndarray], lag: ArrayLike
) -> np.ndarray:
    """For ξᵀFξ with independent normal ξ_j of autocorrelation ρ_j, it is Σ F_jk² ρ_j ρ_k / Σ F²."""
    lags = np.abs(np.asarray(lag, dtype=float))
    if not np.isfinite(lags).all():
        raise ph.ModelError("The lags must be finite, but they hold NaN or infinity.")
    squares = (form / form.max()) ** 2
    squares /= squares.sum()
    sums = [
        squares @ rho**2 if form.ndim == 1 else rho @ squares @ rho
        for rho in map(correlations, lags.ravel())
    ]
    return np.reshape(sums, lags.shape)[()]
