"""Equilibria and linear conserved quantities."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from specimens import Body, Growth, Oscillator, Pendulum, Quartic, Spin, Spring, ring

import agents
import porthamiltonian as ph


class Slope(ph.StochasticPHS):
    """dx = −H′(x) dt."""

    states = ("x",)

    def __init__(self, energy):
        self.energy = energy

    def hamiltonian(self, x):
        return self.energy(x[0])

    def R(self, x):
        return [[1]]


class Bond(Oscillator):
    def hamiltonian(self, x):
        return x[0] ** -12 - 2 * x[0] ** -6 + x[1] ** 2 / 2


class Repelled(Oscillator):
    def hamiltonian(self, x):
        return (1 + x[0]) ** -6 + x[1] ** 2 / 2


@pytest.mark.parametrize(
    ("model", "x0", "inputs", "expected"),
    [
        (Pendulum(), [0.5, 0.2], None, [0, 0]),
        (Pendulum(), [3, 0], None, [np.pi, 0]),
        (Pendulum(damping=0), [1, 0], None, [0, 0]),
        (Pendulum(), None, {"force": 0.99}, [np.arcsin(0.99), 0]),
        (Quartic(), [10], None, [0]),
        (Slope(lambda x: (x - 3) ** 2 / 2), None, None, [3]),
        (Slope(lambda x: x**4 / 4 - 8 * x), None, None, [2]),  # flat at the start
        (Slope(lambda x: np.sqrt(1 + (x - 50) ** 2)), None, None, [50]),  # Newton diverges
        (Slope(lambda x: x - 2 * np.log(x)), [100], None, [2]),
        (Slope(lambda x: x + 4 / x), [100], None, [2]),  # not −2, beyond the barrier
        (Slope(lambda x: x - np.log(x - 3)), [100], None, [4]),
        (Slope(lambda x: x**-12 - 2 * x**-6), [0.5], None, [1]),
        (Slope(lambda x: x**-12 - 2 * x**-6), [1.3], None, [1]),  # Newton runs off to infinity
        (Bond(), [1.15, 0], None, [1, 0]),
        (Slope(lambda x: np.exp(x) - 5 * x), [30], None, [np.log(5)]),
    ],
)
def test_known_equilibria(model, x0, inputs, expected):
    assert_allclose(ph.equilibrium(model, x0, inputs), expected, atol=1e-9)


def test_an_equilibrium_in_tiny_units():
    model = Slope(lambda x: 1e-21 * (np.cosh(x / 1e-12) - 3 * x / 1e-12))
    assert_allclose(ph.equilibrium(model), [1e-12 * np.arcsinh(3)], rtol=1e-12)


@pytest.mark.parametrize("power", [2, 4])
def test_a_ring_keeps_its_length_and_momentum(power):
    model = ring(4, power, node_params={"mass": [1.0, 2.0, 3.0, 4.0]})
    x = ph.equilibrium(model, model.state(Q=[1, 2, 3, 6], p=[5, 0, 0, 0]))
    assert_allclose(x, [3, 3, 3, 3, 0.5, 1, 1.5, 2], rtol=1e-12)


@pytest.mark.parametrize("unit", [1, 1e-23])
@pytest.mark.parametrize("m", [[0.01, 0, 1], [1e-6, 1e-7, 1], [1, 2, 3], [1, 0, 0], [0, 3, -4]])
def test_a_spin_keeps_its_length(m, unit):
    x = ph.equilibrium(Spin(0.3 / unit), unit * np.array(m)) / unit
    assert_allclose(np.abs(x), [0, 0, np.linalg.norm(m)], atol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_a_damped_top_ends_on_an_axis_of_its_sphere(seed):
    rng = np.random.default_rng(seed)
    inertia, L = rng.uniform(1, 3, 3), rng.normal(size=3)

    class Top(Spin):
        def hamiltonian(self, m):
            return np.sum(m**2 / inertia) / 2

    assert_allclose(
        np.sort(np.abs(ph.equilibrium(Top(0.1), L))), [0, 0, np.linalg.norm(L)], atol=1e-10
    )


def test_a_spin_without_damping_keeps_its_angle_to_the_field_first():
    assert_allclose(ph.equilibrium(Spin(0), [0.6, 0, 0.8]), [0, 0, 0.8], atol=1e-12)


def test_noise_on_a_spin_leaves_no_equilibrium_nearby():
    with pytest.raises(ph.ModelError, match=r"Stratonovich or kinetic noise.*simulate"):
        ph.linearize(Spin(sigma=0.1), [0, 0, 1]).stationary_covariance()


def test_the_stratonovich_correction_moves_the_equilibrium():
    class Fed(Growth):
        def hamiltonian(self, x):
            return (x[0] - 1) ** 2 / 2

    assert_allclose(ph.equilibrium(Fed("stratonovich", rate=1.0)), [2])
    assert_allclose(ph.equilibrium(Fed("ito", rate=1.0)), [1])


@pytest.mark.parametrize(
    ("model", "inputs"),
    [
        (Pendulum(), {"force": 1.1}),
        (ring(4), {"force": 1}),
        (Slope(lambda x: np.exp(x)), None),
        (Repelled(), None),
    ],
)
def test_there_may_be_no_equilibrium(model, inputs):
    with pytest.raises(ph.ModelError, match="No equilibrium"):
        ph.equilibrium(model, inputs=inputs)


def test_a_ring_conserves_its_length_and_without_noise_its_momentum():
    both = np.kron(np.eye(2), np.ones(5))
    assert_allclose(ph.conserved_quantities(ring(5, power=4)), both[:1])
    assert_allclose(ph.conserved_quantities(ring(5, power=4, sigma=0.0)), both)
    pushed = ph.conserved_quantities(ring(5, sigma=0.0), {"force": {0: 1.0}})
    assert_allclose(pushed, both[:1])


def test_a_graph_conserves_one_sum_for_each_cycle():
    graph = nx.karate_club_graph()
    model = ph.interconnect(graph, Body(), Spring(4))
    C = ph.conserved_quantities(model)
    assert len(C) == np.linalg.matrix_rank(C) == 78 - 34 + 1
    assert_allclose(C[:, :78] @ nx.incidence_matrix(graph, oriented=True).T, 0, atol=1e-12)
    assert_array_equal(C[:, 78:], 0)


@pytest.mark.parametrize("seed", range(8))
def test_unequal_nonlinear_links_conserve_as_many(seed):
    weights = 10 ** np.random.default_rng(seed).uniform(-3, 3, 78)
    model = agents.AgentModel(nx.karate_club_graph(), agents.PowerLaw(1, 4), weight=weights)
    assert len(ph.conserved_quantities(model)) == 78 - 34 + 1


@pytest.mark.parametrize("seed", range(12))
def test_a_loaded_nonlinear_mesh_settles_where_its_forces_balance(seed):
    rng = np.random.default_rng(seed)
    graph = nx.connected_watts_strogatz_graph(10 + 2 * seed, 4, 0.3, seed=seed)
    A = nx.incidence_matrix(graph, oriented=True).toarray().T
    q, k = A @ rng.uniform(-0.4, 0.4, len(graph)), rng.uniform(1, 3, len(A))
    spring = ph.components.Spring(potential=lambda q: q**4 / 4 + q**2 / 2)
    net = ph.interconnect(graph, ph.components.Mass(), spring, edge_params={"stiffness": k})
    x = ph.equilibrium(net, inputs={"force": A.T @ (k * (q**3 + q))})
    assert_allclose(x, np.r_[q, np.zeros(len(graph))], atol=1e-10)


def test_a_root_of_infinite_slope():
    model = agents.AgentModel(nx.path_graph(2), agents.PowerLaw(1, 1.5))
    assert_allclose(ph.equilibrium(model, [1.3, 1, 0]), [1, 0.5, 0.5], rtol=1e-6)


class Wall(Oscillator):
    """Free of force, except far from where it starts."""

    def hamiltonian(self, x):
        return x[1] ** 2 / 2 + np.maximum(x[0] - 1000, 0) ** 2


@pytest.mark.parametrize(
    "model", [Quartic(), Growth(), Wall(0, 0), Slope(lambda x: 1e-30 * x**2), Slope(lambda x: x)]
)
def test_what_only_stands_still_at_the_start_is_not_conserved(model):
    assert ph.conserved_quantities(model).shape == (0, len(model.initial_state()))
