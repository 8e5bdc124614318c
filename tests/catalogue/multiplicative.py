"""Noise whose strength depends on the state. Noisy tops and spins are in `rotation.py`."""

from functools import partial

import numpy as np

import porthamiltonian as ph

from .answers import gibbs
from .case import Conserved, Moments, NoisyCase


class Kubo(ph.StochasticPHS):
    """An oscillator with a noisy frequency: q + ip turns by −(t + W), and H is constant."""

    states = ("q", "p")
    calculus = "stratonovich"

    def hamiltonian(self, x):
        return np.sum(x**2) / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def G(self, x):
        q, p = x
        return [[p], [-q]]


def kubo_moments(t_end):
    t = np.linspace(0, t_end, 10_001)
    turn = np.exp(-1j * t - t / 2)  # E (q + ip)
    difference = np.exp(-2j * t_end - 2 * t_end).real  # E (q² − p²)
    return [
        Moments(name, mean[-1], (1 + sign * difference) / 2 - mean[-1] ** 2, np.ptp(mean))
        for name, mean, sign in (("q", turn.real, 1), ("p", turn.imag, -1))
    ]


def kubo_dephasing():
    """The ensemble while it still remembers its phase."""
    settings = {"x0": [1, 0], "t_end": 2, "paths": 80_000, "seed": 18}
    return NoisyCase("kubo_dephasing", Kubo, settings, 0.05, partial(kubo_moments, 2))


def kubo_long():
    """Long after the phase is lost, what is left to get wrong is the radius.

    H can wander by a factor of ten on each path and still have the right mean, which the variances
    of q and p do not show. So its distance from ½ counts too.
    """

    def moments():
        return [*kubo_moments(100), Conserved(lambda run: np.sum(run.x**2, axis=-1) / 2, 0.5)]

    settings = {"x0": [1, 0], "t_end": 100, "paths": 400, "seed": 19}
    return NoisyCase("kubo_long", Kubo, settings, 0.02, moments, settled=20)


def geometric_brownian_motion(reading):
    """dx = −x dt + σ x dW. In Stratonovich's reading the mean decays more slowly, by σ²/2."""
    sigma, t_end = 0.25, 2

    class Geometric(ph.StochasticPHS):
        states = ("x",)
        calculus = reading

        def hamiltonian(self, x):
            return x[0] ** 2 / 2

        def R(self, x):
            return [[1]]

        def G(self, x):
            return [[sigma * x[0]]]

    def moments():
        mean = np.exp((-1 + (sigma**2 / 2 if reading == "stratonovich" else 0)) * t_end)
        return [Moments("x", mean, mean**2 * np.expm1(sigma**2 * t_end), travel=1 - mean)]

    settings = {"x0": [1], "t_end": t_end, "paths": 200_000, "seed": 20}
    return NoisyCase(f"geometric_{reading}", Geometric, settings, 0.1, moments)


def square_root_process():
    """Cox, Ingersoll and Ross's dx = (1 − x) dt + σ √x dW, which settles to a gamma law."""
    sigma = 0.8

    class SquareRoot(ph.StochasticPHS):
        states = ("x",)

        def hamiltonian(self, x):
            return (x[0] - 1) ** 2 / 2

        def R(self, x):
            return [[1]]

        def G(self, x):
            return [[sigma * np.sqrt(np.maximum(x[0], 0))]]

    def moments():
        return [Moments("x", 1, sigma**2 / 2)]

    settings = {"x0": [1], "t_end": 5000, "paths": 64, "seed": 21}
    return NoisyCase("square_root_process", SquareRoot, settings, 0.1, moments, settled=10)


def bead_in_varying_friction():
    """With G² = 2R in Itô's reading, the density is the Gibbs law's times the friction."""

    def friction(q):
        return 1 + 0.8 * np.sin(q)

    class Bead(ph.StochasticPHS):
        states = ("q",)

        def hamiltonian(self, x):
            return x[0] ** 2 / 2

        def R(self, x):
            return [[1 / friction(x[0])]]

        def G(self, x):
            return [[np.sqrt(2 / friction(x[0]))]]

    def moments():
        return [gibbs("q", lambda q: q**2 / 2 - np.log(friction(q)), -10, 10)]

    settings = {"x0": [0.5], "t_end": 2500, "paths": 64, "seed": 22}
    return NoisyCase("bead_in_varying_friction", Bead, settings, 0.02, moments, settled=15)


CASES = [
    kubo_dephasing,
    kubo_long,
    partial(geometric_brownian_motion, "ito"),
    partial(geometric_brownian_motion, "stratonovich"),
    square_root_process,
    bead_in_varying_friction,
]
