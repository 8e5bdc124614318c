"""However a model is written, and whatever changes between runs, no result is stale."""

import copy
import functools
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pytest
from specimens import METHODS, Oscillator, Spring, opaque, ring

import porthamiltonian as ph
from porthamiltonian.simulation.arguments import Request
from porthamiltonian.simulation.preparing import prepare

RATE = 1.0


def helper():
    return 1.0


class Decay(ph.StochasticPHS):
    """dx = −rate x dt, where the rate is a product of numbers from many places."""

    states = ("x",)
    shared = 1.0

    def __init__(self):
        self.own, self.array, self.options = 1.0, np.ones(2), {"scale": [1.0]}
        self.other = Oscillator(damping=1.0)

    @property
    def rate(self):
        held = self.own * self.array[1] * self.options["scale"][0] * self.other.damping
        return held * self.shared * RATE * helper()

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def R(self, x):
        return [[self.rate]]


class SlowDecay(Decay):
    def R(self, x):
        return [[self.rate if opaque(x[0]) < 1e6 else 0]]


def rate_of(system, method="euler"):
    """Measured from one short step."""
    x0 = np.ones(len(system.state()))
    return -np.log(ph.simulate(system, x0, t_end=1e-6, dt=1e-6, method=method).x[1]) / 1e-6


CHANGES = {
    "attribute": lambda model, patch, v: setattr(model, "own", v),
    "array": lambda model, patch, v: model.array.fill(v),
    "nested list": lambda model, patch, v: model.options["scale"].insert(0, v),
    "held object": lambda model, patch, v: setattr(model.other, "damping", v),
    "class attribute": lambda model, patch, v: patch.setattr(Decay, "shared", v),
    "global": lambda model, patch, v: patch.setitem(globals(), "RATE", v),
    "helper": lambda model, patch, v: patch.setitem(globals(), "helper", lambda: v),
    "method": lambda model, patch, v: patch.setattr(type(model), "R", lambda self, x: [[v]]),
}
PLACES = {
    "alone": lambda model: model,
    "network": lambda model: ph.interconnect(nx.empty_graph(2), model),
    "varied": lambda model: ph.interconnect(nx.empty_graph(2), model, node_params={"tag": [1, 2]}),
    "nested": lambda model: ph.interconnect(nx.empty_graph(2), PLACES["network"](model)),
}


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("cls", [Decay, SlowDecay])
def test_a_change_between_runs_counts(cls, change, place, monkeypatch):
    model = cls()
    model.tag = 0
    system = PLACES[place](model)
    for value in (1.0, 3.0, 0.0, 2.0):
        CHANGES[change](model, monkeypatch, value)
        for method in METHODS if cls is Decay else ["imex"]:
            np.testing.assert_allclose(rate_of(system, method), value, rtol=1e-5)
    CHANGES[change](model, monkeypatch, -1.0)
    with pytest.raises(ph.ModelError, match="R is not positive"):
        rate_of(system)


def test_an_earlier_result_does_not_change():
    model = Decay()
    first = ph.simulate(model, [1], t_end=1, dt=0.5, method="euler")
    model.own = 2
    ph.simulate(model, [1], t_end=1, dt=0.5, method="euler")
    np.testing.assert_array_equal(first["x"], [1, 0.5, 0.25])
    np.testing.assert_array_equal(first.energy.dissipated, [0, 0.5, 0.625])


@pytest.mark.parametrize("method", METHODS)
def test_two_classes_from_one_factory_differ(method):
    def factory(rate):
        class Made(Decay):
            def R(self, x):
                return [[rate]]

        return Made

    rates = [rate_of(factory(rate)(), method)[0] for rate in (1, 2, 3)]
    np.testing.assert_allclose(rates, [1, 2, 3], rtol=1e-5)


def test_a_hook_that_turns_impure_is_checked_again():
    class Counting(Decay):
        calls, weight = iter(range(10**6)), 0.0

        def R(self, x):
            return [[1 + self.weight * next(self.calls)]]

    model = Counting()
    model.validate()
    model.weight = 1.0
    with pytest.raises(ph.ModelError, match="called again"):
        model.validate()


def test_a_hook_that_traces_to_other_values_runs_in_python():
    class Typed(Decay):
        def R(self, x):
            return [[3 if type(x[0]) is np.float64 else 1]]

    with pytest.warns(ph.SlowModelWarning, match="pure function"):
        assert Typed().drift([1]) == pytest.approx(-3 * Typed().gradient([1]))


@pytest.mark.parametrize("method", ["imex", "euler", "splitting", "discrete_gradient"])
def test_a_changed_mass_or_damping_compiles_nothing(method):
    def code(system):
        job, _ = prepare(Request(system=system, t_end=0.1, dt=0.05, method=method))
        return job.kernel.program.address("observe")

    def network(masses, beta):
        return ring(len(masses), 4, beta, 0.321, node_params={"mass": masses})

    assert code(Oscillator(0.123)) == code(Oscillator(1.0, 0.321)) == code(Oscillator(0, 0.321))
    assert code(network([1, 2, 3], 0.5)) == code(network([1, 1, 1], 1)) == code(network([2] * 3, 0))


@dataclass(frozen=True)
class Frozen(ph.StochasticPHS):
    rate: float
    gain: float = 1.0
    states = ("x",)
    hamiltonian = Decay.hamiltonian

    def R(self, x):
        return [[self.rate * self.gain]]


@dataclass(frozen=True, slots=True)
class FrozenSlots(ph.StochasticPHS):
    rate: float
    gain: float = 1.0
    product: float = field(init=False)
    states = ("x",)
    hamiltonian = Decay.hamiltonian

    def __post_init__(self):
        object.__setattr__(self, "product", self.rate * self.gain)

    def R(self, x):
        return [[self.product]]


class Plain(ph.StochasticPHS):
    states = ("x",)
    hamiltonian, R = Decay.hamiltonian, Frozen.R

    def __init__(self, rate, gain=1.0):
        self.rate, self.gain = rate, gain


class Slots(Plain):
    __slots__ = ("gain", "rate")


class Converting(Plain):
    def __init__(self, rate, /, *, gain=1.0):
        self.matrix = np.array([[float(rate) * gain]], dtype=float)

    def R(self, x):
        return self.matrix


class Forwarding(Plain):
    def __init__(self, *args, label="", **options):
        super().__init__(*args, **options)
        self.label = f"{label} {self.rate:.2f}"


class Cached(Plain):
    @functools.cached_property
    def product(self):
        return self.rate * self.gain

    R = FrozenSlots.R


@functools.cache
def remembered_product(a, b):
    return a * b


class Remembering(Plain):
    def R(self, x):
        return [[remembered_product(self.rate, self.gain)]]


class Bound(Plain):
    def __init__(self, rate, gain=1.0):
        super().__init__(rate, gain)
        self.law = self.product

    def product(self):
        return self.rate * self.gain

    def R(self, x):
        return [[self.law()]]


class Delegating(Plain):
    def __init__(self, rate, gain=1.0):
        self.inner = Frozen(rate, gain)

    def __getattr__(self, name):
        if name.startswith("__") or name == "inner":
            raise AttributeError(name)
        return getattr(self.inner, name)


STYLES = [Frozen, FrozenSlots, Plain, Slots, Converting, Forwarding, Cached, Remembering, Bound]


@pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("cls", [*STYLES, Delegating])
def test_any_style_of_class_works_alone_and_varied_over_a_graph(cls):
    model, rates = cls(5.0, gain=2.0), np.linspace(0, 3, 31)
    model.R([0.0])  # fills any cache
    graph = nx.empty_graph(len(rates))
    for twin in (model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert rate_of(twin)[0] == pytest.approx(10, rel=1e-4)
        net = ph.interconnect(graph, twin, node_params={"rate": rates})
        np.testing.assert_allclose(net.drift(np.ones(31)), -2 * rates)
    nx.set_node_attributes(graph, {k: cls(r, gain=2.0) for k, r in enumerate(rates)}, "system")
    np.testing.assert_allclose(ph.interconnect(graph).drift(np.ones(31)), -2 * rates)
    net = ph.interconnect(graph, node_params={"gain": rates})
    np.testing.assert_allclose(net.drift(np.ones(31)), -(rates**2))


def test_no_proxy_is_left_in_a_users_cache():
    Remembering(0.0, 7.0).validate()
    assert type(remembered_product(0.0, 7.0)) is float


@pytest.mark.parametrize("cls", [Plain, Slots, Cached, Bound])
def test_an_attribute_set_after_construction_reaches_every_node(cls):
    model = cls(1.0)
    net = ph.interconnect(nx.empty_graph(2), model, node_params={"rate": [1, 2]})
    model.gain = 3.0
    np.testing.assert_allclose(net.drift([1, 1]), [-3, -6])


@pytest.mark.parametrize(
    "law", [lambda k: lambda: k, lambda k: functools.partial(abs, k), lambda k: k.__abs__]
)
def test_a_function_replaced_by_its_sibling_reaches_every_node(law):
    class Lawful(Plain):
        def __init__(self, rate):
            self.rate, self.law, self.lock = rate, law(1.0), threading.Lock()

        def R(self, x):
            return [[self.rate * self.law()]]

    model = Lawful(1.0)
    net = ph.interconnect(nx.empty_graph(2), model, node_params={"rate": [1, 2]})
    model.law = law(3.0)
    np.testing.assert_allclose(net.drift([1, 1]), [-3, -6])


def test_an_edit_that_a_varied_parameter_would_undo_is_refused():
    model = Converting(1.0)
    model.matrix[0, 0] = 5
    with pytest.raises(ph.ModelError, match="matrix cannot be carried over"):
        ph.interconnect(nx.empty_graph(2), model, node_params={"rate": [2, 3]})


def test_a_part_that_changes_its_size_asks_to_be_assembled_again():
    model = Oscillator()
    net = ph.interconnect(nx.empty_graph(2), model)
    model.G = lambda x: np.eye(2)
    assert np.array_equal(net.diffusion(np.zeros(4))[[0, 2, 1, 3]], np.eye(4))
    model.integrals = lambda x: {"area": x[0]}
    with pytest.raises(ph.ModelError, match="Assemble it again"):
        net.validate()


@pytest.mark.parametrize("method", METHODS)
def test_a_class_without_a_source_file_works(method):
    typed = (
        "class Typed(ph.StochasticPHS):\n"
        "    states = ('x',)\n"
        "    def hamiltonian(self, x): return x @ x\n"
        "    def R(self, x): M = np.zeros((1, 1)); M[0, 0] = 2 + 0 * x[0]; return M\n"
    )
    scope = {"ph": ph, "np": np, "__name__": "__main__"}
    exec(compile(typed, "<stdin>", "exec"), scope)
    assert rate_of(scope["Typed"](), method)[0] == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_pickled_network_takes_the_same_path(method):
    inner = ring(3, node_params={"mass": [1, 2, 3]}, expose={"tip": (0, "force")})
    net = ph.interconnect(nx.path_graph("ab"), inner, Spring())
    options = {"t_end": 0.2, "dt": 0.01, "seed": 4, "method": method}
    wanted = ph.simulate(net, **options).x
    for twin in (pickle.loads(pickle.dumps(net)), copy.deepcopy(net)):
        np.testing.assert_array_equal(ph.simulate(twin, **options).x, wanted)


def test_threads_that_are_within_hooks_at_once_do_not_mix_their_traces():
    meeting = threading.Barrier(2, timeout=20)

    class Meeting(Plain):
        def R(self, x):
            R = np.zeros((1, 1))
            R[0, 0] = self.rate * x[0] ** 2
            meeting.wait()
            return R

    with ThreadPoolExecutor(2) as pool:
        rates = list(pool.map(lambda rate: rate_of(Meeting(rate))[0], [2.0, 3.0]))
    np.testing.assert_allclose(rates, [2, 3], rtol=1e-5)


def test_threads_may_share_one_new_network():
    def path(net):
        return ph.simulate(net, t_end=0.1, dt=0.01, seed=1, method="splitting").x

    with ThreadPoolExecutor(4) as pool:
        for beta in np.linspace(1, 2, 5):
            found = list(pool.map(path, [ring(4, 4, beta)] * 4))
            np.testing.assert_array_equal(found, [path(ring(4, 4, beta))] * 4)
