"""Simplification, derivatives and compilation keep the value of random formulas."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import porthamiltonian as ph


class Precise:
    """The same functions to 40 digits."""

    sin, tanh, sqrt, log, hypot = mpmath.sin, mpmath.tanh, mpmath.sqrt, mpmath.log, mpmath.hypot
    maximum, minimum = max, min

    @staticmethod
    def where(condition, a, b):
        return a if condition else b


# Kinks lie at odd offsets, so that no formula has one at the state that is tried.
OPERATIONS = {
    "a + b": lambda m, a, b: a + b,
    "a - b": lambda m, a, b: a - b,
    "a b": lambda m, a, b: a * b,
    "-2.5 a": lambda m, a, b: -2.5 * a,
    "3a - 3b": lambda m, a, b: 3 * a - 3 * b,
    "a / 7": lambda m, a, b: a / 7,
    "quotient": lambda m, a, b: a / (1 + b * b),
    "a²": lambda m, a, b: a**2,
    "sin": lambda m, a, b: m.sin(a),
    "tanh": lambda m, a, b: m.tanh(a) ** 3,
    "abs": lambda m, a, b: abs(a - 0.0123) ** 2.5,
    "root": lambda m, a, b: m.sqrt(a**2 + (b - 0.0123) ** 2),
    "power of squares": lambda m, a, b: (2 * a**2 + (b - 0.0123) ** 2) ** 0.75,
    "hypot": lambda m, a, b: m.hypot(a, b - 0.0123),
    "power": lambda m, a, b: (1 + a * a) ** m.sin(b),
    "maximum": lambda m, a, b: m.maximum(a, b + 0.0123),
    "minimum": lambda m, a, b: m.minimum(a, b + 0.0123),
    "where": lambda m, a, b: m.where(a > 0.0123, m.log(a), b),
}
FORMULAS = st.lists(
    st.tuples(st.sampled_from(list(OPERATIONS)), st.integers(1, 5), st.integers(1, 5)),
    min_size=3,
    max_size=9,
)
X = np.array([0.7, -1.3, 0.4])


def value(formula, x, m):
    """Each step names its arguments by how far back they stand."""
    values = [x[0] * x[1], x[2] - 2, *x]
    for name, a, b in formula:
        values.append(OPERATIONS[name](m, values[-a], values[-b]))
    return values[-1] + values[-2] * values[-3]


def derivative(formula, *along):
    with mpmath.workdps(40):
        orders = np.bincount(along, minlength=3).tolist()
        return float(mpmath.diff(lambda *x: value(formula, x, Precise), X.tolist(), orders))


class Formula(ph.StochasticPHS):
    states = {"x": 3}

    def __init__(self, formula):
        self.formula = formula

    def hamiltonian(self, x):
        return value(self.formula, x, np)

    def R(self, x):
        return np.eye(3)


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(FORMULAS)
def test_derivatives_agree_with_differences_to_forty_digits(formula):
    model, axes = Formula(formula), range(3)
    gradient = [derivative(formula, i) for i in axes]
    hessian = [[derivative(formula, i, j) for j in axes] for i in axes]
    np.testing.assert_allclose(model.gradient(X), gradient, rtol=1e-9, atol=1e-11)
    np.testing.assert_allclose(model.hessian(X), hessian, rtol=1e-9, atol=1e-11)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(FORMULAS)
def test_a_compiled_step_agrees_with_them(formula):
    run = ph.simulate(Formula(formula), X, t_end=1e-4, dt=1e-4, method="euler")
    gradient = [derivative(formula, i) for i in range(3)]
    np.testing.assert_allclose((X - run.x[1]) / 1e-4, gradient, rtol=1e-9, atol=1e-9)
