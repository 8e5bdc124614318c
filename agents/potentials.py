"""The energy U that a link stores, as a function of its gap."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents._checks import check_number


class Potential(ABC):
    """The base of all potentials. Write `energy` in plain NumPy; the force is derived from it."""

    @abstractmethod
    def energy(self, gap: Any) -> Any:
        """Return U(gap), where `gap` is measured from the link's rest length."""


@dataclass(frozen=True)
class Quadratic(Potential):
    """U(x) = (αx)²/2, a linear spring of stiffness α²."""

    alpha: float = 1.0

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)

    def energy(self, gap: Any) -> Any:
        return (self.alpha * gap) ** 2 / 2


@dataclass(frozen=True)
class PowerLaw(Potential):
    """U(x) = (α|x|)^κ / κ, with κ > 1 so that the force is continuous."""

    alpha: float = 1.0
    kappa: float = 4.0

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha, at_least=0)
        check_number("kappa", self.kappa, above=1)

    def energy(self, gap: Any) -> Any:
        return abs(self.alpha * gap) ** self.kappa / self.kappa


@dataclass(frozen=True)
class Exponential(Potential):
    """U(x) = exp(αx): it pulls for α > 0 and pushes for α < 0.

    It has no minimum, so it suits a ring, where the gaps hold each other in place.
    """

    alpha: float = 1.0

    def __post_init__(self) -> None:
        check_number("alpha", self.alpha)

    def energy(self, gap: Any) -> Any:
        return np.exp(self.alpha * gap)


def check_potential(potential: Any) -> None:
    """Refuse a class, a bare function or a number where a potential belongs."""
    if not isinstance(potential, Potential):
        raise ph.ModelError(
            f"potential must be an instance of agents.Potential, but it is {potential!r}. "
            "Pass one such as agents.Quadratic(alpha=1), or subclass agents.Potential "
            "and write energy(self, gap)."
        )
