"""Smooth functions that are written in pieces, at the points where the pieces meet."""

import networkx as nx
import numpy as np
import pytest
from numpy import abs, maximum, minimum, sign, where
from numpy.linalg import norm
from numpy.testing import assert_allclose

import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("error")


def step(x):
    return np.heaviside(x, 0.5)


def wrapped(x):
    angle = x % (2 * np.pi)
    return where(angle > np.pi, angle - 2 * np.pi, angle)


#: Each of these equals x near zero.
IDENTITIES = {
    "saturation": lambda x: sign(x) * minimum(abs(x), 1),
    "two ramps": lambda x: maximum(x, 0) - maximum(-x, 0),
    "upper and lower": lambda x: maximum(0, x) + minimum(x, 0),
    "strict cases": lambda x: where(x > 0, x, 0) + where(x < 0, x, 0),
    "overlapping cases": lambda x: (x >= 0) * x + (x <= 0) * x,
    "select": lambda x: np.select([x < 0, x > 0], [x, x], 0),
    "a case for zero": lambda x: where(x == 0, 0, x),
    "cube's sign": lambda x: where(x**3 > 0, x, 0) + where(np.exp(x) < 1, x, 0),
    "heaviside": lambda x: x * step(x) + x * step(-3 * x),
    "clips": lambda x: np.clip(x, 0, 1) + np.clip(x, -1, 0),
    "copysign": lambda x: np.copysign(minimum(abs(x), 2), x),
    "root of a square": lambda x: sign(x) * np.sqrt(4 * x * x) / 2,
    "norm": lambda x: sign(x) * norm(np.array([x])),
    "ramp and abs": lambda x: 2 * maximum(x, 0) - abs(x),
    "nested": lambda x: (abs(abs(x) + x) - abs(abs(x) - x)) / 2,
    "tables": lambda x: np.interp(x, [0, 1], [0, 1]) - np.interp(-x, [0, 1], [0, 1]),
    "an angle": lambda x: sign(x) * abs(wrapped(x)),
    "floor and ceiling": lambda x: x * (np.ceil(x) - np.floor(x)),
    "rounding": lambda x: x * (np.rint(0.5 + x) + np.rint(0.5 - x)),
}


class Well(ph.StochasticPHS):
    def __init__(self, energy, size=1):
        self.energy, self.states = energy, {"x": size}

    def hamiltonian(self, x):
        return self.energy(*x)

    def R(self, x):
        return np.eye(len(x))

    def G(self, x):
        return np.eye(len(x))


def check(model, x, gradient, hessian):
    """In Python, in linear analysis, and in a kernel's force and Itô term."""
    assert_allclose(model.gradient(x), gradient, atol=1e-14)
    assert_allclose(model.hessian(x), hessian, atol=1e-14)
    assert_allclose(-ph.linearize(model, x).A, hessian, atol=1e-14)
    run, free = (
        ph.simulate(each, x, t_end=1e-12, dt=1e-12, method="euler", seed=0)
        for each in (model, Well(lambda *x: 0, len(x)))
    )
    assert_allclose((free.x[1] - run.x[1]) / 1e-12, gradient, atol=1e-8)
    assert run.energy.injected[1] / 1e-12 == pytest.approx(np.trace(hessian) / 2, abs=1e-3)


@pytest.mark.parametrize("name", IDENTITIES)
def test_one_state(name):
    check(Well(lambda x: np.exp(2 * IDENTITIES[name](x))), [0], [2], [[4]])


@pytest.mark.parametrize(
    ("energy", "x", "gradient", "hessian"),
    [
        (lambda x: maximum(x, 0) + np.log1p(np.exp(-abs(x))), [0], [0.5], [[0.25]]),
        (lambda x: np.cosh(np.sqrt(x * x)) + x * x * abs(x), [0], [0], [[1]]),
        (lambda x: x + x * x * np.sqrt(abs(x)), [0], [1], [[0]]),
        (lambda x: x + where(x > 0, np.exp(-1 / x), 0), [0], [1], [[0]]),
        (lambda x, y: maximum(x, y) * minimum(x, y), [0, 0], [0, 0], [[0, 1], [1, 0]]),
        (lambda x, y: maximum(x, y) - abs(y - x) / 2, [0, 0], [0.5, 0.5], np.zeros((2, 2))),
        (lambda x, y: sign(x * y) * abs(x) * abs(y), [0, 0], [0, 0], [[0, 1], [1, 0]]),
        (
            lambda x, y: where(np.hypot(x, y) > 0, np.cosh(np.hypot(x, y)), 1),
            [0, 0],
            [0, 0],
            np.eye(2),
        ),
    ],
)
def test_other_functions(energy, x, gradient, hessian):
    check(Well(energy, len(x)), x, gradient, hessian)


@pytest.mark.parametrize("method", ["imex", "splitting", "discrete_gradient"])
def test_a_run_from_the_meeting_point_is_that_of_the_plain_model(method):
    class Quiet(Well):
        def G(self, x):
            return [[0]]

    pieces, plain = (
        ph.simulate(Quiet(lambda x, f=f: np.exp(f(x))), [0], t_end=0.2, dt=0.01, method=method)
        for f in (IDENTITIES["saturation"], lambda x: x)
    )
    assert_allclose(pieces.x, plain.x, atol=1e-13)
    resting = ph.simulate(Quiet(abs), [0], t_end=0.2, dt=0.01, method=method)
    assert not resting.x.any()


def test_stratonovich_correction():
    class Modulated(Well):
        calculus = "stratonovich"

        def G(self, x):
            return [[1 + IDENTITIES["strict cases"](x[0])]]

    assert_allclose(Modulated(lambda x: x * x).drift([0]), [0.5])


def test_a_special_case_for_zero_over_zero():
    sinc = Well(lambda x: where(x == 0, 1, np.sin(x) / x))
    assert_allclose(sinc.hessian([0]), [[-1 / 3]])
    bernoulli = Well(lambda x: where(x != 0, x / np.expm1(x), 1))
    assert_allclose(bernoulli.gradient([[0], [1e-3]]), [[-0.5], [-0.5 + 1e-3 / 6]], atol=1e-9)
    with pytest.raises(RuntimeWarning, match=r"0/0.*Add the linear term"):
        ph.simulate(bernoulli, [0], t_end=0.01, dt=0.01, seed=0)
    mended = Well(lambda x: where(x != 0, x / np.expm1(x), 1 - x / 2))
    ph.simulate(mended, [0], t_end=0.01, dt=0.01, seed=0)
    linear = ph.linearize(mended)
    assert_allclose([linear.drift[0], linear.A[0, 0]], [0.5, -1 / 6])


def steered(law, x=(0, 0)):
    free = ph.LinearPHS(J=np.zeros((2, 2)), g=np.eye(2))
    return ph.linearize(free, x, inputs={"u": ph.Feedback(lambda t, x: law(x))})


@pytest.mark.parametrize(
    ("law", "slope"),
    [
        (lambda v: v * abs(v), 0),
        (lambda v: v * np.sqrt(abs(v)), 0),
        (lambda v: sign(v) * abs(v) ** 1.1, 0),
        (lambda v: np.cbrt(v) ** 3, 1),
        (lambda v: sign(v) * np.tanh(abs(v) / 1e-12), 1e12),
        (lambda v: where(norm(v) > 0, v / norm(v), 0) * np.tanh(3 * norm(v)), 3),
        (lambda v: where(v > 0, (0.1 + 0.2) * v, 0.3 * v), 0.3),
    ],
)
def test_smooth_friction_laws(law, slope):
    with np.errstate(invalid="ignore"):
        assert_allclose(steered(law).A, slope * np.eye(2))


@pytest.mark.parametrize(
    ("law", "x"),
    [
        (abs, [0, 1]),
        (sign, [0, 1]),
        (np.floor, [3, 0.5]),
        (lambda v: v % 0.75, [2.25, 0.5]),
        (lambda v: np.clip(0.1 * v, -1, 1), [10, 0]),
        (lambda v: np.interp(v, [0, 1, 2], [0, 1, 3]), [1, 0.5]),
        (lambda v: [norm(v), 0], [0, 0]),
        (lambda v: [maximum(0, minimum(v[0], -v[1])), 0], [0, 0]),
        (lambda v: where(v > 0, np.sqrt(abs(v)), 0), [0, 1]),
    ],
)
def test_linearize_names_a_kink(law, x):
    with pytest.warns(RuntimeWarning, match=r"drift of x\[0\] has no derivative"):
        steered(law, x)


def test_linearize_names_a_kink_in_the_noise():
    class Rectified(Well):
        def G(self, x):
            return [[1 + abs(x[0]) / 10]]

    linear = ph.linearize(Rectified(lambda x: x * x))
    with pytest.warns(RuntimeWarning, match="noise has no derivative"):
        linear.stationary_covariance()


def test_pieces_of_a_difference_between_nodes():
    def controlled(f):
        net = ph.interconnect(
            nx.cycle_graph(5), node=ph.components.Mass(1), edge=ph.components.Spring(2)
        )
        law = ph.Feedback(lambda t, x: f(x[5:] - np.roll(x[5:], 1)))
        return ph.linearize(net, inputs={"force": law})

    assert_allclose(controlled(IDENTITIES["two ramps"]).A, controlled(lambda d: d).A)
    with pytest.warns(RuntimeWarning, match="no derivative"):
        controlled(abs)
