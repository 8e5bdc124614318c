"""Feedthrough loops whose elimination is open to round-off."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from specimens import METHODS

import porthamiltonian as ph
from porthamiltonian.components import Resistor


def cells(graph, resistances, kT=0):
    """Unit capacitors behind resistances, joined by resistors of 1."""
    for node, r in zip(graph, resistances, strict=True):
        graph.nodes[node]["system"] = ph.LinearPHS(J=[[0]], g=[[1]], S=[[r]])
    return ph.interconnect(graph, edge=Resistor(1, temperature=kT, boltzmann=1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("r", [2e7, 1e8])
def test_a_strong_loop_has_its_time_constant(method, r):
    net, T = cells(nx.path_graph(2), [r, 2.2 * r]), 3.2 * r + 1
    run = ph.simulate(net, [1, 0], t_end=T, dt=T / 5000, method=method)
    assert_allclose(run.x[-1, 0], (1 + np.exp(-2)) / 2, rtol=1e-4)


@pytest.mark.parametrize("r", [0.1, 1e4, 1e8])
def test_a_strong_loop_passes_on_its_noise(r):
    net = cells(nx.path_graph(2), [r, 2.2 * r], kT=1)
    assert_allclose(np.abs(net.diffusion([0, 0])), 2**0.5 / (3.2 * r + 1), rtol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_strong_loop_keeps_its_charge(seed):
    graph = nx.connected_watts_strogatz_graph(3 + seed, 2, 0.5, seed=seed)
    net = cells(graph, 10 ** np.random.default_rng(seed).uniform(2, 4, len(graph)), kT=1)
    assert_allclose(ph.conserved_quantities(net), np.ones((1, len(graph))))


@pytest.mark.parametrize("gain", [(0.1, 0.7), (0.3, 0.7), (0.3, 0.9), (1.1, 0.7)])
def test_a_gyrator_that_cancels_itself_moves_nothing(gain):
    graph = nx.DiGraph([("cell", "gyrator", {"gain": np.array(gain)[:, None]})])
    graph.nodes["cell"]["system"] = ph.LinearPHS(J=[[0]], g=[[1]], S=[[0.2]])
    graph.nodes["gyrator"]["system"] = ph.LinearPHS(J=np.zeros((0, 0)), N=[[0, 0.3], [-0.3, 0]])
    assert ph.equilibrium(ph.interconnect(graph), [1]) == [1]


def test_a_strong_loop_is_solved_to_the_last_digits():
    resistances = [3e7, 1e8, 7e6]
    a, b, c = (Fraction(r) + link for r, link in zip(resistances, (1, 0, 1), strict=True))
    middle = (1 / a) / (1 / a + 1 / b + 1 / c)  # its voltage
    wanted = [float(v) for v in ((middle - 1) / a, middle / b, middle / c)]
    assert_allclose(cells(nx.path_graph(3), resistances).drift([1, 0, 0]), wanted, rtol=1e-14)
