"""Code that does one thing for a plain number and another for a stand-in."""

import functools
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from specimens import Oscillator, opaque

import porthamiltonian as ph
from porthamiltonian.components import Mass, Spring

pytestmark = pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
LIMIT = 150.0  # beyond every sample


@functools.singledispatch
def dispatched(q):
    return q


dispatched.register(float, lambda q: min(q, LIMIT))


def matched(q):
    match q:
        case float():
            return min(q, LIMIT)
    return q


def trying(clip):
    def clipped(q):
        try:
            return clip(q)
        except (TypeError, AttributeError):
            return q

    return clipped


def by_type(q, limit=LIMIT):
    return min(q, limit) if type(q) is np.float64 else q


#: Each is min(q, LIMIT) for a plain number. These are noticed as they are traced ...
NOTICED = {
    "isinstance": lambda q: min(q, LIMIT) if isinstance(q, float) else q,
    "np.floating": lambda q: np.minimum(q, LIMIT) if isinstance(q, np.floating) else q,
    "singledispatch": dispatched,
    "match": matched,
    "dtype": lambda q: np.minimum(q, LIMIT) if hasattr(q, "dtype") else q,
    "method": trying(lambda q: min(q.tolist(), LIMIT)),
    "round": trying(lambda q: LIMIT if round(q, 9) > LIMIT else q),
    "special function": trying(lambda q: np.minimum(q + 0 * scipy.special.j0(q), LIMIT)),
}
#: ... and these only where they differ.
HIDDEN = {
    "type": by_type,
    "array's dtype": lambda q: q if np.asarray(q).dtype == object else min(q, LIMIT),
}


@dataclass
class Tether(ph.StochasticPHS):
    """A pull of 1e-3 that ends at the limit."""

    clip: object
    states = ("q", "p")

    def hamiltonian(self, x):
        return 1e-3 * self.clip(x[0]) + x[1] ** 2 / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def initial_state(self):
        return [0, 1]


@pytest.mark.parametrize("clip", (NOTICED | HIDDEN).values(), ids=NOTICED | HIDDEN)
def test_a_question_about_a_state_gets_the_plain_answer(clip):
    model = Tether(clip)
    assert_allclose(model.gradient([[100, 0], [200, 0]])[:, 0], [1e-3, 0], atol=1e-9)
    assert_allclose(model.drift([200, 1]), [1, 0], atol=1e-9)
    assert_allclose(ph.linearize(model, [200, 1]).drift, [1, 0], atol=1e-9)


@pytest.mark.parametrize("name", NOTICED)
def test_a_run_follows_the_plain_hook(name):
    run = ph.simulate(Tether(NOTICED[name]), t_end=300, dt=1)
    assert_allclose(run["p"][-1], np.sqrt(1 - 2e-3 * LIMIT), rtol=2e-3)


@pytest.mark.parametrize("name", HIDDEN)
@pytest.mark.parametrize("call", [ph.simulate, ph.statistics])
def test_a_run_that_went_where_the_trace_is_wrong_is_refused(name, call):
    """It is back at the start by its end."""
    call(Tether(HIDDEN[name]), t_end=100, dt=1, paths=2)
    with pytest.raises(ph.SimulationError, match=r"hamiltonian of Tether gives another value at x"):
        call(Tether(HIDDEN[name]), t_end=2000, dt=1, paths=2)


@pytest.mark.parametrize("parameters", [None, {"stiffness": lambda t: 1e-3 + 1e-9 * t}])
def test_the_one_part_of_many_that_went_there_is_found(parameters):
    spring, graph = Spring(1e-3, by_type), nx.path_graph(500, nx.DiGraph)
    masses = {"mass": np.linspace(1, 2, 500)}
    chain = ph.interconnect(graph, node=Mass(), edge=spring, node_params=masses)
    with pytest.raises(ph.SimulationError, match=r"Spring on .*122.*123"):
        ph.simulate(chain, chain.state(p={123: 2}), t_end=200, dt=1, parameters=parameters)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"inputs": {"force": ph.Feedback(lambda t, x: 0.01 * by_type(x[0]) + 200)}}, "force"),
        ({"inputs": {"force": 200}, "stop_when": lambda x: by_type(x[0]) != x[0]}, "stop_when"),
        ({"inputs": {"force": lambda t: t * (type(t) is float and 27 < t < 38)}}, "force"),
        ({"parameters": {"damping": lambda t: 1.0 + (type(t) is float and 27 < t < 38)}}, "damp"),
    ],
)
def test_signals_are_checked_too(options, name):
    with pytest.raises(ph.SimulationError, match=f"{name}.* gives another value at t = "):
        ph.simulate(Oscillator(sigma=0), t_end=50, dt=0.1, **options)


def test_terms_that_cancel_to_round_off_are_no_dispute():
    random = np.random.default_rng(0)
    for _ in range(20):
        rest, gain = random.normal(size=(2, 2))
        law = ph.Feedback(lambda t, x, K=gain, r=rest: 1e3 * (K[0] * x[0] / 3 - K[0] / 3 * r[0]))
        run = ph.simulate(Oscillator(1, 0), rest, t_end=1e-18, dt=1e-19, inputs={"force": law})
        assert_allclose(run.x[-1], rest)


def test_noise_that_no_sample_showed_is_refused():
    class Rough(Tether):
        def G(self, x):
            return np.ones((2, int(x[0] > LIMIT)))

    with pytest.raises(ph.SimulationError, match="G of Rough"):
        ph.simulate(Rough(lambda q: 0), t_end=200, dt=1)


def test_linear_analysis_sees_a_brief_use_of_time_in_python():
    def law(t, x):
        return -max(opaque(x[0]), 0) + (1 if 5 < t < 5.1 else 0)

    with pytest.raises(ph.ModelError, match="do not depend on time"):
        ph.linearize(Oscillator(), inputs={"force": ph.Feedback(law)})
