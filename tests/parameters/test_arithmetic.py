"""Traced arithmetic gives what Python gives."""

import math

import networkx as nx
import numpy as np
import pytest

import porthamiltonian as ph


def guarded(function):
    def safely(k):
        try:
            return function(k)
        except (ArithmeticError, ValueError):
            return 7.0

    return safely


def part_with(law):
    class Part(ph.StochasticPHS):
        states = ("q",)

        def __init__(self, k):
            self.k = k

        def hamiltonian(self, x):
            return law(self.k) * x[0]

    return Part


@pytest.mark.parametrize(
    ("law", "values"),
    [
        (lambda k: k // 0.1, [0.35, 1.0, 2.05]),
        (lambda k: k % 0.1, [0.35, 1.0, 2.05]),
        (lambda k: 1 // k, [0.03, 0.1, 0.7]),
        (lambda k: k**30 % 7, [1, 5, 7]),
        (lambda k: np.floor(np.log10(k)), [2, 1000, 2000]),
        (guarded(lambda k: 1 / k), [-1.0, 0.0, 1.0]),
        (guarded(lambda k: 0 / k), [-1.0, 0.0, 1.0]),
        (guarded(lambda k: 5 % k), [-1, 0, 2]),
        (guarded(lambda k: 10.0 ** (400 - k * k)), [-20.0, 0.0, 20.0]),
        (guarded(lambda k: math.log(abs(k))), [-2.0, 0.0, 2.0]),
        (lambda k: abs((k * k - 1) ** 0.5), [-2.0, 0.0, 2.0]),
        (lambda k: 1.0 * ~k, np.array([False, True, False])),
        (lambda k: 1.0 * ~k, [False, True, False]),
        (lambda k: np.where(~(k == 1), 2.0, 3.0), [0.0, 1.0, 2.0]),
        (lambda k: 1.0 * ((np.abs(k) < 1) + (np.abs(k) < 2)), [-3.0, 0.0, 3.0]),
    ],
)
def test_parts_that_are_traced_together_equal_parts_built_one_by_one(law, values):
    part = part_with(law)
    net = ph.interconnect(nx.empty_graph(3), part(values[0]), node_params={"k": values})
    assert net.gradient(np.ones(3)).tolist() == [part(k).hamiltonian([1.0]) for k in values]


@pytest.mark.parametrize("divisor", [0.1, -0.1, 0.7, 2.0])
def test_a_kernel_divides_with_remainder_as_python_does(divisor):
    class Counter(ph.StochasticPHS):
        states = ("q",)
        offset = 0.0

        def hamiltonian(self, x):
            return 0.0

        def integrals(self, x):
            return {"both": [x[0] // divisor, x[0] % divisor, self.offset // divisor]}

    x = np.arange(-40, 41) / 10
    run = ph.simulate(Counter(), x[:, None], t_end=1, dt=1, parameters={"offset": ph.PerPath(x)})
    wanted = np.array([(*divmod(a, divisor), a // divisor) for a in x.tolist()])
    assert run["both"][:, -1] == pytest.approx(wanted, abs=1e-14)
