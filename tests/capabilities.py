"""A small network that can be given any of the things that a model can have, alone or together."""

import math
from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np
import scipy.sparse

import porthamiltonian as ph

I2, TURN = np.eye(2), np.array([[0, 1], [-1, 0]])
KICKED = np.vstack([0 * I2, I2])


@dataclass
class Body(ph.StochasticPHS):
    """It is linear, and circles in a plane."""

    stiffness: float = 1.0
    drag: float = 0.3
    sigma: float = 0.2
    mass: float = 1.0
    angle: float = 0.0

    states = {"q": 2, "p": 2}

    def hamiltonian(self, x):
        return self.stiffness * (x[0] ** 2 + 2 * x[1] ** 2) / 2 + x[2:] @ x[2:] / (2 * self.mass)

    def J(self, x):
        return np.kron(TURN, I2)

    def R(self, x):
        return self.drag * KICKED @ KICKED.T

    def G(self, x):
        return self.sigma * KICKED

    def ports(self, x):
        return {"force": ph.Port(KICKED, takes="force")}

    def initial_state(self):
        c, s = np.cos(self.angle), np.sin(self.angle)
        return [c, s, -s, c]


class Constrained(Body):
    def constraints(self, x):
        return {"rod": ph.Constraint((x[:2] @ x[:2] - 1) / 2)}


class Bouncing(Body):
    def events(self, x):
        return {"bounce": ph.Event(x[1] > 0.1, reset={"p": -0.8 * x[2:]})}


class Walled(Body):
    def events(self, x):
        limit = 1.02 if self.sigma else 10.0  # without noise it would chatter
        return {
            **(Bouncing.events(self, x) if isinstance(self, Bouncing) else {}),
            "wall": ph.Event(x[3] > limit, reset={"p": [x[2], np.minimum(x[3], limit)]}),
        }


class Branching(Body):
    def hamiltonian(self, x):
        energy = super().hamiltonian(x) + math.cos(x[0]) + min(x[0] - 0.97, 0) ** 2
        if x[1] > 0.05:
            energy += 5 * self.stiffness * (x[1] - 0.05) ** 2
        return energy


class InPython(Body):
    def hamiltonian(self, x):
        return super().hamiltonian(x) + np.real((x[0] + 1j * x[1]) ** 2) ** 2 / 8


class Multiplied(Body):
    def G(self, x):
        return super().G(x) * (1 + np.sin(x[2]) / 2)


class Kinetic(Body):
    calculus = "kinetic"

    def R(self, x):
        return super().R(x) * (1 + x[3] ** 2)

    def G(self, x):
        return super().G(x) * np.sqrt(1 + x[3] ** 2)


@dataclass
class Link(ph.StochasticPHS):
    beta: float = 0.4

    states = {"d": 2}

    def hamiltonian(self, d):
        return d @ d

    def ports(self, d):
        return {"velocity": ph.Port(I2, S=self.beta * I2, takes="velocity")}


class Contact(Link):
    def hamiltonian(self, d):
        return (1 - d @ d) ** 2

    def ports(self, d):
        return {"velocity": ph.Port(I2, S=self.beta * (1 - d @ d) ** 2 * I2)}


class Thick(ph.StochasticPHS):
    states = ()

    def ports(self, x):
        return {"velocity": ph.Port(None, S=I2, law=lambda v: v**3, takes="velocity")}


class Attraction(ph.Interaction):
    def hamiltonian(self, a, b):
        return -np.cos(a[0] - b[1])


def dense(n=24):
    random = np.random.default_rng(1)
    A, B = random.normal(size=(2, n, n)) / n**0.5
    return ph.LinearPHS(A - A.T, B @ B.T / 4, g=random.normal(size=(n, 2)) / 3)


def long(n=210):
    J = scipy.sparse.diags_array([1.0, -1.0], offsets=[1, -1], shape=(n, n))
    return ph.LinearPHS(J, 0.1 * scipy.sparse.eye_array(n), g=np.eye(n, 2))


def descriptor():
    J = [[0, 0, 1], [0, 0, 0.5], [-1, -0.5, 0]]
    E = [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0]]
    return ph.LinearPHS(J, np.diag([0, 0.1, 2]), g=np.eye(3, 2), E=E)


#: What every body can have; what the bodies 0 and 1 can have; and parts that take a node's place.
OF_ALL = {
    "constraints": Constrained,
    "branches": Branching,
    "multiplicative": Multiplied,
    "kinetic": Kinetic,
}
OF_TWO = {"events": Bouncing, "walls": Walled, "python": InPython}
PARTS = {"dense": dense, "long": long, "descriptor": descriptor}
WIRINGS = ("laws", "one_way", "interaction", "nested", "nearby", "crowd", "large")
FEATURES = (*OF_ALL, *OF_TWO, *PARTS, *WIRINGS)


@cache
def body_with(*bases):
    return type("".join(b.__name__ for b in bases), bases, {}) if bases else Body


@cache
def build(features, shuffled=False):
    """Shuffling the nodes and the edges changes no equation. Only `Nearby` numbers them anew."""
    has = set(features).__contains__
    is_near = has("nearby") or has("crowd")
    n = 4225 if has("crowd") or has("large") else 9 if is_near else 6
    common = [kind for name, kind in OF_ALL.items() if has(name)]
    rare = [kind for name, kind in reversed(OF_TWO.items()) if has(name)]
    body, random = body_with(*common)(), np.random.default_rng(0)
    systems = dict.fromkeys([0, 1], body_with(*rare, *common)())
    if has("python"):  # one such body is slow enough
        systems[1] = body_with(*rare[1:], *common)()
    systems |= {3 + k: make() for k, (name, make) in enumerate(PARTS.items()) if has(name)}
    bodies = [k for k in range(n) if isinstance(systems.get(k, body), Body)]
    values = {
        "angle": np.append([0, -0.1], random.uniform(0, 6, n - 2)),
        "mass": np.append([1, 1], random.uniform(0.5, 2, n - 2)),
    }
    label = [n - 1 - k if shuffled and is_near else k for k in range(n)]
    options = {
        "node_params": {name: {label[k]: v[k] for k in bodies} for name, v in values.items()}
    }
    if has("nested") or (is_near and any(map(has, WIRINGS[:3]))):
        options["expose"] = {"force": (label[0], "force")}
    if is_near:
        side = round(n**0.5)
        grid = np.indices((side, side)).reshape(2, -1).T + random.uniform(-0.2, 0.2, (n, 2))
        places, others = 0.8 * random.permutation(grid), {label[k]: s for k, s in systems.items()}
        near = ph.Nearby(places[label], 1, box=0.8 * side, systems=others)
        net = ph.interconnect(near, body, Contact(), **options)
    else:
        order, graph = -1 if shuffled else 1, nx.MultiDiGraph()
        graph.add_nodes_from((k, {"system": systems.get(k, body)}) for k in range(n)[::order])
        graph.add_edges_from(_edges(has, n, random)[::order])
        net = ph.interconnect(graph, edge=Link(), **options)
    if "expose" not in options:
        return net
    outer = nx.DiGraph([(0, "inner"), (1, "inner")])
    outer.nodes["inner"]["system"] = net
    return ph.interconnect(outer, body, Link(), node_params={"angle": {1: 2.0}})


def _edges(has, n, random):
    ring = random.permutation(n)
    edges = np.column_stack([ring, np.roll(ring, 1)]).tolist()
    if has("large"):
        # Unknowns need factors of the whole graph's matrix, which many shortcuts would make dense.
        count = 20 if any(map(has, ("constraints", "laws", "descriptor"))) else n // 2
        edges += [(a, b) for a, b in random.integers(n, size=(count, 2)).tolist() if a != b]
    if has("one_way"):
        edges += [(0, 2, {"one_way": True}), (3, 1, {"one_way": True})]
    if has("interaction"):
        edges += [(0, 1, {"system": Attraction()}), (1, 2, {"system": Attraction()})]
    if has("laws"):
        edges += [(0, "junction", {"system": Thick()}), ("junction", 2, {})]
    return edges
