"""The search, the errors, the notes and the smoothed states."""

import pickle
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
from measured import Dense, Oscillator, Pendulum, sample
from schematics import drawn
from scipy.optimize import minimize

import agents
import porthamiltonian as ph
from porthamiltonian import components as parts
from porthamiltonian.fitting import search
from porthamiltonian.fitting.likelihood import Likelihood

T = 0.1 * np.arange(1500)
Q, X = sample(Oscillator(), T, 0.05, seed=0)
FREE = ["k", "c", "s"]


@pytest.fixture(scope="module")
def fit():
    return ph.fit(Oscillator(1, 1, 2), T, {"q": Q}, FREE)


def numbers(fit):
    return np.array([*fit.values.values(), *fit.measurement_noise.values()])


def test_estimates_and_errors_are_those_of_statsmodels(fit):
    from measured import transition
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class Other(MLEModel):
        def update(self, values, **_):
            self["transition"], self["state_cov"] = transition(
                *Oscillator(*values[:3]).matrices(), 0.1
            )
            self["design"], self["selection"], self["obs_cov"] = (
                [[1, 0]],
                np.eye(2),
                [[values[3] ** 2]],
            )

    other = Other(Q, 2, initialization="diffuse", loglikelihood_burn=2)
    truth = np.array([4, 0.5, 1, 0.05])
    best = minimize(lambda v: -other.loglike(v * truth), np.ones(4), method="SLSQP", tol=1e-10)
    assert numbers(fit) == pytest.approx(best.x * truth, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert fit.aic == pytest.approx(8 + 2 * best.fun)
    steps = 1e-3 * np.diag(truth)

    def curvature(a, b):
        return sum(
            i * j * other.loglike(best.x * truth + i * a + j * b) for i in (1, -1) for j in (1, -1)
        )

    covariance = (
        steps @ np.linalg.inv([[-curvature(a, b) / 4 for a in steps] for b in steps]) @ steps
    )
    errors = np.sqrt(covariance.diagonal())
    found = [*fit.standard_errors.values(), fit.measurement_noise_errors["q"]]
    assert found == pytest.approx(errors, rel=2e-3)
    assert fit.correlations == pytest.approx(covariance / np.outer(errors, errors), abs=2e-3)
    assert fit.converged and fit.is_exact and fit.notes == []
    assert fit.model == Oscillator(*fit.values.values())


@pytest.mark.parametrize("start", [(400, 0.01, 0.01), (0.01, 50, 100), (0, 0, 0), (-1, 1, 1e-4)])
def test_a_poor_start_finds_the_same_optimum(fit, start):
    assert numbers(ph.fit(Oscillator(*start), T, {"q": Q}, FREE)) == pytest.approx(
        numbers(fit), rel=1e-4
    )


def test_the_search_does_not_depend_on_units(fit):
    units = np.array([1e-3, 1e-9, 1e-15, 1e-9])  # a mass of 1e-15, nanometres and microseconds
    found = ph.fit(Oscillator(*units[:3], mass=1e-15), T * 1e-6, {"q": Q * 1e-9}, FREE)
    assert numbers(found) / units == pytest.approx(numbers(fit), rel=1e-4)


@pytest.mark.parametrize("kind", [Oscillator, Pendulum])
def test_the_gradient_is_that_of_the_likelihood(kind):
    t = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.3, 80))
    data, inputs = {"q": Q[:80], "force": np.where(t % 2 < 1, X[:80, 1], np.nan)}, {"force": np.sin}
    for start in ["flat", "stationary"][: 2 if kind is Oscillator else 1]:
        function = Likelihood(kind(), t, data, [*FREE, "mass"], None, start, inputs, None)
        at = np.array([3, 0.7, 1.2, 1.5, 0.1, 0.4])
        right = [(function(at + h) - function(at - h)) / 2e-6 for h in 1e-6 * np.eye(6)]
        assert function.slope(at, np.ones(6), at).gradient == pytest.approx(right, rel=1e-6)


def test_the_smoothed_states_are_the_dense_conditional_law():
    t, q = np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 70)), Q[:70].copy()
    q[[1, 30, 31, 69]] = np.nan
    model, force = Oscillator(), ph.Sampled([0, 1.234, 3.456], [0, 0, 0])
    states = ph.fit(model, t, {"q": q}, measurement_noise=0.05, inputs={"force": force}).states
    mean, deviation = Dense(*model.matrices(), [[1, 0]], 0.05, t, q).smoothed()
    assert states.x == pytest.approx(mean, abs=1e-8)
    assert states.standard_errors["p"] == pytest.approx(deviation[:, 1], rel=1e-6)
    assert pytest.approx(2 * mean[:, 0] ** 2 + mean[:, 1] ** 2 / 2) == states.H


def test_a_hidden_state_is_within_its_errors(fit):
    z = (fit.states["p"] - X[:, 1]) / fit.states.standard_errors["p"]
    assert z.std() == pytest.approx(1, abs=0.08)
    assert np.nanstd(fit.innovations["q"]) == pytest.approx(1, abs=0.01)


def test_a_state_that_the_data_do_not_determine_is_nan():
    ring = agents.RingModel(3, 3.0)
    run = ph.simulate(ring, t_end=20, dt=0.1, method="exact", seed=0)
    states = ph.fit(ring, run.t, {"p": run["p"]}, ["beta"], measurement_noise=0).states
    assert np.isnan(states["Q"]).all() and np.isnan(states.H).all()
    assert states["p"] == pytest.approx(run["p"])


def test_the_search_stops_at_the_edge_of_the_valid_models():
    growing = sample(Oscillator(c=-0.1), T[:400], 0.05, seed=0)[0]
    found = ph.fit(Oscillator(), T[:400], {"q": growing}, FREE)
    assert found.values["c"] == 0 and np.isnan(found.standard_errors["c"]) and found.converged
    assert "c is on its bound, 0" in found.notes[0]
    held = ph.fit(Oscillator(c=0), T[:400], {"q": growing}, ["k", "s"])
    assert found.values["k"] == pytest.approx(held.values["k"], rel=1e-5)
    assert found.standard_errors["k"] == pytest.approx(held.standard_errors["k"], rel=1e-2)


@dataclass
class Checked(Oscillator):
    def __post_init__(self):
        if self.k < 5:
            raise ValueError("k must be at least 5")


def test_a_constructor_s_check_and_a_user_s_bound_hold():
    found = ph.fit(Checked(k=9, c=1), T, {"q": Q}, FREE, bounds={"s": (0.5, 1), "c": (0.6, None)})
    assert found.values["k"] == pytest.approx(5, rel=1e-9) and found.values["k"] >= 5
    assert (found.values["c"], found.values["s"]) == (0.6, 1)
    assert sum("on its bound" in note for note in found.notes) == 3


def test_a_noise_that_is_absent_is_found_to_be_zero_or_near_it():
    quiet = sample(Oscillator(c=0.02, s=0), T[:500], 0.05, seed=3)[0]
    found = ph.fit(Oscillator(), T[:500], {"q": quiet}, FREE)
    assert found.values["s"] < 0.01 and found.converged
    assert abs(found.values["c"] - 0.02) < 3 * found.standard_errors["c"] < 0.003
    assert any("bound" in note for note in found.notes)


def test_parameters_that_cannot_be_told_apart_are_named(fit):
    found = ph.fit(Oscillator(), T, {"q": Q}, [*FREE, "mass"])
    assert "k, c, s and mass cannot be told apart" in found.notes[0]
    assert set(found.standard_errors.values()) == {np.inf}
    assert found.measurement_noise_errors == pytest.approx(fit.measurement_noise_errors, rel=1e-2)
    assert found.aic == pytest.approx(fit.aic, abs=1e-5)


def test_a_parameter_without_effect_is_named():
    ring = agents.RingModel(3, 3.0)
    run = ph.simulate(ring, t_end=20, dt=0.1, method="exact", seed=0)
    found = ph.fit(
        ring,
        run.t,
        {"p": run["p"], "Q": {(0, 1): run["Q"][:, 0]}},
        ["rest", "sigma"],
        measurement_noise=0.001,
    )
    assert found.standard_errors["rest"] == np.inf and found.values["rest"] == 0
    assert "rest has no effect" in found.notes[0]


def test_a_wrong_model_is_told_by_its_innovations():
    swaying = ph.fit(Oscillator(), T, {"q": Q + 0.1 * np.sin(9 * T)}, FREE)
    assert "not white for 'q'" in swaying.notes[0] and "not white" in repr(swaying)
    too_sure = ph.fit(Oscillator(s=0.5), T, {"q": Q}, ["k"], measurement_noise=0.025)
    assert "The innovations of q are 2 times as large" in too_sure.notes[0]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    with pytest.warns(RuntimeWarning, match="has not converged"):
        assert not ph.fit(Oscillator(40, 5, 5), T, {"q": Q}, FREE).converged


def test_parameters_by_label_are_each_found():
    graph, sigma = nx.path_graph("abc"), {"a": 0.5, "b": 1.0, "c": 2.0}
    true = agents.AgentModel(graph, sigma=sigma, beta={("a", "b"): 0.3, ("b", "c"): 1.5})
    run = ph.simulate(true, t_end=200, dt=0.2, method="exact", seed=0)
    truth = {
        ("sigma", "c"): 2,
        ("sigma", "a"): 0.5,
        ("beta", ("a", "b")): 0.3,
        "potential.alpha": 1,
    }
    guess = agents.AgentModel(graph, agents.Quadratic(2), beta=1.5)
    found = ph.fit(guess, run.t, {"p": run["p"]}, list(truth), measurement_noise=0)
    for key, value in truth.items():
        assert abs(found.values[key] - value) < 3 * found.standard_errors[key] < 0.3 * value
    assert ph.parameters(found.model)["sigma"].tolist() == [
        found.values["sigma", "a"],
        1,
        found.values["sigma", "c"],
    ]
    again = ph.log_likelihood(found.model, run.t, {"p": run["p"]}, 0)
    assert again == pytest.approx(found.log_likelihood, abs=1e-7)


@dataclass
class Coupled(ph.StochasticPHS):
    rates: tuple = (1.0, 1.0)
    mixing: float = 0.0
    temperature: float = 1.0

    states = ("a", "b")

    def hamiltonian(self, x):
        return x @ x / 2

    def R(self, x):
        return [[self.rates[0], self.mixing], [self.mixing, self.rates[1]]]

    def G(self, x):
        return np.sqrt(2 * self.temperature) * np.eye(2)


def test_an_array_is_free_entry_by_entry_over_several_recordings():
    runs = ph.simulate(
        Coupled((0.5, 2.0), -0.4, 0.3), t_end=50, dt=0.1, paths=8, seed=0, method="exact"
    )
    data = [{"a": x[:, 0], "b": x[:, 1]} for x in runs.x]
    found = ph.fit(Coupled(), runs.t, data, ["rates", "mixing", "temperature"], measurement_noise=0)
    for name, value in ("rates", [0.5, 2]), ("mixing", -0.4), ("temperature", 0.3):
        assert np.all(abs(found.values[name] - np.array(value)) < 3 * found.standard_errors[name])
    assert found.names[:2] == ["rates[0]", "rates[1]"] and len(found.states) == 8


def test_an_edge_that_several_parameters_set_is_admitted():
    t, rng, x = T[:300], np.random.default_rng(0), [np.zeros(2)]
    for _ in t[1:]:  # R would have to be indefinite
        x.append(x[-1] - 0.1 * np.array([[1, 1.15], [1.15, 1]]) @ x[-1] + 0.4 * rng.normal(size=2))
    data = dict(zip("ab", np.transpose(x), strict=True))
    with pytest.warns(RuntimeWarning, match="edge of the valid models"):
        found = ph.fit(Coupled(), t, data, ["rates", "mixing"], measurement_noise=0)
    found.model.validate()


@dataclass
class Servo:
    gain: float
    target: float

    def __call__(self, t, x):
        return self.gain * (self.target - x[0])


def test_the_fields_of_a_feedback_can_be_free(fit):
    inputs, free = {"force": ph.Feedback(Servo(1, 0))}, ["force.gain", "c", "s", "force.target"]
    found = ph.fit(Oscillator(k=0), T, {"q": Q + 7}, free, inputs=inputs)
    assert found.values["force.gain"] == pytest.approx(fit.values["k"], rel=1e-2)
    assert abs(found.values["force.target"] - 7) < 3 * found.standard_errors["force.target"] < 0.1
    again = ph.log_likelihood(
        found.model, T, {"q": Q + 7}, found.measurement_noise, inputs=found.inputs
    )
    assert again == pytest.approx(found.log_likelihood, abs=1e-7) and found.is_exact


def test_a_fit_prints_plots_and_pickles(fit):
    copy = pickle.loads(pickle.dumps(fit))
    row = repr(copy).splitlines()[2].split()
    assert row[0] == "k" and float(row[1]) == pytest.approx(fit.values["k"], abs=0.01)
    assert "<table>" in copy._repr_html_()
    left, middle, _ = copy.plot()[0]
    assert np.array_equal(left.lines[0].get_ydata(), Q)
    assert left.lines[1].get_ydata() == pytest.approx(fit.states["q"])
    assert np.array_equal(middle.lines[0].get_ydata(), fit.innovations["q"], equal_nan=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": ["mas"]}, "Did you mean 'mass'"),
        ({"free": ["k", "k"]}, "free twice"),
        ({"free": {"k": 2}}, "must be a list"),
        ({"free": [("k", 3)]}, "no network"),
        ({"bounds": {"mass": (0, 1)}}, "no free parameter 'mass'"),
        ({"bounds": {"k": (5, 6)}}, "k = 4 is outside its bounds"),
        ({"bounds": {"k": (6, 1)}}, "lower < upper"),
        ({"bounds": {"k": 0}}, r"Give \(lower, upper\)"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ph.ModelError, match=message):
        ph.fit(Oscillator(), T, {"q": Q}, **{"free": FREE} | arguments)


def test_an_alias_of_the_true_frequency_is_pointed_out():
    found = ph.fit(Oscillator(k=3600, s=20), T, {"q": Q}, FREE)
    assert found.values["k"] > 3000 and any("a slower swing" in note for note in found.notes)


def test_a_parameter_that_must_be_whole_cannot_be_free():
    with pytest.raises(ph.ModelError, match="Not all of 'dimension' can be free"):
        ph.fit(agents.Agent(), T, {"p": Q}, ["dimension"])


def test_a_circuit_as_drawn_is_fitted_like_the_oscillator_that_it_is(fit):
    resistor = parts.Resistor(1.0, temperature=1.0, boltzmann=1.0)
    circuit = drawn((0, "a", resistor), ("a", "b", parts.Inductor()), ("b", 0, parts.Capacitor()))
    found = ph.fit(circuit, T, {"charge": Q}, ["capacitance", "resistance", "temperature"])
    k, c, s = fit.values.values()
    assert list(found.values.values()) == pytest.approx([1 / k, c, s * s / (2 * c)], rel=1e-4)
    assert found.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-6) and found.is_exact
    assert found.standard_errors["resistance"] == pytest.approx(fit.standard_errors["c"], rel=0.01)


def test_a_regular_e_is_solved_for_and_dependent_states_are_refused():
    J, R, G = [[0, 1], [-1, 0]], np.diag([0, 0.5]), [[0], [1]]
    model, data = (
        ph.LinearPHS(J, R, G=G, E=np.diag([0.25, 1])),
        np.column_stack([4 * Q, np.nan * Q]),
    )
    scaled = ph.log_likelihood(model, T, {"x": data}, 0.2) + (len(T) - 2) * np.log(4)
    assert scaled == pytest.approx(ph.log_likelihood(Oscillator(), T, {"q": Q}, 0.05), abs=1e-6)
    capacitor, diode = ("a", 0, parts.Capacitor()), ("b", 0, parts.Diode())
    for model, message in [
        (ph.LinearPHS(J, R, G=G, E=np.diag([1, 0])), "has a singular matrix E"),
        (drawn(capacitor, capacitor), "has the constraint that the wiring puts on Capacitor"),
        (drawn(capacitor, ("a", "b", parts.Resistor()), diode), "A law must be solved for"),
    ]:
        with pytest.raises(ph.ModelError, match=message):
            ph.log_likelihood(model, T, {"charge": Q}, 0.05)
