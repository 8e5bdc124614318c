"""The quartic ring as a user would write it: two classes, and nothing from `agents`."""

from dataclasses import dataclass

import networkx as nx

import porthamiltonian as ph

GAP, DT = 25.05, 0.001


@dataclass
class Car(ph.StochasticPHS):
    mass: float = 1.0
    sigma: float = 1.0
    states = ("p",)

    def hamiltonian(self, x):
        return x[0] ** 2 / (2 * self.mass)

    def G(self, x):
        return [[self.sigma]]

    def ports(self, x):
        return {"force": ph.Port([[1]])}


@dataclass
class Coupling(ph.StochasticPHS):
    alpha: float = 1.0
    beta: float = 1.0
    states = ("Q",)

    def hamiltonian(self, x):
        return (self.alpha * x[0]) ** 4 / 4

    def ports(self, x):
        return {"velocity": ph.Port([[1]], S=[[self.beta]])}

    def initial_state(self):
        return [GAP]


def ring(n, **options):
    return ph.interconnect(nx.cycle_graph(n, nx.DiGraph), Car(), Coupling(), **options)


def random_regular(n):
    """Directed along an Euler tour, so that the starting gaps are in balance, as on the ring."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(n))
    graph.add_edges_from(nx.eulerian_circuit(nx.random_regular_graph(4, n, seed=0)))
    return ph.interconnect(graph, Car(), Coupling())
