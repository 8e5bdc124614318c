"""What `simulate` accepts, and how it refuses the rest."""

import re

import numpy as np
import pytest
from specimens import METHODS, Brownian, Oscillator, assert_same_bits, ring

import porthamiltonian as ph


@pytest.mark.parametrize("method", METHODS)
def test_any_real_x0_gives_the_float64_result(method):
    def run(x0):
        return ph.simulate(Oscillator(), x0, t_end=1, dt=0.1, seed=0, method=method)

    frozen, mine = np.array([1.0, 0.0]), np.array([1.0, 0.0])
    frozen.flags.writeable = False
    first = run(mine)
    assert mine.tolist() == [1, 0] and mine.flags.writeable
    mine[:] = 7
    strided = np.array([1.0, 9.0, 0.0])[::2]
    for x0 in ([1, 0], (1, 0), np.array([1, 0], np.float32), np.array([1, 0]), frozen, strided):
        assert_same_bits(run(x0), first)
    assert first.x.dtype == np.float64


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("t_end", "dt", "steps"),
    [(0.07, 0.01, 7), (0.3, 0.1, 3), (1, 0.3, 4), (1e-11, 1e-14, 1000), (1, 5, 1), (3, 1, 3)],
)
@pytest.mark.filterwarnings("ignore:Much of this run's energy")
def test_the_steps_are_equal_and_end_at_t_end(t_end, dt, steps, method):
    clock = ph.LinearPHS(J=[[0]], g=[[1]])
    run = ph.simulate(clock, t_end=t_end, dt=dt, method=method, inputs={"u": 1}, save_every=1)
    assert run.t[-1] == t_end
    np.testing.assert_allclose(run.t, np.linspace(0, t_end, steps + 1), rtol=1e-12)
    np.testing.assert_allclose(run.x[:, 0], run.t, rtol=1e-12)
    assert run.dt == pytest.approx(t_end / steps, rel=1e-12)


def test_a_float32_step_counts_as_the_number_that_was_meant():
    assert len(ph.simulate(Oscillator(), t_end=1, dt=np.float32(0.01)).t) == 101


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [1]}, r"x0.*1.*2"),
        ({"x0": [1, np.nan]}, r"x0.*(nan|NaN)"),
        ({"x0": [1, 1j]}, "x0"),
        ({"x0": "10"}, "x0"),
        ({"x0": np.zeros((2, 2, 2))}, "Give one state"),
        ({"x0": np.zeros((3, 2)), "paths": 2}, "paths gives 2, x0 gives 3"),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": -0.1}, "dt must be a positive"),
        ({"dt": np.nan}, "dt must be a positive"),
        ({"dt": "0.1"}, "dt must be a positive"),
        ({"dt": 1e-300}, "Raise dt"),
        ({"t_end": np.inf}, "t_end must be a positive"),
        ({"method": "imx"}, "Did you mean 'imex'"),
        ({"method": "discrete-gradient"}, "Did you mean 'discrete_gradient'"),
        ({"method": ph.SdeintBackend}, "Pass an instance"),
        ({"method": None}, "method must be"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"seed": np.random.default_rng(0)}, "seed must be a whole number"),
        ({"paths": 0}, "paths must be a whole number"),
        ({"paths": True}, "paths must be a whole number"),
        ({"save_every": 0.1}, "save_every must be a whole number"),
        ({"workers": 0}, "workers must be a whole number"),
        ({"executor": 4}, "use workers="),
        ({"progress": "yes"}, "progress must be"),
        ({"checkpoint": True}, "checkpoint must be the path"),
        ({"dW": np.zeros((9, 1))}, r"shape \(10, 1\)"),
        ({"dW": np.zeros((10, 2))}, r"shape \(10, 1\)"),
        ({"dW": np.full((10, 1), np.inf)}, "dW"),
        ({"dW": np.zeros((10, 1)), "paths": 3}, "would be the same"),
        ({"dW": np.zeros((4, 1)), "dt": 0.3}, "multiple of dt"),
        ({"inputs": {"froce": 1}}, "Did you mean 'force'"),
        ({"inputs": 1.0}, "must map port names"),
        ({"inputs": {"force": [1, 2]}}, r"shape \(2,\), but the port has size 1"),
        ({"inputs": {"force": np.nan}}, "force"),
        ({"inputs": {"force": lambda t, x: x[0]}}, "ph.Feedback"),
        ({"stop_when": 3}, "function of x"),
        ({"stop_when": lambda x: x > 1}, "np.any"),
        ({"stop_when": lambda x: x[0] - 1}, "Write a comparison"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.simulate(Oscillator(), **{"t_end": 1, "dt": 0.1} | arguments)


@pytest.mark.parametrize("system", [Oscillator, "pendulum", None])
def test_what_is_no_model(system):
    with pytest.raises(ph.ModelError, match=r"StochasticPHS|instance"):
        ph.simulate(system, t_end=1, dt=0.1)


def test_unknown_names_on_a_result():
    run = ph.simulate(ring(3), t_end=1, dt=0.1)
    with pytest.raises(ph.ModelError, match="Did you mean 'Q'"):
        run["q"]
    with pytest.raises(ph.ModelError, match="no node 7"):
        run.node(7)
    with pytest.raises(ph.ModelError, match="Did you mean 'position'"):
        run.node(0)["positon"]
    with pytest.raises(ph.ModelError, match="link"):
        run.edge(0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_output_beyond_memory_is_refused_with_a_save_every_that_fits(method, monkeypatch):
    with pytest.raises(ph.ModelError, match="Use save_every="):
        ph.simulate(ring(20), t_end=1e9, dt=1e-3, save_every=1, method=method)
    monkeypatch.setattr("porthamiltonian.simulation.saving._memory", lambda: 20_000)
    settings = {"t_end": 10, "dt": 0.01, "method": method}
    with pytest.raises(ph.ModelError) as refusal:
        ph.simulate(Oscillator(), save_every=1, **settings)
    fitting = int(re.search(r"save_every=(\d+)", str(refusal.value))[1])
    assert ph.simulate(Oscillator(), save_every=fitting, **settings).x.nbytes < 10_000


def test_too_many_paths_to_store():
    with pytest.raises(ph.ModelError, match=r"ph\.statistics"):
        ph.simulate(ring(1000), t_end=1, dt=0.1, paths=10**9)


def test_by_default_a_run_keeps_about_ten_thousand_samples():
    run = ph.simulate(Oscillator(), t_end=123.4567, dt=1e-4)
    assert 4000 < len(run.t) <= 10_001 and run.t[-1] == 123.4567


def test_a_run_without_a_seed_can_be_repeated():
    first, second = (ph.simulate(Oscillator(), t_end=1, dt=0.1) for _ in range(2))
    assert first.seed != second.seed
    assert_same_bits(first, ph.simulate(Oscillator(), t_end=1, dt=0.1, seed=first.seed))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(300, 3), (9, 300, 3)])
def test_given_increments_are_the_ones_used(method, shape):
    dW = np.random.default_rng(0).normal(scale=0.1, size=shape)
    run = ph.simulate(Brownian(3), t_end=3, dt=0.01, dW=dW, method=method)
    np.testing.assert_allclose(run["W"][..., 1:, :], dW.cumsum(axis=-2), atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_each_path_may_have_its_own_start(method):
    x0, settings = np.arange(22.0).reshape(11, 2), {"t_end": 1, "dt": 0.01, "method": method}
    run = ph.simulate(Oscillator(sigma=0), x0, **settings)
    for k in (0, 7, 10):
        np.testing.assert_array_equal(
            run.x[k], ph.simulate(Oscillator(sigma=0), x0[k], **settings).x
        )


def test_the_progress_bar(capsys, monkeypatch):
    def shown(**options):
        ph.simulate(Oscillator(), t_end=1, dt=0.01, paths=3, **options)
        return capsys.readouterr().err

    assert "300/300" in shown(progress=True)
    assert shown() == ""
    monkeypatch.setattr("porthamiltonian.simulation.progress._PATIENCE", 0)
    assert shown() == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert "300/300" in shown()
    assert shown(progress=False) == ""
