"""Finding a part's entries, where not every part has every state."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import porthamiltonian as ph
from agents import Agent
from porthamiltonian.components import Damper, Ground, Mass, Spring


@pytest.fixture
def chain():
    """x = (q of wall-a, q of b-c, p of a, p of b, p of c)."""
    graph = nx.path_graph(["wall", "a", "b", "c"])
    graph.nodes["wall"]["system"] = Ground()
    graph.edges["a", "b"]["system"] = Damper()
    return ph.interconnect(graph, Mass(), Spring())


def test_labels_name_the_columns(chain, tmp_path):
    settings = {"x0": [1, 2, 3, 4, 5], "t_end": 0.1, "dt": 0.1}
    run = ph.simulate(chain, **settings)
    run.save(tmp_path / "run.npz")
    for result in (run, ph.load(tmp_path / "run.npz"), ph.statistics(chain, paths=2, **settings)):
        assert result.labels("p") == result.labels("displacement") == ["a", "b", "c"]
        assert result.labels("q") == [("wall", "a"), ("b", "c")]
    assert_array_equal(run["p"][0], [run.node(label)["p"][0] for label in run.labels("p")])


@pytest.mark.parametrize(
    ("sizes", "labels", "second"), [((2, 2), [0, 1], [2, 3]), ((1, 3), [0, 1, 1, 1], [1, 2, 3])]
)
def test_vector_states(sizes, labels, second):
    graph = nx.Graph()
    graph.add_nodes_from((k, {"system": Agent(dimension=size)}) for k, size in enumerate(sizes))
    net = ph.interconnect(graph)
    run = ph.simulate(net, t_end=0.1, dt=0.1, seed=0)
    assert run.labels("p") == labels and run["p"].shape[1] == len(labels)
    assert np.arange(4)[net.index("p", 1)].tolist() == second
    assert net.state(p={1: second}).tolist() == [0] * sizes[0] + second


def test_index_and_state_by_label(chain):
    assert [chain.index("p", "b"), chain.index("q", ("b", "c"))] == [3, 1]
    assert chain.index("p") == slice(2, 5)
    assert chain.state(p={"c": 7}, q=[1, 2]).tolist() == [1, 2, 0, 0, 7]
    assert chain.state(q={("wall", "a"): 3}).tolist() == [3, 0, 0, 0, 0]


@pytest.mark.filterwarnings("error")
def test_feedback_finds_its_state():
    net = ph.interconnect(nx.empty_graph("abc"), Mass())
    brake = ph.Feedback(lambda t, x: -x[net.index("p", "b")])
    run = ph.simulate(net, [1, 2, 3], t_end=1, dt=1, method="exact", inputs={"force": {"b": brake}})
    assert_allclose(run.x[-1], [1, 2 / np.e, 3])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda net: net.index("p", "wall"), "node 'wall' has no state 'p'. Choose from 'a'"),
        (lambda net: net.index("q", ("a", "b")), r"link \('a', 'b'\) has no state 'q'"),
        (lambda net: net.index("q", ["a", "b"]), r"Did you mean \('a', 'b'\)"),
        (lambda net: net.index("P"), "Did you mean 'p'"),
        (lambda net: net.state(p={"d": 1}), "no node 'd'"),
        (lambda net: net.state(P={}), "Did you mean 'p'"),
        (lambda net: net.state(p={"a": [1, 2]}), "'p' of 'a' has size 1, but 2 values"),
        (lambda net: ph.simulate(net, t_end=1, dt=1).node("wall")["p"], "'wall' has no state"),
        (lambda net: ph.simulate(Mass(), t_end=1, dt=1).labels("p"), "no network"),
    ],
)
def test_wrong_labels(chain, ask, message):
    with pytest.raises(ph.ModelError, match=message):
        ask(chain)


@pytest.mark.parametrize(
    "use",
    [
        lambda net: ph.simulate(net, t_end=1, dt=1),
        lambda net: net.state(),
        lambda net: net.connections(),
        lambda net: ph.interconnect(nx.empty_graph(1), net),
        ph.linearize,
    ],
)
def test_a_subclass_that_never_passes_on_its_graph(use):
    @dataclass
    class Chain(ph.Network):
        n: int = 3

    with pytest.raises(ph.ModelError, match=r"Chain has no graph yet.*super\(\).__init__"):
        use(Chain())


def test_a_plot_of_few_lines_names_each(chain):
    run = ph.simulate(chain, [1, 2, 3, 4, 5], t_end=0.1, dt=0.1)
    ax = run.plot("p")
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == ["p of node 'a'", "p of node 'b'", "p of node 'c'"]
    assert [line.get_ydata()[0] for line in ax.lines] == [3, 4, 5]
