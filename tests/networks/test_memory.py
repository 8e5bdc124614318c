"""What saves the memory of a large network changes none of its results."""

import gc
import weakref

import networkx as nx
import numpy as np
import pytest
from particles import Soft, gas
from specimens import Body, Spring, ring

import porthamiltonian as ph
from porthamiltonian.compact import compact
from porthamiltonian.judging import trials
from porthamiltonian.plan import validation
from porthamiltonian.simulation.arguments import Request
from porthamiltonian.simulation.preparing import prepare

EVEN = 7 + np.arange(3000).reshape(1000, 3)


@pytest.mark.parametrize(
    "table", [EVEN, EVEN.T, 2 * EVEN[:, :1], EVEN[:, 1].astype(np.int32), np.full(2000, -1.5)]
)
def test_an_even_table_becomes_a_view_and_one_wrong_entry_prevents_that(table):
    assert np.array_equal(view := compact(table), table) and not view.flags.writeable
    uneven = table.copy()
    uneven.flat[500] += 1
    assert compact(uneven) is uneven


@pytest.mark.parametrize("table", [EVEN[::-1], EVEN - 100, EVEN * 1.0, EVEN[:, ::-1]])
def test_other_tables_stay(table):
    assert compact(table) is table


def test_the_tables_of_a_ring_share_their_memory_and_give_it_back():
    net = ring(1500)
    tables = [placement.positions.states for placement in net._wiring.placements]
    assert tables[0].base is tables[1].base is net._wiring.states[0].owners.base
    numbers = weakref.ref(compact(np.arange(1000) * 3000).base)
    assert numbers() is None


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_the_links_are_in_graph_order_and_the_graph_is_let_go(kind):
    def built():
        graph = kind()
        graph.add_nodes_from(range(5))
        for a, b in [(3, 1), (0, 4), (1, 3), (2, 2), (3, 1), (1, 0)]:
            graph.add_edge(a, b, beta=float(a + 5 * b))
        return graph

    gc.disable()
    try:
        net = ph.interconnect(graph := built(), Body(), Spring(), edge_params={"beta": "beta"})
        graph = weakref.ref(graph)
        assert graph() is None
    finally:
        gc.enable()
    assert net.links == list(built().edges)
    assert list(ph.parameters(net)["beta"]) == [e[2] for e in built().edges(data="beta")]


def test_trial_paths_are_the_same_when_taken_start_by_start(monkeypatch):
    job, paths = prepare(Request(system=ring(4), t_end=0.1, dt=0.01))
    x0, starts = np.random.default_rng(0).normal(size=(3, 8)), np.array([2, 2, 1, 0, 0])
    window = trials.Window(0, 5, x0, np.array([0]), 5, starts=starts)
    together = trials.Trials(job, paths).twins(window)
    monkeypatch.setattr(trials, "_MOST_COPIED", 0)
    assert len(window.pieces()) == 3
    for found, wanted in zip(trials.Trials(job, paths).twins(window), together, strict=True):
        np.testing.assert_array_equal(found.x[:, 0, :8], x0[starts])
        for a, b in zip(found, wanted, strict=True):
            np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize("fault", ["S", "law"])
def test_a_group_that_is_checked_in_pieces_names_its_faulty_member(fault, monkeypatch):
    class Friction(Spring):
        def ports(self, x):
            own = {"S": [[self.beta * x[0] ** 2]], "law": lambda u: self.beta * u**3}
            return {"velocity": ph.Port([[1]], **{fault: own[fault]})}

    monkeypatch.setattr(validation, "_AT_ONCE", 3)
    betas = {"beta": np.where(np.arange(10) == 8, -1.0, np.arange(10) + 1)}
    net = ph.interconnect(nx.path_graph(11), Body(), Friction(), edge_params=betas)
    with pytest.raises(ph.ModelError, match=r"Friction on link \(8, 9\), .* is not p"):
        ph.simulate(net, t_end=1, dt=0.1)


def test_a_link_is_checked_at_some_of_a_large_crowds_separations(monkeypatch):
    monkeypatch.setattr(validation, "_AT_ONCE", 5)
    with pytest.raises(ph.ModelError, match="Soft between two near nodes, S is not positive"):
        ph.simulate(*gas(40, Soft(friction=-1)), t_end=1, dt=0.1)
