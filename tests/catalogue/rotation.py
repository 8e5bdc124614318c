"""Rigid bodies and spins. J depends on the state, and the state's length is a Casimir function."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ellipj

import porthamiltonian as ph

from .answers import column, integrated
from .case import Moments, NoisyCase, PathCase

INERTIA = np.array([1.0, 2.0, 3.0])
TUMBLING = [0.3, 0.0, 0.6]


def cross_matrix(v):
    """The matrix of w ↦ v × w."""
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


class Top(ph.StochasticPHS):
    """Euler's equations for the angular momentum in the body's frame."""

    states = {"L": 3}
    calculus = "stratonovich"

    def hamiltonian(self, L):
        return np.sum(L**2 / INERTIA) / 2

    def J(self, L):
        return cross_matrix(L)


def tumbling(t):
    """The free top's path from TUMBLING, by Jacobi's functions."""
    a, b, c = 1 / INERTIA
    first, _, third = TUMBLING
    parameter = (first / third) ** 2 * (a - b) / (b - c)
    sn, cn, dn, _ = ellipj(third * np.sqrt((a - c) * (b - c)) * t, parameter)
    return np.array([first * cn, first * np.sqrt((a - c) / (b - c)) * sn, third * dn])


def free_top():
    return PathCase("free_top", Top, {"x0": TUMBLING, "t_end": 150}, 0.7, tumbling)


def damped_top():
    """Spun near its unstable middle axis, with another friction about each axis."""
    friction = np.array([0.02, 0.05, 0.1])

    class Damped(Top):
        def R(self, L):
            return np.diag(friction)

    def rate(t, L):
        return np.cross(L, L / INERTIA) - friction * L / INERTIA

    x0, t_end = [0.2, 3.0, 0.2], 40
    settings = {"x0": x0, "t_end": t_end}
    return PathCase("damped_top", Damped, settings, 0.4, integrated(rate, x0, t_end))


def top_with_noisy_clock():
    """dL = L × ω (dt + σ ∘ dW) is the free top at the time t + σW, and keeps both H and |L|."""
    sigma, t_end = 2.5, 6

    class NoisyClock(Top):
        def G(self, L):
            return sigma * np.cross(L, L / INERTIA).reshape(3, 1)

    def moments():
        normals, weights = np.polynomial.hermite_e.hermegauss(100)
        weights = weights / weights.sum()
        times = np.linspace(0, t_end, 50)[:, None]
        L = tumbling(times + sigma * np.sqrt(times) * normals)
        means = L @ weights
        variances = L[:, -1] ** 2 @ weights - means[:, -1] ** 2
        return [
            Moments(column("L", i), means[i, -1], variances[i], travel=np.ptp(means[i]))
            for i in range(3)
        ]

    settings = {"x0": TUMBLING, "t_end": t_end, "paths": 80_000, "seed": 1}
    return NoisyCase("top_with_noisy_clock", NoisyClock, settings, 0.1, moments)


def shaken_top():
    """Random rotations about all three axes, which do not commute, spread L over its sphere."""

    class Shaken(Top):
        def G(self, L):
            return 0.7 * cross_matrix(L)

    def moments():
        return [Moments(column("L", i), 0, 3.0**2 / 3) for i in range(3)]

    settings = {"x0": [1, 2, 2], "t_end": 1000, "paths": 200, "seed": 2}
    return NoisyCase("shaken_top", Shaken, settings, 0.1, moments, settled=15)


@dataclass
class Spin(ph.StochasticPHS):
    """The Landau-Lifshitz equation in a unit field along z."""

    damping: float

    states = {"m": 3}
    calculus = "stratonovich"

    def hamiltonian(self, m):
        return -m[2]

    def J(self, m):
        return cross_matrix(m)

    def R(self, m):
        return self.damping * cross_matrix(m) @ cross_matrix(m).T


def relaxing_spin():
    """It starts almost against the field, and spirals over to it."""
    damping, start = 0.1, -2.0

    def path(t):
        rapidity = start + damping * t
        return [np.cos(t) / np.cosh(rapidity), np.sin(t) / np.cosh(rapidity), np.tanh(rapidity)]

    settings = {"x0": path(0.0), "t_end": 50}
    return PathCase("relaxing_spin", lambda: Spin(damping), settings, 0.1, path)


def thermal_spin():
    """The Gibbs law on the sphere, whose magnetisation is the Langevin function."""
    damping, kT = 0.5, 0.5

    class ThermalSpin(Spin):
        def G(self, m):
            return np.sqrt(2 * self.damping * kT) * cross_matrix(m)

    langevin = 1 / np.tanh(1 / kT) - kT

    def moments():
        return [
            Moments(column("m", [0, 1]), 0, kT * langevin),
            Moments(column("m", 2), langevin, 1 - 2 * kT * langevin - langevin**2),
        ]

    x0 = [np.sqrt(1 - langevin**2), 0, langevin]
    settings = {"x0": x0, "t_end": 1500, "paths": 200, "seed": 3}
    return NoisyCase("thermal_spin", lambda: ThermalSpin(damping), settings, 0.03, moments, 15)


CASES = [free_top, damped_top, top_with_noisy_clock, shaken_top, relaxing_spin, thermal_spin]
