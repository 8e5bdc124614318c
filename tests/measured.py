"""Models to fit, data for them, and the Gaussian law of such data by dense linear algebra."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

import porthamiltonian as ph


@dataclass
class Oscillator(ph.StochasticPHS):
    k: float = 4.0
    c: float = 0.5
    s: float = 1.0
    mass: float = 1.0

    states = ("q", "p")

    def hamiltonian(self, x):
        return self.k * x[0] ** 2 / 2 + x[1] ** 2 / (2 * self.mass)

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, self.c]]

    def G(self, x):
        return [[0], [self.s]]

    def ports(self, x):
        return {"force": ph.Port([[0], [1]])}

    def integrals(self, x):
        return {"area": x[0]}

    def matrices(self):
        A = np.array([[0, 1 / self.mass], [-self.k, -self.c / self.mass]])
        return A, np.array([[0], [self.s]])


@dataclass
class Pendulum(Oscillator):
    def hamiltonian(self, x):
        return -self.k * np.cos(x[0]) + x[1] ** 2 / (2 * self.mass)


def transition(A, G, h):
    """Van Loan's formula on 64 short steps."""
    n = len(A)
    block = expm(np.block([[-A, G @ G.T], [0 * A, A.T]]) * h / 64)
    flow, Q = block[n:, n:].T, block[n:, n:].T @ block[:n, n:]
    for _ in range(6):
        flow, Q = flow @ flow, Q + flow @ Q @ flow.T
    return flow, Q


def sample(model, t, noise, seed):
    """The measured q, and the true states, by exact transitions from (1, 0)."""
    rng, x, steps = np.random.default_rng(seed), [np.array([1.0, 0.0])], {}
    for h in np.diff(t).round(12):
        if h not in steps:
            flow, Q = transition(*model.matrices(), h)
            steps[h] = flow, np.linalg.cholesky(Q + 1e-30 * np.eye(2))
        x.append(steps[h][0] @ x[-1] + steps[h][1] @ rng.normal(size=2))
    return np.array(x)[:, 0] + noise * rng.normal(size=len(t)), np.array(x)


class Dense:
    """All states at all times are  X x₀ + noise of covariance P.  y = C x + noise."""

    def __init__(self, A, G, C, noise, t, y):
        n, N = len(A), len(t)
        X, P = np.zeros((N, n, n)), np.zeros((N, n, N, n))
        X[0] = np.eye(n)
        for k in range(1, N):
            flow, Q = transition(A, G, t[k] - t[k - 1])
            X[k] = flow @ X[k - 1]
            P[k, :, :k] = np.tensordot(flow, P[k - 1, :, :k], 1)
            P[:k, :, k] = P[k, :, :k].transpose(1, 2, 0)
            P[k, :, k] = flow @ P[k - 1, :, k - 1] @ flow.T + Q
        y = np.reshape(y, (N, -1))
        seen = np.isfinite(y).ravel()
        self.X, self.P, self.y = X.reshape(N * n, n), P.reshape(N * n, -1), y.ravel()[seen]
        self.C, self.time = np.kron(np.eye(N), C)[seen], np.repeat(np.arange(N), len(C))[seen]
        variances = np.broadcast_to(np.square(noise), y.shape).ravel()[seen]
        self.V, self.O = self.C @ self.P @ self.C.T + np.diag(variances), self.C @ self.X

    def proper(self, mean, covariance):
        return _density(self.y - self.O @ mean, self.V + self.O @ covariance @ self.O.T)

    def _marginal(self, rows):
        """With x₀ integrated out: the density of the contrasts, which it does not reach."""
        U, strengths, _ = np.linalg.svd(self.O[rows])
        rank = np.sum(strengths > 1e-12 * strengths[0])
        N = U[:, rank:]
        own = _density(N.T @ self.y[rows], N.T @ self.V[np.ix_(rows, rows)] @ N)
        return own - np.log(strengths[:rank]).sum()

    def flat(self, given):
        """Conditional on the samples before the time with the index `given`."""
        return self._marginal(self.time >= 0) - self._marginal(self.time < given)

    def smoothed(self):
        """Means and standard deviations after a flat start, as (times, states)."""
        W, n = np.linalg.inv(self.V), self.X.shape[1]
        spread, K = np.linalg.inv(self.O.T @ W @ self.O), self.P @ self.C.T @ W
        rest = self.X - K @ self.O
        mean = K @ self.y + rest @ spread @ self.O.T @ W @ self.y
        covariance = self.P - K @ self.C @ self.P + rest @ spread @ rest.T
        return mean.reshape(-1, n), np.sqrt(covariance.diagonal()).reshape(-1, n)


def _density(v, V):
    return -(np.linalg.slogdet(2 * np.pi * V)[1] + v @ np.linalg.solve(V, v)) / 2
