"""Small models with known solutions, which the tests of solvers and simulations share."""

import array
import os
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

import porthamiltonian as ph

COMPILED = ["imex", "euler", "splitting", "discrete_gradient"]
GENERAL = [*COMPILED, "sdeint"]
METHODS = [*GENERAL, "exact"]


@dataclass
class Oscillator(ph.StochasticPHS):
    damping: float = 0.5
    sigma: float = 0.7
    states = ("q", "p")

    def hamiltonian(self, x):
        return x @ x / 2

    def J(self, x):
        return [[0, 1], [-1, 0]]

    def R(self, x):
        return [[0, 0], [0, self.damping]]

    def G(self, x):
        return [[0], [self.sigma]]

    def ports(self, x):
        return {"force": ph.Port([[0], [1]])}

    @property
    def A(self):
        return np.array([[0, 1], [-1, -self.damping]])


class Pendulum(Oscillator):
    def hamiltonian(self, x):
        return x[1] ** 2 / 2 - np.cos(x[0])


@dataclass
class Growth(ph.StochasticPHS):
    """dx = −rate x dt + sigma x dW."""

    calculus: str = "ito"
    rate: float = 0.0
    sigma: float = 1.0
    states = ("x",)

    def hamiltonian(self, x):
        return x[0] ** 2 / 2

    def R(self, x):
        return [[self.rate]]

    def G(self, x):
        return [[self.sigma * x[0]]]

    def solution(self, t, W):
        return np.exp(
            -(self.rate + (self.calculus == "ito") * self.sigma**2 / 2) * t + self.sigma * W
        )


@dataclass
class Quartic(ph.StochasticPHS):
    """dx = −x³ dt + sigma dW."""

    sigma: float = 0.0
    states = ("x",)

    def hamiltonian(self, x):
        return x[0] ** 4 / 4

    def R(self, x):
        return [[1]]

    def G(self, x):
        return [[self.sigma]]


class Brownian(ph.StochasticPHS):
    """Its states are the Brownian motions themselves."""

    def __init__(self, channels=1):
        self.states = {"W": channels}

    def hamiltonian(self, x):
        return x @ x / 2

    def G(self, x):
        return np.eye(len(x))


@dataclass
class Body(ph.StochasticPHS):
    mass: float = 1.0
    sigma: float = 1.0
    states = ("p",)

    def hamiltonian(self, x):
        return x[0] ** 2 / (2 * self.mass)

    def G(self, x):
        return [[self.sigma]]

    def ports(self, x):
        return {"force": ph.Port([[1]])}

    def integrals(self, x):
        return {"position": x[0] / self.mass}


@dataclass
class Spring(ph.StochasticPHS):
    power: int = 2
    beta: float = 1.0
    states = ("Q",)

    def hamiltonian(self, x):
        return x[0] ** self.power / self.power

    def ports(self, x):
        return {"velocity": ph.Port([[1]], S=[[self.beta]])}

    def initial_state(self):
        return [1.0]


@dataclass
class Spin(ph.StochasticPHS):
    """Landau and Lifshitz's magnet, in a field along z. |m| is a Casimir function."""

    damping: float = 0.3
    sigma: float = 0.0
    states = {"m": 3}
    calculus = "stratonovich"

    def hamiltonian(self, m):
        return -m[2]

    def J(self, m):
        return np.cross(np.eye(3), m)

    def R(self, m):
        return self.damping * (m @ m * np.eye(3) - np.outer(m, m))

    def G(self, m):
        return self.sigma * self.J(m)


def ring(n=5, power=2, beta=1.0, sigma=1.0, **options):
    graph = nx.cycle_graph(n, nx.DiGraph)
    return ph.interconnect(graph, Body(sigma=sigma), Spring(power, beta), **options)


def opaque(number):
    """The same number, in a way that cannot be traced."""
    return array.array("d", [number])[0]


def assert_same_bits(a, b):
    """Everything that two runs computed is equal."""
    assert list(a) == list(b)
    for name in a:
        np.testing.assert_array_equal(a[name], b[name])
    for term in ("t", "H", "supplied", "dissipated", "injected", "martingale", "residual"):
        np.testing.assert_array_equal(getattr(a.energy, term), getattr(b.energy, term))
    np.testing.assert_array_equal(a.stop_time, b.stop_time)


def assert_mean(values, expected, precision):
    """The sample mean is right within its error, which is at most `precision`."""
    error = 3.5 * np.std(values) / np.sqrt(np.size(values))
    assert abs(np.mean(values) - expected) < error < precision


def python(script, folder, **environment):
    """Start a script in a new process, where these specimens can be imported."""
    path = Path(folder, f"script{len(list(Path(folder).glob('*.py')))}.py")
    path.write_text(textwrap.dedent(script), "utf-8")
    folders = os.pathsep.join(map(str, Path(__file__).parents[:2]))
    environment = os.environ | {"PYTHONPATH": folders} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, path], cwd=folder, env=environment, **pipes)


def output_of(process):
    out, err = process.communicate(timeout=200)
    assert process.returncode == 0, err
    return out.strip()
