"""Both sweeps against differences to 40 digits: by states, by parameters and through gathers."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from porthamiltonian.expressions.derivatives import directional, gradient, jacobian
from porthamiltonian.expressions.evaluate import Evaluator
from porthamiltonian.expressions.expr import (
    Domain,
    Substitution,
    Weights,
    apply,
    constant,
    field,
    gather,
    parameter,
)
from porthamiltonian.expressions.ops import LIBM
from porthamiltonian.expressions.secants import discrete_gradient

NODES, LINKS = Domain("nodes", 3), Domain("links", 4)
INCIDENCE = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1], [0.5, 0, 0]])
X, MASS, K = field("x", NODES), parameter("mass", NODES), parameter("k")
VALUES = {X: np.array([0.3, -0.8, 1.1]), MASS: np.array([1.5, 0.7, 2.0]), K: 1.3}


def evaluated(expression, values=VALUES):
    return np.broadcast_to(Evaluator([expression])(values)[0], 3)


def energy(x, mass, k, sin, power, to_links, to_nodes):
    stretch = to_links(sin(k * x) / mass)
    load = to_nodes(power(1 + stretch * stretch, k) + k)
    return load * x + power(mass, k) * to_nodes(to_links(k * mass)) + k * k


ENERGY = energy(
    X,
    MASS,
    K,
    lambda a: apply("sin", a),
    lambda a, b: apply("power", a, b),
    lambda a: gather([(Weights.of(INCIDENCE, LINKS, NODES), a)]),
    lambda a: gather([(Weights.of(INCIDENCE.T * [1, 2, 3, 4], NODES, LINKS), a)]),
)


def differences(leaf, direction):
    """The derivative of each member's energy."""

    def moved(t):
        at = {v: np.broadcast_to(value, 3) * mpmath.mpf(1) for v, value in VALUES.items()}
        at[leaf] = at[leaf] + np.multiply(direction, t)
        return energy(
            at[X],
            at[MASS],
            at[K][:1],
            np.frompyfunc(mpmath.sin, 1, 1),
            np.power,
            INCIDENCE.__matmul__,
            (INCIDENCE.T * [1, 2, 3, 4]).__matmul__,
        )

    with mpmath.workdps(40):
        h = mpmath.mpf(10) ** -15
        return ((moved(h) - moved(-h)) / (2 * h)).astype(float)


@pytest.mark.parametrize("leaf", [X, MASS])
def test_by_a_leaf_of_each_member(leaf):
    expected = np.array([differences(leaf, unit) for unit in np.eye(3)]).T
    assert_allclose(evaluated(gradient(ENERGY, [leaf])[0]), expected.sum(axis=0), rtol=1e-12)
    direction = np.array([0.2, -1, 3])
    (forward,) = directional([ENERGY], {leaf: constant(direction, NODES)})
    assert_allclose(evaluated(forward), expected @ direction, rtol=1e-12)


def test_by_a_shared_parameter():
    for found in (gradient(ENERGY, [X, K])[1], jacobian([ENERGY], [K])[0][K]):
        assert_allclose(evaluated(found), differences(K, 1), rtol=1e-12)


def test_a_jacobian_does_not_take_a_gather_for_a_constant():
    with pytest.raises(AssertionError, match="gather"):
        jacobian([ENERGY], [X])


@pytest.mark.parametrize("name", [*LIBM, "sqrt", "abs", "divide"])
def test_each_operation_by_parameters_alone(name):
    a, b, binary = parameter("a"), parameter("b"), name in ("power", "arctan2", "divide")
    y, at = apply(name, *[a, b][: 1 + binary]), [1.4 if name == "arccosh" else 0.4, 0.0]
    at[1] += 0.7 * (name != "power")  # an exponent of zero must keep its derivatives
    names = {"abs": "fabs", "divide": "fdiv", "power": "power"}
    function = getattr(mpmath, names.get(name) or LIBM.get(name, name))

    def exact(*orders):
        with mpmath.workdps(40):
            return float(mpmath.diff(lambda *p: function(*p[: 1 + binary]), at, orders))

    values, slopes = dict(zip([a, b], at, strict=True)), gradient(y, [a, b])
    assert_allclose(Evaluator(slopes)(values), [exact(1, 0), exact(0, 1)], atol=1e-14)
    for i, row in enumerate(jacobian(slopes, [a, b])):
        found = [Evaluator([row[v]])(values)[0] if v in row else 0 for v in (a, b)]
        assert_allclose(found, [exact(2 - i, i), exact(1 - i, 1 + i)], atol=1e-13)
    still = Substitution({})
    secants = discrete_gradient(y, [a, b], still, Substitution({a: a + 1e-13, b: b + 1e-13}))
    assert_allclose(Evaluator(secants)(values), [exact(1, 0), exact(0, 1)], atol=1e-9)
