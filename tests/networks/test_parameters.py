"""Parameters that vary over a graph: each part behaves as if it had been built alone."""

import math
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np
import pytest
from specimens import Body, Spring, opaque

import porthamiltonian as ph


def test_every_way_of_giving_values_agrees():
    graph = nx.Graph([("c", "a", {"b": 4}), ("a", "b")])
    nx.set_node_attributes(graph, {"a": 2, "b": 5}, "m")
    ways = [
        ("m", "b"),
        ({"b": 5, "a": 2}, {("a", "c"): 4}),
        ([3, 2, 5], (4, 7)),
        (np.array([3, 2, 5], np.float32), np.array([4, 7], np.int8)),
    ]
    vc, va, vb = 1 / 3, 1 / 2, 1 / 5
    forces = [4 * (va - vc), 7 * (vb - va) - 4 * (va - vc), -7 * (vb - va)]
    for mass, beta in ways:
        given = {"node_params": {"mass": mass}, "edge_params": {"beta": beta}}
        net = ph.interconnect(graph, Body(mass=3), Spring(beta=7), **given)
        np.testing.assert_allclose(net.drift([0, 0, 1, 1, 1]), [va - vc, vb - va, *forces])


def test_the_graph_and_the_values_are_read_at_assembly():
    graph, masses = nx.empty_graph(2), np.array([1.0, 2.0])
    net = ph.interconnect(graph, Body(), node_params={"mass": masses})
    masses[:] = 9
    graph.add_edge(0, 1)
    np.testing.assert_array_equal(net.gradient([1, 1]), [1, 0.5])
    np.testing.assert_array_equal(net.drift([1, 1]), 0)


def test_one_of_several_parallel_edges_is_named_by_its_key():
    graph = nx.MultiDiGraph([(0, 1), (0, 1)])
    for betas, total in (({(0, 1, 1): 5}, 6), ({(0, 1): 5}, 10)):
        net = ph.interconnect(graph, Body(), Spring(), edge_params={"beta": betas})
        assert net.R(np.zeros(4))[2, 2] == total


@dataclass
class Part(ph.StochasticPHS):
    law: object
    a: object = None
    states = ("x",)

    def hamiltonian(self, x):
        return self.law(self.a, x[0])

    def R(self, x):
        return [[1]]


NUMBERS = [1.0, 0.0, 2.0, 0.5, 3.0, 1.0]
LAWS = {
    "branch": (lambda a, x: x**2 if 0.2 < a < 0.7 else a * x**4, NUMBERS),
    "math": (lambda a, x: math.sqrt(a) * math.atan2(a, 2) * math.log(a + 1, 3) * x**2, NUMBERS),
    "exponent": (lambda a, x: abs(x) ** (a + 1), NUMBERS),
    "guarded division": (lambda a, x: np.where(a > 0, x**2 / a, x), NUMBERS),
    "infinite wall": (lambda a, x: np.maximum(x - a, 0) ** 2, [0, np.inf, -3, 1, np.inf, 0]),
    "converted": (lambda a, x: np.float64(a) * x**2, NUMBERS),
    "flag": (lambda a, x: x**2 if a is True else x**4, [False, True, False, True, False, False]),
    "count": (lambda a, x: sum(x**k for k in range(a)), [2, 3, 4, 2, 3, 2]),
    "bits": (lambda a, x: (a & 1) * x**2, [1, 2, 3, 4, 5, 1]),
    "look-up": (lambda a, x: {1: 2.0, 2: 5.0}[a] * x**2, [1, 2, 2, 1, 2, 1]),
    "by type": (lambda a, x: a * x**2 if isinstance(a, float) else x**2, NUMBERS),
    "name": (lambda a, x: getattr(np, a)(x), ["sin", "cos", "sin", "exp", "cos", "sin"]),
    "function": (lambda a, x: a(x), [np.sin, np.cos, np.sin, np.exp, np.cos, np.sin]),
    "optional": (lambda a, x: x**2 * (1 if a is None else a), [None, 2.0, None, 3.0, 0.0, None]),
    "vector": (lambda a, x: np.linalg.norm(x - np.asarray(a)) ** 2, np.arange(12.0).reshape(6, 2)),
    "ragged": (lambda a, x: np.polyval(a, x), [[1, 2], [3, 4, 5], [1], [2, 0], [1, 1], [7, 1]]),
    "in Python": (lambda a, x: a * math.cos(opaque(x)), NUMBERS),
}


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning", "ignore:divide by zero")
@pytest.mark.parametrize("name", LAWS)
def test_each_part_follows_its_own_value(name):
    law, values = LAWS[name]
    x, h, graph = np.linspace(-1.1, 1.3, 6), 1e-5, nx.empty_graph(6)
    wanted = [(law(a, v + h) - law(a, v - h)) / (2 * h) for a, v in zip(values, x, strict=True)]
    varied = ph.interconnect(graph, Part(law), node_params={"a": values})
    nx.set_node_attributes(graph, {k: Part(law, a) for k, a in enumerate(values)}, "system")
    for net in (varied, ph.interconnect(graph)):
        np.testing.assert_allclose(net.gradient(x), wanted, atol=1e-7)
        run = ph.simulate(net, x, t_end=1e-3, dt=1e-3)
        np.testing.assert_allclose((x - run.x[1]) / 1e-3, wanted, atol=1e-7)


def test_a_varied_exponent_has_its_curvature_at_zero():
    part = Part(lambda a, x: x**a)
    net = ph.interconnect(nx.empty_graph(3), part, node_params={"a": [1, 2, 3]})
    np.testing.assert_array_equal(net.hessian(np.zeros(3)), np.diag([0, 2, 0]))


def test_a_spring_of_rest_length_zero_has_its_stiffness_at_zero():
    @dataclass
    class Planar(ph.StochasticPHS):
        rest: float = 0.0
        states = {"Q": 2}

        def hamiltonian(self, x):
            return 3 * (np.linalg.norm(x) - self.rest) ** 2 / 2

    np.testing.assert_array_equal(Planar().hessian([0, 0]), 3 * np.eye(2))


def test_parameters_may_set_the_size_and_the_start():
    @dataclass
    class Sized(ph.StochasticPHS):
        size: int = 1
        start: float = 0.0
        hamiltonian = staticmethod(lambda x: x @ x)

        @property
        def states(self):
            return {"x": self.size}

        def initial_state(self):
            return np.full(self.size, math.sqrt(self.start))

    given = {"size": [2, 1, 2], "start": [1, 4, 9]}
    net = ph.interconnect(nx.empty_graph(3), Sized(), node_params=given)
    np.testing.assert_array_equal(net.state(), [1, 1, 2, 3, 3])


def test_the_check_of_a_constructor_names_the_node():
    class Checked(Body):
        def __init__(self, mass=1.0):
            assert mass > 0, "the mass must be positive"
            self.mass = mass

    with pytest.raises(ph.ModelError, match="In node 2: the mass must be positive"):
        ph.interconnect(nx.empty_graph(4), Checked(), node_params={"mass": [1, 2, -3, 4]})


class Counted(Body):
    calls = 0

    def hamiltonian(self, x):
        Counted.calls += 1
        return super().hamiltonian(x)


class Converting(Counted):
    def __init__(self, mass=1.0):
        self.mass, self.table = float(mass), np.eye(2) * mass


class UsingMath(Counted):
    def G(self, x):
        return [[math.sqrt(self.mass)]]


@pytest.mark.parametrize("cls", [Counted, Converting, UsingMath, "instances"])
def test_the_work_of_tracing_does_not_grow_with_the_graph(cls):
    def calls(n):
        graph, masses, Counted.calls = nx.empty_graph(n), np.linspace(1, 2, n), 0
        if cls == "instances":
            systems = {k: replace(Counted(), mass=m) for k, m in enumerate(masses)}
            nx.set_node_attributes(graph, systems, "system")
            net = ph.interconnect(graph)
        else:
            net = ph.interconnect(graph, cls(), node_params={"mass": masses})
        np.testing.assert_allclose(net.gradient(masses), 1)
        return Counted.calls

    assert calls(100) == calls(3000)


@pytest.mark.parametrize(
    ("attribute", "meant"),
    [({"gian": 2}, "gain"), ({"Gains": 2}, "gain"), ({"model": Spring()}, "system")],
)
def test_a_misspelt_attribute_is_not_ignored_in_silence(attribute, meant):
    with pytest.warns(UserWarning, match=rf"edge \(0, 1\) is not used. Did you mean '{meant}'"):
        ph.interconnect(nx.Graph([(0, 1, attribute)]), Body())


@pytest.mark.filterwarnings("error")
def test_other_attributes_are_the_users_own():
    graph = nx.Graph([(0, 1, {"grain": 2, "port": "Kiel", "System": "metric", 7: 1})])
    assert ph.interconnect(graph, Body()).J([0, 0]).toarray().tolist() == [[0, -1], [1, 0]]
    with pytest.raises(ph.ModelError, match="set_edge_attributes"):
        ph.interconnect(graph, Body(), edge_params={"gain": "grain"})
