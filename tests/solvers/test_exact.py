"""The exact solver has the right law at any step."""

import numpy as np
import pytest
from scipy import linalg
from specimens import Growth, Oscillator, Pendulum, assert_mean, ring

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
        (Oscillator(), {"force": np.sin}, r"inputs\['force'\] does"),
        (Oscillator(), {"force": ph.Feedback(lambda t, x: t * x[0])}, "do not depend on time"),
        (Oscillator(), {"force": ph.Feedback(lambda t, x: x[0] ** 3)}, "needs linear feedback"),
        (ring(600), None, "1,500 states"),
    ],
)
def test_refusals(model, inputs, message):
    with pytest.raises(ph.ModelError, match=message):
        solve(model, None, 1, 0.1, inputs=inputs)
