"""Models that are smooth enough, though a factor in them has an infinite slope; and no states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from specimens import GENERAL, METHODS, Oscillator, assert_mean

import porthamiltonian as ph


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("power", [0.5, 0.75])
@pytest.mark.parametrize("x0", [[1, 0], [0, 0]])
def test_power_law_drag_from_rest(method, power, x0):
    class Drag(Oscillator):
        def R(self, x):
            return [[0, 0], [0, abs(x[1]) ** power]]

    def motion(t, x):
        return [x[1], -x[0] - abs(x[1]) ** power * x[1]]

    run = ph.simulate(Drag(sigma=0), x0, t_end=1, dt=0.001, method=method)
    assert_allclose(run.x[-1], solve_ivp(motion, (0, 1), x0, rtol=1e-8).y[:, -1], atol=1e-3)
    assert_allclose(ph.linearize(Drag(), x0).A, [[0, 1], [-1, 0]])


class SquareRoot(ph.StochasticPHS):
    """Cox, Ingersoll and Ross's process, which steps below zero."""

    states = ("x",)

    def hamiltonian(self, x):
        return (x[0] - 0.3) ** 2 / 2

    def R(self, x):
        return [[1]]

    def G(self, x):
        return [[np.sqrt(np.maximum(x[0], 0))]]


@pytest.mark.parametrize("method", GENERAL)
def test_square_root_noise(method):
    paths = 300 if method == "sdeint" else 10_000
    run = ph.simulate(SquareRoot(), [0.1], t_end=1, dt=0.01, paths=paths, seed=0, method=method)
    assert_mean(run["x"][:, -1], 0.3 - 0.2 / np.e, 1.5 / paths**0.5)


def test_a_clipped_root_has_no_slope():
    model = SquareRoot()
    model.calculus = "stratonovich"
    assert_allclose(model.drift([[-1], [1]]), [[1.3], [-0.7 + 0.25]])

    class Contact(SquareRoot):
        def hamiltonian(self, x):
            return x[0] ** 2 * np.sqrt(np.maximum(x[0], 0))

    assert_allclose([Contact().hessian([q])[0, 0] for q in (-1, 4)], [0, 2.5 * 1.5 * 2])


@pytest.mark.parametrize("method", METHODS)
def test_a_model_without_states(method):
    run = ph.simulate(
        ph.components.Damper(2), t_end=1, dt=0.01, inputs={"velocity": 3}, method=method
    )
    assert run.energy.dissipated[-1] == pytest.approx(18)


@pytest.mark.parametrize("method", ["splitting", "discrete_gradient", "lobatto"])
def test_a_tank_fills_from_empty(method):
    """For dh/dt = 1 − √h, the level h is reached at t = −2 (√h + log(1 − √h))."""

    class Tank(ph.StochasticPHS):
        states = ("h",)

        def hamiltonian(self, x):
            return 2 / 3 * max(x[0], 0) ** 1.5

        def R(self, x):
            return 1

        def ports(self, x):
            return {"inflow": ph.Port(1)}

    run = ph.simulate(Tank(), [0], t_end=3, dt=0.01, method=method, inputs={"inflow": 1})
    root = np.sqrt(run["h"])
    assert -2 * (root + np.log(1 - root)) == pytest.approx(run.t, abs=5e-4)
