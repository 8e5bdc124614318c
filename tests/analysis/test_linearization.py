"""Matrices, eigenvalues, moments and transfer functions, against closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal
from specimens import Oscillator, Pendulum, ring

import agents
import porthamiltonian as ph


def random_matrices(seed, n=5, m=2):
    rng = np.random.default_rng(seed)
    skew, root, energy = rng.normal(size=(3, n + m, n + m))
    skew, W = skew - skew.T, root @ root.T / n
    return {
        "J": skew[:n, :n],
        "R": W[:n, :n],
        "Q": energy[:n] @ energy[:n].T / n,
        "g": skew[:n, n:],
        "G": rng.normal(size=(n, 3)),
        "P": W[:n, n:],
        "S": W[n:, n:],
        "N": skew[n:, n:],
    }


def same_set(found, expected, tolerance):
    distances = np.abs(np.subtract.outer(found, expected))
    rows, columns = scipy.optimize.linear_sum_assignment(distances)
    return len(found) == len(expected) and distances[rows, columns].max() < tolerance


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_model_is_exact_about_any_state(seed):
    m = random_matrices(seed)
    A, B, C = (m["J"] - m["R"]) @ m["Q"], m["g"] - m["P"], (m["g"] + m["P"]).T @ m["Q"]
    x, x0 = np.random.default_rng(seed).normal(size=(2, 5))
    linear = ph.linearize(ph.LinearPHS(**m), x)
    limit = scipy.linalg.solve_continuous_lyapunov(A, -m["G"] @ m["G"].T)
    flow = scipy.linalg.expm(0.7 * A)
    mean, covariance = linear.moments(0.7, x0)
    assert same_set(linear.eigenvalues(), np.linalg.eigvals(A), 1e-11)
    assert_allclose(mean, flow @ x0, atol=1e-12)
    assert_allclose(covariance, limit - flow @ limit @ flow.T, atol=1e-11)
    assert_allclose(linear.stationary_covariance(), limit, atol=1e-11)
    for s in (0, 2j, 1 - 1j):
        expected = C @ np.linalg.solve(s * np.eye(5) - A, B) + m["S"] - m["N"]
        assert_allclose(linear.transfer(s), expected, atol=1e-11)


@pytest.mark.parametrize("seed", range(4))
def test_the_units_of_the_states_do_not_matter(seed):
    m, d = random_matrices(seed), 10.0 ** np.random.default_rng(seed).integers(-15, 15, 5)
    both = np.outer(d, d)
    scaled = m | {"J": m["J"] * both, "R": m["R"] * both, "Q": m["Q"] / both}
    scaled |= {name: d[:, None] * m[name] for name in "gGP"}
    plain, other = ph.linearize(ph.LinearPHS(**m)), ph.linearize(ph.LinearPHS(**scaled))
    assert same_set(other.eigenvalues(), plain.eigenvalues(), 1e-10)
    assert_allclose(other.stationary_covariance() / both, plain.stationary_covariance(), atol=1e-10)
    assert_allclose(other.moments(1, d).mean / d, plain.moments(1, np.ones(5)).mean, atol=1e-10)
    assert_allclose(other.transfer([0, 1j]), plain.transfer([0, 1j]), atol=1e-10)


def test_the_rings_eigenvalues_are_the_papers():
    mu = 2 - 2 * np.cos(2 * np.pi * np.arange(20) / 20)
    expected = np.concatenate([np.roots([1, 1.3 * m, m]) for m in mu])
    found = ph.linearize(ring(20, beta=1.3)).eigenvalues()
    assert same_set(found, expected, 1e-12)
    assert_array_equal(found[:2], 0)
    assert np.all(np.diff(found.real) <= 0)


@pytest.mark.parametrize(
    ("n", "alpha", "beta", "sigma", "t", "expected"),
    [
        (7, 0.8, 1.3, 0.6, 1.7, [0.0655369847, 0.1543877824, -0.0112667863]),
        (4, 1, 1, 1, 1, [0.0925530290, 0.3778969450, -0.0285357389]),  # critically damped
    ],
)
def test_the_rings_covariance_at_a_time(n, alpha, beta, sigma, t, expected):
    model = agents.RingModel(n, potential=agents.Quadratic(alpha), beta=beta, sigma=sigma)
    K = ph.linearize(model).moments(t).covariance
    assert_allclose([K[0, 0], K[n, n], K[0, n]], expected, atol=1e-10)


def test_the_rings_mean_velocity_diffuses_for_ever():
    K = ph.linearize(ring(5)).moments([1e3, 1e6]).covariance
    assert_allclose(K[:, 5:, 5:].mean(axis=(1, 2)), [1e3 / 5, 1e6 / 5], rtol=1e-8)
    assert_allclose(K[:, :5, :5].sum(axis=(1, 2)), 0, atol=1e-6)


def test_arrays_of_times_and_frequencies_put_their_axes_first():
    linear = ph.linearize(Oscillator(damping=0))
    t, s = np.array([[0, 0.5, 40]]), np.array([[2j], [0.5]])
    mean, covariance = linear.moments(t, [1, 0])
    assert_allclose(mean, np.stack([np.cos(t), -np.sin(t)], axis=-1), atol=1e-13)
    assert_allclose(covariance[..., 0, 0], 0.49 * (t / 2 - np.sin(2 * t) / 4), rtol=1e-12)
    assert_allclose(linear.transfer(s), (s / (s**2 + 1))[..., None, None])


def test_a_stiff_model_keeps_its_slow_mode():
    rates = np.array([1e-9, 1e9])
    linear = ph.linearize(ph.LinearPHS(J=np.zeros((2, 2)), R=np.diag(rates), G=np.eye(2)))
    assert_allclose(linear.eigenvalues(), -rates)
    assert_allclose(linear.moments(1e9, [1, 1]).mean, [np.exp(-1), 0], rtol=1e-12)
    assert_allclose(linear.stationary_covariance(), np.diag(0.5 / rates), rtol=1e-12)


def test_away_from_equilibrium_the_drift_is_kept():
    linear = ph.linearize(Pendulum(), [1.0, 0.3])
    assert_allclose(linear.A, [[0, 1], [-np.cos(1), -0.5]])
    assert_allclose(linear.drift, [0.3, -np.sin(1) - 0.15])
    generator = np.vstack([np.column_stack([linear.A, linear.drift]), np.zeros(3)])
    assert_allclose(linear.moments(0.4).mean, [1, 0.3] + scipy.linalg.expm(0.4 * generator)[:2, 2])


def test_an_upright_pendulum_is_a_saddle():
    found = ph.linearize(Pendulum(damping=1.5), [np.pi, 0]).eigenvalues()
    assert_allclose(found, [0.5, -2])


def test_a_constant_input_moves_the_mean_and_feedback_the_poles():
    pushed = ph.linearize(Oscillator(), inputs={"force": 3})
    assert_allclose(pushed.moments(200).mean, [3, 0], atol=1e-12)
    feedback = ph.Feedback(lambda t, x: -5 * x[0] - 4.5 * x[1])
    closed = ph.linearize(Oscillator(), inputs={"force": feedback})
    assert_allclose(closed.eigenvalues(), [-2, -3])
    assert_allclose(closed.transfer(1), [[1 / 12]])


def test_feedback_through_feedthrough_reaches_the_output():
    model = ph.LinearPHS(J=[[0]], g=[[1]], S=[[2]])
    linear = ph.linearize(model, inputs={"u": ph.Feedback(lambda t, x: -3 * x[0])})
    assert_allclose(linear.transfer(1), [[(1 - 2 * 3) / (1 + 3) + 2]])


def test_a_hook_in_python_is_differentiated_numerically():
    class Tabulated(Pendulum):
        def hamiltonian(self, x):
            return x[1] ** 2 / 2 - scipy.special.jv(0, float(x[0]))

    assert_allclose(ph.linearize(Tabulated()).A, [[0, 1], [-0.5, -0.5]], atol=1e-6)


def test_the_static_response_exists_where_the_ports_miss_the_conserved_modes():
    """A capacitor in series with a second: the difference of their charges never changes."""
    model = ph.LinearPHS(J=np.zeros((2, 2)), R=np.ones((2, 2)), g=[[1], [1]])
    assert_allclose(ph.linearize(model).transfer([0, 1]), [[[1]], [[2 / 3]]])


def test_a_network_without_ports_of_its_own_answers_at_its_nodes():
    laplacian = 3 * np.eye(3) - 1
    expected = np.linalg.inv(2j * np.eye(3) + laplacian * (1 + 1 / 2j))
    assert_allclose(ph.linearize(ring(3)).transfer(2j), expected)
    exposed = ring(3, expose={"push": (1, "force")})
    assert_allclose(ph.linearize(exposed).transfer(2j), expected[1:2, 1:2])


def test_the_callers_state_stays_writable_and_later_changes_do_not_reach_the_result():
    model, x = Oscillator(), np.ones(2)
    linear = ph.linearize(model, x)
    x[0], model.damping = 7, 2.0
    assert_allclose(linear.x, [1, 1])
    assert_allclose(linear.stationary_covariance(), 0.49 * np.eye(2), atol=1e-14)


class Cusp(Oscillator):
    def hamiltonian(self, x):
        return abs(x[0]) ** 1.5 + x[1] ** 2 / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ph.linearize(Oscillator(), [1]), "has 2 states"),
        (lambda: ph.linearize(Oscillator(), [1, np.nan]), "finite"),
        (lambda: ph.linearize(Oscillator), "Oscillator"),
        (lambda: ph.linearize(Oscillator(damping=-1)), "R"),
        (lambda: ph.linearize(Cusp()), "no finite derivative"),
        (lambda: ph.linearize(ring(3000)), "5,000 states"),
        (lambda: ph.linearize(Oscillator(), inputs={"forse": 1}), "Did you mean 'force'"),
        (lambda: ph.linearize(Oscillator(), inputs={"force": np.sin}), "depend on time"),
        (
            lambda: ph.linearize(
                Oscillator(), inputs={"force": ph.Feedback(lambda t, x: t * x[0])}
            ),
            "depend on time",
        ),
        (lambda: ph.linearize(Oscillator()).moments(-1), "0 or more"),
        (lambda: ph.linearize(Oscillator()).moments(np.inf), "stationary_covariance"),
        (lambda: ph.linearize(Oscillator()).moments(1, [1, 2, 3]), "x0 has shape"),
        (lambda: ph.linearize(Pendulum(), [np.pi, 0]).moments(1e4), "overflow"),
        (lambda: ph.linearize(Oscillator()).transfer("1j"), "complex numbers"),
        (lambda: ph.linearize(Oscillator(damping=0)).transfer(1j), "eigenvalue"),
        (lambda: ph.linearize(Oscillator(damping=0)).transfer([[1], [1, 2]]), "complex numbers"),
        (lambda: ph.linearize(ring(5)).transfer(0), "eigenvalue"),
        (lambda: ph.linearize(ph.LinearPHS([[0]])).transfer(1), "no port"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ph.ModelError, match=message):
        call()
