"""Events and stops on a noisy state, at steps so long that crossings between them matter."""

import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.stats
from specimens import opaque
from switching import Ball, Boxed, Neuron

import porthamiltonian as ph
from porthamiltonian.components import Mass

pytestmark = pytest.mark.filterwarnings("error")


class Brownian(ph.StochasticPHS):
    states = ("x",)

    def hamiltonian(self, x):
        return 0

    def G(self, x):
        return [[1]]


class Shaker(ph.StochasticPHS):
    states = ()

    def ports(self, x):
        return {"velocity": ph.Port(None, noise=[[1]])}


def agrees(values, expected):
    """Within four standard errors. Each row is independent of the others."""
    means = np.reshape(values, (len(values), -1)).mean(axis=1)
    return abs(means.mean() - expected) < 4 * means.std() / np.sqrt(len(means))


def test_brownian_motion_between_walls_is_uniform():
    """Clipping at the ends of these steps would give a variance of 0.41."""
    run = ph.simulate(Boxed(), t_end=24, dt=0.05, paths=1000, seed=0, save_at=np.arange(4.0, 25))
    assert agrees(run["x"] ** 2, 1 / 3) and agrees(run["x"], 0)
    assert scipy.stats.kstest(run["x"][:, ::4].ravel(), "uniform", (-1, 2)).pvalue > 1e-3
    assert {e.name for e in run.events[:100]} == {"left", "right"}


def test_walls_keep_the_gibbs_law_and_take_their_share_of_the_energy():
    """At rest the walls take what friction leaves of the injected power, ½ − E x²."""
    run = ph.simulate(Boxed(1), t_end=24, paths=1000, seed=0, save_at=np.arange(4.0, 25))
    assert agrees(run["x"] ** 2, scipy.stats.truncnorm(-(2**0.5), 2**0.5, scale=0.5**0.5).var())
    assert agrees(run.energy.dissipated[:, -1] - run.energy.dissipated[:, 0], 0.5 * 20)
    assert run.energy.check()


def test_a_curved_wall_gets_steps_that_meet_the_tolerance():
    class Disc(Brownian):
        states = {"x": 2}

        def G(self, x):
            return np.eye(2)

        def events(self, x):
            return {"rim": ph.Event(x @ x > 1, reset={"x": x / np.linalg.norm(x)})}

    run = ph.simulate(Disc(), t_end=10, paths=400, seed=0, save_at=np.arange(2, 10.1, 0.5))
    assert agrees((run["x"] ** 2).sum(axis=2), 1 / 2)


def test_a_network_has_walls_for_the_noise_of_its_links():
    class Capped(Mass):
        def events(self, x):
            return {"cap": ph.Event(x[0] > 0, reset={"p": 0})}

    pair = ph.interconnect(nx.path_graph(2), Capped(), Shaker())
    run = ph.simulate(pair, t_end=1, dt=0.25, paths=4000, seed=0)
    assert agrees(run["p"][:, -1], -np.sqrt(2 / np.pi))


def test_spikes_come_at_the_times_of_first_passage():
    run = ph.simulate(Neuron(), t_end=6, dt=0.25, paths=1500, seed=0)
    firsts = run.events.t[np.unique(run.events.path, return_index=True)[1]]
    assert scipy.stats.kstest(firsts, "invgauss", (0.25, 0, 4)).pvalue > 1e-3
    assert np.array_equal(np.bincount(run.events.path), run["spikes"][:, -1])
    assert np.allclose(run.energy.supplied[:, -1], run["spikes"][:, -1], rtol=1e-2)


def test_a_noisy_state_can_wrap_around():
    class Circle(Brownian):
        def events(self, x):
            return {"wraps": ph.Event((x[0] > 1) | (x[0] < 0), reset={"x": x % 1})}

    dW = np.random.default_rng(0).normal(0, 0.1, (500, 1))
    run = ph.simulate(Circle(), [0.5], t_end=5, dt=0.01, dW=dW)
    assert run["x"][1:] == pytest.approx((0.5 + np.cumsum(dW)) % 1, abs=1e-10)


def test_a_thermal_ball_above_a_floor_has_the_barometric_law():
    class Thermal(Ball):
        def R(self, x):
            return np.diag([0, 3.0])

        def G(self, x):
            return [[0], [6**0.5]]

    run = ph.simulate(Thermal(1.0), t_end=12, dt=0.01, paths=150, seed=0)
    assert agrees(run["q"][:, 300:], 1 / 9.81) and agrees(run["p"][:, 300:] ** 2, 1)
    assert run["q"].min() > -1e-6


@pytest.mark.parametrize(
    ("stop_when", "steps"),
    [(lambda x: ph.Event(abs(x[0]) > 1), {"dt": 0.1}), (lambda x: abs(x[0]) > 1, {})],
    ids=["asked", "tolerance"],
)
def test_a_first_passage_loses_its_bias(stop_when, steps):
    """Tested at the ends of steps of 0.1, it would take 1.42."""
    run = ph.simulate(Brownian(), t_end=16, paths=3000, seed=0, stop_when=stop_when, **steps)
    assert agrees(run.stop_time, 1)
    assert np.abs(run["x"][:, -1]) == pytest.approx(1, abs=0.01)


def test_a_stop_reads_several_parts_of_a_network():
    """The link's noise moves the two momenta apart as W and −W."""
    pair = ph.interconnect(nx.path_graph(2), Mass(), Shaker())
    for stop_when in (lambda x: np.any(x > 1), lambda x: abs(x[0] - x[1]) > 2):
        run = ph.simulate(pair, t_end=16, paths=2000, seed=0, stop_when=stop_when)
        assert agrees(run.stop_time, 1) and run.dt > 0.05


def test_a_stop_may_take_the_time():
    """W reaches the line 1 − t at a time of the inverse Gaussian law."""
    settings = {"t_end": 30, "dt": 0.25, "seed": 0, "save_at": [30]}
    run = ph.simulate(
        Brownian(), paths=2000, stop_when=lambda t, x: ph.Event(x > 1 - t), **settings
    )
    assert scipy.stats.kstest(run.stop_time, "invgauss", (1,)).pvalue > 1e-3


@pytest.mark.parametrize("method", ["imex", "exact", "sdeint"])
def test_a_plain_stop_at_a_given_dt_waits_for_the_end_of_a_step(method):
    warnings.simplefilter("ignore", ph.AccuracyWarning)  # of just that delay
    level = ph.Sampled([0, 1], [-1, 1])
    settings = {"dt": 0.1, "method": method, "seed": 0}
    run = ph.simulate(Brownian(), t_end=1, stop_when=lambda t, x: level(t) > 0.1, **settings)
    assert run.stop_time == pytest.approx(0.6)
    later = ph.simulate(Brownian(), run, t_end=1, stop_when=lambda t, x: t > 0.5, **settings)
    assert later.stop_time == pytest.approx(0.6)


@pytest.mark.parametrize("steps", [{"dt": 0.1}, {}], ids=["dt", "tolerance"])
def test_a_stop_finds_a_brief_excursion(steps):
    def near_the_top(x):
        return ph.Event(x[0] > 0.64 - 1e-6)

    run = ph.simulate(
        Ball(), [0, 0.8 * np.sqrt(2 * 9.81)], t_end=9, stop_when=near_the_top, **steps
    )
    assert run.stop_time == pytest.approx(np.sqrt(2 / 9.81) * (0.8 - 1e-3), abs=1e-8)


def test_a_stop_in_python_is_located_too():
    with pytest.warns(ph.SlowModelWarning):
        run = ph.simulate(
            Ball(), t_end=1, dt=0.1, stop_when=lambda x: ph.Event(opaque(min(x)) < -1)
        )
    assert run.stop_time == pytest.approx(1 / 9.81, abs=1e-9)
