"""What the sdeint backend hands to sdeint: the inputs of each stage, and the Lévy areas."""

import numpy as np
import pytest
from specimens import assert_mean

import porthamiltonian as ph
from porthamiltonian.simulation import doubts
from porthamiltonian.solvers import sdeint_backend

pytestmark = pytest.mark.filterwarnings("ignore:Much of this run's energy")


@pytest.mark.parametrize("algorithm", ["itoEuler", "stratHeun", "itoSRI2", "stratSRS2"])
@pytest.mark.parametrize("dt", [0.1, 0.02, 0.25])
@pytest.mark.parametrize("form", ["sampled", "feedback"])
def test_a_held_input_is_integrated_exactly(algorithm, dt, form):
    values = np.random.default_rng(0).normal(size=30)
    held = ph.Sampled(np.arange(30) / 10, values, hold=True)
    signal = held if form == "sampled" else ph.Feedback(lambda t, x: held(t) + 1e-30 * x[0])
    run = ph.simulate(
        ph.LinearPHS([[0]], g=[[1]]),
        t_end=3,
        dt=dt,
        inputs={"u": signal},
        method=ph.SdeintBackend(algorithm),
    )
    exact = np.interp(run.t, np.arange(31) / 10, np.append(0, np.cumsum(values) / 10))
    np.testing.assert_allclose(run.x[:, 0], exact, atol=1e-11)


class Planimeter(ph.StochasticPHS):
    """dx = dW₁, dy = dW₂ and dz = x dt + x dW₂ − y dW₁. The two channels do not commute."""

    states = ("x", "y", "z")

    def hamiltonian(self, x):
        return -x[0]

    def J(self, x):
        return [[0, 0, x[0]], [0, 0, 0], [-x[0], 0, 0]]

    def G(self, x):
        return [[1, 0], [0, 1], [-x[1], x[0]]]


def cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


@pytest.mark.parametrize("algorithm", ["itoSRI2", "stratSRS2"])
def test_strong_order_one_where_the_noise_does_not_commute(algorithm, monkeypatch):
    """The true path has 1,000 Fourier modes in each step. The backend's normals are read off it."""
    random, paths, weights = np.random.default_rng(1), 50, 1 / np.arange(1, 1001)[:, None]
    drawn = sdeint_backend.normals_for

    def error(steps):
        dt = 1 / steps
        dW, exact = random.normal(size=(paths, steps, 2)) * dt**0.5, np.zeros(paths)
        before = np.cumsum(dW, axis=1) - dW

        def normals_for(seed, path, step, t, channels):
            n = (len(drawn(seed, path, step, t, channels)) - 3) // 2
            a, b = random.normal(size=(2, len(weights), 2))
            W, d, scaled = before[path, step], dW[path, step], weights * a
            area = dt / np.pi * cross(scaled, b - (2 / dt) ** 0.5 * d).sum()
            bridge = -((dt / 2) ** 0.5) / np.pi * scaled[:, 0].sum()
            exact[path] += cross(W, d) + area + dt * (W[0] + d[0] / 2 + bridge)
            tail = scaled[n:].sum(axis=0) / np.linalg.norm(weights[n:])
            pair = cross(scaled[n:], b[n:]).sum() / np.linalg.norm(scaled[n:]) * 2**0.5
            return np.vstack([a[:n], b[:n], tail, [[0, pair], [0, 0]]])

        monkeypatch.setattr(sdeint_backend, "normals_for", normals_for)
        monkeypatch.setattr(doubts, "is_watched", lambda job: False)  # it would draw more areas
        method = ph.SdeintBackend(algorithm)
        run = ph.simulate(Planimeter(), t_end=1, dt=dt, dW=dW, seed=0, method=method, workers=1)
        return np.sqrt(np.mean((run["z"][:, -1] - exact) ** 2))

    steps = [1, 4, 16, 64]
    errors = list(map(error, steps))
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.1)
    assert errors[-1] < 0.8 / 64


def test_the_areas_have_levys_law_and_do_not_depend_on_how_a_run_is_divided():
    options = {"dt": 1, "seed": 2, "method": "sdeint"}
    run = ph.simulate(Planimeter(), t_end=5000, **options)
    W, dW = run.x[:-1, :2], np.diff(run.x[:, :2], axis=0)
    twice = np.diff(run["z"]) - cross(W, dW) - W[:, 0]
    assert_mean(np.cos(twice), 1 / np.cosh(1), 0.025)
    first = ph.simulate(Planimeter(), t_end=7, **options)
    later = ph.simulate(Planimeter(), first, t_end=20, dt=1, method="sdeint")
    np.testing.assert_array_equal(later.x[-1], run.x[20])
