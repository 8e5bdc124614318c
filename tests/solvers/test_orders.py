"""Each solver converges to the exact solution, at its order."""

import itertools

import numpy as np
import pytest
from scipy import linalg
from specimens import GENERAL, Growth, Oscillator, Quartic, assert_mean, ring

import porthamiltonian as ph

HEUN, SRI2, SRS2 = map(ph.SdeintBackend, ("stratHeun", "itoSRI2", "stratSRS2"))
EULER = ph.SdeintBackend("itoEuler")


def end(model, x0, method, steps, t_end=1.0, **options):
    run = ph.simulate(model, x0, t_end=t_end, dt=t_end / steps, method=method, **options)
    return run.x[..., -1, :]


def forced(method, steps):
    """No noise, and the force sin t, which two more states generate in the exact solution."""
    model = Oscillator(sigma=0)
    A = linalg.block_diag(model.A, [[0, 1], [-1, 0]])
    A[1, 2] = 1
    exact = (linalg.expm(A) @ [1, 0, 0, 1])[:2]
    return np.linalg.norm(end(model, [1, 0], method, steps, inputs={"force": np.sin}) - exact)


def increments(method, steps, finest):
    paths = 1000 if isinstance(method, str) else 150
    fine = np.random.default_rng(0).normal(scale=finest**-0.5, size=(paths, finest, 1))
    return fine, fine.reshape(paths, steps, -1, 1).sum(axis=2)


def additive(method, steps):
    """x(1) = exp(A) x₀ + ∫ exp(A (1 − s)) G dW."""
    model, (fine, dW) = Oscillator(), increments(method, steps, 2048)
    rates, modes = np.linalg.eig(model.A)
    left = 1 - (np.arange(2048)[:, None] + 0.5) / 2048
    kernel = ((np.exp(left * rates) * np.linalg.solve(modes, [0, model.sigma])) @ modes.T).real
    exact = linalg.expm(model.A)[:, 0] + fine[..., 0] @ kernel
    return np.linalg.norm(end(model, [1, 0], method, steps, dW=dW, seed=0) - exact, axis=1).mean()


def multiplicative(calculus):
    def error(method, steps):
        model, (fine, dW) = Growth(calculus, 0.3, 0.8), increments(method, steps, 128)
        exact = model.solution(1, fine.sum(axis=1))
        return np.abs(end(model, [1], method, steps, dW=dW, seed=0) / exact - 1).mean()

    error.__name__ = calculus
    return error


def weak(method, steps):
    """The covariance at t = 1, without sampling: the end is a linear function of the increments."""
    model = Oscillator()
    responses = end(model, [0, 0], method, steps, dW=np.eye(steps)[:, :, None], seed=0)
    limit = linalg.solve_continuous_lyapunov(model.A, -np.diag([0, model.sigma**2]))
    exact = limit - linalg.expm(model.A) @ limit @ linalg.expm(model.A).T
    return np.linalg.norm(responses.T @ responses / steps - exact)


ITO, STRATONOVICH = multiplicative("ito"), multiplicative("stratonovich")
PROBLEMS = forced, additive, weak, ITO, STRATONOVICH
ORDERS = {
    "imex": (1, 1, 1, 0.5, 0.5),
    "euler": (1, 1, 1, 0.5, 0.5),
    "milstein": (None, None, None, 1, 1),  # otherwise it is imex
    "splitting": (2, 1, 2, 0.5, 0.5),
    "implicit_splitting": (2, 1, 2, 1, 1),
    "discrete_gradient": (2, 1, 2, 0.5, 1),
    "exact": (None, 1, None, None, None),  # given the increments alone, no scheme does better
    EULER: (1, 1, 1, 0.5, 0.5),
    HEUN: (2, 1, 2, 1, 1),
    SRI2: (2, 1, 1, 1, 1),
    SRS2: (2, 1, 1, 1, 1),
}
CASES = [
    pytest.param(method, problem, order, id=f"{method}-{problem.__name__}")
    for method, orders in ORDERS.items()
    for problem, order in zip(PROBLEMS, orders, strict=True)
    if order
]


@pytest.mark.usefixtures("unwatched")
@pytest.mark.parametrize(("method", "problem", "order"), CASES)
def test_order_and_limit(method, problem, order):
    steps = np.array([16, 32, 64, 128])
    errors = [problem(method, int(count)) for count in steps]
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.15)
    assert errors[-1] < 128.0**-order


@pytest.mark.filterwarnings("ignore:Much of this run's energy")
def test_splitting_has_weak_order_two_under_nonlinear_damping():
    """All paths of three-point increments, weighted, against the backward Kolmogorov equation."""
    x = np.linspace(-4, 4, 801)
    slope = (np.eye(801, k=1) - np.eye(801, k=-1)) / 0.02
    bend = (np.eye(801, k=1) - 2 * np.eye(801) + np.eye(801, k=-1)) / 1e-4
    exact = (linalg.expm(0.25 * (-(x[:, None] ** 3) * slope + bend / 2)) @ x**2)[450]
    errors = []
    for steps in (4, 8):
        picks = np.array(list(itertools.product(range(3), repeat=steps)))
        dW = (picks[:, :, None] - 1) * np.sqrt(3 * 0.25 / steps)
        weights = np.array([1 / 6, 2 / 3, 1 / 6])[picks].prod(axis=1)
        errors.append(
            weights @ end(Quartic(1), [0.5], "splitting", steps, 0.25, dW=dW) ** 2 - exact
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("method", "beta", "bias"),
    [("splitting", 1, -1.4e-3), ("splitting", 100, -1.4e-3), ("imex", 1, 3.4e-2)],
)
def test_stationary_bias_on_the_ring(method, beta, bias):
    """One step is a linear map, so its stationary covariance solves a Lyapunov equation."""
    model, centre = ring(20, beta=beta), linalg.block_diag(*[np.eye(20) - 1 / 20] * 2)
    kicks = np.concatenate([np.zeros((40, 20)), np.eye(20)])[:, None]
    images = centre @ end(model, np.eye(60, 40), method, 1, 0.1, dW=kicks).T
    covariance = linalg.solve_discrete_lyapunov(
        images[:, :40], 0.1 * images[:, 40:] @ images[:, 40:].T
    )
    measured = np.trace(covariance[20:, 20:]) / 20 / (0.83125 / beta) - 1
    assert measured == pytest.approx(bias, rel=0.05)


@pytest.mark.parametrize("method", GENERAL[:-1])
@pytest.mark.parametrize(("calculus", "mean"), [("ito", 1), ("stratonovich", np.exp(0.5))])
def test_the_calculus_sets_the_mean(method, calculus, mean):
    values = end(Growth(calculus), [1], method, 200, paths=20_000, seed=1, save_every=200)
    assert_mean(values, mean, 0.06)


class Twisted(ph.StochasticPHS):
    """Two channels of noise that do not commute."""

    states = ("a", "b")
    calculus = "stratonovich"

    def hamiltonian(self, x):
        return x @ x / 2

    def G(self, x):
        return [[0.6 * x[1], 0], [0.3, 0.6 * x[0]]]


@pytest.mark.parametrize("method", [*GENERAL, EULER, HEUN, SRS2], ids=str)
def test_all_solvers_follow_one_path_under_two_multiplicative_channels(method):
    fine = np.random.default_rng(2).normal(scale=2**-8, size=(3, 2**16, 2))
    x = np.tile([1.0, 0.5], (3, 1))
    for dW in fine.reshape(3, 2**13, 8, 2).sum(axis=2).swapaxes(0, 1):  # Heun's scheme, by hand

        def kick(x, dW=dW):
            return np.column_stack(
                [0.6 * x[:, 1] * dW[:, 0], 0.3 * dW[:, 0] + 0.6 * x[:, 0] * dW[:, 1]]
            )

        x = x + (kick(x) + kick(x + kick(x))) / 2
    dW = fine.reshape(3, 2**11, 32, 2).sum(axis=2)
    run = ph.simulate(Twisted(), [1, 0.5], t_end=1, dt=2**-11, dW=dW, method=method, seed=0)
    np.testing.assert_allclose(run.x[:, -1], x, atol=2 * 2**-5.5)  # strong order ½
    assert run.energy.check()
