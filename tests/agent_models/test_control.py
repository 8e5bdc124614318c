"""Speed control and leaders, by linear analysis and by simulation."""

import math

import numpy as np
import pytest
from scipy import optimize, signal

import agents
import porthamiltonian as ph
from agents import AgentModel, Quadratic, RingModel, topologies

pytestmark = pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")


def by_gap(gap):
    return gap - 25.05


def controlled(alpha, speed, sigma=1):
    ring = RingModel(potential=Quadratic(alpha), sigma=sigma)
    return ring, {"force": agents.speed_control(ring, speed)}


def growth_rate(alpha):
    """The largest real part, leaving out the zero that belongs to the sum of the gaps."""
    ring, inputs = controlled(alpha, by_gap)
    eigenvalues = ph.linearize(ring, inputs=inputs).eigenvalues()
    return np.delete(eigenvalues, np.argmin(np.abs(eigenvalues))).real.max()


@pytest.mark.parametrize(
    ("speed", "variances"),
    [(0.0, {"p": 0.2236067997, "Q": 0.1986067997}), (by_gap, {"p": 0.3016209380})],
)
def test_stationary_variances(speed, variances):
    ring, inputs = controlled(1, speed)
    covariance = ph.linearize(ring, inputs=inputs).stationary_covariance()
    run = ph.simulate(ring, t_end=25_000, dt=0.001, seed=0, inputs=inputs)
    for name, expected in variances.items():
        index, centre = {"Q": (0, 25.05), "p": (20, 0)}[name]
        assert covariance[index, index] == pytest.approx(expected, abs=1e-9)
        estimate = agents.time_average(np.mean((run[name][100:] - centre) ** 2, axis=1))
        assert abs(estimate.value - expected) < 3 * estimate.standard_error < 0.03 * expected
    assert run.energy.check()


@pytest.mark.parametrize(("alpha", "rate"), [(1, -0.0489434837), (0.5, 0.0041857211)])
def test_waves_grow_and_decay_at_the_linear_rate(alpha, rate):
    assert growth_rate(alpha) == pytest.approx(rate, abs=1e-9)
    ring, inputs = controlled(alpha, by_gap, sigma=0)
    x0 = ring.state(Q=25.05 + np.cos(2 * np.pi * np.arange(20) / 20))
    run = ph.simulate(ring, x0, t_end=100, dt=0.0002, inputs=inputs, save_every=250_000)
    amplitude = np.sqrt(agents.distance_variance(run))
    assert np.log(amplitude[2] / amplitude[1]) / 50 == pytest.approx(rate, abs=2e-5)


def test_the_stability_boundary():
    """The longest wave solves λ² + (μ + 1)λ + α²μ = e^(iθ) − 1, and has λ = iω on the boundary."""
    theta = 2 * np.pi / 20
    mu = 2 - 2 * np.cos(theta)
    boundary = np.sqrt((np.sin(theta) / (mu + 1)) ** 2 / mu - 1 / 2)
    assert optimize.brentq(growth_rate, 0.5, 1, xtol=1e-9) == pytest.approx(boundary, abs=1e-7)


@pytest.mark.parametrize(("alpha", "jams"), [(0.2, True), (1.0, False)])
def test_stop_and_go_waves(alpha, jams):
    ring = RingModel(20, 120, Quadratic(alpha), beta=0.2, sigma=0.02)
    control = agents.speed_control(ring, lambda gap: np.clip(gap - 5, 0, 2))
    run = ph.simulate(ring, ring.state(p=1), t_end=600, dt=0.01, seed=0, inputs={"force": control})
    v = agents.velocities(run)[-1]
    assert (v.min() < 0.2 and v.max() > 1.8) if jams else np.ptp(v) < 0.1


def test_unequal_agents_reach_a_constant_speed():
    ring = RingModel(3, sigma=0, mass=[1, 2, 4])
    inputs = {"force": agents.speed_control(ring, 5, gain=2)}
    run = ph.simulate(ring, t_end=80, dt=0.01, inputs=inputs)
    assert agents.velocities(run)[-1] == pytest.approx([5, 5, 5])


@pytest.mark.parametrize("directed", [True, False])
def test_the_gap_ahead_is_to_the_nearest_agent(directed):
    graph = topologies.ring(5, 10, neighbours=2)
    model = AgentModel(graph if directed else graph.to_undirected(), sigma=0)
    inputs = {"force": agents.speed_control(model, lambda gap: gap / 4)}
    run = ph.simulate(model, t_end=30, dt=0.01, inputs=inputs)
    assert agents.velocities(run)[-1] == pytest.approx([0.5] * 5)


@pytest.mark.parametrize(
    ("for_one_gap", "for_arrays"),
    [
        (math.tanh, np.tanh),
        (lambda gap: min(gap, 1), lambda gap: np.minimum(gap, 1)),
        (lambda gap: np.min([gap, gap**2]), lambda gap: np.minimum(gap, gap**2)),
    ],
)
def test_a_speed_function_may_be_written_for_one_gap(for_one_gap, for_arrays):
    ring = RingModel(3, 3)

    def states(speed):
        inputs = {"force": agents.speed_control(ring, speed)}
        return ph.simulate(ring, t_end=2, dt=0.01, seed=0, inputs=inputs).x

    np.testing.assert_allclose(states(for_one_gap), states(for_arrays), atol=1e-12)


def test_a_platoon_follows_a_recorded_leader():
    times, speeds = [0, 4, 9, 12, 20], [0, 3, 3, 1, 2]
    model = AgentModel(topologies.platoon(2), sigma=0, mass=[2, 1])
    control = agents.speed_control(model, {1: ph.Sampled(times, speeds)}, gain=5)
    run = ph.simulate(model, t_end=20, dt=0.0002, inputs={"force": control}, save_every=500)
    # The states are the link's stretch and the two velocities.
    system = (
        [[0, -1, 1], [0.5, -0.5, 0.5], [-1, 1, -6]],
        [[0], [0], [5]],
        np.eye(3)[1:],
        [[0]] * 2,
    )
    expected = signal.lsim(system, np.interp(run.t, times, speeds), run.t)[1]
    np.testing.assert_allclose(agents.velocities(run), expected, atol=1e-3)
    assert run.energy.supplied[-1] > 1
    assert run.energy.check()


def test_refusals():
    platoon = AgentModel(topologies.platoon(3))
    with pytest.raises(ph.ModelError, match="Agent 2 has no link ahead"):
        agents.speed_control(platoon, by_gap)
    with pytest.raises(ph.ModelError, match="agent 'leader', which the model lacks"):
        agents.speed_control(platoon, {"leader": 1})
    with pytest.raises(ph.ModelError, match="speed must be a finite number"):
        agents.speed_control(platoon, "fast")


def test_a_control_does_not_follow_a_swap_of_topology():
    inputs = {"force": agents.speed_control(agents.RingModel(), 1.0)}
    denser = agents.AgentModel(agents.topologies.ring(neighbours=2))
    with pytest.raises(ph.ModelError, match="40 states, not 60"):
        ph.simulate(denser, t_end=1, dt=0.1, inputs=inputs)
