"""Links that act on the follower only."""

import json

import networkx as nx
import numpy as np
import pytest

import agents
import porthamiltonian as ph
from agents.cli import main

N = 12
WAVES = np.exp(2j * np.pi * np.arange(1, N) / N) - 1  # a wave's gap ahead, per displacement


def growth(ring):
    rates = ph.linearize(ring).eigenvalues()
    return rates[abs(rates) > 1e-7].real.max()


@pytest.mark.parametrize("one_way", [False, "spring", "damper", True])
def test_the_eigenvalues_are_those_of_the_waves(one_way):
    ring = agents.RingModel(N, 24, agents.Quadratic(0.7), beta=0.4, one_way=one_way)
    spring, damper = (
        WAVES if one_way in (part, True) else -(abs(WAVES) ** 2) for part in ("spring", "damper")
    )
    exact = np.ravel(
        [np.roots([1, -0.4 * d, -0.49 * s]) for s, d in zip(spring, damper, strict=True)]
    )
    found = ph.linearize(ring).eigenvalues()
    assert abs(found[:, None] - exact).min(axis=0).max() < 1e-10
    assert ring.links == agents.RingModel(N).links and ring.one_way == one_way


def test_the_stability_boundary_is_that_of_the_longest_wave_and_of_a_run():
    critical = 1 / np.tan(np.pi / N) / np.sqrt(2)  # of β/α
    rings = [
        agents.RingModel(N, 1e-6, beta=s * critical, sigma=0, one_way=True) for s in (0.5, 1, 2)
    ]
    assert growth(rings[1]) == pytest.approx(0, abs=1e-10)
    assert growth(rings[0]) > 0.01 and growth(rings[2]) < -0.01
    for ring in rings:
        x0 = ring.state(p=np.cos(2 * np.pi * np.arange(N) / N))
        run = ph.simulate(ring, x0, t_end=60, tolerance=1e-6, save_at=[0, 40, 60])
        _, early, late = agents.velocity_variance(run)
        assert np.log(late / early) / 40 == pytest.approx(growth(ring), abs=1e-4)
        assert run.energy.check() and run.energy.supplied[-1] > 0


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_the_follower_is_the_agent_behind_whichever_way_an_edge_points(kind):
    graph = kind([("front", "middle"), ("rear", "middle")])
    nx.set_node_attributes(graph, {"rear": 0, "middle": 1, "front": 2}, "position")
    model = agents.AgentModel(graph, beta=[2, 3], one_way="damper")
    assert model.drift(model.state(p=[1, 0, 5]))[2:].tolist() == [0, 2, -15]


def test_an_edge_s_own_attribute_counts_and_theory_refuses():
    graph = agents.topologies.platoon(3)
    graph.edges[0, 1]["one_way"] = True
    for one_way, forces in (False, [0, 0, -1]), ("spring", [0, 0, 0]), (True, [0, 0, 0]):
        model = agents.AgentModel(graph, one_way=one_way)
        assert model.drift(model.state() + np.array([1, 1, 0, 0, 0]))[2:] == pytest.approx(forces)
        with pytest.raises(ph.ModelError, match="some are one-way"):
            agents.Theory(model)
    with pytest.raises(ph.ModelError, match='must be "spring"'):
        agents.RingModel(one_way="springs")
    graph.graph["spacing"] = 0
    with pytest.raises(ph.ModelError, match="neither follows"):
        agents.AgentModel(graph, one_way=True)


def test_the_command_shows_no_theory_of_mutual_links(tmp_path, capsys):
    flags = ["-n", "4", "--t-end", "5", "--out", str(tmp_path), "--json"]
    assert main(["simulate", "--one-way", "damper", *flags]) == 0
    report = json.loads(capsys.readouterr().out)
    assert [row["theory"] for row in report["statistics"].values()] == [None] * 3
    assert report["energy"]["supplied"] != 0 and report["energy"]["passed"]
