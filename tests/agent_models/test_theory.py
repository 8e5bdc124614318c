"""The closed forms, against published values and dense linear algebra."""

import tracemalloc

import mpmath
import networkx as nx
import numpy as np
import pytest
from scipy import linalg, stats

import agents
import porthamiltonian as ph
from agents import AgentModel, Quadratic, RingModel, Theory, topologies


def drift_and_noise(graph, alpha, beta, sigma, mass=1.0):
    """B and GGᵀ of the paper's equations, and the drift at Z = 0, written out densely."""
    index = {label: i for i, label in enumerate(graph)}
    edges = list(graph.edges(data=True))
    n, m = len(index), len(edges)
    A = np.zeros((m, n))
    for row, (a, b, _) in enumerate(edges):
        A[row, index[a]], A[row, index[b]] = -1, 1
    pull = A.T * [data.get("w", 1) for *_, data in edges]
    B = np.block([[np.zeros((m, m)), A / mass], [-(alpha**2) * pull, -beta * pull @ A / mass]])
    offset = np.append(np.zeros(m), alpha**2 * pull @ [data["rest"] for *_, data in edges])
    return B, np.diag([0] * m + [sigma**2] * n), offset


def exact_covariance(B, noise, t, digits=60):
    """Van Loan's block exponential, in enough digits to survive its cancellation."""
    n = len(B)
    with mpmath.workdps(digits):
        E = mpmath.expm(mpmath.matrix(np.block([[-B, noise], [0 * B, B.T]]).tolist()) * t)
        return np.array((E[n:, n:].T * E[:n, n:]).tolist(), dtype=float)


def random_case(name, seed):
    rng = np.random.default_rng(seed)
    graph = {
        "ring": lambda: topologies.ring(7, 10),
        "ring of two": lambda: topologies.ring(2, 10),
        "two neighbours": lambda: topologies.ring(8, 10, neighbours=2),
        "undirected cycle": lambda: nx.cycle_graph(6),
        "two rings interleaved": lambda: nx.circulant_graph(6, [2]),
        "weighted": lambda: nx.gnm_random_graph(7, 12, seed=1),
        "pieces": lambda: nx.Graph({"a": "bc", "b": "c", "d": "e", "f": ""}),
        "parallel and opposite": lambda: nx.MultiDiGraph([(2, 0), (0, 2), (0, 1), (0, 1)]),
    }[name]()
    for *_, data in graph.edges(data=True):
        data.update(rest=rng.normal(), w=rng.uniform(0.2, 3) if name == "weighted" else 1.5)
    alpha, beta, sigma, mass = rng.uniform(0.3, 2, 4)
    model = AgentModel(graph, Quadratic(alpha), beta, sigma, weight="w", mass=mass)
    return model, *drift_and_noise(graph, alpha, beta, sigma, mass), rng


CONNECTED = [
    "ring",
    "ring of two",
    "two neighbours",
    "undirected cycle",
    "weighted",
    "parallel and opposite",
]
GRAPHS = [*CONNECTED, "pieces", "two rings interleaved"]


def centring(model):
    n = len(model.nodes)
    return linalg.block_diag(np.eye(len(model.links)), np.eye(n) - 1 / n)


@pytest.mark.parametrize("alpha", [0.1, 1, 3])
def test_stationary_means_on_the_papers_ring(alpha):
    theory = Theory(RingModel(potential=Quadratic(alpha)))
    assert theory.velocity_variance.mean() == pytest.approx(0.83125, rel=1e-12)
    assert theory.distance_variance.mean() == pytest.approx(0.83125 / alpha**2, rel=1e-12)


def test_law_of_the_velocity_variance_on_the_papers_ring():
    law = Theory(RingModel()).velocity_variance
    assert law.var() == pytest.approx(0.284703125, rel=1e-12)
    assert law.cdf([0.5, 1, 2]) == pytest.approx([0.299037, 0.722037, 0.960629], abs=1e-6)


@pytest.mark.parametrize(
    ("n", "alpha", "beta", "sigma", "t", "expected"),
    [
        (7, 0.8, 1.3, 0.6, 1.7, [0.0655369847, 0.1543877824, -0.0112667863]),
        (4, 1, 1, 1, 1, [0.0925530290, 0.3778969450, -0.0285357389]),
    ],
)
def test_reference_covariances(n, alpha, beta, sigma, t, expected):
    cov = Theory(RingModel(n, potential=Quadratic(alpha), beta=beta, sigma=sigma)).covariance(t)
    assert [cov[0, 0], cov[n, n], cov[0, n]] == pytest.approx(expected, abs=1e-10)


def test_reference_periods():
    assert Theory(RingModel()).modes.period[0] / 2 == pytest.approx(10.166, abs=5e-4)
    linearised_quartic = Theory(RingModel(potential=Quadratic(3**0.5 * 25.05)))
    assert linearised_quartic.modes.period[0] / 2 == pytest.approx(0.2314, abs=5e-5)


def test_reference_collision_probability():
    probability = Theory(RingModel(length=40)).collision_probability()
    assert probability == pytest.approx(np.full(20, 0.0141308665), abs=1e-10)


@pytest.mark.parametrize(
    ("graph", "weight", "expected"),
    [
        (nx.path_graph(20), None, 1.6625),
        (topologies.platoon(20), None, 1.6625),
        (nx.star_graph(19), None, 0.45125),
        (nx.complete_graph(20), None, 0.02375),
        (nx.grid_2d_graph(4, 5), None, 0.2620367482),
        (nx.karate_club_graph(), None, 0.2034031942),
        (nx.karate_club_graph(), "weight", 0.0829159610),
    ],
)
def test_reference_graphs(graph, weight, expected):
    law = Theory(AgentModel(graph, weight=weight)).velocity_variance
    assert law.mean() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("n", [3, 4, 20, 501])
def test_K_is_the_papers_parabola(n):
    d = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    np.testing.assert_allclose(
        Theory(RingModel(n)).K, (d**2 - n * d + (n**2 - 1) / 6) / (2 * n), atol=1e-12 * n
    )


def test_ring_spectrum_is_in_the_papers_order():
    n, alpha, beta = 9, 0.8, 1.3
    theory = Theory(RingModel(n, potential=Quadratic(alpha), beta=beta))
    mu = 2 - 2 * np.cos(2 * np.pi * np.arange(n) / n)
    root = np.sqrt(beta**2 * mu**2 - 4 * alpha**2 * mu + 0j)
    expected = np.append(-beta * mu - root, -beta * mu + root) / 2
    np.testing.assert_allclose(theory.eigenvalues, expected, atol=1e-13)
    omega = np.exp(2j * np.pi / n)
    v = omega ** (2 * np.arange(n)) / n**0.5
    w = np.append((omega**2 - 1) * v, expected[n + 2] * v)
    np.testing.assert_allclose(theory.eigenvectors[:, n + 2], w, atol=1e-13)


def test_regimes():
    modes = Theory(RingModel(4)).modes
    assert list(modes.regime) == ["underdamped", "critical", "underdamped"]
    assert modes.period == pytest.approx([2 * np.pi, np.inf, 2 * np.pi])
    assert modes.decay_rate == pytest.approx([1, 2, 1])
    assert set(Theory(RingModel(potential=Quadratic(0.1))).modes.regime) == {"overdamped"}


@pytest.mark.parametrize("name", GRAPHS)
def test_eigenvectors_diagonalise_the_drift(name):
    model, B, *_ = random_case(name, 0)
    theory = Theory(model)
    W = theory.eigenvectors
    np.testing.assert_allclose(W * theory.eigenvalues @ np.linalg.inv(W), B, atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", GRAPHS)
def test_moments_match_the_matrix_exponential(name, seed):
    model, B, noise, offset, rng = random_case(name, seed)
    theory, size, t = Theory(model), len(B), rng.uniform(0.1, 3)
    x0 = rng.normal(size=size)
    affine = linalg.expm(t * np.block([[B, offset[:, None]], [np.zeros((1, size + 1))]]))
    mean = (affine @ np.append(x0, 1))[:-1]
    E = linalg.expm(t / 16 * np.block([[-B, noise], [0 * B, B.T]]))
    step, covariance = E[size:, size:].T, 0 * B
    for _ in range(16):
        covariance = step @ covariance @ step.T + step @ E[:size, size:]
    M = centring(model)
    np.testing.assert_allclose(theory.mean(t, x0), mean, atol=1e-11)
    np.testing.assert_allclose(theory.mean(t, x0, centred=True), M @ mean, atol=1e-11)
    np.testing.assert_allclose(theory.covariance(t), covariance, atol=1e-11)
    np.testing.assert_allclose(theory.covariance(t, centred=True), M @ covariance @ M, atol=1e-11)


@pytest.mark.parametrize(
    ("beta", "t"),
    [
        *[(2 + offset, 1.3) for offset in (0, 1e-15, -1e-12, 1e-8, -1e-5)],
        (2, 1e-9),
        (1, 1e-4),
        (0, 40),
        (1e-12, 40),
        (1e3, 0.02),
    ],
)
def test_accuracy_near_critical_damping_and_at_extremes(beta, t):
    """On a ring of 3, μ = 3, so α² = 3 is critical at β = 2. Each entry has its own scale."""
    graph, alpha = topologies.ring(3, 3), 3**0.5
    B, noise, _ = drift_and_noise(graph, alpha, beta, 1)
    theory = Theory(AgentModel(graph, Quadratic(alpha), beta))
    np.testing.assert_allclose(
        theory.covariance(t)[:, [0, 3]][[0, 3]],
        exact_covariance(B, noise, t, digits=90)[:, [0, 3]][[0, 3]],
        rtol=1e-10,
    )
    x0 = np.array([0.5, 1.0, 1.5, 0.3, -1.0, 0.2])
    np.testing.assert_allclose(theory.mean(t, x0), linalg.expm(B * t) @ x0, atol=1e-11)


@pytest.mark.parametrize("t", [1e6, 1e18, 1e200])
@pytest.mark.parametrize("beta", [0.01, 1, 100])
def test_huge_times_give_the_limit(t, beta):
    theory = Theory(RingModel(4, 8, beta=beta))
    limit = linalg.block_diag(theory.K, theory.K) / (2 * beta)
    np.testing.assert_allclose(theory.covariance(t, centred=True), limit, atol=1e-11 / beta)
    assert theory.covariance(t)[4:, 4:].mean() == pytest.approx(t / 4, rel=1e-12)
    assert theory.mean(t, [1, 2, 2, 3, 4, 0, 0, 0]) == pytest.approx([2] * 4 + [1] * 4, abs=1e-12)


def test_time_zero():
    model = RingModel(5)
    assert not Theory(model).covariance(0).any()
    assert Theory(model).mean(0) == pytest.approx(model.initial_state())


@pytest.mark.parametrize("name", CONNECTED)
def test_stationary_results_follow_from_the_lyapunov_equation(name):
    model, B, noise, offset, _ = random_case(name, 4)
    theory, M, m = Theory(model), centring(model), len(model.links)
    cov, mean = theory.stationary_covariance(), theory.stationary_mean()
    np.testing.assert_allclose(B @ cov + cov @ B.T, -M @ noise @ M, atol=1e-11)
    np.testing.assert_allclose(cov, theory.covariance(1e4, centred=True), atol=1e-11)
    np.testing.assert_allclose(B @ mean + offset, 0, atol=1e-11)
    np.testing.assert_allclose(mean, theory.mean(1e4, centred=True), atol=1e-11)
    collisions = stats.norm.cdf(0, mean[:m], np.sqrt(np.diag(cov)[:m]))
    assert theory.collision_probability() == pytest.approx(collisions, rel=1e-9)
    sample = theory.limit_law().rvs(20_000, random_state=1)
    assert sample.var(axis=0) == pytest.approx(np.diag(cov), rel=4 * (2 / 20_000) ** 0.5)

    lagged = linalg.expm(0.7 * B) @ cov
    for law, correlation, part, unit in (
        (theory.distance_variance, theory.distance_autocorrelation, slice(m), 1),
        (theory.velocity_variance, theory.velocity_autocorrelation, slice(m, None), model.mass),
    ):
        form = cov[part, part] / unit**2 / len(cov[part])
        assert law.mean() == pytest.approx(np.trace(form))
        assert law.var() == pytest.approx(2 * np.sum(form**2))
        expected = np.sum(lagged[part, part] ** 2) / np.sum(cov[part, part] ** 2)
        assert correlation([0, 0.7, -0.7]) == pytest.approx([1, expected, expected])


def test_a_large_ring_needs_no_dense_matrix():
    n = 30_000
    model = RingModel(n, length=100 * n)
    tracemalloc.start()
    theory = Theory(model)
    law, probability = theory.velocity_variance, theory.collision_probability()
    median, mean = law.median(), theory.mean(5.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    variance = (n**2 - 1) / (24 * n)
    assert law.mean() == pytest.approx(variance, rel=1e-12)
    assert probability[0] == pytest.approx(stats.norm.cdf(-100 / variance**0.5), rel=1e-10)
    np.testing.assert_allclose(mean, model.initial_state())
    # As N grows, V_p / N tends to half of Watson's statistic, whose law is Kolmogorov's.
    assert stats.kstwobign.cdf(np.pi * (2 * median / n) ** 0.5) == pytest.approx(0.5, abs=1e-6)
    with pytest.raises(ph.ModelError, match="dense matrix of 60,000 rows"):
        theory.stationary_covariance()


def test_a_disconnected_graph_has_stationary_gaps_but_not_velocities():
    theory = Theory(AgentModel(nx.disjoint_union(nx.path_graph(2), nx.path_graph(2))))
    assert theory.distance_variance.mean() == pytest.approx(0.25)
    assert theory.collision_probability() == pytest.approx([stats.norm.cdf(-2)] * 2)
    for result in (theory.stationary_covariance, lambda: theory.velocity_variance):
        with pytest.raises(ph.ModelError, match="2 unconnected pieces"):
            result()


def test_a_lone_agent_is_a_brownian_motion():
    theory = Theory(AgentModel(nx.empty_graph(1), sigma=2))
    assert theory.covariance(3) == pytest.approx(np.array([[12.0]]))
    assert theory.mean(3, [0.5]) == pytest.approx([0.5])
    with pytest.raises(ph.ModelError, match="without links"):
        _ = theory.velocity_variance


class Softened(Quadratic):
    def energy(self, gap):
        return np.sqrt(1 + gap**2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"potential": agents.PowerLaw(1, 4)}, "PowerLaw"),
        ({"potential": Softened()}, "Softened"),
        ({"potential": Quadratic(0)}, "alpha is 0"),
        ({"mass": [1, 2, 1]}, "differ in mass"),
        ({"sigma": {0: 2}}, "differ in sigma"),
        ({"beta": {(0, 1): 2}}, "differ in beta"),
    ],
)
def test_models_without_closed_forms_are_sent_to_linearize(options, cause):
    with pytest.raises(ph.ModelError, match=f"{cause}.*ph.linearize"):
        Theory(RingModel(3, **options))


def test_other_refusals():
    theory = Theory(RingModel(3))
    with pytest.raises(ph.ModelError, match="t must be at least 0"):
        theory.covariance(-1)
    with pytest.raises(ph.ModelError, match="3 gaps and then 3 momenta"):
        theory.mean(1, [0, 0, 0])
    with pytest.raises(ph.ModelError, match="beta = 0"):
        Theory(RingModel(beta=0)).stationary_covariance()
    with pytest.raises(ph.ModelError, match="sigma = 0"):
        _ = Theory(RingModel(sigma=0)).velocity_variance
    with pytest.raises(ph.ModelError, match="orders of magnitude"):
        Theory(AgentModel(nx.path_graph(3), weight=[1, 1e-17]))
