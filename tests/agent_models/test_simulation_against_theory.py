"""Long runs agree with the exact results within their standard errors."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import agents
import porthamiltonian as ph
from agents import AgentModel, PowerLaw, Quadratic, RingModel, Theory, topologies


def long_run(model, t_end, dt=0.002, interval=1.0):
    return ph.simulate(model, t_end=t_end, dt=dt, seed=1, save_every=round(interval / dt))


def assert_mean(run, series, expected, precision, other_error=0.0):
    """Agree within three standard errors, which must be small enough to mean something."""
    estimate = agents.time_average(series, run=run, after=run.t[-1] / 50)
    assert estimate.reliable
    assert estimate.standard_error < precision * expected
    assert abs(estimate.value - expected) < 3 * np.hypot(estimate.standard_error, other_error)


@pytest.mark.parametrize(
    ("graph", "weight", "t_end"),
    [
        (topologies.ring(20), None, 60_000),
        (topologies.platoon(6), None, 60_000),
        (topologies.small_world(16, neighbours=2, seed=0), None, 8000),
        (nx.karate_club_graph(), "weight", 3000),
    ],
    ids=["ring", "platoon", "small world", "karate club"],
)
def test_variances(graph, weight, t_end):
    model = AgentModel(graph, Quadratic(0.8), beta=0.9, sigma=0.7, weight=weight)
    run, theory = long_run(model, t_end, dt=0.0005 if weight else 0.002), Theory(model)
    for observe, law, correlation in (
        (agents.velocity_variance, theory.velocity_variance, theory.velocity_autocorrelation),
        (agents.distance_variance, theory.distance_variance, theory.distance_autocorrelation),
    ):
        series = observe(run)
        assert_mean(run, series, law.mean(), precision=0.015)
        assert stats.kstest(series[50::20], law.cdf).pvalue > 0.003
        measured = agents.autocorrelation(series, 10)
        np.testing.assert_allclose(measured, correlation(run.t[:11]), atol=4 / t_end**0.5 * 2)


def test_collisions():
    model = RingModel(6, length=3)
    run = long_run(model, 20_000)
    collisions = (run["Q"] <= 0).mean(axis=1)
    assert_mean(run, collisions, Theory(model).collision_probability()[0], precision=0.01)


def test_moments_at_a_finite_time():
    model, paths = RingModel(4, 8, Quadratic(0.8), beta=1.3, sigma=0.6, mass=2), 8000
    x0, theory = model.state(Q=[1, 2, 2, 3], p=[1, 0, 0, 0]), Theory(model)
    final = ph.simulate(model, x0, t_end=1.7, dt=0.001, seed=2, paths=paths, save_every=1700).x[
        :, -1
    ]
    cov = theory.covariance(1.7)
    spread = np.sqrt(np.diag(cov))
    assert np.abs((final.mean(axis=0) - theory.mean(1.7, x0)) / spread).max() < 4 / paths**0.5
    assert np.abs((np.cov(final.T) - cov) / np.outer(spread, spread)).max() < 4 * (2 / paths) ** 0.5


@pytest.mark.parametrize(
    ("length", "expected", "error"),
    [(501, 0.835, 0.006), (100, 0.813, 0.005), (20, 0.655, 0.003), (2, 0.720, 0.003)],
)
def test_the_quartic_ring_from_sparse_to_crowded(length, expected, error):
    run = long_run(RingModel(20, length, PowerLaw(1, 4)), 20_000, dt=0.001)
    assert_mean(run, agents.velocity_variance(run), expected, precision=0.025, other_error=error)
    assert_mean(run, np.sum(agents.relative_velocities(run) ** 2, axis=1), 9.5, precision=0.005)


def test_relative_velocities_ignore_the_potential_and_the_graph():
    model = AgentModel(nx.lollipop_graph(4, 3), PowerLaw(1, 4), beta=0.5, sigma=0.8)
    run = long_run(model, 20_000, dt=0.001)
    squares = np.sum(agents.relative_velocities(run) ** 2, axis=1)
    assert_mean(run, squares, (7 - 1) * 0.8**2 / (2 * 0.5), precision=0.01)


def test_unequal_agents():
    """The centre of mass is a Brownian motion, and the dampers absorb the rest of the noise."""
    mass, sigma = np.array([1, 4, 0.5, 2, 1]), np.array([1, 0, 0.5, 2, 1])
    run = long_run(RingModel(5, 10, PowerLaw(1, 4), beta=2, sigma=sigma, mass=mass), 20_000, 0.0005)
    power = np.sum(sigma**2 / mass) / 2 - np.sum(sigma**2) / mass.sum() / 2
    assert_mean(
        run, 2 * np.sum(agents.relative_velocities(run) ** 2, axis=1), power, precision=0.01
    )
    steps = np.diff(agents.mean_velocity(run), prepend=0)
    assert_mean(run, steps**2, np.sum(sigma**2) / mass.sum() ** 2, precision=0.015)
