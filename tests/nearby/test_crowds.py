"""Pedestrians, and flocks whose neighbours change."""

import json

import networkx as nx
import numpy as np
import pytest

import agents
import porthamiltonian as ph
from agents.cli import main

WALLS = [[(0, 0), (6, 0)], [(0, 3), (6, 3)]]


def test_the_drift_is_the_social_force():
    random = np.random.default_rng(0)
    q, v, w = random.uniform(0, 3, (3, 12, 2))
    mass, time = random.uniform(0.5, 2, (2, 12))
    crowd = agents.CrowdModel(q, w, v, mass=mass, relaxation_time=time)
    gaps = q[:, None] - q[None]
    r = np.linalg.norm(gaps, axis=2) + np.diag(np.full(12, np.inf))
    push = 3 * np.maximum(np.exp((0.4 - r) / 0.3) - np.exp(-5), 0)
    force = (mass / time)[:, None] * (w - v) + ((push / r)[..., None] * gaps).sum(axis=1)
    np.testing.assert_allclose(crowd.drift(crowd.initial_state()), np.ravel([force, v]), atol=1e-12)


def test_a_wall_stops_a_runner_and_the_file_keeps_the_corridor(tmp_path):
    crowd = agents.CrowdModel([[1, 1], [3, 2]], [[1, -3], [1, 0]], box=[6, None], walls=WALLS)
    ph.simulate(crowd, t_end=10, dt=0.002, seed=0).save(tmp_path / "run")
    run = ph.load(tmp_path / "run")
    q, wrapped = agents.positions(run), agents.positions(run, wrap=True)
    assert q[:, 0, 1].min() > 0.1
    assert q[-1, 1, 0] == pytest.approx(3 + 10 - 0.3, abs=0.5)
    np.testing.assert_allclose(wrapped, np.stack([q[..., 0] % 6, q[..., 1]], axis=-1))
    assert run.energy.check()
    agents.plots.animate(run, frames=2).save(tmp_path / "run.gif", writer="pillow")
    assert agents.plots.trajectories(run).has_data()


def test_the_command_forms_lanes(tmp_path, capsys):
    assert main(["crowd", "--json", "--out", str(tmp_path)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["lane_order"]["first"] < 0.3 < 0.55 < report["lane_order"]["last"]
    assert report["speed"]["last"] > report["speed"]["first"]
    assert report["energy"]["passed"]
    assert (tmp_path / "lanes.png").stat().st_size
    assert main(["crowd", "-n", "1e5", "--out", str(tmp_path)]) == 1
    assert "square metre" in capsys.readouterr().err


def test_the_lane_order_counts_those_in_line():
    q = [[0, 0], [2, 0.1], [4, 0.2], [0, 5], [2, 5], [0, 9]]
    v = np.outer([1, 1, -1, -1, -1, 1], [1, 0])
    run = ph.simulate(agents.CrowdModel(q, v, v), t_end=0.01, dt=0.01, seed=0)
    assert agents.lane_order(run)[0] == pytest.approx((0 + 0 + 1 + 1 + 1) / 5)


def test_a_flock_within_the_radius_is_one_on_the_complete_graph():
    q, v = np.random.default_rng(0).normal(size=(2, 6, 2))
    near = agents.FlockModel(ph.Nearby(q, 50), velocities=v, sigma=0)
    fixed = agents.FlockModel(nx.complete_graph(6), q, v, sigma=0)
    found, wanted = (ph.simulate(m, t_end=1, dt=0.002, method="euler") for m in (near, fixed))
    for observable in (agents.positions, agents.velocities, agents.velocity_variance):
        np.testing.assert_allclose(observable(found), observable(wanted), atol=1e-12)
    with pytest.raises(ph.ModelError, match="come and go"):
        agents.relative_velocities(found)


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("desired_velocity must", {"desired_velocity": [1, 0, 0]}),
        ("positions must", {"positions": [[0, 0, 0]]}),
        ("wall 0 is", {"walls": [(0, 0), (1, 1)]}),
        ("relaxation_time must be positive", {"relaxation_time": [1, -1]}),
        ("over half the box", {"box": 2}),
    ],
)
def test_bad_arguments(message, options):
    with pytest.raises(ph.ModelError, match=message):
        agents.CrowdModel(**{"positions": [[0, 0], [1, 0]], "desired_velocity": (1, 0)} | options)


def test_parameters_steer_and_weigh_the_agents():
    crowd = agents.CrowdModel([[1, 1.5], [4, 1.5]], (1, 0), box=[6, None], walls=WALLS, sigma=0)
    turning = {"desired_velocity": lambda t: np.array([np.cos(t / 2), 0]), "mass": 2}
    run = ph.simulate(crowd, t_end=2 * np.pi, dt=0.002, parameters=turning, paths=2)
    np.testing.assert_allclose(agents.velocities(run)[:, -1, :, 0], -1 / 1.0225, atol=0.01)
    assert agents.positions(run).shape == (2, len(run.t), 2, 2)
    assert run.energy.check()
