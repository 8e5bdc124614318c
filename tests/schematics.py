"""Circuits and mechanisms for the tests, entered as they are drawn."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

import porthamiltonian as ph
from porthamiltonian.components import Ground


def drawn(*edges, expose=None, **nodes):
    """Each edge is (tail, head, system) or (tail, head). The node 0 is the ground."""
    graph = nx.MultiDiGraph()
    for label, system in nodes.items():
        graph.add_node(label, system=system)
    for tail, head, *rest in edges:
        attributes = rest[0] if rest and isinstance(rest[0], dict) else {"system": (*rest, None)[0]}
        graph.add_edge(tail, head, **attributes)
    if 0 in graph:
        graph.nodes[0]["system"] = Ground()
    return ph.interconnect(graph, expose=expose)


@dataclass
class Pendulum(ph.StochasticPHS):
    length: float = 1.0
    gravity: float = 9.81
    friction: float = 0.0
    temperature: float = 0.0
    states = {"q": 3, "p": 3}

    def hamiltonian(self, x):
        return x[3:] @ x[3:] / 2 + self.gravity * x[2]

    def J(self, x):
        return np.kron([[0, 1], [-1, 0]], np.eye(3))

    def R(self, x):
        return np.kron([[0, 0], [0, self.friction]], np.eye(3))

    def G(self, x):
        return np.kron([[0], [np.sqrt(2 * self.friction * self.temperature)]], np.eye(3))

    def constraints(self, x):
        return {"rod": ph.Constraint((x[:3] @ x[:3] - self.length**2) / 2)}


@dataclass
class Body(ph.StochasticPHS):
    mass: float = 1.0
    size: int = 3

    @property
    def states(self):
        return {"p": self.size}

    def hamiltonian(self, x):
        return x @ x / (2 * self.mass)

    def ports(self, x):
        return {"force": ph.Port(np.eye(self.size), takes="force")}


@dataclass
class Strut(ph.StochasticPHS):
    """A link that knows the separation d of its ends."""

    size: int = 3

    @property
    def states(self):
        return {"d": self.size}

    def hamiltonian(self, x):
        return 0.0

    def ports(self, x):
        return {"velocity": ph.Port(np.eye(self.size), takes="velocity")}


class Rod(Strut):
    def constraints(self, x):
        return {"tension": ph.Constraint((x @ x - 1) / 2)}
