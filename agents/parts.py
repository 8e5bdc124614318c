"""The two subsystems that every agent model is built from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents._checks import check_count, check_number
from agents.potentials import Potential, Quadratic, check_potential


@dataclass
class Agent(ph.StochasticPHS):
    """A point mass driven by noise and by the force u at its port.

        dp = u dt + σ dW,    y = p/m,    H = |p|²/(2m)

    It has no position among its states, since H depends on none. Its runs hold the integral of
    its velocity as `run["displacement"]`.
    """

    mass: float = 1.0
    sigma: float = 1.0
    dimension: int = 1

    def __post_init__(self) -> None:
        check_number("mass", self.mass, above=0)
        check_number("sigma", self.sigma)
        check_count("dimension", self.dimension, at_least=1)

    @property
    def states(self) -> dict[str, int]:
        return {"p": self.dimension}

    def hamiltonian(self, x: Any) -> Any:
        return x @ x / (2 * self.mass)

    def G(self, x: Any) -> Any:
        return self.sigma * np.eye(self.dimension)

    def ports(self, x: Any) -> dict[str, ph.Port]:
        return {"force": ph.Port(np.eye(self.dimension))}

    def integrals(self, x: Any) -> dict[str, Any]:
        return {"displacement": x / self.mass}


@dataclass
class Link(ph.StochasticPHS):
    """A spring and a damper side by side. Its input u is the difference of two velocities.

    dQ = u dt,    y = w U'(Q − rest) + w β u,    H = w U(Q − rest)
    """

    potential: Potential = field(default_factory=Quadratic)
    beta: float = 1.0
    rest: float = 0.0
    weight: float = 1.0

    states = ("Q",)

    def __post_init__(self) -> None:
        check_potential(self.potential)
        check_number("beta", self.beta, at_least=0)
        check_number("rest", self.rest)
        check_number("weight", self.weight, above=0)

    def hamiltonian(self, x: Any) -> Any:
        return self.weight * self.potential.energy(x[0] - self.rest)

    def ports(self, x: Any) -> dict[str, ph.Port]:
        return {"velocity": ph.Port([[1]], S=[[self.weight * self.beta]])}


class SplitLink(Link):
    """A `Link` with a port for its spring and one for its damper, so that one can be one-way."""

    def ports(self, x: Any) -> dict[str, ph.Port]:
        return {"spring": ph.Port([[1]]), "damper": ph.Port([[0]], S=[[self.weight * self.beta]])}
