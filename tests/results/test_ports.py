"""Outputs and applied inputs, against formulas in the states, in a run and after saving it."""

import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from schematics import Body as Ball
from schematics import Rod, drawn
from specimens import METHODS, Body, Oscillator, Spring, ring
from switching import Ball as Bouncing

import porthamiltonian as ph
from porthamiltonian.components import Capacitor, Diode, Inductor, Resistor, VoltageSource

SHORT = {"t_end": 0.5, "dt": 0.01, "seed": 1}


@pytest.fixture
def copies(tmp_path):
    """A run as it is, saved and loaded twice, and pickled."""

    def of(run):
        run.save(tmp_path / "run.npz")
        ph.load(tmp_path / "run.npz").save(tmp_path / "run.npz")
        return run, ph.load(tmp_path / "run.npz"), pickle.loads(pickle.dumps(run))

    return of


def tension(run, beta=1.0):
    """Of each link of the ring."""
    return run["Q"] + beta * (np.roll(run["p"], -1, axis=-1) - run["p"])


@pytest.mark.parametrize("method", METHODS)
def test_every_solver_gives_tensions_and_the_feedback(method, copies, unwatched):
    net = ring()
    at = net.index("p", 2)
    inputs = {"force": {2: ph.Feedback(lambda t, x: -3 * x[at]), 4: np.cos}}
    for run in copies(ph.simulate(net, inputs=inputs, method=method, **SHORT)):
        assert_allclose(run["outputs.velocity"], tension(run), atol=1e-14)
        assert_allclose(run.edge(4, 0).outputs["velocity"], tension(run)[:, 4], atol=1e-14)
        assert_array_equal(run.node(3).outputs["force"], run["p"][:, 3])
        applied = np.zeros_like(run["p"])
        applied[:, 2], applied[:, 4] = -3 * run["p"][:, 2], np.cos(run.t)
        assert_allclose(run.inputs["force"], applied, atol=1e-14)
        assert list(run.inputs) == list(run.outputs) == ["force"]
        assert run.labels("outputs.velocity") == net.links


def test_the_power_of_the_inputs_is_what_was_supplied():
    control = ph.Feedback(lambda t, x: np.sin(t) - 2 * x[0])
    run = ph.simulate(Oscillator(sigma=0), [1, 0], t_end=5, dt=1e-3, inputs={"force": control})
    work = np.trapezoid(run.inputs["force"] * run.outputs["force"], run.t)
    assert work == pytest.approx(run.energy.supplied[-1], rel=5e-3)


def test_paths_with_their_own_and_changing_parameters(copies):
    beta, mass = np.array([0.5, 2.0, 3.0]), lambda t: 1 + t
    parameters = {"beta": ph.PerPath(beta), "mass": mass}
    for run in copies(ph.simulate(ring(), parameters=parameters, **SHORT)):
        velocity = run["p"] / mass(run.t)[:, None]
        pull = run["Q"] + beta[:, None, None] * (np.roll(velocity, -1, axis=-1) - velocity)
        assert_allclose(run.edge(1, 2).outputs["velocity"], pull[..., 1], atol=1e-14)
        assert run.inputs["force"].shape == (3, 51, 5) and not run.inputs["force"].any()


def test_a_continued_run_and_a_resumed_one_keep_the_clock(copies, tmp_path):
    settings = {"inputs": {"force": np.sin}, "dt": 0.01, "seed": 1}
    first = ph.simulate(ring(), t_end=0.5, checkpoint=tmp_path / "kept.npz", **settings)
    resumed = ph.simulate(ring(), t_end=1, checkpoint=tmp_path / "kept.npz", **settings)
    continued = ph.simulate(ring(), copies(first)[1], t_end=1, **settings)
    for run in (*copies(continued), resumed):
        assert_allclose(run.inputs["force"][-51:, 3], np.sin(np.linspace(0.5, 1, 51)))
        assert_allclose(run["outputs.velocity"][-51:], tension(resumed)[50:], atol=1e-14)


def test_a_stopped_path_keeps_its_last_input():
    stop = {"stop_when": lambda x: x[-1] > 0.2, "inputs": {"force": np.sin}}
    run = ph.simulate(Oscillator(), paths=3, **stop, **SHORT)
    assert np.nanmin(run.stop_time) < 0.4
    assert_allclose(run.inputs["force"], np.sin(np.fmin(run.t, run.stop_time[:, None])))


def test_currents_in_a_schematic_obey_its_laws(copies):
    circuit = drawn(
        (0, "in", VoltageSource()),
        ("a", "in", Diode(1e-6, 0.1)),
        ("b", "a", Resistor(2, input="current")),
        ("c", "b", Inductor(0.1)),
        (0, "c", Capacitor(0.5)),
        (0, "c", Resistor(4)),
    )
    supply = {"voltage": lambda t: 2 * np.cos(t)}
    for run in copies(ph.simulate(circuit, t_end=0.5, dt=0.01, parameters=supply)):
        current, at_c = run.edge("c", "b")["flux"] / 0.1, run.edge(0, "c", 0)["charge"] / 0.5
        assert current.max() > 0.1
        assert_allclose(run.edge("a", "in").outputs["voltage"], current, atol=1e-9)
        assert_allclose(run.edge("b", "a").outputs["current"], 2 * current, atol=1e-9)
        assert_allclose(run.edge(0, "c", 1).outputs["voltage"], at_c / 4, atol=1e-12)
        assert_allclose(run.edge(0, "in").outputs["current"], 2 * np.cos(run.t))
        assert_allclose(run.node("c").outputs["current"], at_c, atol=1e-12)
        assert run.labels("outputs.link.current") == [(0, "in", 0), (0, "c", 0), ("b", "a", 0)]


def test_a_rod_pulls_with_the_centripetal_force(copies):
    net = drawn((0, "ball", Rod()), ball=Ball(mass=2))
    start = net.state(d=[1, 0, 0], p=[0, 6, 0])
    for run in copies(ph.simulate(net, start, t_end=0.5, dt=1e-3)):
        assert_allclose(run.edge(0, "ball").outputs["velocity"], 18 * run["d"][:, 0], atol=1e-3)


class TwoPorts(Spring):
    def ports(self, x):
        return {"spring": ph.Port([[1]]), "damper": ph.Port(None, S=[[self.beta]])}


def test_one_way_links_links_of_two_ports_and_nested_ones(copies):
    inner = ph.interconnect(nx.empty_graph(1), Spring(beta=3), expose={"ends": (0, "velocity")})
    road = nx.DiGraph()
    road.add_edge(0, 1, system=TwoPorts(beta=2), one_way={"spring": False, "damper": True})
    road.add_edge(1, 2, system=inner)
    road.add_edge(2, 3, one_way=True)
    net = ph.interconnect(road, Body(), Spring(), expose={"force": (3, "force")})
    for run in copies(ph.simulate(net, inputs={"force": 2.0}, **SHORT)):
        Q, rate = run["Q"], np.diff(run["p"])
        assert_allclose(run.edge(0, 1).outputs["spring"], Q[:, 0])
        assert_allclose(run.edge(0, 1).outputs["damper"], 2 * rate[:, 0])
        assert_allclose(run.edge(1, 2).outputs["ends"], Q[:, 1] + 3 * rate[:, 1])
        assert_allclose(run.edge(2, 3).outputs["velocity"], Q[:, 2] + rate[:, 2])
        assert_array_equal(run.node(1).outputs["force"], run["p"][:, 1])
        assert_array_equal(run.outputs["force"], run["p"][:, 3])
        assert_array_equal(run.inputs["force"], np.full(51, 2.0))


class Fuse(ph.StochasticPHS):
    states = ("Q", "on")

    def hamiltonian(self, x):
        return x[1] * x[0] ** 2 / 2

    def ports(self, x):
        return {"velocity": ph.Port([[1], [0]])}

    def events(self, x):
        return {"snap": ph.Event(x[0] > 0.5, reset={"on": 0})}


def test_a_link_that_has_snapped_carries_nothing(copies):
    net = ph.interconnect(nx.path_graph(2), Body(sigma=0), Fuse())
    for run in copies(ph.simulate(net, net.state(on=1, p=[-1, 1]), t_end=0.5, dt=0.01)):
        whole = run.t < np.arcsin(0.5 / np.sqrt(2)) / np.sqrt(2)
        expected = whole * np.sqrt(2) * np.sin(np.sqrt(2) * run.t)
        assert_allclose(run.edge(0, 1).outputs["velocity"], expected, atol=1e-3)


def test_feedback_in_python_is_read_before_it_can_change(copies):
    gain = {"k": 2.0}
    law = ph.Feedback(lambda t, x: -gain["k"] * float(str(float(x[1]))))
    with pytest.warns(ph.SlowModelWarning):
        run = ph.simulate(Oscillator(), inputs={"force": law}, **SHORT)
    gain["k"] = 5.0
    for copy in copies(run):
        assert_allclose(copy.inputs["force"], -2 * run["p"])


def test_nothing_is_computed_unless_it_is_asked_for(monkeypatch):
    monkeypatch.setattr("porthamiltonian.simulation.ports.at_samples", lambda *_: 1 / 0)
    run = ph.simulate(ring(), inputs={"force": np.sin}, **SHORT)
    run.node(0)["p"], run.edge(0, 1)["Q"], repr(run), run.to_pandas(), run.to_xarray()
    with pytest.raises(ZeroDivisionError):
        run.outputs  # noqa: B018
    with pytest.raises(ph.ModelError, match=r"stored without its inputs.*ZeroDivisionError"):
        pickle.loads(pickle.dumps(run)).inputs  # noqa: B018


def test_a_file_holds_neither_copies_of_states_nor_inputs_of_zero(tmp_path):
    run = ph.simulate(ring(2000), inputs={"force": {7: 1.0}}, **SHORT)
    run.save(tmp_path / "run.npz")
    needed = run.x.nbytes + run["position"].nbytes + run["outputs.velocity"].nbytes
    assert needed < (tmp_path / "run.npz").stat().st_size < needed + run["p"].nbytes / 2


def test_what_a_file_of_format_1_lacks_is_refused_by_name(copies):
    for run in copies(ph.load(Path(__file__).parents[1] / "simulation/stored/run-1.npz")):
        assert_allclose(run.outputs["force"], run["p"])
        with pytest.raises(ph.ModelError, match="version 1"):
            run.inputs  # noqa: B018
        with pytest.raises(ph.ModelError, match="version 1"):
            run.edge(3, 4.5).outputs  # noqa: B018


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: run.outputs["velocity"], r"Only links.*run\.edge\(a, b\)\.outputs"),
        (lambda run: run.inputs["forse"], "Did you mean 'force'"),
        (lambda run: run["inputs.velocity"], "no port 'velocity'"),
        (lambda run: run.edge(0, 1).outputs["force"], r"link \(0, 1\) has no port 'force'"),
        (lambda run: run["energy.disipated"], "Did you mean 'dissipated'"),
        (lambda run: run.labels("energy.H"), "whole system"),
    ],
)
def test_a_wrong_name(ask, message):
    with pytest.raises(ph.ModelError, match=message):
        ask(ph.simulate(ring(), **SHORT))


def test_a_model_without_ports(copies):
    for run in copies(ph.simulate(Bouncing(), t_end=0.1, dt=0.01)):
        assert run.outputs == run.inputs == {}
