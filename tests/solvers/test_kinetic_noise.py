"""Thermal noise whose strength depends on the state, against the Gibbs law."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from specimens import COMPILED

import porthamiltonian as ph
from porthamiltonian.components import Damper, HeatBath, Mass, Resistor

KT = 0.7


@dataclass
class Bead(ph.StochasticPHS):
    """Two coordinates in a trap. The port mixes them, with weights that depend on both."""

    calculus: str = "ito"
    tilt: float = 0.5
    states = ("a", "b")

    def hamiltonian(self, x):
        return x @ x / 2 + x[0] ** 4 / 10

    def levers(self, x):
        a, b = x
        return np.array([[1 + self.tilt * np.sin(a + b), 0.3 * a], [np.cos(a * b), 1 + b**2 / 9]])

    def ports(self, x):
        return {"f": ph.Port(self.levers(x))}


class Rod(Bead):
    def ports(self, x):
        return {"f": ph.Port(self.levers(x)[:, :1])}


class Immersed(Rod):
    def R(self, x):
        return self.levers(x) @ self.levers(x).T

    def G(self, x):
        return np.sqrt(2 * KT) * self.levers(x)


class Gel(ph.StochasticPHS):
    """A spring whose friction depends on its stretch."""

    states, calculus = ("q",), "kinetic"

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def ports(self, x):
        friction = 1 + x[0] ** 2
        return {"v": ph.Port([[1]], S=friction, noise=np.sqrt(2 * KT * friction))}


def joined(nodes, edges):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((k, {"system": system}) for k, system in enumerate(nodes))
    graph.add_edges_from((a, b, {"system": s[0]} if s else {}) for a, b, *s in edges)
    return ph.interconnect(graph)


def slopes(f, x, h=1e-5):
    return np.stack([(f(x + h * e) - f(x - h * e)) / (2 * h) for e in np.eye(len(x))], axis=-1)


def half_divergence(G, x):
    return np.einsum("ijj->i", slopes(lambda x: G(x) @ G(x).T, x)) / 2


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)


bath, damper = HeatBath(KT, 1.3, size=2, boltzmann=1), Damper(0.8, KT, boltzmann=1)
resistor = Resistor(2.0, KT, boltzmann=1)
THERMAL = {
    "own noise": lambda: Immersed("kinetic"),
    "a bath": lambda: joined([Bead(), bath], [(0, 1)]),
    "a bath on a Stratonovich part": lambda: joined([Bead("stratonovich"), bath], [(1, 0)]),
    "own noise and a damper": lambda: joined([Immersed("kinetic"), damper], [(0, 1)]),
    "links between unlike parts": lambda: joined(
        [Rod(), Rod(tilt=0.2), Mass(2)], [(0, 1, damper), (1, 2, resistor), (2, 0, damper)]
    ),
    "a loop of feedthrough": lambda: joined([Rod(), damper, resistor], [(0, 1), (1, 2)]),
    "a link with a state": lambda: joined([Rod(), Rod(tilt=0.1)], [(0, 1, Gel())]),
}


@pytest.mark.parametrize("name", THERMAL)
def test_the_dissipation_and_the_noise_carry_no_current_in_the_gibbs_law(name):
    """The current of the density ρ is  drift ρ − ½ div(G Gᵀ ρ),  and must be J ∇H ρ."""
    model = THERMAL[name]()
    for x in np.random.default_rng(0).normal(size=(3, len(model.state()))):
        G, effort = model.diffusion(x), model.gradient(x)
        current = model.drift(x) - half_divergence(model.diffusion, x) + G @ G.T @ effort / (2 * KT)
        assert_allclose(current, dense(model.J(x)) @ effort, atol=1e-7)
        power = effort @ model.drift(x) + np.trace(G.T @ model.hessian(x) @ G) / 2
        assert_allclose(ph.EnergyMonitor(model).drift(x), power)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_part_beside_a_bath_keeps_its_reading_of_its_own_noise(calculus):
    x, bare = np.array([0.4, -0.9]), joined([Rod(), damper], [(0, 1)])
    both = joined([Immersed(calculus), damper], [(0, 1)])
    assert_allclose(both.drift(x), Immersed(calculus).drift(x) + bare.drift(x))


class Slider(ph.StochasticPHS):
    """In Itô's reading its mean would be −0.64, and in Stratonovich's −0.32."""

    states = ("z",)

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def ports(self, x):
        return {"f": ph.Port(np.sqrt(1 + 0.8 * np.sin(x[0])))}


@pytest.mark.parametrize(
    "method", [*COMPILED, ph.SdeintBackend("stratHeun"), ph.SdeintBackend("itoEuler")]
)
def test_every_solver_reaches_the_gibbs_law_and_closes_the_balance(method):
    """Each of many beads has its own bath."""
    count, t_end = (200, 150) if isinstance(method, str) else (50, 30)
    nodes = [Slider()] * count + [HeatBath(1, boltzmann=1)] * count
    model = joined(nodes, [(k, count + k) for k in range(count)])
    x0 = np.random.default_rng(0).normal(size=count)
    run = ph.simulate(model, x0, t_end=t_end, dt=0.02, method=method, seed=0)
    means = run["z"].mean(axis=0)
    error = means.std() / np.sqrt(count)
    assert abs(means.mean()) < 3 * error < 0.15
    assert run.energy.check()


def test_a_spin_in_a_bath_keeps_its_length():
    class Spin(ph.StochasticPHS):
        states = {"m": 3}

        def hamiltonian(self, m):
            return -m[2]

        def ports(self, m):
            return {"torque": ph.Port(np.cross(np.eye(3), m))}

    model = joined([Spin(), HeatBath(KT, size=3, boltzmann=1)], [(0, 1)])
    run = ph.simulate(model, [1, 0, 0], t_end=5, dt=0.01, method="discrete_gradient", seed=0)
    assert np.ptp(run.x[:, 2]) > 0.5
    assert_allclose(np.linalg.norm(run.x, axis=1), 1, atol=1e-10)


def test_the_linearization_and_the_printed_equation_hold_the_kinetic_term():
    class Wall(ph.StochasticPHS):
        states, calculus = ("z",), "kinetic"

        def hamiltonian(self, x):
            return x[0] ** 2 / 2

        def R(self, x):
            return 3

        def G(self, x):
            return 1 + x[0]

    assert_allclose(ph.equilibrium(Wall()), [0.5])  # −3 z + (1 + z) = 0
    assert_allclose(ph.linearize(Wall(), [0.5]).A, [[-2]])
    assert "dz = (−2 z + 1) dt" in str(Wall())
