"""Models without noise that relax, flow or accumulate rather than oscillate."""

import numpy as np

import porthamiltonian as ph

from .answers import integrated
from .case import PathCase


def cubic_decay():
    """x' = −x³ from 10, whose rate falls a thousandfold on the way."""

    class Quartic(ph.StochasticPHS):
        states = ("x",)

        def hamiltonian(self, x):
            return x[0] ** 4 / 4

        def R(self, x):
            return [[1]]

    settings = {"x0": [10], "t_end": 5}
    return PathCase("cubic_decay", Quartic, settings, 3e-3, lambda t: [(0.01 + 2 * t) ** -0.5])


def epidemic():
    """The SIR model. H is the population, and J moves people between the compartments."""
    contact, recovery = 3.0, 1.0

    class Epidemic(ph.StochasticPHS):
        states = ("susceptible", "infected", "recovered")

        def hamiltonian(self, x):
            return np.sum(x)

        def J(self, x):
            falling_ill, recovering = contact * x[0] * x[1], recovery * x[1]
            return [[0, -falling_ill, 0], [falling_ill, 0, -recovering], [0, recovering, 0]]

    def rate(t, x):
        s, i, _ = x
        return [-contact * s * i, (contact * s - recovery) * i, recovery * i]

    x0, t_end = [0.99, 0.01, 0], 20
    settings = {"x0": x0, "t_end": t_end}
    return PathCase("epidemic", Epidemic, settings, 0.2, integrated(rate, x0, t_end))


def coasting_mass():
    """A mass that friction stops. H does not hold its position, and q + p/2 is conserved."""

    def build():
        return ph.LinearPHS(J=[[0, 1], [-1, 0]], R=np.diag([0, 2]), Q=np.diag([0, 1]))

    def path(t):
        return [(1 - np.exp(-2 * t)) / 2, np.exp(-2 * t)]

    return PathCase("coasting_mass", build, {"x0": [0, 1], "t_end": 20}, 0.2, path)


def pipe_at_equilibrium():
    """A pipe with quadratic friction feeds a tank, and starts in its steady state.

    Nothing moves, so errors are measured against the flow and the pressure drop, which are both 1.
    """
    supply, demand = 100.0, 1.0

    class Pipe(ph.StochasticPHS):
        states = ("pressure", "flow")

        def hamiltonian(self, x):
            return np.sum(x**2) / 2

        def J(self, x):
            return [[0, 1], [-1, 0]]

        def R(self, x):
            return [[0, 0], [0, np.abs(x[1])]]

        def ports(self, x):
            return {"demand": ph.Port([[-1], [0]]), "supply": ph.Port([[0], [1]])}

    steady = [supply - demand**2, demand]
    settings = {"x0": steady, "t_end": 100, "inputs": {"supply": supply, "demand": demand}}
    return PathCase(
        "pipe_at_equilibrium", Pipe, settings, 0.002, lambda t: np.outer(steady, t**0), scale=1.0
    )


def pulse_train():
    """The integral of a square wave that is on for 63% of each period."""
    duty, periods = 0.63, 100
    switches = [start + delay for start in range(periods) for delay in (0, duty)]
    wave = ph.Sampled(switches, [1, 0] * periods, hold=True)

    def path(t):
        return [duty * np.floor(t) + np.minimum(t % 1, duty)]

    settings = {"x0": [0], "t_end": periods, "inputs": {"u": wave}}
    return PathCase("pulse_train", lambda: ph.LinearPHS(J=[[0]], g=[[1]]), settings, 0.02, path)


CASES = [cubic_decay, epidemic, coasting_mass, pipe_at_equilibrium, pulse_train]
