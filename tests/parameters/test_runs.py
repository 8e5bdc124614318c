"""Runs whose parameters are set by name."""

import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import agents
import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Damper, Mass, Resistor, Spring

METHODS = ["imex", "euler", "splitting", "discrete_gradient", "sdeint"]


@dataclass
class Swing(ph.StochasticPHS):
    length: float = 1.0
    damping: float = 0.0
    states = ("q", "p")

    def __post_init__(self):
        self.omega = math.sqrt(1 / float(self.length))

    def hamiltonian(self, x):
        return (self.omega * x[0]) ** 2 / 2 + x[1] ** 2 / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return np.diag([0, self.damping])


@pytest.mark.parametrize("method", METHODS)
def test_signals_follow_an_ode_solver_and_their_work_is_booked(method):
    parameters = {"length": lambda t: 1 + t, "damping": ph.Feedback(lambda t, x: t * x[0] ** 2)}
    run = ph.simulate(Swing(), [1, 0], t_end=2, dt=1e-3, method=method, parameters=parameters)

    def rates(t, z):
        q, p, _ = z
        return p, -q / (1 + t) - t * q**2 * p, -(q**2) / 2 / (1 + t) ** 2

    wanted = solve_ivp(rates, (0, 2), [1, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    assert [*run.x[-1], run.energy.supplied[-1]] == pytest.approx(wanted, abs=2e-3)


@dataclass
class Trap(ph.StochasticPHS):
    """A bead with friction 2 at kT = 1."""

    centre: float = 0.0
    states = ("q",)

    def hamiltonian(self, x):
        return 3 * (x[0] - self.centre) ** 2 / 2

    def R(self, x):
        return [[0.5]]

    def G(self, x):
        return [[1]]


@pytest.mark.parametrize("step", [{"dt": 0.002}, {}], ids=str)
def test_a_trap_dragged_at_constant_speed_does_the_known_work(step):
    x0 = np.random.default_rng(0).normal(scale=3**-0.5, size=(8000, 1))
    dragged = {"centre": lambda t: 1.5 * t}
    run = ph.simulate(Trap(), x0, t_end=2, seed=0, parameters=dragged, save_at=[2], **step)
    work, relaxation = run.energy.supplied[:, -1], 2 / 3
    mean = 2 * 1.5**2 * (2 - relaxation * (1 - np.exp(-2 / relaxation)))
    assert work.mean() == pytest.approx(mean, rel=0.02)
    assert work.var() == pytest.approx(2 * mean, rel=0.05)  # Jarzynski's equality
    assert run.energy.check()


@pytest.mark.parametrize("method", METHODS)
def test_paths_with_their_own_parameters_equal_separate_runs(method):
    alphas, masses = [0.5, 1.0, 2.0, 1.5], [1.0, 2.0, 3.0, 4.0]
    settings = {"t_end": 0.1, "dt": 0.01, "seed": 3, "method": method, "paths": 4}
    parameters = {"potential.alpha": ph.PerPath(alphas), "mass": {1: ph.PerPath(masses)}}
    run = ph.simulate(agents.RingModel(3, 3.0), parameters=parameters, **settings)
    for k in (0, 3):
        ring = agents.RingModel(3, 3.0, agents.Quadratic(alphas[k]), mass={1: masses[k]})
        own = ph.simulate(ring, **settings)
        assert run.x[k] == pytest.approx(own.x[k], rel=1e-8)
        assert run.outputs["force"][k] == pytest.approx(own.outputs["force"][k], rel=1e-8)


def test_parts_with_a_model_each_keep_their_other_values():
    def net(temperature):
        graph = nx.path_graph(4)
        links = [Damper(c, temperature, boltzmann=1) for c in (1.0, 2.0, 3.0)]
        links[1].damping = 5.0
        nx.set_edge_attributes(graph, dict(zip(graph.edges, links, strict=True)), "system")
        return ph.interconnect(graph, Mass())

    settings = {"t_end": 0.1, "dt": 0.01, "seed": 0}
    run = ph.simulate(net(0.0), parameters={"temperature": ph.PerPath([2.0])}, **settings)
    assert run.x[0] == pytest.approx(ph.simulate(net(2.0), **settings).x)


def test_a_resistance_that_varies_in_a_loop():
    graph = nx.path_graph(2)
    cell = ph.LinearPHS(J=[[0]], g=[[1]], S=[[0.5]])
    net = ph.interconnect(graph, cell, Resistor())
    run = ph.simulate(net, [1, 0], t_end=1, dt=0.005, parameters={"resistance": lambda t: 1 + t})
    assert run.x[-1] @ [1, -1] == pytest.approx((2 / 3) ** 2, rel=3e-3)


def test_a_feedback_that_breaks_a_constructors_check_ends_the_run():
    net = ph.interconnect(nx.path_graph(2), Capacitor(), Resistor())
    parameters = {"capacitance": {1: ph.Feedback(lambda t, x: 1.0 - 2.0 * (t > 0.5))}}
    with pytest.raises(ph.SimulationError, match=r"t = 0\.5.*'capacitance'"):
        ph.simulate(net, [1, 0], t_end=1, dt=0.01, parameters=parameters)


def test_other_processes_get_the_same_parameters():
    net = ph.interconnect(nx.path_graph(2), Mass(), Spring())
    parameters = {"mass": ph.PerPath(np.arange(1, 21)), "stiffness": ph.Sampled([0, 1], [1, 3])}
    settings = {"x0": [1, 0, 0], "t_end": 1, "dt": 0.01, "parameters": parameters}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = ph.simulate(net, executor=pool, **settings)
    assert np.array_equal(there.x, ph.simulate(net, **settings).x)
