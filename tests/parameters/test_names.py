"""Which parameters a system has, and that setting one gives the system that is built with it."""

import math
import pickle
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest

import agents
import porthamiltonian as ph
from porthamiltonian.components import Damper, Ground, Mass, Spring
from porthamiltonian.signals.parameters import metadata_with, model_with, start_with


def stiffness(model, **values):
    return -ph.linearize(model, parameters=values).A[1, 0]


class Oscillator(ph.StochasticPHS):
    states = ("q", "p")

    def hamiltonian(self, x):
        return self.k * x[0] ** 2 / 2 + x[1] ** 2 / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]


class FromFrequency(Oscillator):
    def __init__(self, omega=2.0):
        self.k = omega**2


class FromDegrees(Oscillator):
    def __init__(self, angle):
        self.angle = math.radians(angle)
        self.k = math.sin(self.angle)


class FromClassAttribute(Oscillator):
    omega = 2.0

    def __init__(self):
        self.k = self.omega**2


class FromOwnAttribute(Oscillator):
    def __init__(self):
        self.omega = 2.0
        self.k = self.omega**2


@dataclass(frozen=True)
class FrozenWithField(Oscillator):
    omega: float = field(default=2.0, init=False)

    def __post_init__(self):
        object.__setattr__(self, "k", self.omega**2)


@pytest.mark.parametrize(
    "cls", [FromFrequency, FromClassAttribute, FromOwnAttribute, FrozenWithField]
)
def test_what_a_constructor_derives_follows_and_is_not_listed(cls):
    model = cls()
    assert ph.parameters(model) == {"omega": 2.0}
    assert stiffness(model, omega=3.0) == 9
    assert stiffness(model) == 4
    assert type(model_with(model, {"omega": 3.0})) is cls
    with pytest.raises(ph.ModelError, match="computes 'k' from 'omega'"):
        stiffness(model, k=1.0)


@pytest.mark.parametrize(
    "read", [lambda self: type(self).omega, lambda self: FromClassAttribute.omega]
)
def test_an_attribute_that_is_read_from_the_class_is_refused(read):
    class Shared(FromClassAttribute):
        frequency = property(read)

    with pytest.raises(ph.ModelError, match="reads 'omega' from its class"):
        stiffness(Shared(), omega=3.0)


def test_a_listed_value_is_in_the_constructors_terms():
    assert ph.parameters(FromDegrees(30)) == {"angle": 30}
    assert stiffness(FromDegrees(30), angle=90) == 1


class Material:
    def __init__(self, modulus):
        self.modulus, self.doubled = modulus, 2 * modulus


class Record(NamedTuple):
    modulus: float


@pytest.mark.parametrize(
    ("helper", "read"),
    [
        (Material(1.0), lambda h: h.doubled),
        (Record(1.0), lambda h: 2 * h.modulus),
        ({"modulus": 1.0}, lambda h: 2 * h["modulus"]),
        (SimpleNamespace(modulus=1.0), lambda h: 2 * h.modulus),
    ],
)
def test_a_helpers_parameter_has_a_dotted_name(helper, read):
    class Rod(Oscillator):
        def __init__(self, material):
            self.k = read(material)

    assert ph.parameters(Rod(helper)) == {"material.modulus": 1.0}
    assert stiffness(Rod(helper), **{"material.modulus": 4.0}) == 8
    assert read(helper) == 2


def test_a_helper_that_cannot_be_built_again_is_refused_by_name():
    class Alloy:
        def __init__(self, modulus, secret):
            self.modulus, self._k = modulus, modulus * secret

    class Rod(Oscillator):
        def __init__(self, material):
            self.k = material._k

    with pytest.raises(ph.ModelError, match=r"Alloy cannot be built again .* 'modulus'"):
        stiffness(Rod(Alloy(1.0, 3.0)), **{"material.modulus": 4.0})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"omga": 1.0}, "Did you mean 'omega'"),
        ({"omega": [1.0, 2.0]}, "PerPath"),
        ({"omega": np.nan}, "must be a number"),
        ({"omega": "2"}, "must be a number"),
        ({"omega": np.sin}, "only a simulation"),
        ({"omega": ph.PerPath([1, 2])}, "only a simulation"),
        ([2.0], "must map names to values"),
    ],
)
def test_bad_values_are_refused(parameters, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.linearize(FromFrequency(), parameters=parameters)


def test_equilibrium_and_its_start_follow_an_array():
    @dataclass
    class Well(ph.StochasticPHS):
        centre: tuple = (0.0, 0.0)
        states = ("a", "b")

        def hamiltonian(self, x):
            return -np.cos(x - np.array(self.centre)).sum()

        def R(self, x):
            return np.eye(2)

        def initial_state(self):
            return np.add(self.centre, 0.1)

    assert ph.equilibrium(Well(), parameters={"centre": [20, -7]}) == pytest.approx([20, -7])


def chain(masses=(1.0, 1.0, 1.0), stiffnesses=(1.0, 1.0)):
    graph = nx.DiGraph(["ab", "bc"])
    return ph.interconnect(
        graph,
        Mass(),
        Spring(),
        node_params={"mass": masses},
        edge_params={"stiffness": stiffnesses},
    )


@pytest.mark.parametrize(
    ("parameters", "masses", "stiffnesses"),
    [
        ({"mass": 2}, (2, 2, 2), (1, 1)),
        ({"mass": {"c": 5.0, "a": 3}}, (3, 1, 5), (1, 1)),
        ({"mass": [4, 5, 6], "stiffness": {("b", "c"): np.float32(2)}}, (4, 5, 6), (1, 2)),
    ],
)
def test_a_network_with_other_values_equals_one_built_with_them(parameters, masses, stiffnesses):
    net, built = chain(), chain(masses, stiffnesses)
    assert np.array_equal(ph.linearize(net, parameters=parameters).A, ph.linearize(built).A)
    assert np.array_equal(
        ph.linearize(net, parameters=ph.parameters(built)).A, ph.linearize(built).A
    )
    assert ph.parameters(net) == {"mass": 1, "stiffness": 1}
    copy = pickle.loads(pickle.dumps(model_with(net, parameters)))
    assert np.array_equal(copy.drift(np.arange(5)), built.drift(np.arange(5)))


def test_labels_are_checked():
    graph = nx.DiGraph(["ab", "bc"])
    nx.set_node_attributes(graph, {"a": Ground(), "b": Mass(2.0)}, "system")
    net = ph.interconnect(graph, Mass(), Spring())
    assert ph.parameters(net)["mass"] == {"b": 2, "c": 1}
    for label, message in [("a", "no such parameter"), ("d", "no node"), (("c", "b"), "no link")]:
        with pytest.raises(ph.ModelError, match=message):
            ph.linearize(net, parameters={"mass": {label: 1.0}})
    with pytest.raises(ph.ModelError, match="node 'c': Mass's mass must be"):
        ph.linearize(net, parameters={"mass": {"c": -1.0}})


def test_a_temperature_brings_the_noise_channels_of_a_network_built_with_it():
    def net(temperatures):
        params = {"temperature": temperatures}
        return ph.interconnect(nx.path_graph(4), Mass(), Damper(boltzmann=1), edge_params=params)

    got = ph.linearize(net([0, 0, 2]), parameters={"temperature": {(0, 1): 3.0}}).G
    assert np.array_equal(got, ph.linearize(net([3, 0, 2])).G)


def test_labels_and_starts_reach_into_nested_networks():
    class Moving(Mass):
        def initial_state(self):
            return [3 * self.mass]

    cell = ph.interconnect(nx.DiGraph(["ab"]), Moving(), Spring(), expose={"end": ("a", "force")})
    net = ph.interconnect(nx.DiGraph(["LR"]), cell, Spring())
    parameters = {"mass": {"L": {"b": 2.0}, "R": 5.0}}
    assert ph.parameters(model_with(net, parameters))["mass"] == {"L": [1, 2], "R": [5, 5]}
    assert start_with(net, parameters)[net.index("p")].tolist() == [3, 6, 15, 15]


class Chain(ph.Network):
    def __init__(self, mass=1.0, damping=1.0, n=3):
        graph = nx.path_graph(n)
        graph.add_edge(0, n - 1, system=Damper(damping))
        super().__init__(graph, Mass(mass), Spring(4 * mass))


def test_a_networks_constructor_must_only_pass_a_parameter_on():
    got = ph.linearize(Chain(), parameters={"damping": 3.0}).A
    assert np.array_equal(got, ph.linearize(Chain(damping=3.0)).A)
    with pytest.raises(ph.ModelError, match=r"'mass' .* its constructor"):
        ph.linearize(Chain(), parameters={"mass": 2.0})
    with pytest.raises(ph.ModelError, match="'n' is an argument of Chain's constructor"):
        ph.linearize(Chain(), parameters={"n": 4})


def test_agents_start_and_describe_themselves_with_the_new_masses():
    graph = agents.topologies.ring(3)
    nx.set_node_attributes(graph, 2.0, "velocity")
    model = agents.AgentModel(graph)
    assert ph.parameters(model).items() >= {"beta": 1.0, "potential.alpha": 1.0}.items()
    assert start_with(model, {"mass": {1: 4.0}})[3:].tolist() == [2, 8, 2]
    assert start_with(model, {"mass": ph.PerPath([1, 5])})[:, -1].tolist() == [2, 10]
    assert metadata_with(model, {"mass": {1: 4.0}})["agents.mass"].tolist() == [1, 4, 1]
    left_out = model.metadata().keys() - metadata_with(model, {"mass": ph.PerPath([1, 5])}).keys()
    assert left_out == {"agents.mass"}


@pytest.mark.parametrize("hook", ["hamiltonian", "J", "R", "G", "ports", "integrals"])
def test_a_hook_that_takes_the_time_is_shown_parameters(hook):
    model = type("Timed", (FromFrequency,), {hook: lambda self, x, t: 0})()
    with pytest.raises(ph.ModelError, match=rf"Timed.{hook} takes \(x, t\).*parameters="):
        ph.simulate(model, t_end=1, dt=0.1)
