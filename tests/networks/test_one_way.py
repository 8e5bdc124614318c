"""Edges that act on one end only."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from schematics import Body, Rod, drawn
from scipy.integrate import quad_vec
from scipy.linalg import expm

import agents
import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Mass, Resistor, Spring
from porthamiltonian.solvers.methods import SCHEMES

K, BETA, DRAG, LINK = 2.0, 0.5, 0.3, agents.Link()


def chase(one_way=True, sigma=0.0):
    """A free leader, and a follower with drag."""
    graph = nx.DiGraph()
    graph.add_node("leader", system=ph.LinearPHS(J=[[0]], g=[[1]], G=[[sigma]]))
    graph.add_node("follower", system=ph.LinearPHS(J=[[0]], R=[[DRAG]], g=[[1]]))
    link = ph.LinearPHS(J=[[0]], Q=[[K]], g=[[1]], S=[[BETA]])
    graph.add_edge("leader", "follower", system=link, one_way=one_way)
    return ph.interconnect(graph, expose={"push": ("leader", "u")})


A = np.array([[0, -1, 1], [0, 0, 0], [-K, BETA, -BETA - DRAG]])
X0, NET = np.array([0.5, 1.0, 0.0]), chase()


def missing_power(x):
    return -x[1] * (K * x[0] + BETA * (x[2] - x[1]))


@pytest.mark.parametrize("method", [*SCHEMES, "sdeint", "auto"])
def test_every_solver_follows_the_equations_and_books_the_missing_reaction(method):
    is_adaptive = method == "auto" or "extrapolation" in method
    step = {"tolerance": 1e-5} if is_adaptive else {"dt": 0.001}
    run = ph.simulate(NET, X0, t_end=3, method=method, seed=0, **step)
    allowed = 5e-3 if method in ("imex", "euler", "milstein", "sdeint") else 1e-4
    supplied = quad_vec(lambda t: missing_power(expm(A * t) @ X0), 0, 3)[0]
    assert run.x[-1] == pytest.approx(expm(3 * A) @ X0, abs=allowed)
    assert supplied > 1 and run.energy.supplied[-1] == pytest.approx(supplied, abs=allowed)
    assert abs(run.energy.residual).max() < allowed


def test_the_parts_balances_add_up_also_in_a_file(tmp_path):
    ph.simulate(NET, X0, t_end=3, dt=0.001, method="discrete_gradient").save(tmp_path / "run.npz")
    energy = ph.load(tmp_path / "run.npz").energy
    parts = energy.by_component()
    assert not parts["leader"].supplied.any()
    assert sum(part.supplied for part in parts.values()) == pytest.approx(energy.supplied)
    assert max(abs(part.residual).max() for part in parts.values()) < 1e-12


def test_a_checkpoint_tells_a_one_way_link_from_a_mutual_one(tmp_path):
    settings = {"t_end": 1, "dt": 0.001, "method": "imex", "checkpoint": tmp_path / "c.npz"}
    ph.simulate(NET, X0, seed=0, **settings)
    with pytest.raises(ph.ModelError, match="checkpoint"):
        ph.simulate(chase(False), X0, seed=0, **settings)


def test_the_monitor_the_linearization_and_the_matrices():
    x = np.array([0.3, -1.2, 0.7])
    rates = ph.EnergyMonitor(NET).rates(x, u=2)
    assert rates.supplied == pytest.approx(missing_power(x) + 2 * x[1])
    assert rates.drift == pytest.approx(NET.gradient(x) @ (A @ x + [0, 2, 0]))
    assert pytest.approx(A) == ph.linearize(NET).A
    assert ph.linearize(NET).transfer(2j) == pytest.approx(1 / 2j)  # the leader feels no load
    assert (NET.J(x) - NET.R(x)) @ NET.gradient(x) == pytest.approx(A @ x)
    assert pytest.approx(A) == ph.to_control(NET).A
    assert ph.equilibrium(NET, X0) == pytest.approx([-DRAG / K, 1, 1])
    with pytest.raises(ph.ModelError, match="one-way edge supplies power"):
        ph.to_pymor(NET)
    assert "on 'follower' only" in str(NET.connections()) and "one-way     1 edge" in str(NET)


def test_noise_gives_the_linear_moments_and_a_closed_balance():
    net = chase(sigma=1)
    runs = ph.simulate(net, X0, t_end=2, paths=4000, seed=0)
    exact = quad_vec(lambda t: np.outer(*[expm(A * t)[:, 1]] * 2), 0, 2)[0]
    assert runs.x[:, -1].var(axis=0) == pytest.approx(exact.diagonal(), rel=3 * (2 / 4000) ** 0.5)
    assert abs(runs.energy.residual[:, -1].mean()) < 0.01 * runs.energy.supplied[:, -1].mean()


def test_a_one_way_join_is_a_cascade_also_within_another_network():
    stage = ph.LinearPHS(J=[[0]], R=[[1]], g=[[1]], S=[[0.5]])
    graph = nx.DiGraph([(0, 1, {"gain": 3, "one_way": True})])
    pair = ph.interconnect(graph, stage, expose={"in": (0, "u"), "out": (1, "u")})
    outer = ph.interconnect(nx.empty_graph(1), pair, expose={k: (0, k) for k in ("in", "out")})
    own = 1 / (1 + 2j) + 0.5
    assert ph.linearize(outer).transfer(2j) == pytest.approx(
        np.array([[own, 0], [3 * own**2, own]])
    )
    x = np.array([1.0, 2.0])
    assert ph.EnergyMonitor(outer).drift(x) == pytest.approx(x @ outer.drift(x))
    assert "one-way" in str(outer)


def test_a_link_s_port_noise_reaches_the_follower_only():
    @dataclass
    class Bath(ph.StochasticPHS):
        states = ()

        def ports(self, x):
            return {"velocity": ph.Port(None, S=[[1]], noise=[[2]])}

    for end, kicks in ("head", [0, -2]), ("tail", [2, 0]), (False, [2, -2]):
        net = ph.interconnect(nx.DiGraph([(0, 1, {"one_way": end})]), Mass(), Bath())
        assert net.diffusion([0, 0])[:, 0].tolist() == kicks


def test_beside_a_rigid_join_and_as_a_rod():
    tow = {"system": Spring(2.0), "one_way": True}
    net = drawn(("a", "b", tow), ("b", "c"), a=Mass(1.0), b=Mass(1.0), c=Mass(3.0))
    x = np.array([0.5, 1, 2, 6])
    assert net.drift(x) == pytest.approx([1, 0, -0.25, -0.75])
    assert ph.EnergyMonitor(net).drift(x) == pytest.approx(-1)

    net = drawn(("a", "b", {"system": Rod(2), "one_way": True}), a=Body(size=2), b=Body(size=2))
    x = np.array([1, 0, 3, 0, 3, 2.0])
    assert net.drift(x) == pytest.approx([0, 2, 0, 0, -4, 0])  # b circles a, which feels nothing
    assert ph.EnergyMonitor(net).drift(x) == pytest.approx(-12)


def test_what_cannot_be_one_way_is_refused():
    def build(value, kind=nx.DiGraph, name="one_way", link=LINK):
        return ph.interconnect(kind([(0, 1, {name: value})]), Mass(), link)

    for arguments, message in [
        ((True, nx.Graph), "undirected graph"),
        (("False",), "has one_way='False'"),
        (({"force": True},), "no port 'force'"),
        (({"spring": True}, nx.DiGraph, "one_way", agents.parts.SplitLink()), "must name each"),
        ((True, nx.DiGraph, "one_way", None), "connects two terminals"),
    ]:
        with pytest.raises(ph.ModelError, match=message):
            build(*arguments)
    with pytest.raises(ph.ModelError, match="ends at a bare junction"):
        drawn(
            ("a", "j", Resistor()),
            ("j", "b", {"system": Resistor(), "one_way": True}),
            a=Capacitor(),
            b=Capacitor(),
        )
    with pytest.warns(UserWarning, match="Did you mean 'one_way'"):
        build(True, name="oneway")
    assert build(False, nx.Graph).drift([1, 0, 0]).tolist() == [0, 1, -1]
