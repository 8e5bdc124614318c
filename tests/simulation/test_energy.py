"""The energy balance of a run, its check, and the monitor."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from specimens import (
    GENERAL,
    METHODS,
    Body,
    Growth,
    Oscillator,
    Pendulum,
    Spring,
    assert_mean,
    ring,
)

import porthamiltonian as ph

TERMS = ("H", "change", "supplied", "dissipated", "injected", "martingale", "residual")
pytestmark = pytest.mark.filterwarnings("ignore:Much of this run's energy")


def test_each_term_is_the_sum_of_its_own_formula():
    dt, dW = 0.01, np.random.default_rng(0).normal(scale=0.1, size=(200, 1))
    settings = {"t_end": 2, "dt": dt, "dW": dW, "method": "euler", "inputs": {"force": np.cos}}
    run = ph.simulate(Pendulum(0.5, 0.7), [1, 0], **settings)
    p, t, dW = run["p"][:-1], run.t[:-1], dW[:, 0]
    expected = {
        "supplied": p * np.cos(t) * dt,
        "dissipated": 0.5 * p**2 * dt,
        "injected": np.full(200, 0.7**2 / 2 * dt),
        "martingale": p * 0.7 * dW + 0.7**2 / 2 * (dW**2 - dt),
    }
    for term, steps in expected.items():
        np.testing.assert_allclose(getattr(run.energy, term)[1:], steps.cumsum(), atol=1e-13)
    H = run["p"] ** 2 / 2 - np.cos(run["q"])
    np.testing.assert_allclose(run.energy.H, H, atol=1e-14)
    np.testing.assert_allclose(run.energy.change, H - H[0], atol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_the_terms_do_not_depend_on_what_is_saved(method):
    settings = {"t_end": 1, "dt": 0.01, "seed": 0, "method": method, "inputs": {"force": 0.3}}
    dense, sparse = (ph.simulate(ring(3), save_every=k, **settings) for k in (1, 37))
    np.testing.assert_allclose(sparse.t, [0, 0.37, 0.74, 1])
    np.testing.assert_array_equal(sparse.x, dense.x[[0, 37, 74, 100]])
    for term in TERMS:
        kept = getattr(dense.energy, term)[[0, 37, 74, 100]]
        np.testing.assert_array_equal(getattr(sparse.energy, term), kept)


@pytest.mark.parametrize("method", ["imex", "euler", "splitting", "sdeint"])
def test_the_residual_falls_in_proportion_to_dt(method):
    fine = np.random.default_rng(0).normal(scale=3200**-0.5, size=(12, 6400, 1))
    residuals = []
    for k in (32, 2):
        dW = fine.reshape(12, -1, k, 1).sum(axis=2)
        run = ph.simulate(Pendulum(), [2, 0], t_end=2, dt=k / 3200, dW=dW, method=method)
        residuals.append(np.abs(run.energy.residual).max(axis=1).mean())
    assert np.log2(residuals[0] / residuals[1]) / 4 > 0.85


@pytest.mark.parametrize("method", [*METHODS[:4], "exact"])
def test_the_martingale_has_no_mean(method):
    run = ph.simulate(Oscillator(), [1, 0], t_end=2, dt=0.01, paths=20_000, seed=0, method=method)
    assert_mean(run.energy.martingale[:, -1], 0, 0.02)


@dataclass
class Rescaled(ph.StochasticPHS):
    """One oscillator, with H shifted and its energy, time and states in other units."""

    shift: float = 0.0
    energy: float = 1.0
    time: float = 1.0
    q: float = 1.0
    p: float = 1.0
    sigma: float = 0.5
    states = ("q", "p")

    def hamiltonian(self, x):
        return self.shift + self.energy * ((x[0] / self.q) ** 2 + (x[1] / self.p) ** 2) / 2

    def J(self, x):
        return np.array([[0, 1], [-1, 0]]) * self.q * self.p / (self.energy * self.time)

    def R(self, x):
        return np.diag([0, 0.2 * self.sigma]) * self.p**2 / (self.energy * self.time)

    def G(self, x):
        return [[0], [self.sigma * self.p / np.sqrt(self.time)]]


@pytest.mark.parametrize("sigma", [0, 0.5])
@pytest.mark.parametrize(("method", "dt", "closes"), [("imex", 0.01, True), ("euler", 0.1, False)])
def test_the_verdict_ignores_units_and_a_constant_in_H(method, dt, closes, sigma):
    def check(**units):
        model = Rescaled(sigma=sigma, **units)
        times = {"t_end": 20 * model.time, "dt": dt * model.time}
        return ph.simulate(model, [model.q, 0], method=method, seed=0, **times).energy.check()

    plain = check()
    assert bool(plain) is closes
    tiny = {"energy": 1e-21, "time": 1e-9, "q": 1e-16, "p": 1e-13}
    for units in ({"shift": 1e18}, {"shift": -0.5}, tiny, tiny | {"shift": 1.0}, {"energy": 1e30}):
        assert check(**units).relative == pytest.approx(plain.relative, rel=1e-6)


def test_a_system_at_rest_passes():
    assert ph.simulate(Pendulum(0.5, 0), t_end=1, dt=0.1).energy.check()


def test_the_report_prints_its_terms_and_its_verdict():
    run = ph.simulate(Oscillator(0, 0), [1, 0], t_end=10, dt=0.1, method="euler")
    report = run.energy.check()
    assert report.residual == pytest.approx((1.01**100 - 1) / 2)
    assert "does NOT close" in repr(report) and "dissipated" in repr(report)
    assert run.energy.check(tolerance=100)
    with pytest.raises(ph.ModelError, match="share"):
        run.energy.check("5%")


def test_a_runaway_is_announced_without_being_asked_for():
    with pytest.warns(RuntimeWarning, match="solver's error"):
        ph.simulate(Oscillator(0, 0), [1, 0], t_end=100, dt=0.1, method="euler")


@pytest.mark.parametrize("method", METHODS)
def test_components_add_up_and_each_has_its_own_balance(method):
    model = ring(4, node_params={"mass": {0: 2.0}, "sigma": {3: 0.0}})
    inputs = {"force": {1: 0.5}}
    run = ph.simulate(model, t_end=1, dt=0.002, seed=1, method=method, inputs=inputs)
    parts = run.energy.by_component()
    assert list(parts) == [(0, 1), (1, 2), (2, 3), (3, 0), 0, 1, 2, 3]
    for term in TERMS:
        total = sum(getattr(part, term) for part in parts.values())
        np.testing.assert_allclose(total, getattr(run.energy, term), atol=1e-11)
    np.testing.assert_allclose(parts[0].H, run.node(0)["p"] ** 2 / 4)
    np.testing.assert_allclose(parts[1].injected, run.t / 2)
    assert not parts[3].injected.any() and not parts[3].dissipated.any()
    slip = run.node(2)["p"] - run.node(1)["p"]
    assert parts[1, 2].dissipated[-1] == pytest.approx(np.trapezoid(slip**2, run.t), rel=0.02)
    assert max(np.abs(part.residual).max() for part in parts.values()) < 0.02


def test_a_large_network_has_a_balance_for_each_class():
    run = ph.simulate(ring(5003), t_end=0.1, dt=0.01, seed=0, save_every=1)
    parts = run.energy.by_component()
    assert list(parts) == ["Spring", "Body"]
    slip = np.roll(run["p"], -1, axis=1) - run["p"]
    assert parts["Spring"].dissipated[-1] == pytest.approx(0.01 * np.sum(slip[:-1] ** 2), rel=1e-12)
    assert parts["Body"].injected[-1] == pytest.approx(5003 * 0.05, rel=1e-12)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_the_balance_closes_under_multiplicative_noise(method, calculus):
    run = ph.simulate(Growth(calculus, 0.3), [1], t_end=1, dt=1e-3, seed=0, method=method)
    assert run.energy.check(0.02)


def test_the_plot_shows_the_terms_that_are_not_zero():
    run = ph.simulate(Oscillator(), [1, 0], t_end=1, dt=0.01, seed=0, paths=3)
    lines = {line.get_label(): line.get_ydata() for line in run.energy.plot().lines}
    assert "supplied" not in lines
    np.testing.assert_allclose(lines["− dissipated"], -run.energy.dissipated.mean(axis=0))


class TestMonitor:
    states = np.random.default_rng(0).normal(size=(3, 5, 2))

    def test_rates_of_a_pendulum(self):
        monitor, p = ph.EnergyMonitor(Pendulum(0.5, 0.7)), self.states[..., 1]
        np.testing.assert_allclose(monitor.drift(self.states), 0.7**2 / 2 - 0.5 * p**2)
        assert monitor.drift([0, 2]) == pytest.approx(0.7**2 / 2 - 2)
        for u in (3.0, {"force": 3.0}, [3.0], p, {"force": p[..., None]}):
            force = 3.0 if np.size(u["force"] if isinstance(u, dict) else u) == 1 else p
            np.testing.assert_allclose(monitor.rates(self.states, u).supplied, force * p)

    def test_feedthrough_and_cross_terms(self):
        model = ph.LinearPHS(J=[[0]], R=[[2]], Q=[[3]], g=[[1]], P=[[0.5]], S=[[1]], G=[[2]])
        rates = ph.EnergyMonitor(model).rates([1.0], u=2.0)
        assert rates.supplied == pytest.approx((1.5 * 3 + 2) * 2)
        assert rates.dissipated == pytest.approx(2 * 9 + 2 * 0.5 * 3 * 2 + 4)
        assert rates.injected == pytest.approx(6)

    @pytest.mark.parametrize(("calculus", "rate"), [("ito", 0.5), ("stratonovich", 1)])
    def test_the_drift_is_the_ito_drift_in_either_calculus(self, calculus, rate):
        assert ph.EnergyMonitor(Growth(calculus)).drift([3.0]) == pytest.approx(rate * 9)

    def test_inputs_by_node(self):
        net = ph.interconnect(nx.path_graph("abc"), Body(), Spring())
        x, monitor = net.state(p=[1, 2, 3]), ph.EnergyMonitor(net)
        assert monitor.rates(x, {"force": {"c": 10}}).supplied == pytest.approx(30)
        assert monitor.rates(x, [1, 0, 1]).supplied == pytest.approx(4)

    def test_it_follows_a_changed_model(self):
        model = Oscillator(1, 0)
        monitor = ph.EnergyMonitor(model)
        assert monitor.drift([0, 1]) == -1
        model.damping = 3
        assert monitor.drift([0, 1]) == -3

    def test_bad_arguments(self):
        monitor = ph.EnergyMonitor(Pendulum())
        with pytest.raises(ph.ModelError, match="2"):
            monitor.drift([1, 2, 3])
        with pytest.raises(ph.ModelError, match="Did you mean 'force'"):
            monitor.rates([1, 2], {"forse": 1})
        with pytest.raises(ph.ModelError, match=r"shape \(4,\)"):
            monitor.rates(self.states, np.ones(4))
