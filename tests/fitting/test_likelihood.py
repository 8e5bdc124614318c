"""The log-likelihood of linear models, against the dense Gaussian density and statsmodels."""

from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from measured import Dense, Oscillator, sample, transition
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from specimens import opaque

import agents
import porthamiltonian as ph

RNG = np.random.default_rng(1)
T = np.cumsum(RNG.uniform(0.02, 0.4, 60))
Q = sample(Oscillator(), T, 0.05, seed=0)[0]


def stationary(A, G):
    return np.zeros(len(A)), solve_continuous_lyapunov(A, -G @ G.T)


@pytest.mark.parametrize("c", [0.5, 4.0, 400.0], ids=["swinging", "critical", "stiff"])
@pytest.mark.parametrize("noise", [0.05, 0.0])
def test_every_start_gives_the_dense_density_with_irregular_and_missing_samples(c, noise):
    model, q = Oscillator(c=c), Q.copy()
    q[[0, 2, 17, 18, 19, 59]] = np.nan
    dense = Dense(*model.matrices(), [[1, 0]], noise, T, q)
    mean, covariance = np.array([1.0, -1.0]), np.array([[0.3, 0.1], [0.1, 2.0]])
    for start, right in [
        ("flat", Dense(*model.matrices(), [[1, 0]], noise, T[1:], q[1:]).flat(3)),
        ("stationary", dense.proper(*stationary(*model.matrices()))),
        ((mean, covariance), dense.proper(mean, covariance)),
    ]:
        found = ph.log_likelihood(model, T, {"q": q}, {"q": noise}, start=start)
        assert found == pytest.approx(right, rel=1e-7)


def test_a_long_even_recording_agrees_with_statsmodels():
    from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

    model, t = Oscillator(), 0.1 * np.arange(3000)
    q = sample(model, t, 0.05, seed=1)[0]
    q[[700, 701, 1500]] = np.nan
    flow, noise = transition(*model.matrices(), 0.1)
    other = KalmanFilter(1, 2, design=[[1, 0]], obs_cov=[[0.0025]], transition=flow, tolerance=0)
    other["selection"], other["state_cov"] = np.eye(2), noise
    other.bind(q.copy())
    other.initialize_stationary()
    found = ph.log_likelihood(model, t, {"q": q}, 0.05, start="stationary")
    assert found == pytest.approx(other.loglike(), abs=1e-7)
    other.initialize_diffuse()
    found = ph.log_likelihood(model, t, {"q": q}, 0.05)
    assert found == pytest.approx(other.loglikeobs()[2:].sum(), abs=1e-7)


def test_an_output_and_an_integral_can_be_measured():
    model = Oscillator(mass=2.0)
    A, G = model.matrices()
    A, G = np.block([[A, np.zeros((2, 1))], [1, 0, 0]]), np.vstack([G, 0])
    y = RNG.normal(size=(60, 2))
    y[::3, 1] = np.nan
    right = Dense(A, G, [[0, 0.5, 0], [0, 0, 1]], [0.3, 0.7], T, y).flat(2)
    data, noise = {"area": y[:, 1], "force": y[:, 0]}, {"force": 0.3, "area": 0.7}
    assert ph.log_likelihood(model, T, data, noise) == pytest.approx(right, rel=1e-9)


@pytest.mark.parametrize("masses", [2, 4, 5])
def test_a_chain_that_is_seen_at_one_end_loses_no_digits_to_its_flat_start(masses):
    K = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    one, zero = np.eye(masses), 0 * K
    J, R = np.block([[zero, one], [-one, zero]]), np.block([[zero, zero], [zero, 0.2 * one]])
    H, G = np.block([[K, zero], [zero, one]]), np.vstack([zero, 0.3 * one])
    t, y = 0.2 * np.arange(60), np.full((60, 2 * masses), np.nan)
    y[:, 0] = np.sin(t) + 0.05 * RNG.normal(size=60)
    right = Dense((J - R) @ H, G, np.eye(1, 2 * masses), 0.05, t, y[:, 0]).flat(2 * masses)
    found = ph.log_likelihood(ph.LinearPHS(J, R, H, G=G), t, {"x": y}, 0.05)
    assert found == pytest.approx(right, abs=1e-4)


def test_a_state_that_is_never_seen_costs_no_sample():
    ring, t = agents.RingModel(4, 4.0), 0.3 * np.arange(40)
    p, linear = RNG.normal(size=(40, 4)), ph.linearize(ring)
    right = Dense(linear.A, linear.G, np.eye(8)[4:], 0.2, t, p).flat(2)  # ΣQ is never seen
    assert ph.log_likelihood(ring, t, {"p": p}, 0.2) == pytest.approx(right, rel=1e-9)


def test_the_units_do_not_matter():
    length, time = 1e-9, 1e-6  # a bead's
    small = Oscillator(4e-15 / time**2, 0.5e-15 / time, 1e-15 * length / time**1.5, 1e-15)
    for start, count in ("flat", 58), ("stationary", 60):
        found = ph.log_likelihood(small, T * time, {"q": Q * length}, 0.05 * length, start=start)
        right = ph.log_likelihood(Oscillator(), T, {"q": Q}, 0.05, start=start)
        assert found + count * np.log(length) == pytest.approx(right, abs=1e-7)


KNOTS = np.linspace(-1, 14, 23), RNG.normal(size=23)


@pytest.mark.parametrize(
    "force",
    [
        2.5,
        ph.Sampled(*KNOTS),
        ph.Sampled(*KNOTS, hold=True),
        lambda t: 3 * np.sin(25 * t),
        lambda t: 1.0 if t > 4.321 else -1.0,
        ph.Feedback(lambda t, x: np.sin(3 * t)),
    ],
    ids=["constant", "sampled", "held", "fast", "jump", "feedback"],
)
def test_an_input_moves_the_mean_by_the_model_s_response(force):
    A = Oscillator().matrices()[0]
    if isinstance(force, ph.Feedback):
        u = lambda t: force.function(t, None)  # noqa: E731
    else:
        u = force if callable(force) else lambda t: force
    x, response = np.zeros(2), {T[0]: 0.0}
    stops = np.union1d(T, np.clip([*KNOTS[0], 4.321], T[0], T[-1]))
    for a, b in pairwise(stops):

        def rate(t, x, a=a, b=b):
            return A @ x + [0, u(np.clip(t, a + 1e-11, b - 1e-11))]

        x = solve_ivp(rate, (a, b), x, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        response[b] = x[0]
    driven = Q + [response[t] for t in T]
    found = ph.log_likelihood(Oscillator(), T, {"q": driven}, 0.05, inputs={"force": force})
    assert found == pytest.approx(ph.log_likelihood(Oscillator(), T, {"q": Q}, 0.05), abs=1e-5)


def test_feedback_changes_the_dynamics():
    inputs = {"force": ph.Feedback(lambda t, x: -2 * x[0] - x[1])}
    found = ph.log_likelihood(Oscillator(), T, {"q": Q}, 0.05, inputs=inputs)
    assert found == pytest.approx(ph.log_likelihood(Oscillator(6, 1.5), T, {"q": Q}, 0.05))


def test_recordings_add_up_and_tables_are_read_by_name():
    model, table = Oscillator(), pd.DataFrame({"q": Q, "time": T})
    whole = ph.log_likelihood(model, T, {"q": Q}, 0.05)
    assert ph.log_likelihood(model, "time", table, 0.05) == whole
    assert ph.log_likelihood(model, table["time"], table, 0.05) == whole
    assert ph.log_likelihood(model, None, table.set_index("time"), 0.05) == whole
    second = ph.log_likelihood(model, T[:9], {"p": Q[:9]}, 0.05, inputs={"force": 1.0})
    data, inputs = [{"q": Q}, {"p": Q[:9]}], [None, {"force": 1.0}]
    both = ph.log_likelihood(model, [T, T[:9]], data, 0.05, inputs=inputs)
    assert both == pytest.approx(whole + second)


def test_a_network_s_data_go_by_label():
    model, p = agents.AgentModel(nx.path_graph("abc"), mass=[1, 2, 3]), RNG.normal(size=(60, 3))
    p[:, 1] = np.nan
    right = ph.log_likelihood(model, T, {"p": p}, 0.3)
    table = pd.DataFrame({"c": p[:, 2], "a": p[:, 0]})
    assert ph.log_likelihood(model, T, {"p": table}, 0.3) == right
    assert ph.log_likelihood(model, T, {"p": dict(table.items())}, 0.3) == right
    assert ph.log_likelihood(model, T, {"p": p[:, ::-1]}, 0.3) != pytest.approx(right)


def test_a_tie_is_an_exact_measurement_at_the_start():
    model, y = agents.AgentModel(nx.path_graph(2)), RNG.normal(size=(60, 2))
    A = np.array([[-1, 1, -1, 1], [1, -1, 1, -1], [1, 0, 0, 0], [0, 1, 0, 0.0]])  # p, position
    right = Dense(A, np.eye(4, 2), np.eye(4)[2:], 0.5, T, y).flat(2)
    ties = {"Q": lambda v: np.diff(v["displacement"]) + 1}
    found = ph.log_likelihood(model, T, {"displacement": y}, 0.5, ties=ties)
    assert found == pytest.approx(right, rel=1e-9)
    for tie, message in [
        (lambda v: -np.diff(v["displacement"]), "does not keep"),
        (lambda v: np.diff(v["displacement"]) ** 2, "must be linear"),
        (lambda v: v["displacement"], "gives 2 values"),
    ]:
        with pytest.raises(ph.ModelError, match=message):
            ph.log_likelihood(model, T, {"displacement": y}, 0.5, ties={"Q": tie})


@dataclass
class Opaque(Oscillator):
    def hamiltonian(self, x):
        return float(np.polynomial.Chebyshev([1, 0, 2])(opaque(x[0]))) + x[1] ** 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": T[::-1]}, r"must increase, but t\[0\]"),
        ({"t": T[:-1]}, r"shape \(60,\), but t has 59 times"),
        ({"t": pd.date_range("2020", periods=60)}, "dates"),
        ({"data": {"qq": Q}}, "Did you mean 'q'"),
        ({"data": {"q": Q * np.nan}}, "Every value of 'q' is missing"),
        ({"data": {"q": Q + np.inf}}, "infinite in row 0"),
        ({"data": Q}, "must map names"),
        ({"data": [{"q": Q}, {"q": Q[1:]}]}, "In recording 1"),
        ({"t": T[:2], "data": {"q": Q[:2]}}, "none is left"),
        ({"measurement_noise": None}, "Give the measurement_noise of 'q'"),
        ({"measurement_noise": {"q": -1}}, "zero or more"),
        ({"measurement_noise": {"p": 1}}, "no measured series 'p'"),
        ({"start": "diffuse"}, 'must be "flat"'),
        ({"start": ([0, 0], [[1, 2], [2, 1]])}, "semidefinite"),
        ({"start": "stationary", "model": Oscillator(c=0)}, "no stationary law"),
        ({"model": Oscillator(s=0), "measurement_noise": 0}, "no uncertainty"),
        ({"model": Oscillator(c=-1)}, "not positive semidefinite"),
        ({"model": Opaque()}, "must be compiled"),
        ({"model": agents.RingModel(500)}, "200 states at most.*1,000"),
    ],
)
def test_bad_input_is_named(changes, message):
    arguments = {"model": Oscillator(), "t": T, "data": {"q": Q}, "measurement_noise": 0.05}
    with pytest.raises(ph.ModelError, match=message):
        ph.log_likelihood(**arguments | changes)


def test_what_pandas_labels_is_read_by_label_or_refused():
    model, t = agents.AgentModel(nx.path_graph("abc")), np.arange(20) / 2
    p, sizes = np.random.default_rng(0).normal(size=(20, 3)), {"c": 1.0, "a": 0.1, "b": 0.2}
    right = ph.log_likelihood(model, t, {"p": p}, {"p": [0.1, 0.2, 1.0]})
    for noise in sizes, pd.Series(sizes):
        assert ph.log_likelihood(model, t, {"p": p}, {"p": noise}) == right
    with pytest.raises(ph.ModelError, match=r"nothing for .*'b'"):
        ph.log_likelihood(model, t, {"p": p}, {"p": {"a": 1, "c": 1}})

    table, noise = pd.DataFrame({"q": p[:, 0], "p": p[:, 1]}, t), {"p": 0.3, "q": 0.1}
    right = ph.log_likelihood(Oscillator(), None, table, noise, start=([0, 0], [1, 4]))
    for spread in (
        pd.Series({"p": 4, "q": 1}),
        pd.DataFrame([[4, 0], [0, 1]], ["p", "q"], ["p", "q"]),
    ):
        start = [0, 0], spread
        assert ph.log_likelihood(Oscillator(), t, table, pd.Series(noise), start=start) == right
    for data in {"q": table.q[::-1]}, {"q": table.q, "p": table.p.set_axis(t + 5)}:
        with pytest.raises(ph.ModelError, match="sorted by time"):
            ph.log_likelihood(Oscillator(), t, data, 0.1)
