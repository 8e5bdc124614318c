"""Nearby finds every pair, whatever the crowd does, and books their energy."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from particles import Body, Soft, all_pairs, gas

import porthamiltonian as ph
from porthamiltonian.kernels import pairs
from porthamiltonian.simulation.arguments import Request
from porthamiltonian.simulation.preparing import prepare
from porthamiltonian.stepping import kernel
from porthamiltonian.stepping.runner import Runner

unjudged = pytest.mark.filterwarnings("ignore::porthamiltonian.AccuracyWarning")


def assert_steps_match_all_pairs(run, link, box, mass=1.0):
    q, p = (run[name].reshape(len(run.t), len(run.nodes), -1) for name in ("position", "p"))
    for k in range(len(run.t) - 1):
        energy, force, _ = all_pairs(link, q[k], p[k] / mass, box)
        np.testing.assert_allclose((p[k + 1] - p[k]) / run.dt, force, rtol=1e-8, atol=1e-8)
        assert run.energy.H[k] == pytest.approx(energy + (p[k] ** 2 / mass).sum() / 2, rel=1e-11)


@unjudged
@pytest.mark.parametrize(
    "box", [None, [9], [None, None], [2, 7.3], [3.6, None], [4, 2.5, None], [1e9, 4, 4]], ids=str
)
def test_forces_and_energy_equal_a_sum_over_all_pairs(box):
    d, random = len(box or [0]), np.random.default_rng(0)
    q, link = random.uniform(-3, 4, (90, d)), Soft(dimension=d)
    q[0] += 1e5  # a straggler must not matter
    v = random.normal(size=q.shape) * np.where(np.arange(90) < 3, 200, 2)[:, None]
    net = ph.interconnect(ph.Nearby(q, 1, box), Body(dimension=d), link)
    x0 = net.state(p=v, position=q)
    run = ph.simulate(net, x0, t_end=0.2, dt=0.01)
    assert_steps_match_all_pairs(run, link, box)
    energy, force, power = all_pairs(link, q, v, box)
    np.testing.assert_allclose(net.drift(x0), np.r_[force.ravel(), v.ravel()], atol=1e-9)
    assert net.hamiltonian(x0) == pytest.approx(energy + (v**2).sum() / 2, rel=1e-12)
    assert ph.EnergyMonitor(net).drift(x0) == pytest.approx(-power, rel=1e-9)


@pytest.mark.usefixtures("unwatched")
@pytest.mark.parametrize("box", [[40], [None, None], [14, 14], [3.6, None], [6, 6, 6]], ids=str)
@pytest.mark.parametrize("collapses", [False, True])
@pytest.mark.usefixtures("eager_crews")
def test_regions_and_threads_leave_the_bits_alone(box, collapses, monkeypatch):
    d, random = len(box), np.random.default_rng(0)
    q = random.uniform(-1, 2, (400, d)) * [side or 5 for side in box]
    v = -q / 0.151 if collapses else random.normal(size=q.shape) * 3
    link = Soft(k=1e-3, friction=1e-5, dimension=d)

    def run(**options):
        net = ph.interconnect(ph.Nearby(q, 1, box), Body(dimension=d), link)
        return ph.simulate(net, net.state(p=v, position=q), t_end=0.2, dt=0.01, **options)

    whole = run()
    monkeypatch.setitem(pairs._REGION, d, 45 if d < 3 else 180)
    monkeypatch.setattr(pairs, "_MOST_NARROW", 399)  # so that undivided space has wide entries
    monkeypatch.setattr("porthamiltonian.stepping.job.kernel_for", kernel.Kernel)
    for workers in (1, 3):
        np.testing.assert_array_equal(run(workers=workers).x, whole.x)


@pytest.mark.parametrize("straggler", [0, 1e7])
def test_regions_own_even_shares_of_the_nodes(straggler, monkeypatch):
    """One that is much too full would send the whole crowd to one thread, and one long list."""
    q = np.random.default_rng(0).uniform(0, 100, (8192, 2))
    q[0] += straggler
    monkeypatch.setitem(pairs._REGION, 2, 256)
    net = ph.interconnect(ph.Nearby(q, 1), Body(), Soft())
    job, paths = prepare(Request(system=net, t_end=1e-3, dt=1e-3))
    (runner := Runner(job, paths, job.empty(paths), 0, 1)).run(lambda: False)
    record, words = next(iter(job.kernel.program._records.values())), runner.memory[:, 0].view(int)
    regions = (words[record.regions + k * record.region_size :] for k in range(32))
    owned = [np.sum(region[2:].view(np.uint32)[: region[0]] & 1) for region in regions]
    assert sum(owned) == 8192 and max(owned) < 1.05 * 256


@unjudged
def test_a_cluster_too_dense_for_the_list_misses_no_pair():
    q, link = np.random.default_rng(0).uniform(0, 100, (700, 2)), Soft(k=1e-3, friction=1e-5)
    net = ph.interconnect(ph.Nearby(q, 1), Body(), link)
    run = ph.simulate(net, net.state(p=-q * 100 / 3.01, position=q), t_end=0.05, dt=0.01)
    assert np.ptp(run["position"][3], axis=0).max() < 0.5  # all 244,650 pairs are near
    assert_steps_match_all_pairs(run, link, None)


def test_nodes_that_stay_near_move_as_on_a_complete_graph():
    q, masses = np.array([[0, 0], [0.3, 0.1], [0.1, 0.4]]), {"mass": [1.0, 2.0, 3.0]}
    near = ph.interconnect(ph.Nearby(q, 1), Body(), Soft(), node_params=masses)
    fixed = ph.interconnect(nx.complete_graph(3), Body(), Soft(), node_params=masses)
    x0 = fixed.state(Q=[q[b] - q[a] for a, b in fixed.links])
    found, wanted = (ph.simulate(*s, t_end=0.15, dt=1e-3) for s in ((near,), (fixed, x0)))
    np.testing.assert_allclose(found["p"], wanted["p"], atol=1e-13)
    np.testing.assert_allclose(found.energy.dissipated, wanted.energy.dissipated, atol=1e-13)


def test_pair_noise_keeps_momentum_and_gives_the_temperature():
    net, x0 = gas(100, Soft(k=0.5, friction=2, kT=0.7), speed=0.8)
    run = ph.simulate(net, x0, t_end=60, dt=0.002, seed=0, save_every=50)
    momentum = run["p"].sum(axis=1)
    assert np.abs(momentum - momentum[0]).max() < 1e-11
    assert run["p"][50:].var(axis=1, ddof=1).mean() == pytest.approx(0.7, rel=0.03)
    assert run.energy.check()
    for part in run.energy.by_component().values():
        assert abs(part.residual[-1]) < 0.03 * run.energy.dissipated[-1]


@unjudged
def test_the_bits_depend_on_no_list_worker_or_interruption(monkeypatch, tmp_path):
    def run(x0=None, t_end=1, **options):
        net, start = gas(100, Soft(k=0.5, friction=2, kT=0.7))
        x0 = start if x0 is None else x0
        seed = {} if isinstance(x0, ph.Run) else {"seed": 3, "paths": 5}
        return ph.simulate(net, x0, t_end=t_end, dt=0.002, save_every=50, **seed, **options)

    whole = run(workers=1)
    assert not np.array_equal(whole.x[0], whole.x[1])
    run(t_end=0.5, checkpoint=tmp_path / "kept").save(tmp_path / "half")
    others = [run(workers=3), run(checkpoint=tmp_path / "kept"), run(ph.load(tmp_path / "half"))]
    with ThreadPoolExecutor(2) as pool:
        others.append(run(executor=pool))
    for skin in (1e-3, 1.5):
        monkeypatch.setattr(pairs, "_SKIN", skin)
        others.append(run())
    for other in others:
        np.testing.assert_array_equal(other.x[:, -1], whole.x[:, -1])
        np.testing.assert_array_equal(other.energy.residual[:, -1], whole.energy.residual[:, -1])


def test_a_pair_that_meets_and_parts_books_the_jumps_of_its_energy():
    nearby = ph.Nearby([[0, 0], [1, 0]], 1, [3, 3])  # exactly at the radius, which is not near
    net = ph.interconnect(nearby, Body(), Soft(k=0.0, friction=0.0, step=0.25))
    x0 = net.state(p=[[0.1, 0], [-0.9, 0]], position=nearby.positions)
    energy = ph.simulate(net, x0, t_end=7, dt=0.01).energy
    assert (energy.supplied[-1], energy.dissipated[-1]) == pytest.approx((0.75, 0.5))
    assert np.abs(energy.residual).max() < 1e-12


def test_the_lennard_jones_fluid_has_the_energy_that_lammps_finds():
    class LennardJones(ph.StochasticPHS):
        states = {"Q": 3}

        def hamiltonian(self, Q):
            return 4 * ((Q @ Q) ** -6 - (Q @ Q) ** -3) - 4 * (2.5**-12 - 2.5**-6)

        def ports(self, Q):
            return {"velocity": ph.Port(np.eye(3))}

    side, sites = 6 * (4 / 0.8442) ** (1 / 3), np.indices((12, 12, 12)).reshape(3, -1).T
    nearby = ph.Nearby(sites[sites.sum(axis=1) % 2 == 0] * side / 12, 2.5, side)
    net = ph.interconnect(nearby, Body(drag=1, kT=1.44, dimension=3), LennardJones())
    run = ph.simulate(net, t_end=40, dt=0.005, seed=0, save_every=20)
    link = run.energy.by_component()["LennardJones"]
    assert link.H[60:].mean() / 864 == pytest.approx(-4.482, abs=0.02)
    assert run.energy.check()
    assert abs(link.residual[-1]) < 0.01 * run.energy.dissipated[-1]
