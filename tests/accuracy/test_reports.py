"""What a run, its check and `ph.accuracy` say of a step that the user gave."""

import networkx as nx
import numpy as np
import pytest
from catalogue import CASES
from catalogue.mechanics import Canonical
from scipy import integrate, linalg
from specimens import Oscillator

import agents
import porthamiltonian as ph
from porthamiltonian.components import Mass, Spring

pytestmark = pytest.mark.filterwarnings("error::porthamiltonian.AccuracyWarning")

CASE = {case.name: case for case in CASES}


@pytest.mark.parametrize("method", ["imex", "splitting", "discrete_gradient"])
def test_accuracy_finds_the_true_error_of_a_path_and_a_step_that_will_do(method):
    case = CASE["offset_oscillator"]
    settings = case.settings | {"method": method, "tolerance": 1e-3}
    report = ph.accuracy(case.build(), dt=0.05, **settings)
    del settings["tolerance"]
    true, better = (
        case.error(ph.simulate(case.build(), dt=dt, **settings))[0] for dt in (0.05, report.dt)
    )
    assert not report
    assert report.error == pytest.approx(true, rel=0.15)
    assert 1e-4 < better < 1e-3
    assert f"use dt={report.dt:g}" in repr(report)


def test_accuracy_finds_the_bias_of_a_variance():
    """For dx = −x dt + dW, Euler's stationary variance is too large by dt / (2 − dt)."""
    model = ph.LinearPHS(J=[[0]], R=[[1]], G=[[1]])
    report = ph.accuracy(model, [0], t_end=1000, dt=0.1, method="euler")
    assert report.error == pytest.approx(0.1 / 1.9, rel=0.25)
    assert not report
    assert ph.accuracy(model, [0], t_end=1000, dt=report.dt, method="euler")


def test_accuracy_does_not_call_an_error_zero_that_scatter_hides():
    report = ph.accuracy(CASE["double_well"].build(), [1, 0], t_end=2, dt=0.002, method="splitting")
    assert repr(report).startswith("No error of splitting stands out.")


def test_accuracy_looks_harder_before_it_passes_rare_phase_slips():
    """Adler's equation. The mean of 40,000 paths is 3.6% above that of Fokker and Planck's."""

    class Adler(ph.StochasticPHS):
        states = ("phase",)

        def hamiltonian(self, x):
            return -x[0] / 2 - np.cos(x[0])

        def R(self, x):
            return 1

        def G(self, x):
            return 0.5**0.5

    report = ph.accuracy(Adler(), [0], t_end=200, dt=0.5, method="splitting")
    assert report.error == pytest.approx(0.036, abs=0.012)


def test_accuracy_compares_a_chaotic_run_by_its_statistics():
    model, settings = CASE["double_pendulum"].build(), {"x0": [2, 2.5, 0, 0], "t_end": 300}
    fine, coarse = (
        ph.accuracy(model, dt=dt, method=method, tolerance=0.05, **settings)
        for dt, method in [(0.01, "splitting"), (0.05, "lobatto")]
    )
    assert fine
    assert not coarse


def test_accuracy_refuses_an_unknown_argument():
    with pytest.raises(ph.ModelError, match="t_end"):
        ph.accuracy(Oscillator(), t_end=1, dt=0.1, tend=2)


@pytest.mark.parametrize("agents_in_a_line", [0, 900])
def test_one_hot_hub_fails_the_check_of_a_network_of_any_size(agents_in_a_line):
    graph = nx.star_graph(150)
    nx.add_path(graph, range(150, 151 + agents_in_a_line))
    settings = {"t_end": 4, "seed": 0, "method": "imex"}
    with pytest.warns(ph.AccuracyWarning, match="node 0"):
        run = ph.simulate(model := agents.AgentModel(graph), dt=0.01, **settings)
    report = run.energy.check()
    assert not report
    assert "node 0" in report.worst
    assert ph.simulate(model, dt=report.dt, **settings).energy.check()


def test_a_light_mass_is_judged_against_its_own_energy():
    chain = ph.interconnect(nx.path_graph(40), Mass(), Spring(), node_params={"mass": {39: 1e-4}})
    x0 = chain.state(p=[3.0] + [0.0] * 38 + [1e-4])
    with pytest.warns(ph.AccuracyWarning, match="39"):
        ph.simulate(chain, x0, t_end=5, dt=0.01, method="discrete_gradient")


@pytest.mark.parametrize(
    ("name", "method", "flaw"),
    [
        ("magnetic_field", "imex", "moves states together"),
        ("kubo_long", "splitting", "unsound"),
        ("epidemic", "imex", "unsound"),
    ],
)
def test_an_unsound_method_runs_and_is_named(name, method, flaw):
    case = CASE[name]
    settings = case.settings | ({"paths": 4} if case.noisy else {})
    dt = {"magnetic_field": 0.01, "kubo_long": case.dt, "epidemic": 2 * case.dt}[name]
    with pytest.warns(ph.AccuracyWarning, match=flaw):
        ph.simulate(case.build(), dt=dt, method=method, **settings)


def test_a_ringing_mean_that_slowly_loses_its_phase_is_noticed():
    with pytest.warns(ph.AccuracyWarning, match="the mean of"):
        run = ph.simulate(model := Oscillator(1e-4, 1e-3), [1, 0], t_end=3000, dt=0.1, seed=0)
    assert np.linalg.norm(run.x[-1] - linalg.expm(3000 * model.A)[:, 0]) > 0.5


def test_a_fast_state_is_judged_although_a_slow_drift_dwarfs_it():
    """The hub's velocity wanders with the mean of all, and its own variance is 16% too large."""
    case = CASE["star_hub"]
    with pytest.warns(ph.AccuracyWarning, match="p of node 0"):
        ph.simulate(
            case.build(), dt=0.006, method="discrete_gradient", **case.settings | {"paths": 4}
        )


@pytest.mark.parametrize("samples", [6, 5001])
def test_an_impact_that_falls_between_the_samples_is_examined(samples):
    class Hertz(Canonical):
        def hamiltonian(self, x):
            return x[1] ** 2 / 2 + 9.81 * x[0] + 4e10 * np.maximum(-x[0], 0) ** 2.5

    t = np.linspace(0, 1, samples)
    with pytest.warns(ph.AccuracyWarning, match="as halving the step shows"):
        run = ph.simulate(Hertz(), [0.05, 0], t_end=1, dt=4e-5, method="splitting", save_at=t)
    true = ph.simulate(Hertz(), [0.05, 0], t_end=1, tolerance=1e-6, save_at=t)
    assert np.abs(run["p"] - true["p"]).max() > 0.1 * np.ptp(true["p"])


@pytest.mark.parametrize(("method", "dt"), [("imex", 1e-4), ("splitting", 0.004)])
def test_a_slight_delay_of_a_relaxation_oscillation_is_noticed(method, dt):
    """The model is linear, and feedback makes it van der Pol's."""

    def force(t, x):
        return 20 * (1 - x[0] ** 2) * x[1]

    model = ph.LinearPHS(J=[[0, 1], [-1, 0]], g=[[0], [1]])
    settings = {"t_end": 80, "method": method, "inputs": {"u": ph.Feedback(force)}}
    with pytest.warns(ph.AccuracyWarning, match="the path of"):
        run = ph.simulate(model, [2, 0], dt=dt, **settings)
    true = integrate.odeint(
        lambda x, t: [x[1], force(t, x) - x[0]], [2, 0], run.t, rtol=1e-10, atol=1e-10
    )
    assert np.abs(run.x - true)[:, 1].max() > 0.1 * np.ptp(true[:, 1])


def test_like_nodes_together_show_an_error_that_none_shows_alone():
    """The momenta of a chain of rotors in a bath have the variance kT, which is 0.6."""

    class Rotor(Canonical):
        def hamiltonian(self, x):
            return x[1] ** 2 / 2

        def R(self, x):
            return [[0, 0], [0, 1]]

        def G(self, x):
            return [[0], [1.2**0.5]]

    class Coupling(ph.Interaction):
        def hamiltonian(self, a, b):
            return -np.cos(a[0] - b[0])

    chain = ph.interconnect(nx.path_graph(1000), Rotor(), Coupling())
    settings = {"t_end": 40, "method": "discrete_gradient", "seed": 0}
    with pytest.warns(ph.AccuracyWarning, match="variance of p of node 0 and its like"):
        run = ph.simulate(chain, dt=1, **settings)
    assert run["p"][20:].var() < 0.9 * 0.6
    assert ph.simulate(chain, dt=0.25, **settings)["p"][80:].var() == pytest.approx(0.6, rel=0.03)


def test_a_growth_that_the_method_suppresses_is_noticed():
    case = CASE["epidemic"]
    with pytest.warns(ph.AccuracyWarning, match="too long"):
        run = ph.simulate(case.build(), dt=5, method="lobatto", **case.settings)
    assert case.error(run)[0] > 0.5


def test_a_doubt_survives_saving(tmp_path):
    case = CASE["stiff_thermal_spring"]
    with pytest.warns(ph.AccuracyWarning):
        run = ph.simulate(case.build(), t_end=40, dt=0.01, method="discrete_gradient", seed=0)
    assert np.abs(run.energy.residual).max() < 1e-8
    run.save(tmp_path / "run.npz")
    assert repr(ph.load(tmp_path / "run.npz").energy.check()) == repr(run.energy.check())
    assert not run.energy.check()


def test_the_watch_leaves_the_path_alone():
    settings = {"t_end": 50, "dt": 0.5, "method": "euler", "dW": np.full((100, 1), 0.1)}
    with pytest.warns(ph.AccuracyWarning):
        run = ph.simulate(model := Oscillator(), [1, 0], **settings)
    x = np.array([1.0, 0.0])
    for _ in range(100):
        x = x + 0.5 * model.A @ x + [0, 0.1 * model.sigma]
    assert run.x[-1] == pytest.approx(x, rel=1e-12)


def test_a_few_states_stand_for_a_very_large_network_and_the_worst_is_among_them(monkeypatch):
    masses = np.where(np.arange(400) == 271, 0.003, 1.0)
    net = ph.interconnect(nx.cycle_graph(400), Mass(), Spring(), node_params={"mass": masses})
    x0 = net.state(p=np.sqrt(masses) * np.cos(np.arange(400.0)))
    settings = {"t_end": 3, "dt": 0.02, "method": "splitting"}
    whole = ph.accuracy(net, x0, **settings)
    monkeypatch.setattr("porthamiltonian.judging.paths._MOST_STATES", 40)
    some = ph.accuracy(net, x0, **settings)
    assert not some and some.worst == whole.worst and "271" in some.worst
    assert some.error == pytest.approx(whole.error, rel=0.2)
