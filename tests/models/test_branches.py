"""Hooks and signals in everyday Python: `if`, `min`, `and`, early returns, `math` and `float`."""

import functools
import linecache
import logging
import math
import warnings
from dataclasses import dataclass
from math import cos

import networkx as nx
import numpy as np
import pytest
import random_programs
from numpy.testing import assert_allclose, assert_array_equal
from specimens import Oscillator

import porthamiltonian as ph
from porthamiltonian.components import Mass
from porthamiltonian.plan.planning import snapshot_of
from porthamiltonian.signals.functions import Function
from porthamiltonian.solvers.structure import separates
from porthamiltonian.tracing import arrays
from porthamiltonian.tracing.branching import Idioms, explored
from porthamiltonian.tracing.proxies import Untraceable, noting_faults, position
from porthamiltonian.tracing.tape import Tape
from porthamiltonian.tracing.verification import Block, replayed

pytestmark = pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
RANDOM = np.random.default_rng(0)
#: The later ones lie on the edges between branches.
POINTS = np.vstack([1.5 * RANDOM.normal(size=(40, 4)), RANDOM.integers(-4, 5, (40, 4)) / 2])


def defined(text, name, has_source=True):
    namespace = {"__name__": "program"}
    if has_source:
        linecache.cache[name] = len(text), None, text.splitlines(True), name
    exec(compile(text, name, "exec"), namespace)
    return namespace["f"]


def traced_values(f, points):
    """Without the comparison with f, which would hide a wrong trace behind the plain function."""
    tape, idioms = Tape(points.shape[1]), Idioms()
    own = idioms.callee(f)
    with noting_faults(tape):
        found = explored(
            tape, idioms, own, lambda: {"": Block((1, 1), [0], [own(arrays.inputs(tape))])}
        )
    return replayed(tape, [position(tape, *found[""].values)], points)[:, 0]


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::SyntaxWarning")
def test_random_programs_give_what_python_gives():
    refused = 0
    for seed in [*range(60), 1324, 1382, 1711, 3047]:
        text = random_programs.PRELUDE + random_programs.source(seed)
        f = defined(text, f"<program {seed}>", has_source=seed % 5 > 0)
        try:
            found = traced_values(f, POINTS)
        except Untraceable:
            refused += 1
        else:
            assert_allclose(found, [f(x.copy()) for x in POINTS], 1e-9, 1e-9, err_msg=text)
    assert refused < 10


class Descent(ph.StochasticPHS):
    def __init__(self, energy, size=2):
        self.energy, self.states = energy, {"x": size}

    def hamiltonian(self, x):
        return self.energy(x)


def huber(v):
    if abs(v) <= 1:
        return v * v / 2
    return abs(v) - 0.5


def accumulated(x):
    energy = 0
    for v in x:
        if v > 1:
            energy += v - 0.5
        elif -1 <= v <= 1:
            energy += v * v / 2
        elif v < -1:
            energy += -v - 0.5
    return energy


def skipping(x):
    terms = np.abs(x) - 0.5
    for k in range(len(x)):
        if x[k] > 1 or not x[k] >= -1:
            continue
        terms[k] = x[k] ** 2 / 2
    return terms.sum()


def listed(x):
    terms = []
    for v in x:
        if math.fabs(v) < 1:
            terms.append(math.pow(v, 2) / 2)
        else:
            terms.append(math.copysign(1, v) * float(v) - 0.5)
    return math.fsum(terms)


class Shape:
    def __call__(self, v):
        return v * v / 2


class Clipped(Shape):
    def __init__(self):
        self.__limit = 1.0

    def __call__(self, v):
        import math as maths

        return super().__call__(v) if maths.sqrt(v * v) < self.__limit else abs(v) - 0.5


HUBER = {
    "helper": lambda x: sum(huber(v) for v in x),
    "map": lambda x: sum(map(huber, x)),
    "elif without else": accumulated,
    "continue": skipping,
    "append": listed,
    "conditional": lambda x: np.sum([v * v / 2 if -1 < v < 1 else abs(v) - 0.5 for v in x]),
    "min and max": lambda x: sum(v * v / 2 - (v - max(-1, min(v, 1))) ** 2 / 2 for v in x),
    "filter": lambda x: x @ x / 2 - sum((abs(v) - 1) ** 2 / 2 for v in x if abs(v) > 1),
    "object": lambda x, shape=Clipped(): sum(shape(v) for v in x),  # noqa: B008
    "partial": lambda x: sum(functools.partial(Clipped.__call__, Clipped())(v) for v in x),
}


@pytest.mark.parametrize("name", HUBER)
def test_twenty_independent_choices_have_exact_derivatives(name):
    """The Hessian is that of each state alone, and the slope is right where the pieces meet."""
    model, x = Descent(HUBER[name], 20), np.append(np.linspace(-2.9, 2.9, 17), [-1, 0, 1])
    assert_allclose(model.gradient(x), np.clip(x, -1, 1), atol=1e-15)
    assert_allclose(model.hessian(0.99 * x), np.diag(1.0 * (abs(0.99 * x) < 1)), atol=1e-15)


def sinc(v):
    if v == 0:
        return 1.0
    return math.sin(v) / v


@pytest.mark.parametrize(
    ("energy", "at", "slope", "curvature"),
    [
        (lambda v: v * v if v > 0 else v**2 + v**3, 0, 0, 2),
        (lambda v: max(v, 0) ** 2 + min(v, 0) ** 2, 0, 0, 2),
        (lambda v: max(v, 0) + min(0, v), 0, 1, 0),
        (lambda v: (v if v > 0 else 0) + (v if v < 0 else 0), 0, 1, 0),
        (lambda v: math.expm1(v) if v > 0 else v + v * v / 2, 0, 1, 1),
        (sinc, 0, 0, -1 / 3),
        (lambda v: math.sqrt(v) ** 3 if v > 0 else v * v, -1, -2, 2),
        (lambda v: v * math.log(v) if v > 0 else -v, -2, -1, 0),
        (lambda v: math.exp(v * v) if v < 1 else v, 100, 1, 0),
        (lambda v: v ** (2 if v < 0 else 4), -3, -6, 2),
    ],
)
def test_pieces_meet_smoothly_and_one_not_taken_leaves_no_nan(energy, at, slope, curvature):
    model = Descent(lambda x: energy(x[0]), 1)
    assert_allclose(model.gradient([at]), [slope], atol=1e-14)
    assert_allclose(model.hessian([at]), [[curvature]], atol=1e-14)


@pytest.mark.parametrize(
    "call",
    [
        *(f"math.{name}(x[0] / 9)" for name in ("asin", "acos", "atan", "atanh", "asinh", "tan")),
        *(f"math.{name}(x[0])" for name in ("ceil", "trunc", "erf", "cbrt", "exp2", "degrees")),
        *(f"math.{name}(x[0], x[1] + 9)" for name in ("atan2", "fmod", "hypot", "copysign")),
        "math.log(9 + x[0], 3) + math.log10(9 + x[1]) + math.dist(x[:2], x[2:]) + math.prod(x)",
        "divmod(x[0], 0.75)[1] + round(x[1]) + int(x[2]) + np.float64(x[3]) + math.isinf(x[0])",
        "sorted(x[:3])[1] + max(x, key=abs) + [2, 3][int(x[0] > 0)]",
    ],
)
def test_functions_that_want_plain_numbers(call):
    f = defined(f"import math, numpy as np\ndef f(x): return {call}", f"<{call}>")
    assert_allclose(traced_values(f, POINTS), [f(x) for x in POINTS], 1e-13, 1e-13)


def test_source_that_has_changed_since_it_was_loaded_is_not_used():
    f = defined("def f(x): return 1.0 if x[0] < 1e9 else 2.0", "<edited>")
    defined("def f(x): return 1.0 if x[0] > 1e9 else 2.0", "<edited>")
    assert_array_equal(traced_values(f, POINTS), 1)


@dataclass
class Bouncer(ph.StochasticPHS):
    """On a spring below zero, and free above."""

    k: float = 4.0
    states = ("q", "p")

    def hamiltonian(self, x):
        q, p = x
        if q > 0:
            return 0.5 * p**2
        return 0.5 * (self.k * q**2 + p**2)

    def J(self, x):
        return [[0, 1], [-1, 0]]


def test_a_choice_of_potential_leaves_the_energy_separable():
    assert separates(snapshot_of(Bouncer()))
    run = ph.simulate(Bouncer(), [0, -1], t_end=3, dt=1e-3, parameters={"k": ph.PerPath([4, 9])})
    assert_allclose(run["q"][:, -1], 3 - np.pi / np.array([2, 3]), atol=2e-3)


@dataclass
class Slack(ph.StochasticPHS):
    gap: float = 0.5
    states = ("Q",)

    def hamiltonian(self, x):
        return 1 - cos(x[0] - self.gap) if x[0] > self.gap else 0.0

    def ports(self, x):
        if self.gradient(x)[0] > 0.1 and x[0] < 2:
            return {"velocity": ph.Port([[1]], S=[[float(self.gap)]])}
        return {"velocity": ph.Port([[1]], S=[[0]])}


class SlackInNumpy(Slack):
    def hamiltonian(self, x):
        return np.where(x[0] > self.gap, 1 - np.cos(x[0] - self.gap), 0.0)

    def ports(self, x):
        is_on = (self.gradient(x)[0] > 0.1) & (x[0] < 2)
        return {"velocity": ph.Port([[1]], S=[[np.where(is_on, self.gap, 0)]])}


def test_a_network_with_its_own_value_on_each_link_runs_as_in_numpy():
    runs = []
    for link in (Slack(), SlackInNumpy()):
        graph, gaps = nx.cycle_graph(50, nx.DiGraph), {"gap": np.linspace(0.1, 1, 50)}
        ring = ph.interconnect(graph, node=Mass(), edge=link, edge_params=gaps)
        assert len(snapshot_of(ring).plan.groups) == 2
        x0 = ring.state(p=np.sin(np.arange(50.0) ** 2))
        runs.append(ph.simulate(ring, x0, t_end=3, dt=0.01, method="imex"))
    assert runs[0].energy.dissipated[-1] > 1
    assert_allclose(runs[0].x, runs[1].x, atol=1e-12)


class Ball(Bouncer):
    def hamiltonian(self, x):
        return x[0] + x[1] ** 2 / 2

    def events(self, x):
        q, p = x
        return {"bounce": ph.Event(not q >= 0 and p < 0, reset={"p": min(-p, 1)})}


def test_events_and_stop_when():
    def is_back(t, x):
        return t > 3 and (x[0] > 0.4 or x[1] > 9)

    run = ph.simulate(Ball(), [2, 0], t_end=9, dt=0.01, stop_when=is_back, method="splitting")
    assert_allclose([event.t for event in run.events], [2], atol=1e-6)
    assert run.t[-1] == pytest.approx(3.005, abs=0.006)


def test_a_law_and_a_feedback():
    class Brake(Oscillator):
        def ports(self, x):
            law = ph.Port(None, law=lambda u: u if u > 0 else 3 * math.tanh(u[0]))
            return super().ports(x) | {"brake": law}

    def control(t, x):
        return max(-1, min(1, 5 - x[0])) if t < 1e3 else 0

    inputs = {"force": ph.Feedback(control), "brake": -1}
    run = ph.simulate(Brake(sigma=0), t_end=3, dt=0.01, inputs=inputs, method="imex")
    plain = ph.simulate(Oscillator(sigma=0), t_end=3, dt=0.01, inputs={"force": 1})
    assert_allclose(run.x, plain.x, atol=1e-12)
    assert_allclose(run.outputs["brake"], 3 * np.tanh(-1))


def test_a_pulse_switches_in_the_same_steps_as_in_python():
    def pulse(t):
        return 1.0 if int(t / 0.1) % 2 and t % 0.3 < 0.15 else 0.0

    times = 0.005 * np.arange(2000)
    function = Function(pulse, "pulse", None, (0, 10))
    assert function.tape is not None
    assert_array_equal(function.table(times)[:, 0], list(map(pulse, times.tolist())))


def guarded(x):
    if x[0] < -1e6:
        raise ValueError("too deep")
    return x[0] ** 2


def caught(x):
    try:
        return x[0] ** 2 + 0 * math.sqrt(x[0] + 1e6)
    except ValueError:
        return 0.0


def wrapped(x):
    q = x[0]
    while q > 1e6:
        q -= 1e6
    return q * q


def incomplete(x):
    if x[0] < 1e6:
        energy = x[0] ** 2
    return energy


def speaking(speak):
    def energy(x):
        if x[0] > 1e6:
            speak("far away")
        return x[0] ** 2

    return energy


@pytest.mark.parametrize(
    ("energy", "reason"),
    [
        (guarded, r"raise ValueError.*branches raises ValueError \(too deep\).*`domain`"),
        (lambda x: x[0] ** 2 if x[0] < 1e6 else None, "branches raises"),
        (incomplete, "branches raises .*energy"),
        (caught, "may catch an error"),
        (wrapped, "too many ways"),
        *((speaking(f), "prints, warns") for f in (print, warnings.warn, logging.error)),
    ],
)
def test_what_a_trace_would_lose_stays_in_python(energy, reason, capsys, caplog):
    with pytest.warns(ph.SlowModelWarning, match=reason) as warned:
        assert_allclose(Descent(energy, 1).gradient([3]), [6])
    assert len(warned) == 1 and not capsys.readouterr().out and not caplog.records


@pytest.mark.parametrize("store", [dict, list, np.array])
def test_a_relay_that_remembers_keeps_its_memory_and_no_proxy(store):
    memory = {0: 1.0} if store is dict else store([1.0])

    def relay(t, x):
        if t > 5 and abs(x[0]) > 1e3:
            memory[0] = 0.0
        return memory[0]

    with pytest.warns(ph.SlowModelWarning, match="outlasts the call"):
        ph.simulate(Oscillator(), t_end=9, dt=0.1, seed=0, inputs={"force": ph.Feedback(relay)})
    assert memory[0] == 1


def test_a_memo_is_no_obstacle_and_is_taken_back():
    class Lazy(Descent):
        scale = None

        @functools.cached_property
        def weights(self):
            return np.array([1.0, 2.0])

        def hamiltonian(self, x):
            if self.scale is None:
                self.scale = 3.0
            return self.scale * (self.weights @ [huber(x[0]), huber(x[1])])

    model = Lazy(None)
    before = dict(vars(model))
    assert_allclose(model.gradient([0.5, -4]), [1.5, -6])
    assert vars(model) == before
