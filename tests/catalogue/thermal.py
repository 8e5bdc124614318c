"""Particles with additive noise, whose stationary law is Gibbs's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

import porthamiltonian as ph

from .answers import column, gibbs, linear_response
from .case import Moments, NoisyCase


def crossed_fields(name, E):
    """A charge gyrates in a magnetic field at kT = 1. An electric field E moves only its mean.

    With a large E, the steady flow of power dwarfs the thermal energy.
    """
    B, friction = 10.0, 0.6

    def build():
        R = friction * np.eye(2)
        return ph.LinearPHS(J=[[0, B], [-B, 0]], R=R, G=np.sqrt(2 * R), g=[[1], [0]])

    def moments():
        A = [[-friction, B], [-B, -friction]]
        means = linear_response(A, [E, 0], np.linspace(0, 50, 5001)).real
        return [Moments(column("x", i), means[i, -1], 1, np.ptp(means[i])) for i in range(2)]

    settings = {"x0": [0, 0], "t_end": 1600, "inputs": {"u": E}, "paths": 64, "seed": 10}
    return NoisyCase(name, build, settings, 0.04, moments, settled=20)


def stiff_thermal_spring():
    """A fast, lightly damped oscillator at kT = 1. A step that skips its period heats it.

    The averages cost in proportion to the quality factor, which is why that is no more than 50.
    """
    omega, friction = 2000.0, 40.0

    def build():
        R, Q = np.diag([0, friction]), np.diag([omega**2, 1])
        return ph.LinearPHS(J=[[0, 1], [-1, 0]], R=R, Q=Q, G=[[0], [np.sqrt(2 * friction)]])

    def moments():
        return [Moments(column("x", 0), 0, omega**-2), Moments(column("x", 1), 0, 1)]

    settings = {"x0": [0, 0], "t_end": 40, "paths": 64, "seed": 11}
    return NoisyCase("stiff_thermal_spring", build, settings, 2e-4, moments, settled=0.3)


def double_well():
    """A mass hops between two unequal wells, over a barrier of about 2 kT."""
    kT = 0.5

    def potential(q):
        return (q**2 - 1) ** 2 + 0.2 * q

    class DoubleWell(ph.StochasticPHS):
        states = ("q", "p")

        def hamiltonian(self, x):
            return potential(x[0]) + x[1] ** 2 / 2

        def J(self, x):
            return [[0, 1], [-1, 0]]

        def R(self, x):
            return [[0, 0], [0, 1]]

        def G(self, x):
            return [[0], [np.sqrt(2 * kT)]]

    def moments():
        return [gibbs("q", lambda q: potential(q) / kT, -4, 4), Moments("p", 0, kT)]

    settings = {"x0": [0, 0], "t_end": 14_000, "paths": 64, "seed": 12}
    return NoisyCase("double_well", DoubleWell, settings, 0.1, moments, settled=100)


@dataclass
class Bead(ph.StochasticPHS):
    """An overdamped particle with unit mobility."""

    potential: Callable
    kT: float = 1.0

    states = ("q",)

    def hamiltonian(self, x):
        return self.potential(x[0])

    def R(self, x):
        return [[1]]

    def G(self, x):
        return [[np.sqrt(2 * self.kT)]]


def trapped_bead(name, potential, centre, dt, seed):
    def moments():
        return [gibbs("q", potential, centre - 8, centre + 8)]

    settings = {"x0": [centre], "t_end": 1500, "paths": 64, "seed": seed}
    return NoisyCase(name, lambda: Bead(potential), settings, dt, moments, settled=10)


def quartic_bead():
    """The force grows so fast that an explicit step can throw the bead out for good."""
    return trapped_bead("quartic_bead", lambda q: q**4 / 4, 0, dt=0.05, seed=13)


def offset_bead():
    """A spread of about 1 at a position of a million."""
    centre = 1e6

    def potential(q):
        return (1 + (q - centre) ** 2) ** 1.5 / 3

    return trapped_bead("offset_bead", potential, centre, dt=0.2, seed=14)


def tabulated_potential():
    """A parabola from a table: H has 39 kinks, and no curvature between them."""
    knots = np.linspace(-6, 6, 41)
    return trapped_bead(
        "tabulated_potential", lambda q: np.interp(q, knots, knots**2 / 2), 0, dt=0.025, seed=15
    )


def sawtooth_ratchet():
    """The force jumps at every crest and trough. The place within a tooth has the Gibbs law."""
    crest, kT = 0.2, 0.5

    def potential(q):
        return np.minimum(q % 1 / crest, (1 - q % 1) / (1 - crest))

    def moments():
        def place(run):
            return crest + (run["q"] - crest) % 1

        return [gibbs(place, lambda q: potential(q) / kT, crest, crest + 1)]

    settings = {"x0": [0.8], "t_end": 120, "paths": 64, "seed": 16}
    return NoisyCase("sawtooth_ratchet", lambda: Bead(potential, kT), settings, 1e-3, moments, 1)


def stiff_dumbbell():
    """Two overdamped beads in soft traps, whose bond relaxes 100 times faster than their centre."""
    bond = 50.0

    def build():
        Q = np.eye(2) + bond * np.array([[1, -1], [-1, 1]])
        return ph.LinearPHS(J=np.zeros((2, 2)), R=np.eye(2), Q=Q, G=np.sqrt(2) * np.eye(2))

    def moments():
        stretch = 2 / (1 + 2 * bond)
        return [
            Moments("x", 0, 1 / 2 + stretch / 4),
            Moments(lambda run: np.diff(run["x"]), 0, stretch),
        ]

    settings = {"x0": [0, 0], "t_end": 1300, "paths": 64, "seed": 17}
    return NoisyCase("stiff_dumbbell", build, settings, 0.006, moments, settled=6)


CASES = [
    partial(crossed_fields, "magnetic_field", E=0),
    partial(crossed_fields, "crossed_fields", E=300),
    stiff_thermal_spring,
    double_well,
    quartic_bead,
    offset_bead,
    tabulated_potential,
    sawtooth_ratchet,
    stiff_dumbbell,
]
