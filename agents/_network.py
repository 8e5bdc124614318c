"""What the models on a line and in space have in common."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents._layout import Layout


def from_parts(name: str) -> Any:
    """Return a cached property that is the parts' value of a parameter."""
    return cached_property(lambda self: ph.parameters(self).get(name, 1.0))


class AgentNetwork(ph.Network, keep_arguments=False):
    """A network of agents that knows its starting state and hands its layout to its runs."""

    _first_layout: Layout
    _velocity: np.ndarray
    _arguments: tuple[str, ...] = ()

    beta: float | np.ndarray = from_parts("beta")
    sigma: float | np.ndarray = from_parts("sigma")
    mass: float | np.ndarray = from_parts("mass")

    def initial_state(self) -> np.ndarray:
        momentum = self._velocity
        if momentum.any():
            momentum = (self._layout.mass * momentum.T).T
        if self._first_layout.box is not None:
            return np.concatenate([momentum.ravel(), super().initial_state()[momentum.size :]])
        return np.concatenate([self._first_layout.gap.ravel(), momentum.ravel()])

    def metadata(self) -> dict[str, Any]:
        return self._layout.to_metadata()

    @cached_property
    def _layout(self) -> Layout:
        """The layout with the parts' values, which `parameters=` may have replaced."""
        layout, values = self._first_layout, ph.parameters(self)
        arrays: dict[str, Any] = {
            name: np.full(len(getattr(layout, name)), values[name], float)
            for name in values.keys() & {"mass", "rest", "weight"}
        }
        return replace(layout, **arrays)

    def _keep(self, **arguments: Any) -> None:
        """Keep the constructor's arguments as attributes that can be read but not changed.

        Those that are cached properties are dropped by a copy with other parameters, such as a
        fitted model, which then reads them from its parts.
        """
        for name, value in arguments.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            vars(self)[name] = value
        self._arguments += tuple(arguments)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._arguments:
            kind = type(self).__name__
            raise ph.ModelError(
                f"{name} was built into this {kind} and cannot be changed. "
                f"Make a new one: {kind}(..., {name}=...)."
            )
        super().__setattr__(name, value)
