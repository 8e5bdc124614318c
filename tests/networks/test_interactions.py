"""Energies of two nodes' states."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import quad

import agents
import porthamiltonian as ph
from porthamiltonian.components import Damper

T = 0.5


@dataclass
class Spin(ph.StochasticPHS):
    field: float = 0.0

    states, calculus = {"m": 3}, "stratonovich"

    def hamiltonian(self, m):
        return -self.field * m[2]

    def J(self, m):
        return np.array([[0, -m[2], m[1]], [m[2], 0, -m[0]], [-m[1], m[0], 0]])

    def R(self, m):
        return self.J(m) @ self.J(m).T / 2

    def G(self, m):
        return np.sqrt(T) * self.J(m)

    def initial_state(self):
        return [0, 0, 1]


@dataclass
class Exchange(ph.Interaction):
    J: float = 1.0

    def hamiltonian(self, a, b):
        return -self.J * a @ b


def test_a_spin_chain_has_the_gibbs_law_and_every_part_s_balance_closes():
    chain = ph.interconnect(nx.path_graph(9), Spin(), Exchange())
    runs = ph.simulate(chain, t_end=150, dt=0.025, save_every=20, paths=8, seed=0)
    m = runs["m"][:, 20:]
    bonds = np.sum(m[:, :, 1:] * m[:, :, :-1], axis=-1).mean(axis=-1)
    found = agents.time_average(bonds, ensemble=True)
    assert abs(found.value - 0.5373147207) < 3 * found.standard_error < 0.02
    assert np.linalg.norm(m, axis=-1) == pytest.approx(1, abs=1e-9) and runs.energy.check()
    parts = runs.energy.by_component()
    assert parts[3, 4].H[:, 20:] == pytest.approx(-np.sum(m[:, :, 3] * m[:, :, 4], axis=-1))
    assert abs(parts[4].residual).max() < 1e-9 < parts[4].dissipated[:, -1].min()
    assert abs(parts[3, 4].residual).max() < 0.05 * parts[3, 4].injected[:, -1].min()


# Three oscillators, with energies that mix q and p, and a damper whose noise reaches two of them.
W = np.array([[0.3, 0.1], [-0.05, 0.2]])
NODE = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=np.diag([0, 0.2]), G=[[0], [0.5]], g=[[0], [1]])


@dataclass
class Mixing(ph.Interaction):
    strength: float = 1.0

    def hamiltonian(self, a, b):
        return self.strength * a @ W @ b


def trio():
    graph = nx.MultiDiGraph([(0, 1, {"s": 2.0}), (2, 1), (2, 2)])
    graph.add_edge(0, 1, system=Damper(0.5, temperature=1.0, boltzmann=1.0))
    return ph.interconnect(graph, NODE, Mixing(), edge_params={"strength": "s"})


NET, X0 = trio(), np.array([1, 0, -0.5, 0.3, 0.2, 0.8])
Q = np.kron([[0, 2, 0], [0, 0, 0], [0, 1, 1]], W)
Q = np.eye(6) + Q + Q.T
APART = np.array([0, 1, 0, -1, 0, 0])
R = np.diag([0, 0.2] * 3) + 0.5 * np.outer(APART, APART)
J = np.kron(np.eye(3), [[0, 1], [-1, 0]])
G = np.column_stack([APART, 0.5 * np.eye(6)[:, 1::2]])
WHOLE = ph.LinearPHS(J, R, Q, G=G)


def test_the_energy_the_monitor_and_the_linearization_are_those_of_one_class():
    assert NET.hamiltonian(X0) == pytest.approx(X0 @ Q @ X0 / 2)
    assert NET.hessian(X0) == pytest.approx(Q) and NET.diffusion(X0) == pytest.approx(G)
    assert pytest.approx((J - R) @ Q) == ph.linearize(NET).A
    rates = ph.EnergyMonitor(NET).rates(X0)
    assert rates.injected == pytest.approx(np.trace(G.T @ Q @ G) / 2)
    assert rates.dissipated == pytest.approx(X0 @ Q @ R @ Q @ X0)
    assert pytest.approx((J - R) @ Q) == ph.to_control(NET).A
    assert "Mixing" in str(NET) and "fault" not in str(NET) and "Mixing" in str(NET.connections())


@pytest.mark.parametrize("method", ["euler", "implicit_splitting", "discrete_gradient", "exact"])
def test_a_run_is_that_of_one_class(method):
    settings = {"t_end": 2, "dt": 0.0002, "method": method, "seed": 0}
    ours, one = (ph.simulate(model, X0, **settings) for model in (NET, WHOLE))
    assert ours.x == pytest.approx(one.x, abs=1e-6)
    for term in "change", "supplied", "dissipated", "injected", "martingale":
        assert getattr(ours.energy, term) == pytest.approx(getattr(one.energy, term), abs=1e-6)
    assert max(abs(part.residual).max() for part in ours.energy.by_component().values()) < 3e-3


@dataclass
class Phase(ph.StochasticPHS):
    noise: float = 0.0

    states = ("angle",)

    def hamiltonian(self, x):
        return 0.0

    def R(self, x):
        return [[1]]

    def G(self, x):
        return [[self.noise]]


@dataclass
class Locking(ph.Interaction):
    k: float = 1.0

    def hamiltonian(self, a, b):
        return -self.k * np.cos(a[0] - b[-1])


def test_two_phases_lock_under_a_coupling_that_changes_with_no_step_given():
    pair = ph.interconnect(nx.path_graph(2), Phase(), Locking())
    run = ph.simulate(pair, [0, 2], t_end=1, tolerance=1e-6, parameters={"k": lambda t: 2 * t})

    def apart(t):
        return 2 * np.arctan(np.tan(1) * np.exp(-2 * t**2))

    assert np.diff(run["angle"])[:, 0] == pytest.approx(apart(run.t), abs=1e-4)
    work = quad(lambda t: -2 * np.cos(apart(t)), 0, 1)[0]
    assert run.energy.supplied[-1] == pytest.approx(work, abs=1e-4)


def test_a_reset_s_jump_counts_the_interactions():
    class Slipping(Phase):
        def events(self, x):
            return {"slip": ph.Event(x[0] > 0.5, reset={"angle": 3.0})}

    graph = nx.path_graph(2)
    graph.nodes[0]["system"] = Slipping()
    run = ph.simulate(
        ph.interconnect(graph, Phase(), Locking()), [0, 1.5], t_end=2, dt=0.001, method="splitting"
    )
    assert len(run.events) == 1 and run.energy.supplied[-1] == pytest.approx(
        np.cos(0.5) - np.cos(2), abs=1e-5
    )
    assert max(abs(part.residual).max() for part in run.energy.by_component().values()) < 1e-5


def test_networks_as_ends_and_within_networks():
    pair = ph.interconnect(nx.path_graph(2), Phase(), Locking(2.0))
    graph = nx.DiGraph([("pair", "one"), ("one", "other")])
    graph.nodes["one"]["system"] = Phase()
    net = ph.interconnect(graph, pair, Locking())
    x = np.array([0.1, 0.5, 1.2, 2.0, 3.3])
    energy = -2 * np.cos(0.4) - 2 * np.cos(1.3) - np.cos(1.1) - np.cos(2.1)
    assert net.hamiltonian(x) == pytest.approx(energy)
    assert net.drift(x)[2] == pytest.approx(np.sin(2.1) - np.sin(1.1))


def test_a_coupling_is_fitted():
    run = ph.simulate(NET, X0, t_end=300, dt=0.2, method="exact", seed=1)
    fit = ph.fit(NET, run.t, {"x": run["x"]}, [("strength", (2, 1))], measurement_noise=0)
    error = fit.standard_errors["strength", (2, 1)]
    assert abs(fit.values["strength", (2, 1)] - 1) < 3 * error < 0.1


def test_what_is_no_interaction_is_refused():
    class WithFriction(Locking):
        def R(self, x):
            return [[1]]

    class OfOne(ph.Interaction):
        def hamiltonian(self, x):
            return x[0]

    def line(**attributes):
        return nx.DiGraph([(0, 1, attributes)])

    for arguments, message in [
        ((line(), Phase(), WithFriction()), "only an energy"),
        ((line(), Phase(), OfOne()), r"hamiltonian\(self, a, b\)"),
        ((line(), Locking()), "Put it on an edge"),
        ((line(one_way=True), Phase(), Locking()), "'one_way', but Locking is an Interaction"),
        ((line(), Damper(), Locking()), "one of them has none"),
        ((line(), ph.LinearPHS([[0]], E=[[2]]), Locking()), "has a matrix E"),
        ((line(), Phase(), Mixing()), r"In link \(0, 1\): Mixing.hamiltonian raised"),
    ]:
        with pytest.raises(ph.ModelError, match=message):
            ph.interconnect(*arguments)
    with pytest.raises(ph.ModelError, match="no motion of its own"):
        ph.simulate(Locking(), t_end=1)
