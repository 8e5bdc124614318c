"""The limit of the covariance, and the reasons why there may be none."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from specimens import Body, Oscillator, Pendulum, Quartic, Spring, assert_mean, ring

import agents
import porthamiltonian as ph


def test_the_rings_mean_velocity_is_named_and_can_be_projected_out():
    linear = ph.linearize(ring(20))
    with pytest.raises(ph.ModelError, match=r"the sum of all p.*diffuses.*project=True"):
        linear.stationary_covariance()
    K = linear.stationary_covariance(project=True)
    assert_allclose(K.diagonal(), 0.83125, rtol=1e-12)
    assert_allclose(K @ np.kron(np.eye(2), np.ones((20, 1))), 0, atol=1e-12)


@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(20), nx.star_graph(19), nx.complete_graph(12), nx.karate_club_graph()],
    ids=["path", "star", "complete", "karate"],
)
def test_any_graph_has_the_covariance_of_its_laplacian(graph):
    A = nx.incidence_matrix(graph, oriented=True).toarray().T
    inverse, links = np.linalg.pinv(A.T @ A, 1e-10), len(A)
    model = ph.interconnect(graph, Body(sigma=0.6), Spring(beta=1.3))
    K = ph.linearize(model).stationary_covariance(project=True) * 2 * 1.3 / 0.6**2
    assert_allclose(K[links:, links:], inverse, atol=1e-10)
    assert_allclose(K[:links, :links], A @ inverse @ inverse @ A.T, atol=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_graphs_with_many_cycles_in_any_units(seed):
    """Each cycle conserves a sum, whose exact zeros round-off must not fill."""
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(int(rng.integers(20, 70)), 4, 0.3, seed=seed)
    A = nx.incidence_matrix(graph, oriented=True).toarray().T
    beta, mass = rng.uniform(0.2, 3), 10.0 ** rng.choice([0, 0, -12, 9])
    body, spring = Body(mass=mass, sigma=1), Spring(beta=beta * mass**0.5)
    linear = ph.linearize(ph.interconnect(graph, body, spring))
    assert np.sum(linear.eigenvalues() == 0) == len(A) - len(graph) + 2
    K = linear.stationary_covariance(project=True)[len(A) :, len(A) :] * 2 * beta / mass**0.5
    assert_allclose(K, np.linalg.pinv(A.T @ A, 1e-10), atol=1e-10)


def test_with_unequal_masses_the_motion_of_the_centre_of_mass_is_taken_out():
    model = ph.interconnect(nx.path_graph(2), Body(), Spring(), node_params={"mass": [1.0, 3.0]})
    K = ph.linearize(model).stationary_covariance(project=True)
    relative = (1 + 1 / 9) / (2 * (4 / 3))  # the variance of v₁ − v₀; the reduced mass is 3/4
    assert_allclose(K[1:, 1:], 0.75**2 * relative * np.array([[1, -1], [-1, 1]]))


def test_each_free_piece_of_a_graph_is_named():
    model = ph.interconnect(nx.Graph([("a", "b"), ("c", "d")]), Body(), Spring())
    with pytest.raises(ph.ModelError, match=r"p of node 'a' \+ p of node 'b' and p of node 'c'"):
        ph.linearize(model).stationary_covariance()


def test_a_free_particle_keeps_the_variance_of_its_momentum():
    model = ph.LinearPHS(J=[[0, 1], [-1, 0]], R=np.diag([0, 2]), Q=np.diag([0, 1]), G=[[0], [1]])
    with pytest.raises(ph.ModelError, match="diffuses"):
        ph.linearize(model).stationary_covariance()
    assert ph.linearize(model).stationary_covariance(project=True)[1, 1] == pytest.approx(0.25)


def controlled_ring(alpha, speed):
    model = agents.RingModel(20, length=100, potential=agents.Quadratic(alpha))
    return model, {"force": ph.Feedback(lambda t, x: speed(x[:20]) - x[20:])}


SPEEDS = {"constant": (lambda Q: 2.0, 0.2236067997), "by gap": (lambda Q: Q - 3, 0.3016209380)}


@pytest.mark.parametrize("name", SPEEDS)
def test_speed_control_leaves_only_a_conserved_direction(name):
    speed, variance = SPEEDS[name]
    model, inputs = controlled_ring(1, speed)
    K = ph.linearize(model, inputs=inputs).stationary_covariance()
    assert_allclose(K.diagonal()[20:], variance, atol=1e-10)
    assert abs(K[:20, :20].sum()) < 1e-11
    if name == "constant":
        assert_allclose(K.diagonal()[:20], 0.1986067997, atol=1e-10)


@pytest.mark.parametrize("name", SPEEDS)
def test_speed_control_by_simulation(name):
    speed, variance = SPEEDS[name]
    model, inputs = controlled_ring(1, speed)
    options = {"method": "splitting", "seed": 0, "paths": 128, "save_every": 40}
    run = ph.simulate(model, t_end=800, dt=0.025, inputs=inputs, **options)
    assert_mean(np.mean((run["p"][:, 100:] - 2) ** 2, axis=(1, 2)), variance, 0.025 * variance)
    if name == "constant":
        assert_mean(np.mean((run["Q"][:, 100:] - 5) ** 2, axis=(1, 2)), 0.1986067997, 0.005)


@pytest.mark.parametrize(("alpha", "rate"), [(1, -0.0489434837), (0.5, 0.0041857211)])
def test_speed_control_by_gap_has_the_reference_rate(alpha, rate):
    model, inputs = controlled_ring(alpha, SPEEDS["by gap"][0])
    values = ph.linearize(model, inputs=inputs).eigenvalues()
    assert np.sum(values == 0) == 1
    assert values[values != 0][0].real == pytest.approx(rate, abs=1e-10)

    x0 = model.state(p=2 + np.eye(20)[0])
    quiet = np.zeros((20_000, 20))
    run = ph.simulate(model, x0, t_end=200, dt=0.01, method="splitting", inputs=inputs, dW=quiet)
    waves = np.abs(np.fft.rfft(run["Q"][[len(run.t) // 2, -1]])[:, 1:]).max(axis=1)
    assert np.log(waves[1] / waves[0]) / 100 == pytest.approx(rate, rel=0.01)


def test_an_undamped_mode_that_gets_no_noise_does_no_harm():
    """Two like oscillators share a damper and its noise, which their difference never feels."""
    J = np.kron([[0, 1], [-1, 0]], np.eye(2))
    G = np.array([[0], [0], [1], [1]])
    K = ph.linearize(ph.LinearPHS(J, R=G @ G.T, G=G)).stationary_covariance()
    assert_allclose(K, np.kron(np.eye(2), np.ones((2, 2))) / 4, atol=1e-13)


@pytest.mark.parametrize("damping", [1e-9, 1e-4, 2, 1e4, 1e6])
def test_weak_and_strong_damping(damping):
    K = ph.linearize(Oscillator(damping, sigma=np.sqrt(2 * damping))).stationary_covariance()
    assert_allclose(K, np.eye(2), atol=1e-6)


def test_a_nonlinear_model_at_its_equilibrium():
    model, inputs = Pendulum(), {"force": 0.6}
    K = ph.linearize(model, ph.equilibrium(model, inputs=inputs), inputs).stationary_covariance()
    assert_allclose(K, 0.49 * np.diag([1 / 0.8, 1]), atol=1e-13)


class Kinked(Oscillator):
    """The slope of its force is the same left of 1 and right of 2."""

    def hamiltonian(self, x):
        return x @ x / 2 + np.maximum(x[0] - 1, 0) ** 2 - np.maximum(x[0] - 2, 0) ** 2


@pytest.mark.parametrize(
    ("model", "x", "message"),
    [
        (Pendulum(), [np.pi, 0], "unstable"),
        (Pendulum(), [1, 0], "no equilibrium.*ph.equilibrium"),
        (Pendulum(), [np.pi / 2, 0], "no equilibrium.*ph.equilibrium"),
        (Pendulum(), [2, 0], "no equilibrium.*ph.equilibrium"),
        (Kinked(), [3, 0], "no equilibrium.*ph.equilibrium"),
        (Oscillator(damping=0), None, "undamped.*frequency 1 "),
        (Quartic(sigma=1), None, "noise drives x.*linear"),
    ],
)
def test_there_may_be_none(model, x, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.linearize(model, x).stationary_covariance()
