"""Grids, chains and agents. A network's state holds its links' states, and then its nodes'."""

import networkx as nx
import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import agents
import porthamiltonian as ph
from porthamiltonian.components import Ground, HeatBath, Mass, Spring

from .answers import column, gibbs, integrated
from .case import Moments, NoisyCase, PathCase


def power_grid():
    """Five machines swing from rest towards synchrony. A line's state is its angle difference."""
    power, capacity, damping = [-1, 1.5, -1, -1, 1.5], 1.63, 0.1
    lines = [(0, 1), (0, 2), (0, 4), (1, 2), (1, 3), (2, 3), (3, 4)]
    tails, heads = np.transpose(lines)

    def build():
        graph = nx.empty_graph(5, nx.DiGraph)
        graph.add_edges_from(lines)
        machine = ph.LinearPHS(J=[[0]], R=[[damping]], g=[[1]])
        line = Spring(capacity, potential=lambda angle: 1 - np.cos(angle))
        return ph.interconnect(graph, node=machine, edge=line)

    def rate(t, x):
        angle, speed = x[:5], x[5:]
        flow = capacity * np.sin(angle[tails] - angle[heads])
        received = np.bincount(heads, flow, 5) - np.bincount(tails, flow, 5)
        return [*speed, *(power + received - damping * speed)]

    t_end = 20
    motion = integrated(rate, np.zeros(10), t_end)

    def path(t):
        x = motion(t)
        return [*(x[heads] - x[tails]), *x[5:]]

    settings = {"x0": np.zeros(12), "t_end": t_end, "inputs": {"u": dict(enumerate(power))}}
    return PathCase("power_grid", build, settings, 0.04, path)


def toda_chain():
    """A kick sends a solitary wave round a closed chain of eight exponential springs."""
    n, t_end = 8, 20

    def build():
        spring = Spring(potential=lambda q: np.exp(-q) + q)
        return ph.interconnect(nx.cycle_graph(n, nx.DiGraph), node=Mass(), edge=spring)

    def rate(t, x):
        push, p = np.exp(-x[:n]), x[n:]
        return [*(np.roll(p, -1) - p), *(np.roll(push, 1) - push)]

    x0 = np.zeros(2 * n)
    x0[n] = 3
    settings = {"x0": x0, "t_end": t_end}
    return PathCase("toda_chain", build, settings, 0.03, integrated(rate, x0, t_end))


def anchored_chain(n, spring, temperatures):
    """Unit masses 1 to n hang from a wall. Some have a bath, at the given kT and unit friction."""
    graph = nx.path_graph(n + 1, nx.DiGraph)
    nx.set_edge_attributes(graph, spring, "system")
    nx.set_node_attributes(graph, Mass(), "system")
    graph.nodes[0]["system"] = Ground()
    for mass, kT in temperatures.items():
        graph.add_node(f"bath {mass}", system=HeatBath(kT, boltzmann=1))
        graph.add_edge(mass, f"bath {mass}")
    return ph.interconnect(graph)


def chain_between_baths():
    """Heat flows steadily through a harmonic chain, whose covariance solves a Lyapunov equation."""
    n, hot, cold = 4, 2.0, 0.5

    def build():
        return anchored_chain(n, Spring(), {1: hot, n: cold})

    def moments():
        stretching = np.eye(n) - np.eye(n, k=-1)
        A = np.block([[np.zeros((n, n)), stretching], [-stretching.T, -np.diag([1, 0, 0, 1])]])
        noise = np.diag([0] * n + [2 * hot, 0, 0, 2 * cold])
        variances = np.diag(solve_continuous_lyapunov(A, -noise))
        states = [column(name, i) for name in "qp" for i in range(n)]
        return [Moments(state, 0, v) for state, v in zip(states, variances, strict=True)]

    settings = {"x0": np.zeros(2 * n), "t_end": 8000, "paths": 64, "seed": 5}
    return NoisyCase("chain_between_baths", build, settings, 0.15, moments, settled=60)


def fpu_chain():
    """Fermi-Pasta-Ulam springs at kT = 1. One end is free, so the stretches are independent."""
    n = 8

    def potential(q):
        return q**2 / 2 + q**3 / 3 + q**4 / 4

    def build():
        baths = dict.fromkeys(range(1, n + 1), 1.0)
        return anchored_chain(n, Spring(potential=potential), baths)

    def moments():
        return [gibbs("q", potential, -8, 8), Moments("p", 0, 1)]

    settings = {"x0": np.zeros(2 * n), "t_end": 2000, "paths": 64, "seed": 6}
    return NoisyCase("fpu_chain", build, settings, 0.1, moments, settled=120)


def about_the_mean(run):
    """The agents' momenta less their mean, which itself diffuses without bound."""
    return run["p"] - run["p"].mean(axis=-1, keepdims=True)


def ring():
    """The paper's ring, with α = β = σ = 1."""
    n, length = 20, 501
    variance = (n**2 - 1) / (24 * n)  # half the diagonal of the Laplacian's pseudoinverse

    def build():
        return agents.RingModel(n, length, agents.Quadratic(alpha=1), beta=1, sigma=1)

    def moments():
        return [Moments("Q", length / n, variance), Moments(about_the_mean, 0, variance)]

    settings = {"x0": [length / n] * n + [0] * n, "t_end": 5000, "paths": 32, "seed": 7}
    return NoisyCase("ring", build, settings, 0.2, moments, settled=80)


def crowded_ring():
    """Quartic springs, far from linear. The dampers take out the power that the noise puts in."""
    n = 20

    def build():
        return agents.RingModel(n, n, agents.PowerLaw(alpha=1, kappa=4), beta=1, sigma=1)

    def moments():
        return [Moments(lambda run: run["p"] - np.roll(run["p"], 1, axis=-1), 0, (n - 1) / (2 * n))]

    settings = {"x0": [1] * n + [0] * n, "t_end": 600, "paths": 32, "seed": 8}
    return NoisyCase("crowded_ring", build, settings, 0.07, moments, settled=60)


def star_hub():
    """The hub of a star of 150 agents relaxes 150 times faster than its leaves.

    The sampling error is 1 to 1.5%: a run saves at most 64 MB, and the hub is one state in 299.
    """
    n = 150

    def moments():
        # The hub takes part in one mode that settles. It has the eigenvalue n, and so the
        # variance 1/(2n), of which the hub's share is (n − 1)/n.
        return [Moments(lambda run: about_the_mean(run)[..., 0], 0, (n - 1) / (2 * n**2))]

    def build():
        return agents.AgentModel(nx.star_graph(n - 1))

    settings = {"x0": None, "t_end": 6, "paths": 32, "seed": 9}
    return NoisyCase("star_hub", build, settings, 0.002, moments, settled=0.5)


CASES = [power_grid, toda_chain, chain_between_baths, fpu_chain, ring, crowded_ring, star_hub]
