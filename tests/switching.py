"""Models with events, which the tests share so that each is compiled once."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

import porthamiltonian as ph

GRAVITY = 9.81


@dataclass
class Ball(ph.StochasticPHS):
    restitution: float = 0.8
    floor: float = 0.0
    states = ("q", "p")

    def hamiltonian(self, x):
        return GRAVITY * x[0] + x[1] ** 2 / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def initial_state(self):
        return [self.floor + 1, 0]

    def events(self, x):
        return {"bounce": ph.Event(x[0] <= self.floor, reset={"p": -self.restitution * x[1]})}


def bounces(restitution, count):
    """The times at which a ball that is dropped from 1 hits the floor."""
    flights = 2 * restitution ** np.arange(count)
    return np.sqrt(2 / GRAVITY) * (np.cumsum(flights) - 1)


@dataclass
class Boxed(ph.StochasticPHS):
    """Brownian motion in a trap, between a wall that clips at 1 and one that mirrors at −1."""

    stiffness: float = 0.0
    states = ("x",)

    def hamiltonian(self, x):
        return self.stiffness * x[0] ** 2 / 2

    def R(self, x):
        return [[1]]

    def G(self, x):
        return [[1]]

    def domain(self, x):
        return {"inside": ph.Condition(abs(x) <= 1)}

    def events(self, x):
        return {
            "right": ph.Event(x[0] > 1, reset={"x": 1}),
            "left": ph.Event(x[0] < -1, reset={"x": -2 - x[0]}),
        }


@dataclass
class Neuron(ph.StochasticPHS):
    """v rises at the rate 1 from 0, and starts again there when it has reached the threshold."""

    sigma: float = 0.5
    threshold: float = 1.0
    states = ("v", "spikes")

    def hamiltonian(self, x):
        return -x[0]

    def R(self, x):
        return np.diag([1, 0])

    def G(self, x):
        return [[self.sigma], [0]]

    def ports(self, x):
        return {"current": ph.Port([[0], [0]])}

    def events(self, x):
        return {"spike": ph.Event(x[0] > self.threshold, reset={"v": 0, "spikes": x[1] + 1})}


class Machine(ph.StochasticPHS):
    states = ("omega",)

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def R(self, x):
        return [[0.1]]

    def ports(self, x):
        return {"power": ph.Port([[1]])}


@dataclass
class Line(ph.StochasticPHS):
    limit: float = 1.0
    states = ("angle", "on")

    def hamiltonian(self, x):
        return 1.63 * x[1] * (1 - np.cos(x[0]))

    def ports(self, x):
        return {"slip": ph.Port([[1], [0]])}

    def initial_state(self):
        return [0, 1]

    def events(self, x):
        return {"trip": ph.Event(abs(1.63 * np.sin(x[0])) > self.limit, reset={"on": 0})}


POWERS = {"power": {1: -1, 2: 1.5, 3: -1, 4: -1, 5: 1.5}}


def grid():
    lines = nx.DiGraph([(1, 2), (1, 3), (1, 5), (2, 3), (2, 4), (3, 4), (4, 5)])
    return ph.interconnect(lines, Machine(), Line())
