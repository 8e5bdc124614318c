"""Mechanical and electrical parts for `interconnect`. Each has one port, named for its input.

A link stands between its two nodes, and a part on a node between that node and the ground.
Dissipation at a temperature brings the noise that makes exp(−H/kT) stationary.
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

__all__ = [
    "Capacitor",
    "CurrentSource",
    "Damper",
    "Diode",
    "Ground",
    "HeatBath",
    "Inductor",
    "Mass",
    "Resistor",
    "Spring",
    "VoltageSource",
]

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
        return {"force": Port([[1]], takes="force")}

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
        return {"velocity": Port([[1]], takes="velocity")}


@dataclass
class Damper(StochasticPHS):
    """y dt = c u dt + √(2 k T c) dW.    T is in kelvin, unless `boltzmann` gives another k.

    With a `law`, y = c law(u).
    """

    damping: float = 1.0
    temperature: float = 0.0
    _: KW_ONLY
    law: Callable[[Any], Any] | None = None
    boltzmann: float = _BOLTZMANN

    states = ()
    calculus = "kinetic"

    def __post_init__(self) -> None:
        _require(self, "0 or more", "damping", "temperature", "boltzmann")
        _require_law(self)

    def ports(self, x: Any) -> dict[str, Port]:
        return {"velocity": _dissipating(self.damping, self, "velocity")}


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
        return {"current": Port([[1]], takes="current")}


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
        return {"voltage": Port([[1]], takes="voltage")}


@dataclass
class Resistor(StochasticPHS):
    """y dt = u/R dt + √(2 k T/R) dW,    from a voltage to a current, with Johnson noise.

    With `input="current"` it gives the voltage instead: y dt = R u dt + √(2 k T R) dW. T is in
    kelvin, unless `boltzmann` gives another k. With a `law`, law(u) stands in place of u.
    """

    resistance: float = 1.0
    temperature: float = 0.0
    _: KW_ONLY
    input: str = "voltage"
    law: Callable[[Any], Any] | None = None
    boltzmann: float = _BOLTZMANN

    states = ()
    calculus = "kinetic"

    def __post_init__(self) -> None:
        if self.input not in ("voltage", "current"):
            raise ModelError(f'Resistor\'s input is {self.input!r}; use "voltage" or "current".')
        _require(self, "above 0" if self.input == "voltage" else "0 or more", "resistance")
        _require(self, "0 or more", "temperature", "boltzmann")
        _require_law(self)

    def ports(self, x: Any) -> dict[str, Port]:
        gain = 1 / self.resistance if self.input == "voltage" else self.resistance
        return {self.input: _dissipating(gain, self, self.input)}


@dataclass
class Diode(StochasticPHS):
    """y = Iₛ (exp(u/V_T) − 1).    As a link, its anode is at the edge's head."""

    saturation_current: float = 1e-14
    thermal_voltage: float = 0.025852

    states = ()

    def __post_init__(self) -> None:
        _require(self, "above 0", "saturation_current", "thermal_voltage")

    def ports(self, x: Any) -> dict[str, Port]:
        def current(u: Any) -> Any:
            return self.saturation_current * np.expm1(u / self.thermal_voltage)

        return {"voltage": Port(None, takes="voltage", law=current)}


@dataclass
class VoltageSource(StochasticPHS):
    """y = V.    It holds its node above the ground, or its edge's head above the tail."""

    voltage: float = 1.0

    states = ()

    def __post_init__(self) -> None:
        _require(self, "of either sign", "voltage")

    def ports(self, x: Any) -> dict[str, Port]:
        return {"current": Port(None, takes="current", source=self.voltage)}


@dataclass
class CurrentSource(StochasticPHS):
    """y = −I.    It drives the current I into its node, or from its edge's tail to the head."""

    current: float = 1.0

    states = ()

    def __post_init__(self) -> None:
        _require(self, "of either sign", "current")

    def ports(self, x: Any) -> dict[str, Port]:
        return {"voltage": Port(None, takes="voltage", source=-self.current)}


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
        return {"ground": Port(None, takes="through")}


def _dissipating(gain: Any, part: Any, takes: str) -> Port:
    if part.law is None:
        return _thermal(gain, part, takes=takes)
    if varies(part.temperature) or part.temperature != 0:
        raise ModelError(
            f"A {type(part).__name__} with a law has no thermal noise that is white. Remove its "
            "temperature, or its law."
        )
    return Port(None, takes=takes, law=lambda u: gain * part.law(u[0]))


def _thermal(gain: Any, part: Any, size: int = 1, takes: str | None = None) -> Port:
    """A temperature that varies keeps its noise channels where it is zero."""
    kT = part.boltzmann * part.temperature
    noise = np.sqrt(2 * kT * gain) * np.eye(size) if varies(part.temperature) or kT != 0 else None
    return Port(None, S=gain * np.eye(size), noise=noise, takes=takes)


def _require_law(part: Any) -> None:
    if not (part.law is None or callable(part.law)):
        raise ModelError(
            f"{type(part).__name__}'s law is {part.law!r:.60}. Give a function of the input, such "
            "as lambda u: u * abs(u)."
        )


def _require(part: StochasticPHS, bound: str, *names: str) -> None:
    """It only compares, since in a network one value may stand for those of many parts."""
    for name in names:
        value: Any = getattr(part, name)
        is_real = isinstance(value, numbers.Real)
        is_signed = bound == "of either sign" and is_real and -math.inf < value < math.inf
        if not (is_signed or (is_real and 0 <= value < math.inf)) or (
            bound == "above 0" and value == 0
        ):
            raise ModelError(
                f"{type(part).__name__}'s {name} must be a finite number, {bound}, "
                f"not {value!r:.60}."
            )
