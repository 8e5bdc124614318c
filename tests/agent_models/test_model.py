"""How a graph and its attributes become a model."""

import ast
import gc
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import agents
import porthamiltonian as ph
from agents import AgentModel, PowerLaw, Quadratic, RingModel, topologies


def test_a_plain_graph_starts_evenly_spaced_and_at_rest():
    model = AgentModel(nx.Graph([("c", "a"), ("a", "b"), ("b", "c")]), PowerLaw(1, 4))
    assert list(model.links) == [("c", "a"), ("c", "b"), ("a", "b")]
    x0 = model.initial_state()
    assert x0.tolist() == [1, 2, 1, 0, 0, 0]
    assert model.hamiltonian(x0) == 0
    assert not model.drift(x0).any()


def test_attributes_set_the_start_and_the_parameters():
    graph = nx.Graph()
    graph.add_node("a", position=2, velocity=1, mass=4)
    graph.add_node("b", position=7, sigma=0.5)
    graph.add_edge("a", "b", rest=3, beta=0.1, load=2)
    model = AgentModel(graph, Quadratic(3), beta=9, sigma=2, weight="load")
    x0 = model.initial_state()
    force = 2 * (9 * (5 - 3) + 0.1 * (0 - 1))
    assert x0.tolist() == [5, 4, 0]
    assert model.drift(x0) == pytest.approx([-1, force, -force])
    np.testing.assert_allclose(model.G(x0).toarray(), [[0, 0], [2, 0], [0, 0.5]])


@pytest.mark.parametrize("mass", ["m", {2: 3, 1: 5}, [3, 1, 5], np.array([3, 1, 5])])
def test_every_way_to_give_masses(mass):
    graph = nx.Graph([(2, 0), (0, 1)])
    nx.set_node_attributes(graph, {2: 3, 1: 5}, "m")
    model = AgentModel(graph, mass=mass)
    assert model.gradient(model.state(p=1))[2:] == pytest.approx([1 / 3, 1, 1 / 5])


def test_an_undirected_link_answers_to_both_names():
    assert AgentModel(nx.path_graph(3), beta={(2, 1): 5}).beta.tolist() == [1, 5]


def test_the_order_of_the_nodes_does_not_change_the_motion():
    def final_positions(graph):
        nx.set_node_attributes(graph, {0: 0, 1: 1.5, 2: 4}, "position")
        nx.set_node_attributes(graph, {0: 1, 2: -2}, "velocity")
        model = AgentModel(graph, PowerLaw(1, 4), sigma=0, mass={0: 1, 1: 2, 2: 3})
        run = ph.simulate(model, t_end=2, dt=0.01)
        return dict(zip(run.nodes, agents.positions(run)[-1], strict=True))

    in_order = nx.empty_graph(3)
    in_order.add_edges_from([(0, 1), (0, 2)])
    assert final_positions(nx.Graph([(2, 0), (0, 1)])) == pytest.approx(final_positions(in_order))


def test_opposite_and_parallel_edges_are_separate_links():
    def acceleration(graph, **options):
        model = AgentModel(graph, **options)
        return model.drift(model.state(p=[1, 0]))[-2:]

    twice = acceleration(nx.Graph([(0, 1)]), weight=2)
    assert twice == pytest.approx([-2, 2])
    assert acceleration(nx.DiGraph([(0, 1), (1, 0)])) == pytest.approx(twice)
    assert acceleration(nx.MultiGraph([(0, 1), (0, 1)])) == pytest.approx(twice)
    assert acceleration(topologies.ring(2)) == pytest.approx(twice)
    assert RingModel(2, 10).initial_state().tolist() == [5, 5, 0, 0]


@pytest.mark.parametrize("graph", [nx.empty_graph(3), nx.Graph({0: [1], 2: []})])
def test_an_isolated_agent_is_a_free_brownian_particle(graph):
    dW = np.random.default_rng(0).normal(size=(10, 3))
    run = ph.simulate(AgentModel(graph, sigma=2), t_end=1, dt=0.1, dW=dW)
    place = list(graph).index(2)
    p = 2 * dW[:, place].cumsum()
    assert run.node(2)["p"][1:] == pytest.approx(p)
    assert agents.positions(run)[-1, place] == pytest.approx(place + 0.1 * p.sum())


@pytest.mark.parametrize(
    "graph",
    [
        topologies.ring(9, 18, neighbours=3),
        topologies.ring(9, 18).to_undirected(),
        topologies.platoon(9, 18),
        topologies.small_world(9, 18, probability=0.7, seed=0),
    ],
)
def test_topologies_start_in_balance(graph):
    run = ph.simulate(AgentModel(graph, PowerLaw(1, 4), sigma=0), t_end=0.1, dt=0.01)
    np.testing.assert_allclose(agents.positions(run)[-1], 2 * np.arange(9), atol=1e-12)


def test_shapes_of_the_topologies():
    assert nx.is_isomorphic(
        topologies.ring(9, neighbours=2).to_undirected(), nx.circulant_graph(9, [1, 2])
    )
    assert list(topologies.platoon(3).edges) == [(0, 1), (1, 2)]
    world = topologies.small_world(1000, probability=0.3, seed=1)
    assert set(topologies.ring(1000).edges) < set(world.edges)
    assert world.to_undirected().size() - 1000 == pytest.approx(300, abs=3 * 210**0.5)
    assert world.edges == topologies.small_world(1000, probability=0.3, seed=1).edges
    assert topologies.small_world(3, probability=1).size() == 3


def test_the_graph_is_left_alone_and_not_read_again():
    graph = nx.karate_club_graph()
    model = AgentModel(graph, weight="weight", mass=range(1, 35))
    assert nx.utils.graphs_equal(graph, nx.karate_club_graph())
    x = np.random.default_rng(0).normal(size=78 + 34)
    before = model.drift(x)
    graph.clear()
    np.testing.assert_array_equal(model.drift(x), before)


@pytest.mark.parametrize("name", ["n", "length", "potential", "beta", "sigma", "mass", "weight"])
def test_a_changed_argument_is_refused(name):
    with pytest.raises(ph.ModelError, match=f"{name} was built into this RingModel"):
        setattr(RingModel(3), name, 2)


def test_parameters_cannot_be_changed_in_place():
    mass = np.array([1.0, 2.0, 3.0])
    ring = RingModel(3, mass=mass)
    with pytest.raises(ValueError, match="read-only"):
        ring.mass[0] = 5
    with pytest.raises(AttributeError):
        ring.potential.alpha = 2
    mass[0] = 5
    assert ring.mass[0] == 1


def test_a_users_potential_stays_live():
    class Spring(agents.Potential):
        stiffness = 1.0

        def energy(self, gap):
            return self.stiffness * gap**2 / 2

    def final(potential_or_model):
        return ph.simulate(potential_or_model, t_end=1, dt=0.01, seed=0).x[-1]

    ring = RingModel(3, potential=Spring())
    assert final(ring) == pytest.approx(final(RingModel(3)))
    ring.potential.stiffness = 4.0
    assert final(ring) == pytest.approx(final(RingModel(3, potential=Quadratic(2))))


def test_a_model_survives_pickling():
    ring = RingModel(4, mass=[1, 2, 3, 4])
    ours, theirs = (
        ph.simulate(model, t_end=1, dt=0.01, seed=0)
        for model in (ring, pickle.loads(pickle.dumps(ring)))
    )
    np.testing.assert_array_equal(agents.positions(ours), agents.positions(theirs))


def with_node(**attributes):
    graph = nx.path_graph("ab")
    graph.add_node("b", **attributes)
    return graph


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: AgentModel(nx.Graph()), "no nodes"),
        (lambda: AgentModel([(0, 1)]), "networkx graph.*list"),
        (lambda: AgentModel(nx.Graph([(0, 1), (1, 1)])), "Node 1 is linked to itself"),
        (lambda: AgentModel(nx.karate_club_graph(), weight="wieght"), "attributes are: 'weight'"),
        (lambda: AgentModel(nx.path_graph(3), weight=[1, -2]), r"-2 on link \(1, 2\)"),
        (lambda: AgentModel(with_node(mass="heavy")), "mass of node 'b'.*'heavy'.*rename"),
        (lambda: AgentModel(nx.karate_club_graph(), weight=True), "as in weight='weight'"),
        (lambda: AgentModel(with_node(position=(1, 2))), "position of node 'b'"),
        (lambda: AgentModel(with_node(system=agents.Agent())), "ph.interconnect"),
        (lambda: AgentModel(nx.Graph([(0, 1, {"gain": 2})])), "'gain'.*Rename"),
        (lambda: RingModel(1), "n must be a whole number, at least 2"),
        (lambda: RingModel(2.5), "n must be a whole number"),
        (lambda: RingModel(length=0), "length must be greater than 0"),
        (lambda: RingModel(beta=-1), "beta must be zero or positive"),
        (lambda: RingModel(sigma=np.nan), "sigma must be a finite number"),
        (lambda: RingModel(mass=[1, 2]), "2 values, but the graph has 20 nodes"),
        (lambda: RingModel(mass={20: 1}), "node 20, which the graph lacks"),
        (lambda: RingModel(mass={3: 0}), "positive, but it is 0 on node 3"),
        (lambda: RingModel(potential=Quadratic), "instance of agents.Potential"),
        (lambda: RingModel(potential=lambda x: x**2), "instance of agents.Potential"),
        (lambda: PowerLaw(1, 1), "kappa must be greater than 1"),
        (lambda: agents.Agent(mass=0), "mass must be greater than 0"),
        (lambda: topologies.ring(3, neighbours=3), "2 others ahead"),
        (lambda: topologies.small_world(probability=2), "at most 1"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, cause):
    with pytest.raises(ph.ModelError, match=cause):
        build()


def test_every_public_name_loads():
    assert all(getattr(agents, name) is not None for name in agents.__all__)
    assert not hasattr(agents, "RingModell")


def test_only_the_cores_public_names_are_used():
    sources = [path.read_text("utf-8") for path in Path(agents.__file__).parent.rglob("*.py")]
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    imported = {
        f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else ast.unparse(alias)
        for node in nodes
        if isinstance(node, ast.Import | ast.ImportFrom)
        for alias in node.names
    }
    allowed = {"porthamiltonian as ph", *(f"porthamiltonian.{name}" for name in ph.__all__)}
    assert {name for name in imported if name.startswith("porthamiltonian")} <= allowed

    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    on_the_core = {node.attr for node in attributes if ast.unparse(node.value) == "ph"}
    assert "Network" in on_the_core
    assert on_the_core <= set(ph.__all__)

    network = ph.interconnect(nx.path_graph(2), node=agents.Agent(), edge=agents.Link())
    run = ph.simulate(network, t_end=0.01, dt=0.01, seed=0)
    private = {name for name in dir(network) + dir(run) if name[0] == "_" and name[-2:] != "__"}
    assert private.isdisjoint(node.attr for node in attributes)


def test_a_ring_lets_go_of_its_graph():
    def links_alive():
        return sum(g.size() for g in gc.get_objects() if type(g) is nx.DiGraph)

    gc.disable()
    try:
        before = links_alive()
        RingModel(1000)
        assert links_alive() == before
    finally:
        gc.enable()


def test_building_a_model_imports_neither_plots_nor_distributions():
    script = (
        "import sys, agents; agents.Theory(agents.RingModel()).eigenvalues; "
        "print({'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
