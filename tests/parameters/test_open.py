"""Parameters that vary with the time or the path, as leaves of a snapshot."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest

import agents
import porthamiltonian as ph
from porthamiltonian.components import Damper, Mass, Spring
from porthamiltonian.expressions.derivatives import gradient
from porthamiltonian.signals.parameters import snapshot_with, start_with


@dataclass
class Trap(ph.StochasticPHS):
    omega: float = 2.0
    damping: float = 1.0
    cross: float = 0.0
    twist: float = 1.0
    temperature: float = 1.0
    centre: tuple = (0.0, 0.0)
    states = ("a", "b")

    def __post_init__(self):
        if self.omega <= 0:
            raise ValueError("omega must be positive")
        self.k = self.omega**2

    def hamiltonian(self, x):
        return self.k * ((x[0] - self.centre[0]) ** 2 + (x[1] - self.centre[1]) ** 2) / 2

    def J(self, x):
        return [[0, self.twist], [-1, 0]]

    def R(self, x):
        return [[self.damping, self.cross], [self.cross, 1]]

    def G(self, x):
        return np.sqrt(self.temperature) * np.eye(2)

    def initial_state(self):
        return [1 / self.omega, 0]


def test_each_path_has_the_drift_and_the_start_of_its_own_model():
    values = {"omega": [1.0, 3.0, 0.5], "damping": [0.0, 2.0, 1.0], "centre": np.eye(3, 2)}
    parameters = {name: ph.PerPath(v) for name, v in values.items()}
    models = [Trap(**{name: v[k] for name, v in values.items()}) for k in range(3)]
    snapshot, x = snapshot_with(Trap(), parameters), np.array([0.3, -0.7])
    got = snapshot.at(paths=np.arange(3)).drift(np.tile(x, (3, 1)))
    assert snapshot.paths == 3
    assert got == pytest.approx(np.array([model.drift(x) for model in models]))
    assert start_with(Trap(), parameters).tolist() == [m.initial_state() for m in models]


def test_other_values_reuse_the_plan():
    a, b = (snapshot_with(Trap(), {"damping": ph.PerPath(v)}) for v in ([0, 1], [2, 3, 4]))
    assert a.plan is b.plan
    assert a.key != b.key


def test_a_parameter_is_a_leaf_to_differentiate_by():
    snapshot = snapshot_with(Trap(), {"omega": ph.PerPath([3.0])})
    slope = gradient(snapshot.plan.parts[0].H, snapshot.plan.named["omega"])
    assert snapshot.evaluate(slope, np.array([1.0, 2.0]))[0] == pytest.approx(3 * 5)


def test_numbers_signals_and_paths_mix_by_label():
    given = {
        "beta": {(0, 1): lambda t: 1 + t, (2, 3): 7.0, (3, 0): ph.Sampled([0, 1], [4, 2])},
        "mass": {0: ph.PerPath([2, 3]), 2: ph.PerPath([2, 5])},
        "potential.alpha": lambda t: 2 - t,
    }
    snapshot = snapshot_with(agents.RingModel(4), given, None, (0, 1))
    tuned = np.full(snapshot.plan.tuned_slots.size, np.nan)
    for _, places, signal in snapshot.feeds:
        tuned[places] = signal(0.5)
    built = agents.RingModel(
        4, potential=agents.Quadratic(1.5), beta=[1.5, 1, 7, 3], mass=[3, 1, 5, 1]
    )
    x = np.cos(np.arange(8))
    assert snapshot.at(tuned, 1).drift(x) == pytest.approx(built.drift(x))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"omega": ph.PerPath([1, 2, -1])}, "path 2.*omega must be positive"),
        ({"omega": lambda t: 0.5 - t}, "t = 0.5.*omega must be positive"),
        ({"damping": lambda t: np.cos(7 * t)}, "R is not positive semidefinite"),
        ({"damping": ph.Sampled([0, 0.3001, 0.3002, 0.3003], [1, 1, -1, 1])}, "t = 0.3002"),
        ({"cross": ph.PerPath([0, 1.1, 3]), "damping": ph.PerPath([0.5, 1, 9])}, "path 1.*R is"),
        ({"twist": lambda t: 1 + t}, "J is not skew"),
        ({"temperature": lambda t: 0.5 - t}, r"G\[0, 0\] is nan"),
        ({"omega": ph.PerPath([1, 2]), "cross": ph.PerPath([0])}, "number of paths"),
        ({"omega": lambda t, x: 1}, "ph.Feedback"),
    ],
)
def test_structure_is_checked_over_the_values_taken(parameters, message):
    with pytest.raises(ph.ModelError, match=message):
        snapshot_with(Trap(), parameters, None, (0, 1))


def test_what_a_feedback_may_break_is_left_for_the_run_to_check():
    snapshot = snapshot_with(Trap(), {"cross": ph.Feedback(lambda t, x: x[0])})
    ((holds, fault),) = snapshot.plan.parts[0].requirements
    truths = [snapshot.at(np.array([c])).evaluate([holds], np.zeros(2))[0] for c in (1, -1.001)]
    assert np.ravel(truths).tolist() == [1, 0]
    assert "'cross' do not keep Trap's R positive semidefinite" in fault


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda k: k if k < 2 else 2, "branches on 'k'"),
        (lambda k: sum(range(int(k))), "varying 'k'.*an integer"),
        (lambda k: float(f"{k:.3f}"), "'k'.*does not follow"),
    ],
)
def test_a_model_that_cannot_follow_is_refused_by_name(law, message):
    class Part(ph.StochasticPHS):
        states = ("q",)

        def __init__(self, k):
            self.value = law(k)

        def hamiltonian(self, x):
            return self.value * x[0] ** 2

    with pytest.raises(ph.ModelError, match=message):
        snapshot_with(Part(1.0), {"k": ph.PerPath([1, 3])})


def test_a_bath_that_starts_cold_has_its_noise_channel():
    net = ph.interconnect(nx.path_graph(2), Mass(), Damper(boltzmann=1))
    snapshot = snapshot_with(net, {"temperature": lambda t: t}, None, (0, 2))
    assert abs(snapshot.at(np.array([2.0])).diffusion(np.zeros(2))).tolist() == [[2], [2]]


def test_a_function_for_a_function_is_no_signal():
    net = ph.interconnect(nx.path_graph(2), Mass(), Spring())
    snapshot = snapshot_with(net, {"potential": lambda q: q**4})
    assert snapshot.hamiltonian([2, 0, 0]) == 16
