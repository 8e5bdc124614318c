"""Observables, from single runs, ensembles and files."""

import networkx as nx
import numpy as np
import pytest

import agents
import porthamiltonian as ph
from agents import AgentModel, RingModel

OBSERVABLES = [
    agents.positions,
    agents.velocities,
    agents.relative_velocities,
    agents.mean_velocity,
    agents.velocity_variance,
    agents.distance_variance,
]


def short_run(model, x0=None, **options):
    return ph.simulate(model, x0, t_end=5, dt=0.01, seed=0, **options)


def test_the_papers_definitions():
    run = short_run(RingModel(5, 12))
    Q, p = run["Q"], run["p"]
    np.testing.assert_allclose(agents.mean_velocity(run), p.mean(axis=1), atol=1e-14)
    np.testing.assert_allclose(agents.velocity_variance(run), p.var(axis=1), atol=1e-14)
    np.testing.assert_allclose(agents.distance_variance(run), Q.var(axis=1), atol=1e-14)
    np.testing.assert_allclose(agents.relative_velocities(run), np.roll(p, -1, axis=1) - p)


def test_unequal_agents_count_by_their_mass():
    model = RingModel(2, mass=[1, 3])
    run = short_run(model, model.state(p=[4, 0]))
    assert agents.velocities(run)[0].tolist() == [4, 0]
    assert agents.mean_velocity(run)[0] == 1
    assert agents.velocity_variance(run)[0] == (1 * 3**2 + 3 * 1**2) / 4


def test_positions_do_not_depend_on_what_is_saved():
    dense, sparse = (short_run(RingModel(), save_every=every) for every in (1, 250))
    np.testing.assert_array_equal(agents.positions(dense)[::250], agents.positions(sparse))


@pytest.mark.parametrize(
    "method",
    ["imex", "euler", "splitting", "discrete_gradient", "exact", ph.SdeintBackend("itoEuler")],
    ids=str,
)
def test_positions_agree_with_the_gaps(method):
    ring = RingModel(4, 10, mass=[1, 2, 3, 4])
    run = short_run(ring, ring.state(Q=[1, 2, 3, 4]), method=method)
    q = agents.positions(run)
    assert q[0] == pytest.approx([0, 1, 3, 6])
    np.testing.assert_allclose(np.diff(q, append=q[:, :1] + 10), run["Q"], atol=1e-9)


def test_under_heuns_scheme_positions_converge_to_the_gaps():
    """The scheme moves the gaps by a predicted velocity, which the integrals never see."""
    ring = RingModel(4, 10, sigma=0, mass=[1, 2, 3, 4])
    mismatch = []
    for dt in (0.02, 0.005):
        run = ph.simulate(ring, ring.state(Q=[1, 2, 3, 4]), t_end=5, dt=dt, method="sdeint")
        mismatch.append(np.abs(np.diff(agents.positions(run)) - run["Q"][:, :-1]).max())
    assert mismatch[1] < 0.005
    assert np.log(mismatch[0] / mismatch[1]) / np.log(4) > 0.9


def test_wrapped_positions():
    ring = RingModel(4, 10, sigma=0)
    run = short_run(ring, ring.state(p=-3))
    assert agents.positions(run)[-1] == pytest.approx([-15, -12.5, -10, -7.5])
    assert agents.positions(run, wrap=True)[-1, :2] == pytest.approx([5, 7.5])


def test_gaps_that_fit_no_positions():
    ring = RingModel(4, 10)
    run = short_run(ring, ring.state(Q=[1, 2, 3, 5]))
    np.testing.assert_allclose(agents.distance_variance(run), run["Q"].var(axis=1), atol=1e-13)
    with pytest.raises(ph.ModelError, match="must add up"):
        agents.positions(run)


def test_distance_variance_vanishes_once_the_springs_have_settled():
    graph = nx.disjoint_union(nx.complete_graph(4), nx.path_graph(2))
    for number, (*_, data) in enumerate(graph.edges(data=True)):
        data.update(rest=0.3 * number, w=1 + number)
    run = ph.simulate(AgentModel(graph, sigma=0, weight="w"), t_end=30, dt=0.01)
    variance = agents.distance_variance(run)
    assert variance[0] > 0.1
    assert variance[-1] < 1e-20


@pytest.mark.parametrize("observe", OBSERVABLES)
def test_ensembles_and_files(observe, tmp_path):
    model = AgentModel(nx.grid_2d_graph(2, 3), mass=[1, 2, 3, 4, 5, 6])
    ensemble = short_run(model, paths=3)
    np.testing.assert_allclose(observe(ensemble)[0], observe(short_run(model)), atol=1e-12)
    ensemble.save(tmp_path / "run.npz")
    np.testing.assert_array_equal(observe(ph.load(tmp_path / "run.npz")), observe(ensemble))


@pytest.mark.parametrize("observe", OBSERVABLES)
def test_other_objects_are_refused(observe):
    with pytest.raises(ph.ModelError, match="does not come from an AgentModel"):
        observe(short_run(ph.LinearPHS(J=[[0, 1], [-1, 0]])))
    with pytest.raises(ph.ModelError, match="but got RingModel"):
        observe(RingModel())
