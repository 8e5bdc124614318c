"""What holds for every model on every graph, tried on random ones."""

import functools
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import porthamiltonian as ph

pytestmark = pytest.mark.filterwarnings("error::porthamiltonian.SlowModelWarning")


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


@functools.cache
def normals(seed, key, shape):
    return np.random.default_rng([seed, key]).normal(size=shape)


@dataclass
class Random(ph.StochasticPHS):
    """A nonlinear model with one port. Its hooks also take complex states."""

    seed: int
    size: int
    width: int
    feedthrough: bool
    calculus: str
    scale: float = 1.0

    @property
    def states(self):
        return {"x": self.size} if self.size else ()

    def draw(self, key, *shape):
        return normals(self.seed, key, shape).copy()

    def hamiltonian(self, x):
        y = self.draw(0, self.size, self.size) @ x
        return self.scale * (x @ x / 2 + np.sum(np.cos(y)))

    def J(self, x):
        A = self.draw(1, self.size, self.size) * np.sin(x)
        return A - A.T

    def dissipation(self):
        W = self.draw(2, self.size + self.width, 2)
        W[self.size :] *= self.feedthrough
        return W @ W.T

    def R(self, x):
        return self.dissipation()[: self.size, : self.size] + np.diag(x**2)

    def G(self, x):
        return self.draw(3, self.size, 1) * np.cos(x[::-1])[:, None]

    def ports(self, x):
        n, W, N = self.size, self.dissipation(), self.draw(4, self.width, self.width)
        g = self.draw(5, n, self.width) * (2 + np.sin(x))[:, None]
        noise = self.scale * self.draw(6, self.width, 1)
        return {"u": ph.Port(g, W[n:, n:], noise, P=W[:n, n:], N=(N - N.T) * self.feedthrough)}


@st.composite
def graphs(draw):
    width, n = draw(st.integers(1, 2)), draw(st.integers(1, 4))
    calculus = st.sampled_from(["ito", "stratonovich"])

    def models(least):
        sizes, scales = st.integers(least, 2), st.sampled_from([1.0, 0.5, 2.0])
        fixed = st.just(width), st.booleans(), calculus
        return st.builds(Random, st.integers(0, 3), sizes, *fixed, scales)

    graph = nx.MultiDiGraph()
    for k in range(n):
        graph.add_node(k, system=draw(models(k == 0)))
    ends = st.integers(0, n - 1)
    for k, (a, b) in enumerate(draw(st.lists(st.tuples(ends, ends), max_size=5))):
        if draw(st.booleans()):
            graph.add_edge(a, b, k, system=draw(models(0)))
        else:
            graph.add_edge(a, b, k, gain=np.random.default_rng(k).normal(size=(width, width)))
    return graph


def slopes(f, x):
    """Derivatives by a complex step, which has no cancellation. The last axis is x's."""
    return np.stack([np.imag(f(x + 1e-30j * e)) * 1e30 for e in np.eye(len(x))], axis=-1)


class Dense:
    """The wiring rules written out with dense matrices, from the parts' plain hooks."""

    def __init__(self, graph):
        links = [edge for edge in graph.edges(data="system") if edge[2]]
        self.parts = [part for *_, part in links] + [part for _, part in graph.nodes("system")]
        self.cuts = np.cumsum([part.size for part in self.parts])
        self.x = np.random.default_rng(0).normal(size=self.cuts[-1])
        width = self.parts[0].width
        at = {label: len(links) + k for k, label in enumerate(graph)}
        K = np.zeros((len(self.parts), len(self.parts), width, width))
        for k, (a, b, _) in enumerate(links):
            for row, column, sign in ((k, at[b], 1), (k, at[a], -1), (at[a], k, 1), (at[b], k, -1)):
                K[row, column] += sign * np.eye(width)
        for a, b, gain in graph.edges(data="gain"):
            if gain is not None:
                K[at[b], at[a]] += gain
                K[at[a], at[b]] -= gain.T
        self.K = K.transpose(0, 2, 1, 3).reshape(len(self.parts) * width, -1)

    def each(self, x):
        return zip(self.parts, np.split(x, self.cuts[:-1]), strict=True)

    def H(self, x):
        return sum(part.hamiltonian(own) for part, own in self.each(x))

    def blocks(self, x, of):
        found = (of(part, own, part.ports(own)["u"]) for part, own in self.each(x))
        return scipy.linalg.block_diag(*found)

    def inputs(self, x, y):
        """u, given the outputs without feedthrough."""
        D = self.blocks(x, lambda part, own, port: port.S - port.N)
        return np.linalg.solve(np.eye(len(D)) - self.K @ D, self.K @ y)

    def driven(self, x, y):
        return self.blocks(x, lambda part, own, port: port.g - port.P) @ self.inputs(x, y)

    def structure(self, x):
        C = self.blocks(x, lambda part, own, port: port.g + port.P).T
        return self.blocks(x, lambda part, own, _: part.J(own) - part.R(own)) + self.driven(x, C)

    def G(self, x):
        G = self.blocks(x, lambda part, own, _: np.pad(part.G(own), [(0, 0), (0, 1)]))
        F = self.blocks(x, lambda part, own, port: np.pad(port.noise, [(0, 0), (1, 0)]))
        return G + self.driven(x, F)

    def correction(self, x):
        marks = [part.calculus == "stratonovich" for part in self.parts for _ in range(part.size)]
        return marks * np.einsum("ikj,jk->i", slopes(self.G, x), self.G(x)) / 2

    def drift(self, x):
        return self.structure(x) @ slopes(self.H, x) + self.correction(x)


def assert_close(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-9)


@examples(60)
@given(graphs())
def test_assembly_keeps_the_structure_and_follows_the_rules(graph):
    net, dense = ph.interconnect(graph), Dense(graph)
    x = dense.x
    J, R = net.J(x).toarray(), net.R(x).toarray()
    assert_close(J - R, dense.structure(x))
    assert np.linalg.eigvalsh(R)[0] > -1e-10
    assert_close(net.diffusion(x), dense.G(x))
    assert_close(net.hamiltonian(x), dense.H(x))
    assert_close(net.gradient(x), slopes(dense.H, x))
    assert_close(net.drift(x), dense.drift(x))


@examples(12)
@given(graphs())
def test_a_compiled_step_is_the_plain_one_and_the_coupling_makes_no_power(graph):
    net, dense, dt = ph.interconnect(graph), Dense(graph), 1e-3
    x, G = dense.x, dense.G(dense.x)
    dW = np.random.default_rng(1).normal(size=G.shape[1]) * dt**0.5
    run = ph.simulate(net, x, t_end=dt, dt=dt, method="euler", dW=[dW])
    assert_close(run.x[1], x + dt * dense.drift(x) + G @ dW)
    effort = slopes(dense.H, x)
    # The sum of what the parts dissipate, each by its own formula, is all that H loses.
    assert_close(run.energy.dissipated[1] / dt, -effort @ dense.structure(x) @ effort)
    injected = np.trace(G.T @ net.hessian(x) @ G) / 2 + effort @ dense.correction(x)
    assert_close(run.energy.injected[1] / dt, injected)


@examples(15)
@given(graphs(), st.randoms(use_true_random=False))
def test_relabelling_reordering_and_nesting_change_nothing(graph, random):
    nodes, edges = list(graph.nodes(data=True)), list(graph.edges(keys=True, data=True))
    other = nx.MultiDiGraph()
    for label, data in random.sample(nodes, len(nodes)):
        alone = ph.interconnect(nx.empty_graph(1), data["system"], expose={"v": (0, "u")})
        other.add_node(("node", -label), system=random.choice([alone, data["system"]]))
    for a, b, key, data in random.sample(edges, len(edges)):
        other.add_edge(("node", -a), ("node", -b), key, **data)
    before, after = ph.interconnect(graph), ph.interconnect(other)

    def names(net, source, number):
        links = [(("link", key), source.edges[a, b, key]["system"]) for a, b, key in net.links]
        nodes = [(("node", number(v)), graph.nodes[number(v)]["system"]) for v in net.nodes]
        return [(name, i) for name, part in links + nodes for i in range(part.size)]

    old = names(before, graph, lambda v: v)
    order = [old.index(name) for name in names(after, other, lambda v: -v[1])]
    x = np.random.default_rng(0).normal(size=len(old))
    assert_close(after.drift(x[order]), before.drift(x)[order])
    G, F = after.diffusion(x[order]), before.diffusion(x)[order]
    assert_close(G @ G.T, F @ F.T)
