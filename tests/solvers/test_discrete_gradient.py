"""The discrete-gradient solver keeps the energy balance to round-off."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate
from specimens import Growth, Oscillator, Pendulum, Spin, assert_mean, ring

import porthamiltonian as ph


def solve(model, x0, t_end, dt, **options):
    return ph.simulate(model, x0, t_end=t_end, dt=dt, method="discrete_gradient", **options)


@dataclass
class RigidBody(ph.StochasticPHS):
    noise: float = 0.0
    states = {"m": 3}
    calculus = "stratonovich"

    def hamiltonian(self, x):
        return x @ (x / [1, 2, 3]) / 2

    def J(self, x):
        return [[0, -x[2], x[1]], [x[2], 0, -x[0]], [-x[1], x[0], 0]]

    def G(self, x):
        return self.noise * np.cross(x, x / [1, 2, 3])[:, None]


@dataclass
class Tangled(ph.StochasticPHS):
    """H is not separable, and J and R depend on the state."""

    damping: float = 0.0
    states = ("q", "p")

    def hamiltonian(self, x):
        q, p = x
        return (1 + q**2) * (1 + p**2) / 2 + np.log(np.cosh(q - p)) + abs(q) ** 2.5

    def J(self, x):
        return (1.5 + np.sin(x[0] * x[1])) * np.array([[0, 1], [-1, 0]])

    def R(self, x):
        return self.damping * np.outer(x, x)

    def ports(self, x):
        return {"push": ph.Port([[0], [np.cos(x[0])]], S=[[self.damping]])}


class Kubo(ph.StochasticPHS):
    states = ("q", "p")
    calculus = "stratonovich"

    def hamiltonian(self, x):
        return x @ x / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def G(self, x):
        return [[0.8 * x[1]], [-0.8 * x[0]]]


class KuboPendulum(Kubo):
    def hamiltonian(self, x):
        return x[1] ** 2 / 2 - np.cos(x[0])

    def G(self, x):
        return [[0.8 * x[1]], [-0.8 * np.sin(x[0])]]


@pytest.mark.parametrize(
    ("model", "x0"),
    [
        (Pendulum(0, 0), [2, 0.5]),
        (Tangled(), [1, 0.5]),
        (RigidBody(), [1, 0.5, -1]),
        (ring(6, power=4, beta=0, sigma=0), np.linspace(-1, 1.3, 12)),
        (RigidBody(0.7), [1, 0.5, -1]),
        (Kubo(), [1, 0]),
        (KuboPendulum(), [2, 0.5]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_energy_is_kept_over_many_steps(model, x0):
    run = solve(model, x0, 1e4, 0.1, seed=0)
    H = [model.hamiltonian(x) for x in run.x[::500]]
    assert np.abs(np.array(H) - H[0]).max() < 1e-11
    assert np.abs(run.energy.residual).max() < 1e-11
    assert np.ptp(run.x[:, 0]) > 0.1
    assert run.energy.check()


@pytest.mark.parametrize("dt", [0.01, 0.5, 20])
def test_the_residual_is_round_off_at_any_step(dt):
    inputs = {"push": ph.Feedback(lambda t, x: np.sin(t) - x[1] ** 3)}
    energy = solve(Tangled(0.3), [1.5, 0.5], 40, dt, inputs=inputs).energy
    assert energy.dissipated[-1] > 1
    assert np.abs(energy.residual).max() < 1e-12


def test_it_converges_to_the_solution_of_a_tangled_model():
    model = Tangled(0.3)
    exact = integrate.solve_ivp(lambda t, x: model.drift(x), (0, 1), [1, 0.5], rtol=1e-9, atol=1e-9)
    for method in ("discrete_gradient", "splitting"):
        ends = [
            ph.simulate(model, [1, 0.5], t_end=1, dt=dt, method=method).x[-1] for dt in (4e-3, 2e-3)
        ]
        errors = np.linalg.norm(ends - exact.y[:, -1], axis=1)
        assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("model", [Pendulum(), ring(6, power=4)], ids=["pendulum", "ring"])
def test_additive_noise_leaves_round_off_on_every_path(model):
    energy = solve(model, None, 20, 0.25, paths=20, seed=0).energy
    assert np.abs(energy.martingale).max() > 1
    assert np.abs(energy.residual).max() < 1e-11


def test_mean_energy_grows_at_the_ito_rate():
    run = solve(Oscillator(0, 1), [1, 0], 5, 0.5, paths=200_000, seed=0, save_every=10)
    assert_mean(run.energy.H[:, -1], 3, 0.03)


def test_the_kubo_oscillator_turns_by_its_noise():
    dW = np.random.default_rng(0).normal(scale=0.01, size=(10_000, 1))
    angle = 1 + 0.8 * dW.sum()
    run = solve(Kubo(), [1, 0], 1, 1e-4, dW=dW)
    np.testing.assert_allclose(run.x[-1], [np.cos(angle), -np.sin(angle)], atol=1e-4)


@pytest.mark.parametrize("size", [1e-6, 1e-12, 1e-100])
def test_a_tiny_swing_is_a_harmonic_one(size):
    tiny, unit = (
        solve(Pendulum(0.5, 0), [size, 0], 10, 0.1),
        solve(Oscillator(0.5, 0), [1, 0], 10, 0.1),
    )
    np.testing.assert_allclose(tiny.x / size, unit.x, atol=1e-11)
    np.testing.assert_allclose(tiny.energy.change / size**2, unit.energy.change, atol=1e-11)
    assert tiny.energy.check()


def test_a_state_that_hardly_moves():
    run = solve(Pendulum(0, 0), [1, 0], 1e-11, 1e-12)
    assert run["p"][-1] == pytest.approx(-1e-11 * np.sin(1), rel=1e-13)
    assert not solve(Pendulum(0, 0), [0, 0], 1, 0.1).x.any()


class Wall(Oscillator):
    """A full Newton step from inside lands where H is undefined."""

    def hamiltonian(self, x):
        return x[1] ** 2 / 2 - 0.01 * np.log(1 - x[0] ** 2)


def test_a_failed_solve_is_retried_on_smaller_steps():
    run = solve(Wall(0.1, 0.3), [0, 0.3], 3, 1, seed=0)
    assert np.abs(run["q"]).max() < 1
    assert np.abs(run.energy.residual).max() < 1e-9


@pytest.mark.filterwarnings("ignore:Much of this run's energy")
def test_divided_steps_keep_the_brownian_path():
    """The midpoint rule multiplies x by (1 + ΔW/2) / (1 − ΔW/2), which has no value at ΔW = 2."""
    run = solve(Growth("stratonovich"), [1], 2, 1, dW=[[2.0], [1.0]])
    np.testing.assert_allclose(run["x"], [1, 3 * 3, 3 * 3 * 3], rtol=1e-12)


def test_a_quadratic_casimir_is_kept_under_damping_and_noise():
    model, options = Spin(sigma=0.2), {"t_end": 20, "dt": 0.1, "seed": 0, "paths": 4}
    run = ph.simulate(model, [0.6, 0, -0.8], method="discrete_gradient", **options)
    np.testing.assert_allclose(np.linalg.norm(run.x, axis=-1), 1, atol=1e-12)
    assert np.all(run["m"][:, -1, 2] > 0)
