"""Cucker-Smale flocks in two and three dimensions."""

import networkx as nx
import numpy as np
import pytest
from scipy import integrate

import agents
import porthamiltonian as ph
from agents import FlockModel

pytestmark = pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")


@pytest.mark.parametrize("dimension", [2, 3])
def test_motion_matches_the_equations_in_positions(dimension):
    rng = np.random.default_rng(dimension)
    graph, mass = nx.wheel_graph(6), rng.uniform(0.5, 2, 6)
    q0, v0 = rng.normal(size=(2, 6, dimension))
    adjacency = nx.to_numpy_array(graph)

    def cucker_smale(t, y):
        q, v = y.reshape(2, 6, dimension)
        pull = 0.7 * adjacency / (1 + np.sum((q - q[:, None]) ** 2, axis=2)) ** 0.4
        return np.append(v, (pull @ v - pull.sum(axis=1)[:, None] * v) / mass[:, None])

    exact = integrate.solve_ivp(cucker_smale, (0, 2), np.append(q0, v0), rtol=1e-11, atol=1e-11)
    flock = FlockModel(graph, q0, v0, beta=0.7, decay=0.4, sigma=0, mass=mass)
    finals = []
    for dt in (2e-4, 1e-4):
        run = ph.simulate(flock, t_end=2, dt=dt, save_every=5000)
        finals.append(np.append(agents.positions(run)[-1], agents.velocities(run)[-1]))
    # The scheme is of first order, so this combination cancels its error.
    np.testing.assert_allclose(2 * finals[1] - finals[0], exact.y[:, -1], rtol=0, atol=2e-7)
    np.testing.assert_allclose(agents.mean_velocity(run)[-1], mass @ v0 / mass.sum(), atol=1e-12)
    assert run.energy.check()


@pytest.mark.parametrize(("speed", "final"), [(3.0, 0.0), (4.0, 4 - np.pi)])
def test_two_agents_flock_only_below_the_escape_speed(speed, final):
    """With decay 1 their relative speed is its first value less 2 arctan(distance)."""
    pair = FlockModel(nx.path_graph(2), np.zeros((2, 2)), [[0, 0], [0, speed]], decay=1, sigma=0)
    run = ph.simulate(pair, t_end=3000, dt=0.001)
    assert agents.relative_velocities(run)[-1, 0] == pytest.approx([0, final], abs=0.005)


def test_without_decay_each_dimension_is_the_linear_model():
    graph = nx.cycle_graph(5)
    run = ph.simulate(FlockModel(graph, np.zeros((5, 3)), decay=0), t_end=5000, dt=0.002, seed=0)
    estimate = agents.time_average(agents.velocity_variance(run)[20:])
    expected = 3 * (5**2 - 1) / (24 * 5)
    assert abs(estimate.value - expected) < 3 * estimate.standard_error < 0.03 * expected


def test_shapes_in_an_ensemble():
    flock = FlockModel(nx.path_graph(4), np.arange(8).reshape(4, 2))
    run = ph.simulate(flock, t_end=1, dt=0.1, paths=3, seed=0)
    q = agents.positions(run)
    np.testing.assert_allclose(np.diff(q, axis=2), run["Q"], atol=1e-12)
    assert q.shape == (3, 11, 4, 2)
    assert agents.mean_velocity(run).shape == (3, 11, 2)
    np.testing.assert_allclose(agents.velocity_variance(run), run["p"].var(axis=2).sum(axis=2))
    with pytest.raises(ph.ModelError, match="no springs"):
        agents.distance_variance(run)


@pytest.mark.parametrize(
    ("positions", "velocities", "cause"),
    [
        (np.zeros(3), None, r"shape \(3, 2 or more\).*\(3,\)"),
        (np.zeros((2, 3)), None, r"its shape is \(2, 3\)"),
        (np.zeros((3, 2)), np.zeros((3, 3)), r"velocities must be an array of shape \(3, 2\)"),
        (np.full((3, 2), np.nan), None, "finite"),
        ({0: (0, 0)}, None, "nothing for agent 1"),
    ],
)
def test_bad_starts_are_refused(positions, velocities, cause):
    with pytest.raises(ph.ModelError, match=cause):
        FlockModel(nx.path_graph(3), positions, velocities)
