"""Events without noise: their times, their order, their energy, and bursts."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from switching import GRAVITY, POWERS, Ball, Neuron, bounces, grid

import porthamiltonian as ph
from porthamiltonian.solvers.methods import SCHEMES

pytestmark = pytest.mark.filterwarnings("error")
BOTH = pytest.mark.parametrize("steps", [{"dt": 0.01}, {}], ids=["dt", "tolerance"])


@pytest.mark.parametrize("steps", [{"dt": 0.002}, {}], ids=["dt", "tolerance"])
def test_the_cascade_of_network_dynamics(steps):
    network = grid()
    cut = {"limit": {(2, 4): lambda t: np.where(t < 1, 1.0, 0.0)}}
    x0 = ph.equilibrium(network, inputs=POWERS)
    run = ph.simulate(network, x0, t_end=4.0003, inputs=POWERS, parameters=cut, **steps)
    assert [e.label for e in run.events] == [(2, 4), (4, 5), (2, 3), (1, 2), (1, 5), (1, 3)]
    assert {(e.name, e.path) for e in run.events} == {("trip", None)}
    times = [1, 2.247678706, 2.502524059, 3.194764341, 3.338054118, 3.404271252]
    assert run.events.t == pytest.approx(times, abs=1e-5)
    assert run.energy.check(1e-6)
    line = run.energy.by_component()[4, 5]
    assert line.dissipated[-1] == pytest.approx(1.63 - np.sqrt(1.63**2 - 1), rel=1e-8)
    assert np.abs(line.residual).max() < 1e-5


@BOTH
@pytest.mark.parametrize("restitution", [0.8, 1.2])
def test_a_ball_bounces_on_time_and_its_jumps_are_booked(restitution, steps):
    run = ph.simulate(Ball(restitution), t_end=3.5, **steps)
    times = bounces(restitution, 40)
    assert run.events.t == pytest.approx(times[times < 3.5], abs=1e-9)
    gain = GRAVITY * (restitution ** (2 * len(run.events)) - 1)
    assert run.energy.supplied[-1] == pytest.approx(max(gain, 0), abs=1e-8)
    assert run.energy.dissipated[-1] == pytest.approx(max(-gain, 0), abs=1e-8)


@pytest.mark.parametrize("method", sorted(SCHEMES.keys() - {"exact"}))
def test_every_compiled_method_locates_events(method):
    run = ph.simulate(Ball(), t_end=1.5, dt=2e-4, method=method)
    assert run.events.t == pytest.approx(bounces(0.8, 2), abs=2e-3)
    assert run["q"].min() > -1e-10


@pytest.mark.parametrize("method", ["exact", "sdeint"])
def test_methods_that_cannot_divide_a_step_are_refused(method):
    with pytest.raises(ph.ModelError, match=r"cannot divide a step.*events"):
        ph.simulate(Ball(), t_end=1, dt=0.01, method=method)


def test_several_events_in_one_step_come_in_order():
    thresholds = np.array([0.31, 0.17, 0.23])
    network = ph.interconnect(
        nx.empty_graph(3), Neuron(sigma=0), node_params={"threshold": thresholds}
    )
    run = ph.simulate(network, t_end=1, dt=1)
    expected = sorted(
        (k * a, n) for n, a in enumerate(thresholds) for k in range(1, int(1 / a) + 1)
    )
    assert [e.label for e in run.events] == [node for _, node in expected]
    assert run.events.t == pytest.approx([t for t, _ in expected], abs=1e-8)
    assert list(run["spikes"][-1]) == [3, 5, 4]


@dataclass
class Gate(Ball):
    """A ball that is counted above a height. The third count opens a latch."""

    height: float = 0.0
    states = ("q", "p", "count", "open")

    def J(self, x):
        return np.pad([[0, 1], [-1, 0]], (0, 2))

    def initial_state(self):
        return [0, np.sqrt(2 * GRAVITY), 0, 0]

    def events(self, x):
        q, _, count, _ = x
        return super().events(x) | {
            "opens": ph.Event(count == 3, reset={"open": 1}),
            "passes": ph.Event(~(q <= self.height), reset={"count": count + 1}),
            "lands": ph.Event(q <= self.floor),
        }


@BOTH
@pytest.mark.parametrize("height", [1 - 1e-7, 1e-7])
def test_a_crossing_and_its_return_within_one_step_are_found(height, steps):
    """The ball peaks at 1, and is beyond either height for a small share of a step."""
    run = ph.simulate(Gate(1.0, height=height), t_end=2.6, **steps)
    fall = np.sqrt(2 / GRAVITY)
    passes = [e.t for e in run.events if e.name == "passes"]
    assert passes == pytest.approx(fall * (np.array([1, 3, 5]) - np.sqrt(1 - height)), abs=1e-7)
    assert [e.name for e in run.events] == ["passes", "bounce", "lands"] * 2 + ["passes", "opens"]
    assert run.events[-1].t == run.events[-2].t
    assert run["open"][-1] == 1


@BOTH
@pytest.mark.parametrize(("restitution", "floor"), [(0.8, 0), (0, 0), (0, 1), (1e-5, -1000)])
def test_a_ball_that_comes_to_rest_is_an_error_and_never_falls_through(restitution, floor, steps):
    with pytest.raises(ph.SimulationError, match=r"'bounce' of Ball .* endless burst") as error:
        ph.simulate(Ball(restitution, floor), t_end=10, **steps)
    run = error.value.partial
    assert run.events[-1].t == pytest.approx(bounces(restitution, 300)[-1], abs=1e-3)
    assert run["q"].min() > floor - 1e-9


@BOTH
def test_a_parameter_moves_the_boundary(steps):
    """The floor meets the ball at 1 − g t² / 2 = t."""
    run = ph.simulate(Ball(1.0), [1, 0], t_end=0.5, parameters={"floor": lambda t: t}, **steps)
    assert run.events.t == pytest.approx([(np.sqrt(1 + 2 * GRAVITY) - 1) / GRAVITY], abs=1e-9)


def test_paths_have_their_own_parameters():
    each = [0.7, 0.9, 1.0]
    run = ph.simulate(Ball(), t_end=2, dt=0.01, parameters={"restitution": ph.PerPath(each)})
    assert np.all(np.diff(run.events.t) >= 0)
    for path, restitution in enumerate(each):
        times = bounces(restitution, 20)
        assert run.events.t[run.events.path == path] == pytest.approx(times[times < 2], abs=1e-9)


def test_a_condition_that_holds_from_the_start_does_not_fire_and_says_so():
    with pytest.warns(RuntimeWarning, match="'bounce' of Ball never fired"):
        assert ph.simulate(Ball(), [-0.1, 0], t_end=1, dt=0.01).events == []
    on_the_floor = ph.simulate(Ball(), [0, -1], t_end=0.1, dt=0.01)
    assert on_the_floor.events.t == pytest.approx([0], abs=1e-10)


class Clapper(ph.StochasticPHS):
    """A pendulum on a rod, whose horizontal momentum a wall at q[0] = 0.6 reverses."""

    states = {"q": 2, "p": 2}

    def hamiltonian(self, x):
        return x[2:] @ x[2:] / 2 + x[1]

    def J(self, x):
        return np.kron([[0, 1], [-1, 0]], np.eye(2))

    def constraints(self, x):
        return {"rod": ph.Constraint(x[:2] @ x[:2] - 1)}

    def events(self, x):
        return {"hit": ph.Event(x[0] > 0.6, reset={"p": [-x[2], x[3]]})}


def test_constraints_answer_a_reset():
    """The speed along the circle is multiplied by −cos 2θ, with sin θ = 0.6."""
    run = ph.simulate(Clapper(), [0, -1, 1, 0], t_end=1.5, dt=0.01)
    assert len(run.events) == 1
    assert run.energy.dissipated[-1] == pytest.approx((0.5 - 0.2) * (1 - 0.28**2), rel=1e-8)
    assert np.abs((run["q"] * run["p"]).sum(axis=1)).max() < 1e-12
    assert np.abs(run.energy.residual).max() < 1e-12


def test_the_watch_tells_a_late_jump_from_a_wrong_run():
    ph.simulate(Ball(1.0), t_end=2, dt=1e-4, method="imex")  # its bounces are early by 2e-4
    with pytest.warns(ph.AccuracyWarning):
        ph.simulate(Ball(), t_end=3, dt=0.01, method="imex")


@BOTH
def test_conditions_in_plain_python_are_located_however_briefly_they_hold(steps):
    class Watched(Ball):
        def events(self, x):
            q, p = x
            return {
                "or": ph.Event(q < 0.1 or p < -1),
                "and": ph.Event(q < 0.9 and p < -3),
                "chain": ph.Event(0.5 < q < 0.5001),
                "not": ph.Event(not (q <= 0.3 or q >= 0.3001)),
            }

    events = ph.simulate(Watched(), t_end=0.5, **steps).events
    assert [e.name for e in events] == ["or", "and", "chain", "not"]
    falls = np.sqrt(2 * (1 - np.array([0.5001, 0.3001])) / GRAVITY)
    assert events.t == pytest.approx([1 / GRAVITY, 3 / GRAVITY, *falls], abs=1e-9)
