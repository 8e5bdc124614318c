"""A network is the system that its wiring rules say it is."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from specimens import GENERAL, METHODS, Body, Brownian, Oscillator, Spring, ring

import porthamiltonian as ph

OPTIONS = {"t_end": 0.3, "dt": 0.01}


@dataclass
class Damper(ph.StochasticPHS):
    beta: float = 1.0
    temperature: float = 0.0
    states = ()

    def ports(self, x):
        noise = np.sqrt(2 * self.beta * self.temperature)
        return {"velocity": ph.Port(None, S=self.beta, noise=noise)}


class Ring(ph.StochasticPHS):
    """The ring as one class, with the states (Q, p)."""

    def __init__(self, masses, power, beta, sigma):
        self.masses, self.power, self.beta, self.sigma = np.array(masses), power, beta, sigma
        self.n = len(masses)
        self.states = {"Q": self.n, "p": self.n}
        self.A = np.roll(np.eye(self.n), 1, axis=1) - np.eye(self.n)

    def hamiltonian(self, x):
        Q, p = np.split(x, 2)
        return np.sum(Q**self.power / self.power + p**2 / (2 * self.masses))

    def J(self, x):
        return np.block([[0 * self.A, self.A], [-self.A.T, 0 * self.A]])

    def R(self, x):
        return np.kron([[0, 0], [0, self.beta]], self.A.T @ self.A)

    def G(self, x):
        return np.kron([[0], [self.sigma]], np.eye(self.n))


def graph_of(cls, nodes, edges):
    graph = cls()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    return graph


def joined(a, b, **attributes):
    nodes = [("a", {"system": a}), ("b", {"system": b})]
    return graph_of(nx.DiGraph, nodes, [("a", "b", attributes)])


def test_a_ring_has_the_matrices_of_the_one_class():
    masses, x = [1, 2, 3, 4], np.random.default_rng(0).normal(size=8)
    net, one = ring(4, 4, 0.7, 0.3, node_params={"mass": masses}), Ring(masses, 4, 0.7, 0.3)
    assert isinstance(net, ph.StochasticPHS)
    assert net.states == one.states
    for hook in "JRG":
        assert scipy.sparse.issparse(getattr(net, hook)(x))
        np.testing.assert_allclose(getattr(net, hook)(x).toarray(), getattr(one, hook)(x))
    for method in ("hamiltonian", "gradient", "hessian", "drift", "diffusion"):
        np.testing.assert_allclose(getattr(net, method)(x), getattr(one, method)(x))
    np.testing.assert_allclose(net.integrals(x)["position"], x[4:] / masses)
    np.testing.assert_array_equal(net.state(p=[5, 6, 7, 8]), [1, 1, 1, 1, 5, 6, 7, 8])


@pytest.mark.parametrize("method", METHODS)
def test_a_ring_takes_the_path_of_the_one_class(method):
    masses, power = [1, 2, 3], 2 if method == "exact" else 4
    systems = ring(3, power, node_params={"mass": masses}), Ring(masses, power, 1, 1)
    x0 = [1, 0.5, -0.3, 0.2, 0, -1]
    net, one = (ph.simulate(s, x0, seed=3, method=method, **OPTIONS) for s in systems)
    np.testing.assert_allclose(net.x, one.x, atol=1e-11)
    for term in ("H", "dissipated", "injected", "martingale"):
        np.testing.assert_allclose(getattr(net.energy, term), getattr(one.energy, term), atol=1e-9)


def by_label(graph, method, masses):
    """Each node's momentum under its own noise, from springs at rest."""
    net = ph.interconnect(graph, Body(), Spring(), node_params={"mass": masses})
    noise = dict(zip(masses, np.random.default_rng(0).normal(size=(len(masses), 30)), strict=True))
    dW = 0.1 * np.transpose([noise[label] for label in net.nodes])
    if method == "exact":  # which takes no increments
        net = ph.interconnect(graph, Body(sigma=0), Spring(), node_params={"mass": masses})
    x0 = net.state(Q=0, p=[noise[label][0] for label in net.nodes])
    given = {"seed": 0} if method == "exact" else {"dW": dW}
    run = ph.simulate(net, x0, method=method, **given, **OPTIONS)
    return [run.node(label)["p"] for label in masses]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "names", [(0, 1, 2), "cab", [(1, 2), (0,), ()], [frozenset([1]), 2.5, "__import__('os')\n"]]
)
def test_labels_and_the_order_of_nodes_and_edges_change_nothing(names, method):
    wanted = by_label(nx.Graph([(0, 1), (0, 2)]), method, {0: 1, 1: 2, 2: 5})
    a, b, c = names
    for cls in (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph):
        found = by_label(cls([(c, a), (a, b)]), method, {a: 1, b: 2, c: 5})
        np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_parallel_and_opposite_edges_are_separate_links(method):
    class Double(Spring):
        def hamiltonian(self, x):
            return x[0] ** 2

    masses = {0: 1, 1: 3}
    pair = nx.DiGraph([(0, 1, {"system": Double(beta=2)})])
    for graph in (nx.cycle_graph(2, nx.DiGraph), nx.MultiGraph([(0, 1), (1, 0)])):
        found = by_label(graph, method, masses)
        np.testing.assert_allclose(found, by_label(pair, method, masses), atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_self_loops_do_nothing_and_isolated_nodes_move_alone(method):
    graph = graph_of(nx.DiGraph, "abc", [("a", "a"), ("b", "b", {"system": None, "gain": 2})])
    net = ph.interconnect(graph, Body(sigma=0), Spring())
    run = ph.simulate(net, net.state(p=[1, 2, 3]), method=method, **OPTIONS)
    np.testing.assert_allclose(run.x, np.tile([1, 1, 2, 3], (31, 1)))
    np.testing.assert_allclose(run["position"][-1], [0.3, 0.6, 0.9])


@pytest.mark.parametrize("method", METHODS)
def test_one_instance_on_two_nodes_gets_independent_noise(method):
    net = ph.interconnect(nx.empty_graph(2), Body())
    np.testing.assert_array_equal(net.diffusion([0, 0]), np.eye(2))
    nested = ph.interconnect(nx.empty_graph(2), net)
    np.testing.assert_array_equal(nested.diffusion(np.zeros(4)), np.eye(4))
    steps = np.diff(ph.simulate(nested, t_end=20, dt=0.01, seed=2, method=method).x, axis=0)
    np.testing.assert_allclose(np.cov(steps.T) / 0.01, np.eye(4), atol=4 * np.sqrt(2 / 2000))


@pytest.mark.parametrize("method", GENERAL)
def test_nesting_changes_nothing(method):
    def chain(masses, **options):
        graph = nx.path_graph(len(masses))
        return ph.interconnect(graph, Body(), Spring(4), node_params={"mass": masses}, **options)

    left = chain([1, 2], expose={"end": (1, "force")})
    right = chain([3, 4], expose={"start": (0, "force"), "end": (1, "force")})
    graph = joined(left, right, system=Spring(4), ports=(None, "start"))
    nested = ph.interconnect(graph, expose={"end": ("b", "end")})
    flat = chain([1, 2, 3, 4], expose={"end": (3, "force")})
    assert nested.states == {"link.Q": 1, "node.Q": 2, "p": 4}
    runs = [
        ph.simulate(net, seed=1, method=method, inputs={"end": np.sin}, **OPTIONS)
        for net in (nested, flat)
    ]
    np.testing.assert_allclose(runs[0].x[:, [1, 0, 2, 3, 4, 5, 6]], runs[1].x, atol=1e-12)
    np.testing.assert_allclose(runs[0].energy.supplied, runs[1].energy.supplied, atol=1e-12)


def test_a_network_may_be_a_link():
    inner = ph.interconnect(nx.empty_graph(1), Spring(4), expose={"across": (0, "velocity")})
    net, x = ph.interconnect(nx.cycle_graph(3, nx.DiGraph), Body(), inner), np.arange(6.0)
    np.testing.assert_allclose(net.drift(x), ring(3, 4).drift(x))


def test_a_nested_network_keeps_its_start_and_its_order_of_moving():
    class Tank(ph.Network):
        moves_second = ("p",)

        def __init__(self):
            super().__init__(nx.empty_graph(1), Oscillator(0, 0))

        def initial_state(self):
            return [1, 1]

    step = {"t_end": 0.5, "dt": 0.5}
    np.testing.assert_allclose(ph.simulate(Tank(), **step).x[1], [1.5, 0.25])
    once = ph.interconnect(nx.empty_graph(1), Tank())
    for net in (once, ph.interconnect(nx.empty_graph(1), once)):
        np.testing.assert_allclose(ph.simulate(net, **step).x[1], [1.5, 0.25])


def test_an_undirected_edge_points_from_the_earlier_node():
    net = ph.interconnect(graph_of(nx.Graph, "ba", [("a", "b")]), Body(), Spring(beta=0))
    assert (net.nodes, net.links) == (["b", "a"], [("b", "a")])
    np.testing.assert_array_equal(net.drift([5, 1, 3]), [3 - 1, 5, -5])


def test_a_direct_join_with_a_matrix_gain():
    a, b = (ph.LinearPHS(np.zeros((n, n)), g=np.eye(n)) for n in (2, 3))
    k = np.arange(6.0).reshape(3, 2)
    J = ph.interconnect(joined(a, b, gain=k)).J(np.zeros(5)).toarray()
    np.testing.assert_array_equal(J, np.block([[np.zeros((2, 2)), -k.T], [k, np.zeros((3, 3))]]))
    plain = ph.interconnect(joined(Body(2), Body(4)))
    np.testing.assert_array_equal(plain.drift([6, 8]), [-2, 3])


@pytest.mark.parametrize("method", METHODS)
def test_feedthrough_in_a_loop_is_eliminated(method):
    # y_a = x + 2 u_a and y_b = 3 u_b, with u_b = y_a and u_a = −y_b, give u_a = −3x / 7.
    a = ph.LinearPHS(0, g=1, S=2)
    net = ph.interconnect(joined(a, Damper(3)))
    assert net.R([0]).toarray()[0, 0] == pytest.approx(3 / 7)
    run = ph.simulate(net, [1], t_end=1e-3, dt=1e-4, method=method)
    assert np.log(run.x[-1, 0]) == pytest.approx(-3e-3 / 7, rel=1e-4)
    assert run.energy.dissipated[-1] == pytest.approx(3e-3 / 7, rel=1e-3)


def test_a_loop_of_state_dependent_feedthrough_is_compiled():
    class Varying(Body):
        def ports(self, x):
            return {"u": ph.Port(1, S=x[0] ** 2)}

    net, x = ph.interconnect(joined(Varying(sigma=0), Varying(sigma=0))), np.array([1.0, 2.0])
    run = ph.simulate(net, x, t_end=0.1, dt=0.1, method="euler")
    assert "Python" not in ph.kernel_listing(net, dt=0.1, method="euler")
    K = np.array([[0, -1], [1, 0]])
    u = np.linalg.solve(np.eye(2) - K @ np.diag(x**2), K @ x)
    np.testing.assert_allclose(run.x[1], x + 0.1 * u)


def test_wiring_with_no_unique_solution_is_refused():
    gyrator = ph.LinearPHS(np.zeros((0, 0)), N=[[0, 1], [-1, 0]])
    with pytest.raises(ph.ModelError, match=r"node 'a'.*node 'b'.*no unique solution"):
        ph.interconnect(joined(gyrator, gyrator))


@pytest.mark.parametrize("method", METHODS)
def test_the_noise_of_a_damper_pushes_both_ends(method):
    net = ph.interconnect(nx.path_graph(2), Body(sigma=0), Damper(2, temperature=4))
    np.testing.assert_array_equal(net.diffusion([0, 0]), [[4, 0, 0], [-4, 0, 0]])
    run = ph.simulate(net, seed=1, method=method, **OPTIONS)
    assert np.all(run["p"][1:] != 0)
    np.testing.assert_allclose(run["p"].sum(axis=1), 0, atol=1e-12)
    assert run.energy.injected[-1] == pytest.approx(16 * 0.3)


def test_an_exposed_port_sees_the_feedthrough_behind_it():
    a = ph.LinearPHS(0, g=1, S=2)
    port = ph.interconnect(joined(a, Damper(3)), expose={"u": ("a", "u")}).ports([0])["u"]
    # With the input v, u_a = v − 3 y_a and y_a = x + 2 u_a, so y_a = (x + 2v) / 7.
    assert (port.g.toarray()[0, 0], port.S.toarray()[0, 0]) == pytest.approx((1 / 7, 2 / 7))
    np.testing.assert_allclose([port.P.toarray(), port.N.toarray()], 0, atol=1e-16)


def test_mixed_types_are_grouped_by_name_in_graph_order():
    graph = nx.path_graph(3)
    graph.nodes[1]["system"] = Oscillator(damping=0)
    graph.edges[0, 1]["system"] = Damper(2)
    net = ph.interconnect(graph, Body(), Spring(beta=0))
    assert net.states == {"Q": 1, "p": 3, "q": 1}
    Q, p0, p1, p2, q = x = np.array([2.0, 3, 5, 7, 11])
    wanted = [p2 - p1, 2 * (p1 - p0), -q - 2 * (p1 - p0) + Q, -Q, p1]
    np.testing.assert_array_equal(net.drift(x), wanted)


def test_the_table_of_connections():
    graph = joined(Body(), Oscillator(), gain=2)
    graph.add_edge("b", "a", system=Spring())
    rows = [line.split() for line in str(ph.interconnect(graph).connections()).splitlines()]
    assert rows[-2:] == [
        ["'a'", "Body.force", "'b'", "Oscillator.force", "gain", "2.0"],
        ["'b'", "Oscillator.force", "'a'", "Body.force", "Spring"],
    ]


class TwoPorts(Body):
    def ports(self, x):
        return {"left": ph.Port(1), "right": ph.Port([[2, 3]])}


def pair(**options):
    return ph.interconnect(nx.path_graph(["one", "two"]), Body(), Spring(), **options)


FAULTS = {
    "no nodes": lambda: ph.interconnect(nx.Graph(), Body()),
    "must be a networkx graph": lambda: ph.interconnect([(0, 1)], Body()),
    "Node 0 has no system": lambda: ph.interconnect(nx.path_graph(2)),
    r"Pass an instance: Body\(\)": lambda: ph.interconnect(nx.path_graph(2), Body),
    "Did you mean 'mass'": lambda: pair(node_params={"mas": [1, 2]}),
    "Did you mean 'beta'": lambda: pair(edge_params={"Beta": [1]}),
    "Did you mean 'two'": lambda: pair(node_params={"mass": {"twoo": 1}}),
    "no node attribute 'm'": lambda: pair(node_params={"mass": "m"}),
    "or 2 values in graph order": lambda: pair(node_params={"mass": [1, 2, 3]}),
    "'mass' of node 'two' is NaN": lambda: pair(node_params={"mass": [1, np.nan]}),
    "In node 'two': Body.hamiltonian": lambda: pair(node_params={"mass": [1, "heavy"]}),
    "Did you mean 'force'": lambda: pair(expose={"u": ("one", "forc")}),
    "expose must have the form": lambda: pair(expose={"u": "one"}),
    r"Body on node 'two', H is": lambda: pair(node_params={"mass": [1, 0]}).validate(),
    r"Spring on link \('one', 'two'\), S is not positive": (
        lambda: pair(edge_params={"beta": [-1]}).validate()
    ),
    "has the ports 'left', 'right'": lambda: ph.interconnect(joined(Body(), TwoPorts())),
    "Did you mean 'left'": lambda: ph.interconnect(joined(Body(), TwoPorts(), ports=(None, "lft"))),
    r"a matrix of shape \(2, 1\)": (
        lambda: ph.interconnect(joined(Body(), TwoPorts(), ports=(None, "right")))
    ),
    "between ports of sizes 1 and 2": (
        lambda: ph.interconnect(joined(Body(), TwoPorts(), ports=(None, "right")), edge=Spring())
    ),
    "both a system and a gain": (
        lambda: ph.interconnect(joined(Body(), Body(), gain=2), edge=Spring())
    ),
    "if it is a network, pass expose=": lambda: ph.interconnect(joined(Body(), pair())),
    "is a masked array": lambda: pair(node_params={"mass": np.ma.array([1, 2], mask=[0, 1])}),
    r"shape \(3, 2\), a row for each part": (
        lambda: ph.interconnect(nx.empty_graph(3), Brownian(2)).state(W=np.ones((2, 3)))
    ),
    "overrides R": lambda: type("Damped", (ph.Network,), {"R": lambda self, x: 0}),
    "Change the parts": lambda: setattr(pair(), "calculus", "stratonovich"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_refused(message):
    with pytest.raises(ph.ModelError, match=message):
        FAULTS[message]()
