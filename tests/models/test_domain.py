"""Models that declare where they are defined."""

import math
import warnings
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from specimens import GENERAL, METHODS, Oscillator, opaque

import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("error")


@dataclass
class Tank(ph.StochasticPHS):
    """dp = (u − p²) dt, whose R is negative for a negative pressure."""

    lowest: float = 0.0
    states = ("p",)

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def R(self, x):
        return x[0]

    def ports(self, x):
        return {"inflow": ph.Port(1)}

    def domain(self, x):
        return {"pressure": ph.Condition(x[0] > self.lowest)}


def test_a_model_is_validated_within_its_domain_only():
    Tank().validate()
    assert_allclose(ph.simulate(Tank(), [1], t_end=3, dt=1e-4)["p"][-1], 1 / 4, rtol=1e-3)
    with pytest.raises(ph.ModelError, match=r"R is not positive.*x = \[-0\.\d+\].*ph.Condition"):
        Tank(-1).validate()


class Cells(ph.StochasticPHS):
    """Few random states have 30 entries between 0 and 1."""

    states = {"c": 30}

    def __init__(self, full):
        self.full = full

    def hamiltonian(self, x):
        return x @ x

    def R(self, x):
        return np.diag(x * (self.full - x))

    def domain(self, x):
        return {"fraction": ph.Condition((x >= 0) & (x <= 1))}


def test_a_narrow_domain_is_still_searched_for_faults():
    Cells(1.0).validate()
    with pytest.raises(ph.ModelError, match="R is not positive"):
        Cells(0.6).validate()
    with pytest.raises(ph.ModelError, match=r"condition 'fraction'\[7\] is false"):
        ph.simulate(Cells(1.0), 2 * np.eye(30)[7], t_end=1, dt=0.1)


def test_a_trace_need_not_hold_outside_the_domain():
    class Guarded(Tank):
        def R(self, x):
            return np.abs(x[0]) if type(x[0]) is np.float64 else x[0]

    assert_allclose(Guarded().drift([2]), [-4])  # with no SlowModelWarning


@pytest.mark.parametrize(
    ("x0", "options", "message"),
    [
        (None, {}, "starting state is outside the domain of Tank: the condition 'pressure'"),
        ([[1], [2], [-3]], {}, r"path 2 is outside.*x = \[-3"),
        ([1], {"parameters": {"lowest": 2}}, "outside"),
        ([1], {"parameters": {"lowest": ph.PerPath([0, 0.5, 2, 0.1])}}, "path 2.* outside"),
    ],
)
def test_a_start_outside_is_refused(x0, options, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.simulate(Tank(), x0, t_end=1, dt=0.1, **options)


def test_analysis_keeps_to_the_domain():
    assert_allclose(ph.equilibrium(Tank(), [1], {"inflow": 4}), [2])
    with pytest.raises(ph.ModelError, match="equilibrium found is outside"):
        ph.equilibrium(Tank(3), [4], {"inflow": 4})
    with pytest.raises(ph.ModelError, match="outside"):
        ph.linearize(Tank(), [-1])


def time_in(error):
    return float(str(error.value).split("t = ")[1].split()[0].rstrip(":"))


class Fenced(Oscillator):
    def domain(self, x):
        return {"fence": ph.Condition(x[0] < 0.5)}


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_leaves_between_two_samples_is_reported(method):
    """q = sin t is back inside at the only time that is saved."""
    with pytest.raises(ph.SimulationError, match=r"left the domain of Fenced.*'fence'") as error:
        ph.simulate(Fenced(0, 0), [0, 1], t_end=4, dt=0.01, save_every=400, method=method)
    assert time_in(error) == pytest.approx(np.arcsin(0.5), abs=0.02)


@pytest.mark.parametrize("method", GENERAL)
def test_leaving_is_named_even_if_the_energy_is_undefined_outside(method):
    class Gas(Tank):
        def hamiltonian(self, x):
            return x[0] ** 2.5

        def R(self, x):
            return 0

    with pytest.raises(ph.SimulationError, match="domain of Gas") as error:
        ph.simulate(Gas(), [1], t_end=2, dt=0.03, inputs={"inflow": -1}, method=method)
    assert time_in(error) == pytest.approx(1, abs=0.04)


def test_the_path_the_part_and_a_moving_bound_are_followed():
    tanks = ph.interconnect(nx.empty_graph("abc"), Tank(), node_params={"lowest": [0, 0.5, 0.1]})
    with pytest.raises(ph.SimulationError, match=r"Path 1 failed.*node 'b'") as error:
        ph.statistics(tanks, [[1, 9, 1], [1, 1, 1]], t_end=1.5, dt=0.001, paths=2)
    assert time_in(error) == pytest.approx(1, abs=0.002)  # p = 1/(1 + t)
    with pytest.raises(ph.SimulationError, match="domain") as error:
        ph.simulate(Tank(), [1], t_end=3, dt=0.001, parameters={"lowest": lambda t: t / 6})
    assert time_in(error) == pytest.approx(2, abs=0.002)


def test_a_domain_in_python():
    class Chained(Tank):
        def hamiltonian(self, x):
            return math.sqrt(opaque(x[0])) ** 4 / 2

        def domain(self, x):
            return {"range": ph.Condition(0.5 < opaque(x[0]) < 2)}

    with pytest.warns(ph.SlowModelWarning), pytest.raises(ph.SimulationError) as error:
        ph.simulate(Chained(), [1], t_end=3, dt=0.01)
    assert time_in(error) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("own", "warns"),
    [
        ((0, 1), False),
        (property(lambda self: 1 / 0), False),
        (lambda self: (0, 1), True),
        (lambda self, x: x[0] > 9, True),
        (lambda self, x: {"far": x[0] > 9}, True),
    ],
)
def test_a_users_own_domain_keeps_its_meaning(own, warns):
    model = type("Own", (Oscillator,), {"domain": own})()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        runs = [ph.simulate(m, t_end=1, dt=0.1, seed=0) for m in (model, model, Oscillator())]
    np.testing.assert_array_equal(runs[0].x, runs[2].x)
    assert ["ph.Condition(x[0] > 0)" in str(w.message) for w in caught] == [True] * warns


def test_a_helper_named_domain_gets_no_warning():
    class Own(Oscillator):
        def domain(self, x):
            return np.abs(x[0])

        def hamiltonian(self, x):
            return self.domain(x) ** 2

    assert_allclose(Own().gradient([-1, 0]), [-2, 0])


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (lambda self, x: ph.Condition(x[0] > 0), "must return a dict"),
        (lambda self, x: [ph.Condition(x[0] > 0)], "must return a dict"),
        (lambda self, x: {"a": ph.Condition(x[0] > 0), "b": x[0] < 1}, "must return a dict"),
        (lambda self, x: {"a": ph.Condition(x[0])}, "Write a comparison"),
        (lambda self, x: {"a": ph.Condition(x[5] > 0)}, "raised IndexError"),
        (lambda self: {"a": ph.Condition(True)}, "raised TypeError"),
    ],
)
def test_a_faulty_declaration_is_refused(domain, message):
    with pytest.raises(ph.ModelError, match=message):
        type("Faulty", (Tank,), {"domain": domain})().validate()


def test_a_network_takes_its_domain_from_its_parts():
    class Farm(ph.Network):
        def domain(self, x):
            return {"total": ph.Condition(x.sum() < 1)}

    with pytest.raises(ph.ModelError, match="takes that from its parts"):
        Farm(nx.empty_graph(2), Tank())
