"""Users' memos and caches neither defeat parameters nor are touched by tracing."""

import collections
import functools
from dataclasses import dataclass

import mpmath
import networkx as nx
import numpy as np
import pytest

import porthamiltonian as ph

OMEGAS = [1.0, 2.0, 3.0]
TABLE = {}


class Bob(ph.StochasticPHS):
    states = ("q",)

    def __init__(self, omega=1.0):
        self.omega, self._k, self.cache, self.history = omega, None, {}, []

    def hamiltonian(self, x):
        return self.stiffness() * x[0] ** 2 / 2


class Lazy(Bob):
    def stiffness(self):
        if self._k is None:
            self._k = self.omega**2
        return self._k


class Undeclared(Bob):
    def stiffness(self):
        if not hasattr(self, "k"):
            self.k = self.omega**2
        return self.k


class InDict(Bob):
    def stiffness(self):
        return self.cache.setdefault("k", self.omega**2)


class InList(Bob):
    def stiffness(self):
        if not self.history:
            self.history.append(self.omega**2)
        return self.history[0]


class InGlobal(Bob):
    def stiffness(self):
        return TABLE.setdefault(self, self.omega**2)


class Cached(Bob):
    @functools.cached_property
    def k(self):
        return self.omega**2

    def stiffness(self):
        return self.k


KINDS = [Lazy, Undeclared, InDict, InList, InGlobal, Cached]


@pytest.mark.parametrize("cls", KINDS)
def test_a_filled_memo_does_not_defeat_other_values(cls):
    bob = cls(5.0)
    bob.stiffness()
    net = ph.interconnect(nx.empty_graph(3), bob, node_params={"omega": OMEGAS})
    assert net.gradient(np.ones(3)).tolist() == [1, 4, 9]
    assert ph.parameters(bob) == {"omega": 5}
    run = ph.simulate(bob, [1], t_end=1, dt=1, parameters={"omega": ph.PerPath(OMEGAS)})
    assert run.energy.H[:, 0].tolist() == [0.5, 2, 4.5]
    assert bob.stiffness() == 25


@pytest.mark.parametrize("cls", KINDS)
def test_tracing_leaves_the_parts_as_they_were(cls):
    TABLE.clear()
    graph, bobs = nx.empty_graph(4), [cls(omega) for omega in (0.0, *OMEGAS)]
    nx.set_node_attributes(graph, dict(enumerate(bobs)), "system")
    before = [repr(vars(bob)) for bob in bobs]
    assert ph.interconnect(graph).gradient(np.ones(4)).tolist() == [0, 1, 4, 9]
    assert [bob.gradient([1])[0] for bob in bobs] == [0, 1, 4, 9]
    assert [repr(vars(bob)) for bob in bobs] == before
    assert not TABLE


def test_a_helpers_memo_is_neither_stale_nor_filled():
    @dataclass
    class Material:
        modulus: float
        _k = None

        def stiffness(self):
            self._k = self._k or 2 * self.modulus
            return self._k

    class Rod(Bob):
        def __init__(self, material):
            self.material = material

        def R(self, x):
            return [[1]]

        def stiffness(self):
            return self.material.stiffness()

    rod = Rod(Material(1.0))
    assert ph.linearize(rod).A == -2
    assert vars(rod.material) == {"modulus": 1.0}
    rod.stiffness()
    assert ph.linearize(rod, parameters={"material.modulus": 4.0}).A == -8


def test_a_hook_that_keeps_its_last_state_is_left_no_proxy():
    class Logging(InDict):
        def R(self, x):
            self.cache["last"] = x[0]
            return [[1]]

    model = Logging(2.0)
    assert model.drift([1]) == -4
    assert model.cache == {}


def test_a_memo_that_the_user_has_overruled_is_refused():
    bob = Lazy()
    bob._k = 7.0
    with pytest.raises(ph.ModelError, match="_k cannot be carried over"):
        ph.interconnect(nx.empty_graph(3), bob, node_params={"omega": OMEGAS})


class Answering:
    """It has every attribute, `__dict__` too."""

    __slots__ = ()

    def __getattr__(self, name):
        return 0.5


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
@pytest.mark.parametrize("helper", [mpmath, mpmath.mp, Answering()], ids=["module", "mp", "any"])
def test_a_hook_may_use_objects_that_are_not_made_for_looking_into(helper):
    class Bead(ph.StochasticPHS):
        states = ("q",)

        def hamiltonian(self, x):
            if x[0] < -5:
                return 12.5
            if isinstance(helper, Answering):
                return helper.half * x[0] ** 2
            return float(helper.power(x[0], 2) * helper.pi) / (2 * np.pi)

        def R(self, x):
            return [[1]]

    assert ph.simulate(Bead(), [1], t_end=0.1, dt=0.01)["q"][-1] == pytest.approx(0.99**10)


@pytest.mark.filterwarnings("ignore::porthamiltonian.SlowModelWarning")
def test_a_full_cache_keeps_its_keys_and_their_order():
    values, order = {-1.0: 0.5, -2.0: 2.0}, collections.OrderedDict.fromkeys([-2.0, -1.0])

    class Bead(ph.StochasticPHS):
        states = ("q",)

        def hamiltonian(self, x):
            if (q := float(x[0])) not in values:
                del values[order.popitem(last=False)[0]]
                values[q], order[q] = q * q / 2, None
            return values[q]

        def R(self, x):
            return [[1]]

    assert ph.simulate(Bead(), [1], t_end=0.1, dt=0.01)["q"][-1] == pytest.approx(0.99**10)
