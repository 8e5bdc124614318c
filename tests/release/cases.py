"""The calls that the release made for `record.py`, and that the tests make again.

Stored files belong to these models and settings, so add to them but do not change them.
"""

import functools
import hashlib
import itertools
import json
import lzma
import math
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

import agents
import porthamiltonian as ph

STORED = Path(__file__).parent / "stored"
TERMS = ("H", "supplied", "dissipated", "injected", "martingale")
METHODS = ("default", "euler", "splitting", "discrete_gradient", "exact", "sdeint")


@functools.cache
def recorded(name):
    return json.loads(lzma.decompress((STORED / f"{name}.json.xz").read_bytes()))


@dataclass
class Body(ph.StochasticPHS):
    mass: float = 1.0
    states = ("p",)

    def hamiltonian(self, x):
        return x[0] ** 2 / (2 * self.mass)

    def G(self, x):
        return [[0.7]]

    def ports(self, x):
        return {"force": ph.Port([[1]])}

    def integrals(self, x):
        return {"position": x[0] / self.mass}


@dataclass
class Spring(ph.StochasticPHS):
    power: int = 2
    stiffness: float = 1.3
    states = ("Q",)

    def hamiltonian(self, x):
        return self.stiffness * x[0] ** self.power / self.power

    def ports(self, x):
        return {"velocity": ph.Port([[1]], S=[[0.9]])}

    def initial_state(self):
        return [1.0]


class Pendulum(ph.StochasticPHS):
    states = ("q", "p")

    def hamiltonian(self, x):
        return x[1] ** 2 / 2 - np.cos(x[0])

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, 0.5]]

    def G(self, x):
        return [[0], [0.7]]

    def ports(self, x):
        return {"force": ph.Port([[0], [1]])}

    def integrals(self, x):
        return {"swept": x[0] ** 2}

    def metadata(self):
        return {"title": "Pendel, θ", "length": 0.25, "marks": [1, 2], "grid": np.arange(3.0)}


class PythonFriction(Pendulum):
    """The release ran this hook in Python, because of `float`."""

    def R(self, x):
        return [[0, 0], [0, 0.5 * math.hypot(1, float(x[0]))]]


class PythonEnergy(Pendulum):
    def hamiltonian(self, x):
        return x[1] ** 2 / 2 + math.hypot(1, float(x[0]))


class Brownian(ph.StochasticPHS):
    def __init__(self, channels):
        self.states = {"W": channels}

    def hamiltonian(self, x):
        return x @ x / 2

    def G(self, x):
        return np.eye(len(x))


def own_ring(n, power, masses=None):
    node_params = None if masses is None else {"mass": masses}
    graph = nx.cycle_graph(n, nx.DiGraph)
    return ph.interconnect(graph, Body(), Spring(power), node_params=node_params)


def naming(method):
    return {} if method == "default" else {"method": method}


def ramp(t):
    return 0.3 * t - 0.1


# What a seed gives.

RINGS = list(itertools.product(("agents", "own"), (2, 4), ("equal", "individual"), (None, 11)))


def ring_run(classes, power, masses, paths, method):
    """The agents' ring with equal masses is the paper's second or third scenario."""
    mass = None if masses == "equal" else 1 + np.arange(20) / 16
    if classes == "own":
        model, inputs = own_ring(20, power, mass), {"force": 0.25}
    else:
        potential = agents.Quadratic(1.0) if power == 2 else agents.PowerLaw(1.0, 4.0)
        model = agents.RingModel(potential=potential, mass=1.0 if mass is None else mass)
        inputs = None
    settings = {"t_end": 0.5, "dt": 0.001, "seed": 7, "save_every": 100}
    return ph.simulate(model, paths=paths, inputs=inputs, **settings, **naming(method))


NOISES = [(0, 1, None), (1, 3, 11), (2**70 + 5, 300, 2)]


def brownian_motion(seed, channels, paths):
    """With dt = 1 and a start at 0, the states are the running sums of the normals."""
    settings = {"t_end": 600, "dt": 1, "save_every": 1, "method": "euler"}
    return ph.simulate(Brownian(channels), seed=seed, paths=paths, **settings).x


def numbers(run):
    """All that a solver computes."""
    found = {name: run[name] for name in run} | {"t": run.t, "x": run.x}
    found |= {f"energy.{term}": getattr(run.energy, term) for term in TERMS}
    return found | {"stop_time": run.stop_time}


def bits(array):
    """The shape, a hash, and the last number to show how far off it is. −0 counts as 0."""
    array = np.asarray(array, "<f8")
    canonical = np.where(np.isnan(array), np.nan, array + 0.0)
    digest = hashlib.sha256(canonical.tobytes()).hexdigest()[:16]
    return f"{array.shape} {digest} ends with {canonical.ravel()[-1:].tolist()}"


def all_bits(arrays):
    return {name: bits(array) for name, array in arrays.items()}


def label(*case):
    return "-".join(map(str, case))


# Runs that were saved.


def mixed_network():
    graph = nx.MultiDiGraph([("a", (0, 1)), ("a", (0, 1)), ((0, 1), 2), (2, "a")])
    return ph.interconnect(graph, Body(), Spring(4), node_params={"mass": [1.0, 2.0, 0.5]})


def saved_runs():
    settings = {"t_end": 1, "dt": 0.01, "seed": 3, "save_every": 30}
    return {
        "lone": ph.simulate(Pendulum(), [1, 0], inputs={"force": np.sin}, **settings),
        "ensemble": ph.simulate(
            mixed_network(), paths=3, inputs={"force": {"a": ramp}}, method="splitting", **settings
        ),
        "stopped": ph.simulate(Pendulum(), paths=11, stop_when=lambda x: x[1] > 0.4, **settings),
        "by-class": ph.simulate(
            agents.RingModel(501, 501.0, sigma=0.0), t_end=0.01, dt=0.01, inputs={"force": 1}
        ),
    }


def attributes(run):
    """Every public attribute of a run, as text."""
    arrays = numbers(run) | {f"outputs.{name}": y for name, y in run.outputs.items()}
    plain = "nodes links paths seed dt method save_every metadata"
    found = {name: getattr(run, name) for name in plain.split()} | {"names": list(run)}
    balances = {"energy": run.energy}
    if run.nodes:
        found |= {f"labels({name})": run.labels(name) for name in run}
        found["components"] = list(run.energy.by_component())
        balances |= {f"component {k}": e for k, e in run.energy.by_component().items()}
        parts = {f"node({a})": run.node(a) for a in run.nodes[:3]}
        parts |= {f"edge{link}": run.edge(*link) for link in run.links[:4]}
        arrays |= {f"{at}.{name}": part[name] for at, part in parts.items() for name in part}
    for at, energy in balances.items():
        arrays |= {f"{at}.{t}": getattr(energy, t) for t in ("t", "change", "residual", *TERMS)}
    dataset, check = run.to_xarray(), run.energy.check()
    arrays |= {f"xarray.{name}": dataset[name].values for name in run}
    found |= {f"xarray.{name}.dims": dataset[name].dims for name in run}
    found |= {f"check.{name}": getattr(check, name) for name in ("passed", "path", "tolerance")}
    found |= {f"check.{k}": f"{getattr(check, k):.8e}" for k in ("residual", "scale", "relative")}
    return {name: repr(value) for name, value in found.items()} | all_bits(arrays)


# Calls that were killed. Each takes `checkpoint=`.


def killed_calls():
    lone = {"t_end": 7, "dt": 0.01, "seed": 0, "save_every": 200}
    many = {"t_end": 2, "dt": 0.01, "seed": 0, "save_every": 70, "paths": 11}
    simulate = functools.partial(functools.partial, ph.simulate, workers=1)
    calls = {}
    for method in METHODS:
        ring = own_ring(3, 2 if method == "exact" else 4, [1.0, 2.0, 0.5])
        options = naming(method) | {"inputs": {"force": 0.1 if method == "exact" else ramp}}
        calls[f"ring-{method}-lone"] = simulate(ring, **lone, **options)
        calls[f"ring-{method}-ensemble"] = simulate(
            ring, stop_when=lambda x: x[0] > 1.5, **many, **options
        )
    # "imex" steps this rotation explicitly, so a better default would choose another method.
    rotation = ph.LinearPHS([[0, 10], [-10, 0]], 0.6 * np.eye(2), G=np.eye(2))
    calls["rotation-default-lone"] = simulate(rotation, [1, 0], **lone)
    calls["rotation-default-ensemble"] = simulate(rotation, [1, 0], **many)
    calls["agents-default-lone"] = simulate(agents.RingModel(5, 10.0), **lone)
    calls["sampled-default-lone"] = simulate(
        Pendulum(), inputs={"force": ph.Sampled([0, 3, 7], [0, 1, -1])}, **lone
    )
    calls["feedback-default-lone"] = simulate(
        Pendulum(), inputs={"force": ph.Feedback(lambda t, x: np.sin(t) - x[1])}, **lone
    )
    calls["python_friction-default-lone"] = simulate(PythonFriction(), [1, 0], **lone)
    calls["python_energy-default-lone"] = simulate(PythonEnergy(), [1, 0], **lone)
    statistics = functools.partial(functools.partial, ph.statistics, workers=1)
    many |= {"paths": 40}
    calls["rotation-default-statistics"] = statistics(rotation, [1, 0], **many)
    calls["pendulum-splitting-statistics"] = statistics(
        Pendulum(),
        method="splitting",
        inputs={"force": np.sin},
        stop_when=lambda x: x[1] > 1,
        observables={"q²": lambda run: run["q"] ** 2},
        **many,
    )
    return calls


def large_call():
    """Its energy terms are summed in the loop. All nodes move alike, so the file packs well."""
    node = ph.LinearPHS([[0]], [[0.5]], g=[[1]])
    ring = ph.interconnect(nx.cycle_graph(4099, nx.DiGraph), node, Spring(2))
    settings = {"t_end": 3, "dt": 0.01, "seed": 0, "save_every": 300, "workers": 1}
    return functools.partial(ph.simulate, ring, np.ones(2 * 4099), **settings)


def outcome(result):
    """The numbers of a run or of statistics."""
    if isinstance(result, ph.Run):
        return numbers(result)
    return {
        f"{name}.{moment}": getattr(moments, moment)
        for name, moments in numbers(result).items()
        for moment in ("mean", "variance")
        if name != "t"
    }


def keeps_its_bits(name):
    """Whether a killed call is "imex" or "euler" on a polynomial model."""
    model, method, kind = name.split("-")
    polynomial = model in ("ring", "rotation", "agents")
    return polynomial and method in ("default", "euler") and kind != "statistics"
