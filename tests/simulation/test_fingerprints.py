"""A checkpoint or a worker knows another model from its own, and its own on another machine."""

import functools
import math
import multiprocessing
import types
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.interpolate
from numpy.testing import assert_allclose, assert_array_equal
from specimens import Oscillator, opaque

import porthamiltonian as ph
from porthamiltonian.components import Ground, Mass, Spring

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::porthamiltonian.AccuracyWarning", "ignore::porthamiltonian.SlowModelWarning"
)
PLACES = {"wall": 3.0}


def wall(q, place):
    """No sample state reaches it."""
    return 50 * max(opaque(q) - place, 0) ** 2


def global_wall(q):
    return wall(q, PLACES["wall"])


class Ball(Oscillator):
    def __init__(self, potential=lambda q: 0):
        super().__init__(0, 0)
        self.potential = potential

    def hamiltonian(self, x):
        return x[1] ** 2 / 2 + self.potential(x[0])


@dataclass
class Barrier:
    place: float

    def __call__(self, q):
        return wall(q, self.place)


def with_class_attribute(value, _):
    class Walled(Ball):
        place = value

        def hamiltonian(self, x):
            return x[1] ** 2 / 2 + wall(x[0], self.place)

    return {"system": Walled()}


def with_global(place, monkeypatch):
    monkeypatch.setitem(PLACES, "wall", place)
    return {"system": Ball(global_wall)}


def with_module(place, _):
    config = types.ModuleType("config")
    config.place = place
    return {"system": Ball(lambda q: wall(q, config.place))}


def with_spline(place, _):
    knots = np.linspace(-2, 9, 111)
    spline = scipy.interpolate.PchipInterpolator(knots, [wall(q, place) for q in knots])
    return {"system": Ball(lambda q: spline(float(q)))}


def with_network(place, _):
    graph = nx.DiGraph()
    graph.add_nodes_from([(0, {"system": Ground()}), (1, {"system": Mass()})])
    graph.add_edge(0, 1, system=Spring(1, Barrier(place)))
    return {"system": ph.interconnect(graph)}


def literal(place):
    return eval(f"lambda q: wall(q, {place})")


#: Each gives the arguments of a run that something ends or turns at a place.
CHANGES = {
    "helper": lambda place, _: {"system": Ball(Barrier(place))},
    "partial": lambda place, _: {"system": Ball(functools.partial(wall, place=place))},
    "default": lambda place, _: {"system": Ball(lambda q, at=place: wall(q, at))},
    "literal": lambda place, _: {"system": Ball(literal(place))},
    "cached": lambda place, _: {"system": Ball(functools.cache(literal(place)))},
    "class attribute": with_class_attribute,
    "global": with_global,
    "module": with_module,
    "spline": with_spline,
    "network": with_network,
    "parameter": lambda a, _: {"system": Ball(Barrier(1)), "parameters": {"potential.place": a}},
    "keys": lambda a, _: {"system": Ball(lambda q, at={a: 1}: sum(wall(q, k) for k in at))},
    "feedback": lambda a, _: {"inputs": {"force": ph.Feedback(lambda t, x: -wall(x[0], a))}},
    "pulse": lambda a, _: {
        "inputs": {"force": lambda t: -200 * (a + 0.022 < opaque(t) < a + 0.032)},
        "dt": 0.01,
    },
    "stop_when": lambda a, _: {"stop_when": lambda x: a + 0.19 < opaque(x[0]) < a + 0.21},
}


def run_with(options, file=None):
    settings = {"system": Ball(), "x0": [0, 1], "t_end": 7, "dt": 0.1, "seed": 0, "method": "imex"}
    return ph.simulate(**settings | options, checkpoint=file)


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_that_no_sample_shows_starts_the_run_again(name, tmp_path, monkeypatch, unwatched):
    file = tmp_path / "run.npz"
    first = run_with(CHANGES[name](4.0, monkeypatch), file)
    assert_array_equal(run_with(CHANGES[name](4.0, monkeypatch), file).x, first.x)
    before = file.read_bytes()
    with pytest.warns(RuntimeWarning, match="differs. So the run starts again"):
        second = run_with(CHANGES[name](6.0, monkeypatch), file)
    assert second.x[:, 0].max() == pytest.approx(first.x[:, 0].max() + 2, abs=0.05)
    assert (tmp_path / "run.npz.earlier").read_bytes() == before


def test_counters_logs_and_memos_are_no_change(tmp_path):
    count, log, memo = 0, [], {}

    def force(t):
        nonlocal count
        count += 1
        log.append((t, "called"))
        return memo.setdefault(t, math.sin(t))

    options, file = {"inputs": {"force": force}}, tmp_path / "run.npz"
    run_with(options, file)
    longer = run_with(options | {"t_end": 9}, file)
    assert_allclose(longer["p"][-1], 2 - np.cos(9), atol=0.05)
    assert list(tmp_path.iterdir()) == [file]


def test_another_observable_under_the_same_name(tmp_path):
    def mean(power):
        observables = {"power": lambda run: run["q"] ** power}
        settings = {"t_end": 2, "dt": 0.1, "paths": 2, "checkpoint": tmp_path / "run.npz"}
        return ph.statistics(Ball(), [0, 1], observables=observables, **settings)["power"].mean[-1]

    assert [mean(2), mean(2)] == pytest.approx([4, 4])
    with pytest.warns(RuntimeWarning, match=r"observables\['power'\].power differs"):
        assert mean(3) == pytest.approx(8)


def test_a_worker_that_reads_another_global_in_python_is_refused(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath)  # so that the worker can import this file
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        options = {"system": Ball(global_wall), "executor": pool}
        assert run_with(options).x[:, 0].max() == pytest.approx(3.1, abs=0.02)
        monkeypatch.setitem(PLACES, "wall", 5.0)
        with pytest.raises(ph.ModelError, match=r"another model.*PLACES\['wall'\] differs"):
            run_with(options)


def rounded_otherwise(matrix, seed):
    """As a product of matrices is: to the size of its terms, so a zero may not stay one."""
    noise = np.random.default_rng(seed).integers(-1, 2, matrix.shape)
    return matrix + 2e-16 * (noise + noise.T) * np.abs(matrix).max()


def linear(seed, stiffness=2.0, leak=1e-15, gain=0.3):
    Q = np.diag([stiffness, 3, 4, 5.0]) + np.eye(4, k=1) + np.eye(4, k=-1)
    J = np.eye(4, k=1) - np.eye(4, k=-1)
    model = ph.LinearPHS(J, np.diag([1, 0, 0, leak]), rounded_otherwise(Q, seed), np.eye(4)[:, :1])
    gain *= 1 + 2e-16 * seed
    law = ph.Feedback(lambda t, x: -gain * x[0])
    return {"system": model, "x0": np.ones(4), "dt": 0.005, "inputs": {"u": law}}


def test_round_off_from_another_machine_is_no_other_model(tmp_path):
    first = run_with(linear(0), tmp_path / "run.npz")
    assert not np.array_equal(run_with(linear(1)).x, first.x)
    for seed in (1, 2, 3):
        assert_array_equal(run_with(linear(seed), tmp_path / "run.npz").x, first.x)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ["stiffness", "leak", "gain"])
def test_a_tiny_change_of_any_parameter_is_refused(name, seed, tmp_path):
    run_with(linear(0), tmp_path / "run.npz")
    value = {"stiffness": 2.0, "leak": 1e-15, "gain": 0.3}[name] * (1 + 1e-10)
    with pytest.raises(ph.ModelError, match="another model"):
        run_with(linear(seed, **{name: value}), tmp_path / "run.npz")
