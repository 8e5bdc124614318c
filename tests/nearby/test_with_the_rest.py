"""Every other capability works with Nearby, or is refused by name."""

import pickle
import re
import warnings

import networkx as nx
import numpy as np
import pytest
from particles import Body, Soft, all_pairs, gas
from scipy.integrate import solve_ivp

import porthamiltonian as ph
from porthamiltonian.expressions.pairs import Space


def exactly(link, x0, t_end):
    def rate(t, x):
        v, q = x.reshape(2, -1, 2)
        return np.r_[all_pairs(link, q, v, (5, 5))[1].ravel(), v.ravel()]

    return solve_ivp(rate, (0, t_end), x0, rtol=1e-8, atol=1e-9).y[:, -1]


@pytest.mark.parametrize(
    ("friction", "options", "error"),
    [
        (0.5, {"tolerance": 1e-4}, 1e-3),
        (0.5, {"method": "euler", "dt": 1e-4}, 1e-2),
        (0.0, {"method": "splitting", "dt": 1e-3}, 1e-3),
    ],
)
def test_the_methods_agree_with_scipy(friction, options, error):
    net, x0 = gas(15, link := Soft(friction=friction))
    run = ph.simulate(net, x0, t_end=1, **options)
    np.testing.assert_allclose(run.x[-1], exactly(link, x0, 1), atol=error)
    assert run.energy.check()


def test_a_long_step_is_noticed():
    with pytest.warns(ph.AccuracyWarning):
        ph.simulate(*gas(), t_end=3, dt=0.15)


def test_a_large_noisy_crowd_is_judged_by_its_averages(recwarn):
    positions = np.random.default_rng(0).uniform(0, 15, (300, 2))
    net = ph.interconnect(ph.Nearby(positions, 1, 15), Body(drag=1, kT=1), Soft(20, 0.0))
    x0 = ph.simulate(net, t_end=5, dt=0.01, seed=0).x[-1]
    ph.simulate(net, x0, t_end=5, dt=0.01, seed=1, save_every=500)
    assert not recwarn
    with pytest.warns(ph.AccuracyWarning):
        ph.simulate(net, x0, t_end=12, dt=0.08, seed=1)


def test_brownian_particles_find_the_gibbs_law_with_no_dt():
    class Colloid(ph.StochasticPHS):
        states = ()

        def ports(self, x):
            return {"force": ph.Port(np.zeros((0, 1)), S=[[1]], noise=[[2**0.5]])}

    net = ph.interconnect(ph.Nearby([0, 1], 1, 2), Colloid(), Soft(2, 0.0, dimension=1))
    run = ph.simulate(net, t_end=20, paths=40, seed=0)
    H = 2 * (1 - np.linspace(0, 1, 2001) ** 2) ** 2
    wanted = np.average(H, weights=np.exp(-H))
    assert run.energy.H[:, run.t > 1].mean() == pytest.approx(wanted, rel=0.04)
    assert abs(run.energy.residual[:, -1].mean()) < 0.02 * run.energy.injected[:, -1].mean()


def test_friction_and_noise_between_pairs_give_their_temperature_with_no_dt():
    net, x0 = gas(12, Soft(friction=2.0, kT=1.0))
    run = ph.simulate(net, x0, t_end=30, paths=16, seed=0, tolerance=0.03)
    p = run["p"][:, run.t > 15]
    assert np.var(p, axis=2, ddof=1).mean() == pytest.approx(1, rel=0.1)


def test_a_pushed_node_rests_against_a_fixed_one():
    nearby = ph.Nearby([[0, 0], [-2, 0]], 1, systems={0: ph.components.Ground()})
    net = ph.interconnect(nearby, Body(drag=2), Soft())
    run = ph.simulate(net, t_end=20, dt=0.005, inputs={"force": {1: [12 * 0.19 * 0.9, 0]}})
    np.testing.assert_allclose(run["position"][-1], [[0, 0], [-0.9, 0]], atol=1e-6)
    np.testing.assert_array_equal(run.outputs["force"], run["p"])
    assert run.energy.check()


def test_the_parameters_of_the_link_may_vary_by_path_and_in_time():
    net, x0 = gas()
    assert ph.parameters(net)["k"] == 3
    both = ph.simulate(net, x0, t_end=0.3, dt=1e-3, parameters={"k": ph.PerPath([1.0, 2.0])})
    one = ph.simulate(*gas(link=Soft(k=2)), t_end=0.3, dt=1e-3)
    np.testing.assert_allclose(both.x[1], one.x, atol=1e-11)
    ramp = ph.simulate(net, x0, t_end=0.3, dt=1e-3, parameters={"k": lambda t: 3 + 20 * t})
    assert abs(ramp.energy.residual[-1]) < 0.01 * ramp.energy.supplied[-1]
    for values in ({0: 1.0}, np.arange(40.0), {k: lambda t, k=k: k + t for k in range(40)}):
        with pytest.raises(ph.ModelError, match="by label for the link's 'k'"):
            ph.simulate(net, x0, t_end=1, dt=0.1, parameters={"k": values})


def test_a_node_has_its_events():
    class Braked(Body):
        def events(self, p):
            return {"brake": ph.Event(p[0] > 1, reset={"p": 0 * p})}

    net = ph.interconnect(ph.Nearby([[0, 0], [0.5, 0]], 1), Braked(), Soft(friction=0.0))
    run = ph.simulate(net, t_end=1, dt=1e-3)
    assert [(event.name, event.label) for event in run.events] == [("brake", 1)]
    assert run.energy.dissipated[-1] == pytest.approx(0.5, rel=1e-3)
    assert run.energy.check()


def test_it_prints_and_pickles():
    net, x0 = gas()
    assert "Soft(k=3, friction=0.5" in str(net)
    assert "Nearby(40 nodes, radius=1, box=[5, 5])" in str(net)
    assert "sums_over_pairs" in ph.kernel_listing(net, dt=0.01)
    assert pickle.loads(pickle.dumps(net)).hamiltonian(x0) == net.hamiltonian(x0)


@pytest.mark.filterwarnings("ignore::porthamiltonian.AccuracyWarning")
def test_a_checkpoint_knows_its_box_and_a_lost_node_ends_the_run(tmp_path):
    ph.simulate(*gas(), t_end=0.1, dt=0.01, checkpoint=tmp_path / "kept")
    with pytest.raises(ph.ModelError, match="checkpoint"):
        ph.simulate(*gas(box=(5, 50)), t_end=0.1, dt=0.01, checkpoint=tmp_path / "kept")
    with pytest.raises(ph.SimulationError, match="finite"):
        ph.simulate(*gas(speed=1e100), t_end=1, dt=0.01)


class Leaky(Soft):
    def R(self, Q):
        return np.eye(2)


class Active(Soft):
    def ports(self, Q):
        return {"velocity": ph.Port(np.eye(2), S=(0.5 - Q @ Q) * np.eye(2))}


class Rod(Body):
    def constraints(self, p):
        return {"rail": ph.Constraint(p[0])}


class Metered(Soft):
    def integrals(self, Q):
        return {"contact": 1.0}


def run(net, **options):
    return ph.simulate(net, t_end=0.1, dt=0.01, **options)


REFUSALS = {
    "over half the box": lambda net: ph.Nearby([[0, 0]], 1, [5, 1.9]),
    "positions holds nan": lambda net: ph.Nearby([0, np.nan], 1),
    "three dimensions": lambda net: ph.Nearby(np.zeros((2, 4)), 1),
    "radius must": lambda net: ph.Nearby([0], 0),
    "each of the 2 axes": lambda net: ph.Nearby([[0, 0]], 1, [5]),
    "systems names 1": lambda net: ph.Nearby([0], 1, systems={1: Body()}),
    "needs a link": lambda net: ph.interconnect(ph.Nearby([[0, 0]], 1), Body()),
    "state of size 2": lambda net: gas(link=Soft(dimension=3)),
    "force of size 2": lambda net: gas(node=Body(dimension=3)),
    "Its R breaks": lambda net: gas(link=Leaky()),
    "link with integrals": lambda net: gas(link=Metered()),
    "node with constraints": lambda net: gas(node=Rod()),
    "edge_params": lambda net: gas(edge_params={"k": [1]}),
    "S is not positive": lambda net: run(gas(link=Active())[0]),
    "part of another": lambda net: ph.interconnect(nx.empty_graph(2), net),
    "dW= for the noise": lambda net: run(gas(link=Soft(kT=1))[0], dW=np.zeros((10, 160))),
    "Linear analysis.*Nearby": ph.linearize,
    "equilibrium.*Nearby": ph.equilibrium,
    "A fit .*Nearby": lambda net: ph.fit(net, [0, 1], {"p": np.zeros((2, 40, 2))}, free=["k"]),
    "matrix J.*Nearby": lambda net: net.J(net.initial_state()),
    "Sdeint.*Nearby": lambda net: run(net, method="sdeint"),
    "connections.*Nearby": lambda net: net.connections(),
} | {
    f'"{method}" does not work with Nearby': lambda net, method=method: run(net, method=method)
    for method in ("splitting", "discrete_gradient", "lobatto", "exact")
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(ph.ModelError, match=message):
        REFUSALS[message](gas()[0])


@pytest.mark.parametrize(("light", "drag"), [(0.02, 1), (0.004, 0.02), (1, 1)])
def test_two_light_nodes_in_a_noisy_crowd_are_right_or_named(light, drag):
    q, masses = np.indices((20, 20)).reshape(2, -1).T, np.ones(400)
    masses[[17, 333]] = light
    nearby, link = ph.Nearby(q, 1, [20, 20]), Soft(k=10.0, friction=0)
    net = ph.interconnect(nearby, Body(drag=drag, kT=1.0), link, node_params={"mass": masses})
    p = np.random.default_rng(0).normal(size=q.shape) * np.sqrt(masses)[:, None]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = ph.simulate(net, net.state(p=p, position=q), t_end=30, dt=0.01, seed=0, method="imex")
    if light == 1:
        assert not caught and run["p"][300:].var() == pytest.approx(1, abs=0.03)
    else:
        assert run["p"][300:, [17, 333]].var() / light > 1.15  # where kT is 1
        assert re.search(r"node (17|333)", str(caught[0].message))


def test_a_crowd_is_never_probed_with_its_nodes_on_top_of_each_other(monkeypatch):
    class Restless(Body):
        calculus = "stratonovich"

        def G(self, p):
            return 0.1 * np.diag(1 + p**2 / (1 + p**2))

    near, counts = Space.near, []

    def counted(space, points):
        found = near(space, points)
        counts.append(len(found[0]))
        return found

    monkeypatch.setattr(Space, "near", counted)
    positions = np.random.default_rng(0).uniform(0, 20, (400, 2))
    net = ph.interconnect(ph.Nearby(positions, 1, 20), Restless(), Soft(friction=0.0))
    ph.simulate(net, t_end=0.1, dt=0.001, seed=0)
    assert 0 < max(counts) < 10 * len(positions)
