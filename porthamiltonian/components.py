"""Mechanical and electrical parts for `interconnect`. Each has one port, named for its input.

Masses, capacitors and the ground stand on nodes; springs, dampers, inductors and resistors are the
links between them. Dissipation at a temperature brings the noise that makes exp(−H/kT) stationary.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .declarations.port import Port
from .errors import ModelError
from .model.system import StochasticPHS
from .parts.openings import varies

__all__ = ["Capacitor", "Damper", "Ground", "HeatBath", "Inductor", "Mass", "Resistor", "Spring"]

_BOLTZMANN = 1.380649e-23  # J/K


@dataclass
class Mass(StochasticPHS):
    """dp = u dt,    y = p/m,    H = p²/(2m).    A run also holds the `displacement`, ∫ y dt."""

    mass: float = 1.0

    states = ("p",)

    def __post_init__(self) -> None:
        _require(self, "above 0", "mass")

    def hamiltonian(self, x: Any) -> Any:
        return x[0] ** 2 / (2 * self.mass)

    def ports(self, x: Any) -> dict[str, Port]:
        return {"force": Port([[1]])}

    def integrals(self, x: Any) -> dict[str, Any]:
        return {"displacement": x[0] / self.mass}


@dataclass
class Spring(StochasticPHS):
    """dq = u dt,    y = k U′(q),    H = k U(q),    with U(q) = q²/2 unless `potential` is given."""

    stiffness: float = 1.0
    potential: Callable[[Any], Any] | None = None

    states = ("q",)

    def __post_init__(self) -> None:
        _require(self, "0 or more", "stiffness")
        if not (self.potential is None or callable(self.potential)):
            raise ModelError(
                f"Spring's potential is {self.potential!r:.60}. Give a function of the stretch, "
                "such as lambda q: q**4 / 4."
            )

    def hamiltonian(self, x: Any) -> Any:
        return self.stiffness * (x[0] ** 2 / 2 if self.potential is None else self.potential(x[0]))

    def ports(self, x: Any) -> dict[str, Port]:
        return {"velocity": Port([[1]])}


@dataclass
class Damper(StochasticPHS):
    """y dt = c u dt + √(2 k T c) dW.    T is in kelvin, unless `boltzmann` gives another k."""

    damping: float = 1.0
    temperature: float = 0.0
    _: KW_ONLY
    boltzmann: float = _BOLTZMANN

    states = ()
    calculus = "kinetic"

    def __post_init__(self) -> None:
        _require(self, "0 or more", "damping", "temperature", "boltzmann")

    def ports(self, x: Any) -> dict[str, Port]:
        return {"velocity": _thermal(self.damping, self)}


@dataclass
class Capacitor(StochasticPHS):
    """d charge = u dt,    y = charge/C,    H = charge²/(2C)."""

    capacitance: float = 1.0

    states = ("charge",)

    def __post_init__(self) -> None:
        _require(self, "above 0", "capacitance")

    def hamiltonian(self, x: Any) -> Any:
        return x[0] ** 2 / (2 * self.capacitance)

    def ports(self, x: Any) -> dict[str, Port]:
        return {"current": Port([[1]])}


@dataclass
class Inductor(StochasticPHS):
    """d flux = u dt,    y = flux/L,    H = flux²/(2L)."""

    inductance: float = 1.0

    states = ("flux",)

    def __post_init__(self) -> None:
        _require(self, "above 0", "inductance")

    def hamiltonian(self, x: Any) -> Any:
        return x[0] ** 2 / (2 * self.inductance)

    def ports(self, x: Any) -> dict[str, Port]:
        return {"voltage": Port([[1]])}


@dataclass
class Resistor(StochasticPHS):
    """y dt = u/R dt + √(2 k T/R) dW,    from a voltage to a current, with Johnson noise.

    With `input="current"` it gives the voltage instead, as it must in series with an inductor:
    y dt = R u dt + √(2 k T R) dW. T is in kelvin, unless `boltzmann` gives another k.
    """

    resistance: float = 1.0
    temperature: float = 0.0
    _: KW_ONLY
    input: str = "voltage"
    boltzmann: float = _BOLTZMANN

    states = ()
    calculus = "kinetic"

    def __post_init__(self) -> None:
        if self.input not in ("voltage", "current"):
            raise ModelError(f'Resistor\'s input is {self.input!r}; use "voltage" or "current".')
        _require(self, "above 0" if self.input == "voltage" else "0 or more", "resistance")
        _require(self, "0 or more", "temperature", "boltzmann")

    def ports(self, x: Any) -> dict[str, Port]:
        gain = 1 / self.resistance if self.input == "voltage" else self.resistance
        return {self.input: _thermal(gain, self)}


@dataclass
class HeatBath(StochasticPHS):
    """y dt = γ u dt + √(2 k T γ) dW,    for each entry of a port of any `size`.

    Joined directly to a port of any system, it makes that system's motion Langevin dynamics.
    T is in kelvin, unless `boltzmann` gives another k.
    """

    temperature: float
    friction: float = 1.0
    _: KW_ONLY
    size: int = 1
    boltzmann: float = _BOLTZMANN

    states = ()
    calculus = "kinetic"

    def __post_init__(self) -> None:
        _require(self, "0 or more", "temperature", "friction", "boltzmann")
        _require(self, "above 0", "size")
        if self.size != int(self.size):
            raise ModelError(f"HeatBath's size must be a whole number, not {self.size!r}.")

    def ports(self, x: Any) -> dict[str, Port]:
        return {"contact": _thermal(self.friction, self, int(self.size))}


@dataclass
class Ground(StochasticPHS):
    """y = 0:    a wall, or the node that voltages are measured from."""

    states = ()

    def ports(self, x: Any) -> dict[str, Port]:
        return {"ground": Port(None, S=[[0]])}


def _thermal(gain: Any, part: Any, size: int = 1) -> Port:
    """A temperature that varies keeps its noise channels where it is zero."""
    kT = part.boltzmann * part.temperature
    noise = np.sqrt(2 * kT * gain) * np.eye(size) if varies(part.temperature) or kT != 0 else None
    return Port(None, S=gain * np.eye(size), noise=noise)


def _require(part: StochasticPHS, bound: str, *names: str) -> None:
    """It only compares, since in a network one value may stand for those of many parts."""
    for name in names:
        value: Any = getattr(part, name)
        is_real = isinstance(value, numbers.Real)
        if not (is_real and 0 <= value < math.inf) or (bound == "above 0" and value == 0):
            raise ModelError(
                f"{type(part).__name__}'s {name} must be a finite number, {bound}, "
                f"not {value!r:.60}."
            )
