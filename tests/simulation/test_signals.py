"""Inputs, outputs and `stop_when`."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from specimens import (
    GENERAL,
    METHODS,
    Body,
    Brownian,
    Oscillator,
    Spring,
    assert_mean,
    assert_same_bits,
    opaque,
    ring,
)

import porthamiltonian as ph


def pushed(signal, method="splitting", **options):
    """A unit mass, whose momentum is the integral of the signal."""
    options = {"t_end": 2, "dt": 0.001} | options
    return ph.simulate(Body(sigma=0), method=method, inputs={"force": signal}, **options)


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize(
    ("signal", "impulse"),
    [
        (3, 6),
        (np.cos, np.sin(2)),
        (math.cos, np.sin(2)),
        (lambda t: 1.0 if t < 0.5 else 0.0, 0.5),
        (lambda t: [t], 2),
        (ph.Sampled([0.5, 1, 1.5], [1, 3, 2]), 0.5 + 1 + 1.25 + 1),
        (ph.Sampled([0, 1, 1.5], [1, 3, 2], hold=True), 1 + 1.5 + 1),
        (ph.Feedback(lambda t, x: 1 - x[0]), 1 - np.exp(-2)),
        (ph.Feedback(lambda t, x: t - x), 1 + np.exp(-2)),
    ],
)
def test_each_kind_of_signal_and_its_work(method, signal, impulse):
    run = pushed(signal, method)
    assert run["p"][-1] == pytest.approx(impulse, abs=2e-3)
    assert run.energy.supplied[-1] == pytest.approx(impulse**2 / 2, rel=4e-3)


def test_a_long_input_is_read_window_by_window():
    run = pushed(np.cos, t_end=300)
    np.testing.assert_allclose(run["p"], np.sin(run.t), atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_feedback_acts_like_damping_but_is_booked_as_supplied(method):
    settings = {"t_end": 3, "dt": 0.002, "seed": 0, "method": method}
    brake = {"force": ph.Feedback(lambda t, x: -0.5 * x[1])}
    closed = ph.simulate(Oscillator(0), [1, 0], inputs=brake, **settings)
    damped = ph.simulate(Oscillator(0.5), [1, 0], **settings)
    np.testing.assert_allclose(closed.x, damped.x, atol=1e-10)
    np.testing.assert_allclose(closed.energy.supplied, -damped.energy.dissipated, atol=1e-10)
    assert not closed.energy.dissipated.any()


@pytest.mark.parametrize("method", GENERAL)
def test_feedback_that_cannot_be_traced_gives_the_same_after_a_warning(method):
    def relay(t, x):
        return 1.0 - x[0] if opaque(x[0]) < 0.5 else 0.5

    with pytest.warns(ph.SlowModelWarning, match="plain float"):
        slow = pushed(ph.Feedback(relay), method, dt=0.01)
    fast = pushed(ph.Feedback(lambda t, x: np.maximum(1 - x[0], 0.5)), method, dt=0.01)
    np.testing.assert_allclose(slow.x, fast.x, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_feedback_in_small_units_is_compiled():
    unit = 2.07e-15
    run = pushed(ph.Feedback(lambda t, x: unit * np.cos(x[0] / unit)))
    assert run["p"][-1] / unit == pytest.approx(np.arctan(np.sinh(2)), rel=1e-6)


def test_feedback_may_follow_a_recorded_signal():
    target = ph.Sampled([0, 2], [0, 2])
    run = pushed(ph.Feedback(lambda t, x: target(t) - x[0]))
    assert run["p"][-1] == pytest.approx(1 + np.exp(-2), abs=1e-6)


def test_feedback_on_a_network_too_large_to_trace():
    net, start = ring(600, sigma=0), np.random.default_rng(0).normal(size=1200)
    brake = {"force": ph.Feedback(lambda t, x: -x[600:].mean())}
    run = ph.simulate(net, start, t_end=1, dt=0.01, inputs=brake)
    assert run["p"][-1].mean() == pytest.approx(start[600:].mean() * 0.99**100)


def test_a_changed_signal_is_never_served_from_an_earlier_run():
    gain = [1.0]
    signals = (lambda t: gain[0] * t), ph.Feedback(lambda t, x: gain[0] * t)
    first = [pushed(signal) for signal in signals]
    gain[0] = 3.0
    assert [pushed(signal)["p"][-1] for signal in signals] == pytest.approx([6, 6])
    assert [run["p"][-1] for run in first] == pytest.approx([2, 2])


@pytest.mark.parametrize("method", GENERAL)
def test_inputs_go_to_every_node_or_by_label(method):
    net = ph.interconnect(nx.empty_graph("cab"), Body(sigma=0))

    def impulses(signal):
        run = ph.simulate(net, t_end=1, dt=0.001, inputs={"force": signal}, method=method)
        return [run.node(label)["p"][-1] for label in "abc"]

    assert impulses(2) == pytest.approx([2, 2, 2])
    assert impulses([3, 1, 2]) == pytest.approx([1, 2, 3])
    assert impulses({"a": lambda t: 2 * t, "c": 5}) == pytest.approx([1, 0, 5], abs=2e-3)
    with pytest.raises(ph.ModelError, match="no node 'd'"):
        impulses({"d": 1})


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize(
    ("root", "cause"),
    [(np.sqrt, r"inputs\['force'\] is not finite at t = 1.0"), (math.sqrt, "ValueError")],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_run_goes_on_until_its_input_turns_undefined(method, root, cause):
    def force(t):
        return root(1.0001 - t)

    with pytest.raises(ph.SimulationError, match=rf"failed at t = 1(\.001)? .*{cause}") as caught:
        pushed(force, method)
    partial = caught.value.partial
    np.testing.assert_allclose([partial.t[-1], partial["p"][-1]], [1, 2 / 3], atol=0.003)
    stopped = pushed(force, method, stop_when=lambda x: x[0] > 7 / 12)
    assert stopped.stop_time == pytest.approx(0.75, abs=0.003)


class Integrator:
    total = last = 0.0

    def __call__(self, t, x):
        self.total, self.last = self.total - x[0] * (t - self.last), t
        return self.total - x[0]


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (lambda t: np.random.randn(), "called again.*Sampled"),
        (ph.Feedback(Integrator()), "called again.*must be a state"),
        ([np.sin, np.cos], "list of functions.*mapping"),
        (np.ones(2000), r"shape \(2000,\).*Sampled"),
    ],
)
def test_what_is_no_signal_is_refused(signal, message):
    with pytest.raises(ph.ModelError, match=message):
        pushed(signal)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [([0, 1], [1], "a value or a row for each"), ([0, 1, 1], [1, 2, 3], "must increase")],
)
def test_bad_recordings(times, values, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.Sampled(times, values)


@pytest.mark.parametrize("method", GENERAL)
def test_outputs_include_the_feedthrough(method):
    run = ph.simulate(Spring(beta=2), t_end=1, dt=0.1, inputs={"velocity": np.cos}, method=method)
    np.testing.assert_allclose(run.outputs["velocity"], run["Q"] + 2 * np.cos(run.t))


def test_outputs_of_a_network_are_by_node():
    model = ring(3, node_params={"mass": {1: 4.0}}, expose={"drive": (1, "force")})
    run = ph.simulate(model, t_end=1, dt=0.1, seed=0, paths=2)
    np.testing.assert_allclose(run.outputs["force"], run["p"] / [1, 4, 1])
    np.testing.assert_allclose(run.outputs["drive"], run["p"][..., 1] / 4)


class TestStopping:
    @pytest.mark.parametrize("method", METHODS)
    def test_it_is_tested_at_every_step_whatever_is_saved(self, method):
        settings = {"t_end": 3, "dt": 0.01, "seed": 0, "paths": 11, "method": method}
        free = ph.simulate(Oscillator(), save_every=1, **settings)
        run = ph.simulate(Oscillator(), save_every=70, stop_when=lambda x: x[0] > 0.4, **settings)
        beyond = free["q"] > 0.4
        first = np.where(beyond.any(axis=1), beyond.argmax(axis=1), -1)
        assert 0 < np.sum(first < 0) < 11
        np.testing.assert_array_equal(run.stop_time, np.where(first < 0, np.nan, free.t[first]))
        np.testing.assert_array_equal(run.x[:, -1], free.x[range(11), first])
        np.testing.assert_array_equal(
            run.energy.injected[:, -1], free.energy.injected[range(11), first]
        )

    def test_a_lone_path_ends_where_it_stops(self):
        run = pushed(1, stop_when=lambda x: x[0] > 0.7771, save_every=500)
        np.testing.assert_allclose(run.t, [0, 0.5, 0.778])
        assert run.stop_time == run.t[-1] == pytest.approx(run["p"][-1])

    def test_a_condition_that_holds_at_the_start(self):
        run = pushed(1, stop_when=lambda x: x[0] < 1)
        assert run.stop_time == 0 and run.t.tolist() == [0]

    def test_first_passage_has_its_law(self):
        """Watching only at steps moves the barrier out by 0.5826 √dt (Siegmund, 1979)."""
        settings = {"t_end": 1, "dt": 0.001, "paths": 40_000, "seed": 0, "save_every": 1000}
        run = ph.simulate(Brownian(), stop_when=lambda x: x[0] >= 1, **settings)
        assert_mean(run.stop_time <= 1, 2 * stats.norm.sf(1 + 0.5826 * 0.001**0.5), 0.009)

    def test_first_collision_with_and_without_tracing(self):
        settings = {"t_end": 5, "dt": 0.01, "paths": 9, "seed": 0}
        fast = ph.simulate(ring(5), stop_when=lambda x: np.any(x[:5] <= 0), **settings)
        with pytest.warns(ph.SlowModelWarning):
            slow = ph.simulate(ring(5), stop_when=lambda x: opaque(min(x[:5])) <= 0, **settings)
        assert_same_bits(fast, slow)
        collided = fast["Q"][:, -1].min(axis=1) <= 0
        assert collided.any() and np.array_equal(np.isfinite(fast.stop_time), collided)
