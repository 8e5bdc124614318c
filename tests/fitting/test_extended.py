"""The extended filter, against the same filter written plainly on SciPy's integrator."""

from dataclasses import dataclass

import numpy as np
import pytest
from measured import Oscillator, Pendulum, sample
from scipy.integrate import solve_ivp

import porthamiltonian as ph


def plain_filter(f, A, W, h, H, noise, t, y, mean, P):
    def rate(time, z):
        m, P = z[:2], z[2:].reshape(2, 2)
        return np.append(f(time, m), A(m) @ P + P @ A(m).T + W(m))

    total = 0.0
    for k in range(len(t)):
        if k:
            z = solve_ivp(
                rate, t[k - 1 : k + 1], np.append(mean, P), "DOP853", rtol=1e-10, atol=1e-12
            ).y[:, -1]
            mean, P = z[:2], z[2:].reshape(2, 2)
        v, row = y[k] - h(mean), H(mean)
        S = row @ P @ row + noise**2
        total -= (np.log(2 * np.pi * S) + v * v / S) / 2
        mean, P = mean + P @ row * v / S, P - np.outer(P @ row, P @ row) / S
    return total


@dataclass
class Shaken(Pendulum):
    """Its noise grows with its momentum, and a port sees its height."""

    calculus = "stratonovich"

    def G(self, x):
        return [[0], [self.s * (1 + 0.3 * x[1])]]

    def ports(self, x):
        return {"force": ph.Port([[0], [1]]), "torque": ph.Port([[1], [0]])}


@pytest.mark.parametrize("interval", [0.05, 1.0])
def test_a_nonlinear_output_and_noise_that_depends_on_the_state(interval):
    t, start = interval * np.arange(25), (np.array([0.5, 0.0]), 0.1 * np.eye(2))
    y = 2 * np.cos(1.7 * t)
    right = plain_filter(
        lambda t, m: [m[1], -4 * np.sin(m[0]) - 0.5 * m[1] + 0.15 * (1 + 0.3 * m[1]) + np.cos(t)],
        lambda m: np.array([[0, 1], [-4 * np.cos(m[0]), -0.5 + 0.045]]),
        lambda m: np.diag([0, (1 + 0.3 * m[1]) ** 2]),
        lambda m: 4 * np.sin(m[0]),
        lambda m: np.array([4 * np.cos(m[0]), 0]),
        *(0.5, t, y, *start),
    )
    found = ph.log_likelihood(
        Shaken(), t, {"torque": y}, 0.5, start=start, inputs={"force": np.cos}
    )
    assert found == pytest.approx(right, abs=1e-4)


@pytest.mark.parametrize("c", [0.5, 300.0], ids=["swinging", "stiff"])
def test_small_swings_of_a_pendulum_have_the_oscillator_s_likelihood(c):
    t = 0.3 * np.arange(100)
    data = {"q": 1e-5 * sample(Oscillator(c=c), t, 0.05, seed=0)[0]}
    found, right = (
        ph.log_likelihood(kind(c=c, s=1e-5), t, data, 5e-7) for kind in (Pendulum, Oscillator)
    )
    assert found == pytest.approx(right, abs=1e-4)


def test_a_strongly_driven_pendulum_is_found():
    true, inputs = Pendulum(4, 0.5, 0.5), {"force": lambda t: 5 * np.sin(1.3 * t)}
    run = ph.simulate(
        true, t_end=150, dt=0.001, method="splitting", save_every=100, seed=0, inputs=inputs
    )
    assert np.ptp(run["q"]) > 4 * np.pi  # it goes over the top
    q = run["q"] + 0.05 * np.random.default_rng(0).normal(size=len(run.t))
    fit = ph.fit(Pendulum(2, 1, 1), run.t, {"q": q}, ["k", "c", "s"], inputs=inputs)
    assert fit.converged and not fit.is_exact and fit.notes == []
    for name, most in ("k", 0.02), ("c", 0.04), ("s", 0.06):
        value, error = getattr(true, name), fit.standard_errors[name]
        assert abs(fit.values[name] - value) < 3 * error and error < most * value
    z = (fit.states["p"] - run["p"]) / fit.states.standard_errors["p"]
    assert z.std() == pytest.approx(1, abs=0.1)


def test_what_the_extended_filter_cannot_do_is_refused():
    t, data = np.arange(9.0), {"q": np.cos(np.arange(9))}
    with pytest.raises(ph.ModelError, match="stationary law is known only for a linear"):
        ph.log_likelihood(Pendulum(), t, data, 0.1, start="stationary")
    with pytest.raises(ph.ModelError, match=r"t = 1: .* too stiff"):
        ph.log_likelihood(Pendulum(c=1e7), t, data, 0.1)


@dataclass
class Chain(ph.StochasticPHS):
    hardening: float = 1.0

    states = {"q": 2, "p": 2}

    def hamiltonian(self, x):
        stretch = np.array([x[0], x[1] - x[0]])
        return (x[2:] @ x[2:] + stretch @ stretch) / 2 + self.hardening * np.sum(stretch**4) / 4

    def J(self, x):
        return np.eye(4, k=2) - np.eye(4, k=-2)

    def R(self, x):
        return np.diag([0, 0, 0.3, 0.3])

    def G(self, x):
        return 0.3 * np.eye(4)[:, 2:]


def test_a_flat_start_that_is_too_vague_is_refused_and_a_rough_one_serves():
    run = ph.simulate(Chain(), t_end=300, dt=0.002, method="splitting", save_every=50, seed=0)
    q = run["q"] + 0.02 * np.random.default_rng(0).normal(size=run["q"].shape)
    q[:, 0] = np.nan
    with pytest.raises(ph.ModelError, match=r"start=\(mean, covariance\)"):
        ph.fit(Chain(), run.t, {"q": q}, ["hardening"])
    fit = ph.fit(Chain(2), run.t, {"q": q}, ["hardening"], start=(np.zeros(4), 0.3))
    assert abs(fit.values["hardening"] - 1) < 3 * fit.standard_errors["hardening"] < 1.5


def test_a_nonlinear_output_is_linearized_where_the_first_sample_puts_the_state():
    """Linearized at the model's own start, q = 0, the first sample would give q = 0.93, not 1.2."""
    model, t = Shaken(s=0.05), 0.1 * np.arange(200)
    run = ph.simulate(model, [1.2, 0], t_end=t[-1], dt=0.002, save_every=50, seed=0)
    data = {"torque": run.outputs["torque"] + 0.01 * np.random.default_rng(0).normal(size=200)}
    data["p"] = run["p"] + 0.01 * np.random.default_rng(1).normal(size=200)
    fit = ph.fit(model, t, data, free=["k", "c", "s"], measurement_noise=0.01)
    assert not fit.notes
    for name in "kcs":
        assert abs(fit.values[name] - getattr(model, name)) < 3 * fit.standard_errors[name]
    with pytest.warns(RuntimeWarning, match="At t = 0 the state is too uncertain"):
        ph.log_likelihood(model, t, data, 0.01, start=([0, 0], 10))
