"""The assembled ring is the paper's model, and `imex` is the paper's scheme."""

import numpy as np
import pytest
from scipy import linalg

import agents
import porthamiltonian as ph
from agents import Exponential, PowerLaw, Quadratic, RingModel

SCENARIOS = [PowerLaw(0.1, 2), PowerLaw(1, 2), PowerLaw(1, 4)]


class LogCosh(agents.Potential):
    def energy(self, gap):
        return np.log(np.cosh(gap))


def incidence(n):
    return np.roll(np.eye(n), 1, axis=1) - np.eye(n)


def papers_scheme(force, length, beta, sigma, dt, dW):
    """The scheme as printed: it steps the positions, and takes the gaps from them."""
    n = dW.shape[1]
    q, p = np.arange(n) * length / n, np.zeros(n)
    for kick in dW:
        pull = force(np.diff(q, append=q[0] + length))
        bend = np.roll(p, -1) - 2 * p + np.roll(p, 1)
        p = p + (pull - np.roll(pull, 1) + beta * bend) * dt + sigma * kick
        q = q + dt * p
    return q, np.diff(q, append=q[0] + length), p


def test_matrices_and_hamiltonian_are_the_papers():
    n, beta, sigma = 6, 1.3, 0.6
    ring = RingModel(n, 12, PowerLaw(0.8, 4), beta, sigma)
    x = np.random.default_rng(0).normal(size=2 * n)
    A, zero = incidence(n), np.zeros((n, n))
    np.testing.assert_allclose(ring.J(x).toarray(), np.block([[zero, A], [-A.T, zero]]))
    np.testing.assert_allclose(ring.R(x).toarray(), linalg.block_diag(zero, beta * A.T @ A))
    np.testing.assert_allclose(ring.G(x).toarray(), np.vstack([zero, sigma * np.eye(n)]))
    assert ring.hamiltonian(x) == pytest.approx(x[n:] @ x[n:] / 2 + np.sum((0.8 * x[:n]) ** 4) / 4)
    assert ring.initial_state().tolist() == [2] * n + [0] * n


@pytest.mark.parametrize(
    ("potential", "force", "length"),
    [
        (Quadratic(0.7), lambda x: 0.49 * x, 501),
        (PowerLaw(1, 4), lambda x: x**3, 20),
        (PowerLaw(1, 4), lambda x: x**3, 2),
        (PowerLaw(0.8, 2.5), lambda x: 0.8**2.5 * np.sign(x) * np.abs(x) ** 1.5, 2),
        (Exponential(-0.5), lambda x: -0.5 * np.exp(-0.5 * x), 20),
        (LogCosh(), np.tanh, 20),
    ],
)
def test_imex_is_the_papers_scheme(potential, force, length):
    dt, steps = 0.001, 2000
    dW = np.random.default_rng(1).normal(scale=dt**0.5, size=(steps, 20))
    ring = RingModel(20, length, potential, beta=1.3, sigma=0.9)
    run = ph.simulate(ring, t_end=dt * steps, dt=dt, dW=dW, save_every=700)
    ours = agents.positions(run)[-1], run["Q"][-1], run["p"][-1]
    expected = papers_scheme(force, length, 1.3, 0.9, dt, dW)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-10)


def test_sdeints_euler_matches_ours():
    ring = RingModel(20, 20, PowerLaw(1, 4))
    dW = np.random.default_rng(2).normal(scale=0.001**0.5, size=(500, 20))
    ours, theirs = (
        ph.simulate(ring, t_end=0.5, dt=0.001, dW=dW, method=method)
        for method in ("euler", ph.SdeintBackend("itoEuler"))
    )
    np.testing.assert_allclose(theirs.x, ours.x, rtol=0, atol=1e-10)


def test_drift_of_the_energy():
    ring = RingModel(7, 10, PowerLaw(1, 4), beta=1.3, sigma=0.6)
    states = np.random.default_rng(3).normal(size=(5, 14))
    expected = -1.3 * np.sum((states[:, 7:] @ incidence(7).T) ** 2, axis=1) + 7 * 0.6**2 / 2
    np.testing.assert_allclose(ph.EnergyMonitor(ring).drift(states), expected, rtol=1e-11)


def test_gaps_add_up_to_the_length():
    run = ph.simulate(RingModel(potential=PowerLaw(1, 4)), t_end=100, dt=0.001, seed=0)
    np.testing.assert_allclose(run["Q"].sum(axis=1), 501, rtol=1e-12)


def test_mean_velocity_depends_only_on_the_seed():
    models = [RingModel(20, 20, potential) for potential in [*SCENARIOS, Exponential(1)]]
    models.append(RingModel(beta=7))
    first, *others = (
        agents.mean_velocity(ph.simulate(model, t_end=20, dt=0.001, seed=5)) for model in models
    )
    assert first.std() > 0.05
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-11)


def test_residual_falls_in_proportion_to_dt():
    fine = np.random.default_rng(4).normal(scale=0.00025**0.5, size=(80_000, 20))
    residuals = []
    for group in (16, 4, 1):
        dW = fine.reshape(-1, group, 20).sum(axis=1)
        energy = ph.simulate(RingModel(), t_end=20, dt=0.00025 * group, dW=dW).energy
        residuals.append(np.abs(energy.residual).max())
        assert energy.dissipated[-1] == pytest.approx(175, rel=0.15)
    assert residuals == pytest.approx([0.8, 0.2, 0.05], rel=0.25)
    assert -np.diff(np.log(residuals)) / np.log(4) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize("potential", SCENARIOS)
def test_imex_passes_the_energy_check(potential):
    run = ph.simulate(RingModel(potential=potential), t_end=500, dt=0.001, seed=0)
    assert run.energy.check()


def test_euler_fails_the_energy_check_on_the_quartic_ring():
    ring = RingModel(potential=PowerLaw(1, 4))
    with pytest.warns(RuntimeWarning, match="solver's error"):
        run = ph.simulate(ring, t_end=3, dt=0.001, seed=0, method="euler")
    assert run.energy.H[-1] - run.energy.H[0] > 10 * run.energy.injected[-1]
    assert not run.energy.check()


@pytest.mark.parametrize(("dt", "expected"), [(0.001, 0.8314878694), (0.01, 0.8336625128)])
def test_bias_of_the_scheme(dt, expected):
    """One step is a linear map of the state and the noise. Its stationary law has a closed form."""
    ring = RingModel()

    def step(x0, dW):
        return ph.simulate(ring, x0, t_end=dt, dt=dt, dW=dW[None]).x[-1]

    centre = linalg.block_diag(*[np.eye(20) - 1 / 20] * 2)
    transition = centre @ np.transpose([step(x0, np.zeros(20)) for x0 in np.eye(40)])
    noise = centre @ np.transpose([step(np.zeros(40), dW) for dW in np.eye(20)])
    covariance = linalg.solve_discrete_lyapunov(transition, dt * noise @ noise.T)
    assert np.trace(covariance[20:, 20:]) / 20 == pytest.approx(expected, abs=1e-9)
