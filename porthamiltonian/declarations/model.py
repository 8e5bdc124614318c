"""The hooks of a model, with their defaults."""

from __future__ import annotations

import inspect
import types
from typing import Any, Self

import numpy as np

from ..errors import ModelError, unknown
from .port import Port
from .states import declared_states, entries_for, start_of

#: Where a model keeps its constructor's arguments, to be built again with other parameters.
ARGUMENTS = "_constructor_arguments"


class _ConstructorSignature:
    def __get__(self, instance: Any, owner: Any) -> inspect.Signature | None:
        if instance is not None:
            return None
        if owner.__init__ is object.__init__:
            return inspect.Signature()
        return inspect.signature(types.MethodType(owner.__init__, owner))


class Model:
    """What users write, and no more. They subclass `StochasticPHS`, which derives the rest."""

    #: Names, as ("q", "p"), or names with sizes, as {"q": 3, "p": 3}. May be a property.
    states: Any

    #: How G dW is read: "ito", "stratonovich", or "kinetic", which adds ½ div(G Gᵀ) to the drift.
    calculus = "ito"

    #: The states that the `imex` and `splitting` solvers move second. None: read the structure.
    moves_second: Any = None

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if (args or kwargs) and cls.__init__ is object.__init__:
            raise ModelError(
                f"{cls.__name__} takes no arguments. To give it parameters, put @dataclass above "
                "the class and annotate them (mass: float = 1.0), or write an __init__."
            )
        model = super().__new__(cls)
        vars(model)[ARGUMENTS] = args, kwargs
        return model

    # Without this, help() and inspect would show a subclass's constructor as (*args, **kwargs).
    __signature__ = _ConstructorSignature()

    def hamiltonian(self, x: Any) -> Any:
        """The energy at the flat state vector x."""
        if declared_states(self):
            raise ModelError(f"{type(self).__name__} needs a method `hamiltonian(self, x)`.")
        return 0.0

    def J(self, x: Any) -> Any:
        """The skew-symmetric interconnection matrix, (states, states)."""
        return np.zeros((len(x), len(x)))

    def R(self, x: Any) -> Any:
        """The symmetric positive semidefinite dissipation matrix, (states, states)."""
        return np.zeros((len(x), len(x)))

    def G(self, x: Any) -> Any:
        """The noise matrix, (states, noise channels)."""
        return np.zeros((len(x), 0))

    def ports(self, x: Any) -> dict[str, Port]:
        """The ports, by name."""
        return {}

    def integrals(self, x: Any) -> dict[str, Any]:
        """Rates, by name, to integrate from 0 at every step. They do not act on the states."""
        return {}

    def initial_state(self) -> Any:
        """Where a simulation starts if it is given no x0."""
        return np.zeros(sum(declared_states(self).values()))

    def metadata(self) -> dict[str, Any]:
        """Numbers, strings and arrays for a run to keep, as `run.metadata`."""
        return {}

    def state(self, /, **named_values: Any) -> np.ndarray:
        """The initial state with the named entries replaced. Scalars broadcast."""
        x, sizes = start_of(self), declared_states(self)
        starts = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
        for name, value in named_values.items():
            if name not in sizes:
                raise unknown("state", name, sizes)
            x[starts[name] : starts[name] + sizes[name]] = entries_for(
                value, sizes[name], repr(name)
            )
        return x


def is_network(system: Any) -> bool:
    return hasattr(system, "_wiring")


def is_ours(member: Any) -> bool:
    """Whether a class or a function is the library's own, rather than a user's."""
    return str(getattr(member, "__module__", "")).startswith("porthamiltonian.")
