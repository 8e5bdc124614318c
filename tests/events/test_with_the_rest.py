"""Events in files, checkpoints and ensembles, in analysis, and as bad input."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from switching import POWERS, Ball, Boxed, Neuron, grid

import porthamiltonian as ph
from porthamiltonian.simulation import preparing
from porthamiltonian.simulation.checkpoint import Checkpoint
from porthamiltonian.stepping import runner

pytestmark = pytest.mark.filterwarnings("error")
SETTINGS = {"dt": 0.05, "seed": 3, "paths": 9}
MODELS = pytest.mark.parametrize("model", [Neuron(), Boxed()], ids=["spikes", "walls"])


def assert_same(a, b):
    assert len(a.events) > 20 and a.events == b.events
    assert np.array_equal(a.x, b.x) and np.array_equal(a.energy.residual, b.energy.residual)


@MODELS
def test_the_bits_depend_on_neither_workers_nor_pauses(model, monkeypatch):
    whole = ph.simulate(model, t_end=8, workers=1, **SETTINGS)
    with ThreadPoolExecutor(2) as executor:
        assert_same(whole, ph.simulate(model, t_end=8, executor=executor, **SETTINGS))
    monkeypatch.setattr(runner, "_SLICE", 0.0)
    assert_same(whole, ph.simulate(model, t_end=8, workers=2, **SETTINGS))


@MODELS
def test_a_run_goes_on_from_a_file_with_the_same_bits(model, tmp_path):
    whole = ph.simulate(model, t_end=8, **SETTINGS)
    ph.simulate(model, t_end=3, **SETTINGS).save(tmp_path / "run.npz")
    first = ph.load(tmp_path / "run.npz")
    later = pickle.loads(pickle.dumps(ph.simulate(model, first, t_end=8)))
    assert [*first.events, *later.events] == whole.events
    assert np.array_equal(later.x[:, -1], whole.x[:, -1])


@MODELS
def test_a_checkpoint_keeps_the_events(model, tmp_path, monkeypatch):
    settings = SETTINGS | {"checkpoint": tmp_path / "kept.npz", "workers": 1}
    slice_of, calls = runner.Runner._slice, iter(range(10**9))

    def interrupted(self):
        self._budget = 7
        if next(calls) == 150:
            raise KeyboardInterrupt
        return slice_of(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner.Runner, "_slice", interrupted)
        ph.simulate(model, t_end=8, **settings)
    assert len(Checkpoint(tmp_path / "kept.npz").arrays["events"]) > 0
    for t_end in (8, 10):
        resumed = ph.simulate(model, t_end=t_end, **settings)
        assert_same(resumed, ph.simulate(model, t_end=t_end, **SETTINGS))


def test_statistics_can_observe_events():
    def count(run):
        return np.bincount(run.events.path, minlength=run.paths)

    settings = SETTINGS | {"paths": 40}
    stats = ph.statistics(Neuron(), t_end=4, observables={"count": count}, **settings)
    assert stats["count"].mean == pytest.approx(stats["spikes"].mean[-1])


def test_a_list_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(preparing, "_MOST_EVENTS", 5000)
    run = ph.simulate(Boxed(), t_end=4000, dt=0.05, seed=0)
    with pytest.warns(RuntimeWarning, match="only the first 5,000"):
        assert len(run.events) == 5000
    assert np.all(np.diff(run.events.t) > 0)


def test_analysis_knows_of_events():
    assert ph.conserved_quantities(Neuron(sigma=0)).shape == (0, 2)
    network = grid()
    conserved = ph.conserved_quantities(network, POWERS)
    assert conserved.shape == (3, 19) and not conserved[:, 7:].any()  # the angles around 3 cycles
    with pytest.warns(RuntimeWarning, match="'trip' of Line on link .* would fire"):
        ph.equilibrium(network, inputs=POWERS, parameters={"limit": 0.7})
    x = network.state(on={(2, 4): 0})
    assert len(ph.linearize(network, x).eigenvalues()) == 19


def test_what_needs_smooth_motion_refuses_events():
    with pytest.raises(ph.ModelError, match=r"events cannot be fitted.*'spike'"):
        ph.fit(Neuron(), np.arange(9.0), {"v": np.arange(9.0) % 2}, free=["sigma"])
    for convert in (ph.to_control, ph.to_pymor):
        with pytest.raises(ph.ModelError, match="events"):
            convert(Neuron())


@pytest.mark.parametrize(
    ("events", "message"),
    [
        (lambda x: {"a": ph.Event(x[0])}, "Write a comparison"),
        (lambda x: {"a": ph.Event(x > 0)}, "np.any"),
        (lambda x: {"a": ph.Event(x[0] < 0, {"P": 0})}, "no state 'P'. Did you mean 'p'"),
        (lambda x: {"a": ph.Event(x[0] < 0, {"p": x})}, "2 entries, but the state has 1"),
        (lambda x: {"a": ph.Event(x[0] < 0, x)}, "must be a dict by state"),
        (lambda x: [ph.Event(x[0] < 0)], "must return a dict of events"),
    ],
)
def test_a_faulty_hook_is_explained(events, message):
    class Faulty(Ball):
        def events(self, x):
            return events(x)

    with pytest.raises(ph.ModelError, match=message):
        ph.simulate(Faulty(), t_end=1, dt=0.1)


def test_a_method_of_the_same_name_keeps_its_meaning():
    class Diary(Ball):
        def events(self, x):
            return {"bounce": x[0] < 0}

    with pytest.warns(UserWarning, match=r"Diary.events is not used.*ph\.Event"):
        assert len(ph.conserved_quantities(Diary())) == 0


def test_a_model_and_its_run_print_their_events():
    assert "'right', 'left'" in str(Boxed())
    run = ph.simulate(Ball(), t_end=1, dt=0.01)
    assert repr(run.events).split() == ["t", "name", f"{np.sqrt(2 / 9.81):.10g}", "bounce"]


def test_a_stop_takes_no_reset():
    with pytest.raises(ph.ModelError, match="the run ends there"):
        ph.simulate(Ball(), t_end=1, stop_when=lambda x: ph.Event(x[0] < 0, {"p": 0}))
