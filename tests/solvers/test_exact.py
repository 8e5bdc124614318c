"""The exact solver has the right law at any step."""

import numpy as np
import pytest
from scipy import linalg
from specimens import Growth, Oscillator, Pendulum, assert_mean, ring

import agents
import porthamiltonian as ph


def solve(model, x0, t_end, dt, **options):
    return ph.simulate(model, x0, t_end=t_end, dt=dt, method="exact", **options)


@pytest.mark.parametrize("dt", [1e-3, 1, 6])
def test_without_noise_it_is_the_matrix_exponential(dt):
    inputs = {"force": ph.Feedback(lambda t, x: 2 - 3 * x[0])}
    run = solve(Oscillator(sigma=0), [1, 0], 6, dt, inputs=inputs)
    A = np.array([[0, 1, 0], [-4, -0.5, 2], [0, 0, 0]])
    np.testing.assert_allclose(run.x[-1], (linalg.expm(6 * A) @ [1, 0, 1])[:2], atol=1e-12)
    fine = ph.simulate(
        Oscillator(sigma=0), [1, 0], t_end=6, dt=1e-4, inputs=inputs, method="splitting"
    )
    assert run.energy.supplied[-1] == pytest.approx(fine.energy.supplied[-1], rel=1e-6)
    assert run.energy.dissipated[-1] == pytest.approx(fine.energy.dissipated[-1], rel=1e-6)


@pytest.mark.parametrize(("t_end", "dt"), [(1e-6, 1e-6), (1.7, 1.7), (1.7, 0.1), (1e9, 1e9)])
def test_the_law_is_the_gaussian_transition(t_end, dt):
    model = Oscillator()
    flow = linalg.expm(model.A * t_end)
    covariance = 0.49 * (np.eye(2) - flow @ flow.T)
    if t_end < 1e-3:
        covariance = 0.49 * np.array([[t_end**3 / 3, t_end**2 / 2], [t_end**2 / 2, t_end]])
    run = solve(model, [1, 0], t_end, dt, paths=100_000, seed=0, save_every=100)
    a, b = np.linalg.solve(np.linalg.cholesky(covariance), (run.x[:, -1] - flow[:, 0]).T)
    for values, expected in ((a, 0), (b, 0), (a * a, 1), (b * b, 1), (a * b, 0)):
        assert_mean(values, expected, 0.02)
    assert_mean(run.energy.martingale[:, -1], 0, 0.01)
    assert run.energy.check()


def test_a_network_with_its_integrals_and_its_parts():
    model = ring(4, beta=100, node_params={"mass": [1, 2, 3, 4]})
    run = solve(model, None, 50, 5, seed=0, inputs={"force": {0: 0.3}})
    gaps = 1 + np.roll(run["position"], -1, axis=1) - run["position"]
    np.testing.assert_allclose(run["Q"], gaps, atol=1e-9)
    parts = run.energy.by_component()
    assert len(parts) == 8
    for energy in (run.energy, *parts.values()):
        assert np.abs(energy.residual).max() < 1e-8
    assert run.energy.dissipated[-1] > 10


@pytest.mark.parametrize("dt", [0.01, 0.3, 20])
@pytest.mark.parametrize("name", ["ring", "chain", "symmetric"])
def test_round_off_in_the_model_changes_a_path_by_round_off(name, dt):
    """Each covariance is singular, or nearly so, and has many roots."""

    def model(nudge):
        if name == "ring":
            return ring(5, beta=nudge)
        J = np.eye(9, k=1) - np.eye(9, k=-1)
        G = np.eye(9)[:, :1] - (name == "symmetric") * np.eye(9)[:, -1:]
        return ph.LinearPHS(nudge * J, 0.1 * np.eye(9), G=G)

    first, *others = (solve(model(1 + k * 2e-16), None, 5 * dt, dt, seed=0) for k in range(5))
    for run in others:
        for key in first:
            np.testing.assert_allclose(
                run[key], first[key], rtol=0, atol=1e-11 * np.abs(first.x).max()
            )


def test_a_large_network_has_its_terms_by_class():
    parts = solve(ring(40), None, 5, 1, seed=0).energy.by_component()
    assert list(parts) == ["Spring", "Body"]
    assert parts["Spring"].dissipated[-1] > 10
    assert all(np.abs(part.residual).max() < 1e-9 for part in parts.values())


def test_a_circuit_in_si_units():
    C, L, R, kT = 1e-12, 1e-9, 50, 1.380649e-23 * 300
    circuit = ph.LinearPHS(
        J=[[0, 1], [-1, 0]],
        R=np.diag([0, R]),
        Q=np.diag([1 / C, 1 / L]),
        G=[[0], [(2 * kT * R) ** 0.5]],
    )
    run = solve(circuit, None, 1e-3, 1e-8, seed=0, save_every=1)
    assert_mean((run.x[1:, 0] / C / 64.358e-6) ** 2, 1, 0.02)
    assert run.energy.check()


@pytest.mark.parametrize(
    ("model", "inputs", "message"),
    [
        (Pendulum(), None, "Pendulum is nonlinear: its H is not quadratic"),
        (ring(power=4), None, r"Spring on link \(0, 1\) is nonlinear"),
        (Growth(), None, "Growth is nonlinear: its G depends on the state"),
        (ring(200), {"force": lambda t: np.full(200, t)}, "2,200, with 8 for each input"),
        (Oscillator(), {"force": ph.Feedback(lambda t, x: t * x[0])}, "do not depend on time"),
        (Oscillator(), {"force": ph.Feedback(lambda t, x: x[0] ** 3)}, "needs linear feedback"),
        (ring(600), None, "1,500 states"),
    ],
)
def test_refusals(model, inputs, message):
    with pytest.raises(ph.ModelError, match=message):
        solve(model, None, 1, 0.1, inputs=inputs)


def at_rest():
    rng = np.random.default_rng(0)
    a, x = rng.normal(size=(6, 6)), rng.normal(size=6)
    J, Q = a - a.T, a @ a.T + 0.1 * np.eye(6)

    class Stretched(Oscillator):
        def hamiltonian(self, x):
            return ((x[0] - 1.3) ** 2 + x[1] ** 2) / 2

    return {
        "held": (Oscillator(sigma=0), [1.3, 0], {"force": 1.3}),
        "by a recording": (Oscillator(sigma=0), [1.3, 0], {"force": ph.Sampled([0], [1.3])}),
        "by feedback": (
            Oscillator(sigma=0),
            [0.5, 0],
            {"force": ph.Feedback(lambda t, x: 2 - 3 * x[0])},
        ),
        "lossless": (ph.LinearPHS(J, None, Q, g=np.eye(6)), x, {"u": -J @ Q @ x}),
        "rest length": (Stretched(sigma=0), [1.3, 0], None),
        "ring": (agents.RingModel(n=5, length=101, sigma=0), None, None),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", at_rest())
def test_the_balance_closes_at_rest(name):
    model, x0, inputs = at_rest()[name]
    for dt, steps in [(0.1, 100_000), (1e4, 100)]:
        assert solve(model, x0, dt * steps, dt, inputs=inputs).energy.check()


def test_the_allowance_for_round_off_hides_no_real_gap():
    run = solve(Oscillator(sigma=0), [1.3, 0], 1e4, 0.1, inputs={"force": 1.3})
    run.energy.supplied = run.energy.supplied + 1e-7
    assert not run.energy.check()
