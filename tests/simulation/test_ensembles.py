"""Paths, threads, running statistics and sweeps."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pytest
from specimens import (
    COMPILED,
    METHODS,
    Body,
    Oscillator,
    Pendulum,
    Quartic,
    Spring,
    assert_same_bits,
    ring,
)

import porthamiltonian as ph
from porthamiltonian.kernels import machine, program
from porthamiltonian.stepping import helpers, kernel, runner
from porthamiltonian.stepping.job import Job

SHORT = {"t_end": 0.5, "dt": 0.01, "seed": 3}


@pytest.mark.parametrize("method", METHODS)
def test_paths_do_not_depend_on_the_workers(method):
    one, *others = (
        ph.simulate(ring(3), paths=21, workers=k, method=method, **SHORT) for k in (1, 2, 5)
    )
    for other in others:
        assert_same_bits(one, other)


@pytest.mark.parametrize("method", COMPILED)
@pytest.mark.parametrize("model", [Pendulum(), ring(20, power=4)], ids=["pendulum", "ring"])
def test_a_path_is_the_same_however_many_are_asked_for(model, method):
    many = ph.simulate(model, paths=400, method=method, **SHORT)
    for count in (None, 2, 4):
        few, rows = ph.simulate(model, paths=count, method=method, **SHORT), slice(count or 1)
        np.testing.assert_array_equal(few.x, many.x[rows].reshape(few.x.shape))
        np.testing.assert_array_equal(
            few.energy.residual.ravel(), many.energy.residual[rows].ravel()
        )


@pytest.mark.parametrize("windows", [False, True])
@pytest.mark.parametrize(
    "graph", [nx.random_regular_graph(4, 100, 0), nx.grid_2d_graph(7, 9), nx.cycle_graph(203)]
)
def test_every_form_of_gather_gives_the_same_bits(graph, windows, monkeypatch):
    if not windows:
        monkeypatch.setattr(machine, "has", lambda feature: False)
    masses = np.linspace(1, 2 + windows, len(graph))
    model = ph.interconnect(graph, Body(), Spring(4), node_params={"mass": masses})
    one, many = (ph.simulate(model, paths=count, **SHORT) for count in (1, 8))
    np.testing.assert_array_equal(one.x[0], many.x[0])


@pytest.mark.usefixtures("eager_crews", "unwatched")
@pytest.mark.parametrize(("n", "steps"), [(20, 100_000), (8203, 500)])
def test_one_path_on_several_threads_has_the_bits_of_one(n, steps, monkeypatch):
    sizes, crew_of = [], helpers.crew_of
    monkeypatch.setattr(
        helpers, "crew_of", lambda threads: sizes.append(threads) or crew_of(threads)
    )
    settings = {"t_end": steps * 0.001, "dt": 0.001, "seed": 0, "save_at": [0.0503, 0.1]}
    model = ring(n)
    one, *others = (ph.simulate(model, workers=k, **settings) for k in (1, 2, 3))
    for other in others:
        assert_same_bits(one, other)
    assert sizes == [2, 2 if n == 20 else 3]
    is_light = itertools.cycle([True] * 3 + [False] * 3)  # so that the crew comes and goes
    monkeypatch.setattr(helpers.Load, "is_light", lambda: next(is_light))
    monkeypatch.setattr(runner, "_SLICE", 1e-3)
    assert_same_bits(one, ph.simulate(model, workers=2, **settings))
    assert len(sizes) > 3


@pytest.mark.usefixtures("unwatched")
@pytest.mark.parametrize("graph", [nx.cycle_graph(4200), nx.grid_2d_graph(66, 66)], ids=str)
def test_nodes_are_reordered_in_memory_without_a_trace_in_the_states(graph, monkeypatch):
    graph, shuffled = nx.convert_node_labels_to_integers(graph), nx.Graph()
    random = np.random.default_rng(0)
    shuffled.add_nodes_from(random.permutation(len(graph)).tolist())
    shuffled.add_edges_from(graph.edges)
    masses, found, places_for = random.uniform(1, 2, len(graph)), [], program.places_for

    def run(chooser):
        monkeypatch.setattr(program, "places_for", chooser)
        monkeypatch.setattr(kernel, "_KEPT", 0)
        model = ph.interconnect(shuffled, Body(), Spring(4), node_params={"mass": masses})
        return ph.simulate(model, method="imex", inputs={"force": {7: np.sin}}, **SHORT)

    plain = run(lambda updates: {})
    reordered = run(lambda updates: found.append(places_for(updates)) or found[-1])
    assert len(found[0]) == 2
    np.testing.assert_array_equal(reordered.x, plain.x)
    np.testing.assert_allclose(reordered.energy.dissipated, plain.energy.dissipated, rtol=1e-12)


class TestStatistics:
    def test_they_are_those_of_the_stored_paths(self):
        settings = SHORT | {"paths": 1001, "save_every": 10}
        observables = {"spread": lambda run: run["p"].var(axis=-1)}
        found, run = (
            ph.statistics(ring(3), observables=observables, **settings),
            ph.simulate(ring(3), **settings),
        )
        np.testing.assert_array_equal(found.t, run.t)
        for moments, values in [
            (found.x, run.x),
            (found["p"], run["p"]),
            (found["position"], run["position"]),
            (found["spread"], run["p"].var(axis=-1)),
            (found.energy.dissipated, run.energy.dissipated),
        ]:
            np.testing.assert_allclose(moments.mean, values.mean(axis=0), atol=1e-13)
            np.testing.assert_allclose(moments.variance, values.var(axis=0, ddof=1), atol=1e-13)
            error = values.std(axis=0, ddof=1) / np.sqrt(1001)
            np.testing.assert_allclose(moments.standard_error, error, atol=1e-13)

    def test_they_do_not_depend_on_the_workers(self):
        one, three = (ph.statistics(Pendulum(), paths=3000, workers=k, **SHORT) for k in (1, 3))
        np.testing.assert_array_equal(one.x.mean, three.x.mean)
        np.testing.assert_array_equal(one.x.variance, three.x.variance)

    def test_a_million_paths_far_from_zero(self):
        found = ph.statistics(Body(), [1e8], t_end=1, dt=0.25, paths=10**6, seed=0)
        assert found["p"].variance[-1] == pytest.approx(1, abs=3.5 * np.sqrt(2e-6))
        assert abs(found["p"].mean[-1] - 1e8) < 3.5e-3

    def test_a_mean_stopping_time_is_given_only_if_every_path_stopped(self):
        def stop_time(t_end):
            settings = {"dt": 1e-3, "paths": 4000, "seed": 0, "stop_when": lambda x: abs(x[0]) > 1}
            return ph.statistics(Body(), t_end=t_end, **settings).stop_time

        exit_time = stop_time(30)
        assert (
            abs(exit_time.mean - (1 + 0.5826 * 1e-3**0.5) ** 2)
            < 3 * exit_time.standard_error
            < 0.05
        )
        assert np.isnan(stop_time(1).mean)

    def test_a_failed_path_is_never_averaged_in(self):
        x0 = np.zeros((500, 1))
        x0[400] = 10
        with pytest.raises(ph.SimulationError, match="Path 400 failed") as failure:
            ph.statistics(Quartic(0.1), x0, t_end=5, dt=0.1, paths=500)
        assert failure.value.partial.paths <= 400
        assert np.isfinite(failure.value.partial.x.mean).all()

    @pytest.mark.parametrize(
        ("observables", "message"),
        [
            ([np.mean], "must map names to functions"),
            ({"q": lambda run: run["q"]}, "name of a state"),
            ({"mean": lambda run: run["q"].mean(axis=0)}, "first axis"),
        ],
    )
    def test_bad_observables(self, observables, message):
        with pytest.raises(ph.ModelError, match=message):
            ph.statistics(Oscillator(), paths=100, observables=observables, **SHORT)


def network(graph, beta):
    return ph.interconnect(graph, Body(), Spring(4, beta))


class TestSweep:
    grid = {"graph": {"ring": nx.cycle_graph(6), "star": nx.star_graph(8)}, "beta": [0.5, 1, 2]}

    def test_each_point_is_the_run_of_its_model(self):
        result = ph.sweep(network, self.grid, **SHORT)
        assert list(result)[:2] == [("ring", 0.5), ("ring", 1)]
        assert result.at(beta=2, graph="star") is result["star", 2]
        assert_same_bits(result["star", 2], ph.simulate(network(nx.star_graph(8), 2), **SHORT))
        with pytest.raises(ph.ModelError, match="no point"):
            result["star", 3]

    def test_parameters_and_topologies_share_one_compilation(self):
        ph.simulate(network(nx.path_graph(4), 0.3), **SHORT)
        before = set(machine._loaded)
        ph.sweep(network, self.grid | {"beta": [0, 0.5, 1, 2]}, **SHORT)
        assert set(machine._loaded) == before

    def test_a_measure_gives_an_array(self):
        def injected(run):
            return run.energy.injected[-1]

        grid = {"sigma": np.array([1.0, 2.0]), "damping": [0.1, 0.2, 0.3]}
        result = ph.sweep(Oscillator, grid, measure=injected, x0=lambda m: m.state(q=1), **SHORT)
        np.testing.assert_allclose(result.to_numpy(), [[0.25] * 3, [1] * 3])

    def test_a_failed_point_is_named_and_the_earlier_ones_are_kept(self):
        with pytest.raises(ph.SimulationError, match="At sigma=100") as failure:
            ph.sweep(Quartic, {"sigma": [0.1, 100]}, t_end=10, dt=0.1, seed=0)
        assert list(failure.value.partial) == [0.1]

    @pytest.mark.parametrize(
        ("grid", "settings", "message"),
        [
            ({"dampin": [1]}, SHORT, "Its arguments are damping, sigma"),
            ({"damping": 1}, SHORT, "list of values"),
            ({"damping": [1, 1]}, SHORT, "repeats"),
            ({"damping": [1]}, {"dt": 1}, "needs t_end"),
            ({"damping": [1]}, SHORT | {"path": 3}, "Did you mean 'paths'"),
            ({"damping": [-1]}, SHORT, "At damping=-1"),
        ],
    )
    def test_bad_arguments(self, grid, settings, message):
        with pytest.raises(ph.ModelError, match=message):
            ph.sweep(Oscillator, grid, **settings)


def test_a_solve_that_fails_in_one_of_eight_paths_is_taken_again_alone(monkeypatch):
    class Steep(ph.StochasticPHS):
        states = ("q",)

        def hamiltonian(self, x):
            return np.cosh(x[0])

        def R(self, x):
            return [[1]]

        def G(self, x):
            return [[1]]

    switched, one_by_one = [], Job.one_by_one
    monkeypatch.setattr(Job, "one_by_one", lambda job: switched.append(1) or one_by_one(job))
    x0 = np.where(np.arange(20) == 11, 40.0, 0.5)[:, None]
    settings = {"t_end": 2, "dt": 0.5, "seed": 0, "method": "discrete_gradient", "workers": 1}
    with warnings.catch_warnings(action="ignore"):
        together = ph.simulate(Steep(), x0, **settings)
        assert switched
        monkeypatch.setattr(kernel, "_MOST_IN_LANES", 0)
        monkeypatch.setattr("porthamiltonian.stepping.job.kernel_for", kernel.Kernel)
        assert_same_bits(together, ph.simulate(Steep(), x0, **settings))
