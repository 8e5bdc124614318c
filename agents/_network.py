"""What the models on a line and in space have in common."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

import porthamiltonian as ph
from agents._layout import Layout


class AgentNetwork(ph.Network, keep_arguments=False):
    """A network of agents that knows its starting state and hands its layout to its runs."""

    _layout: Layout
    _velocity: np.ndarray
    _arguments: tuple[str, ...] = ()

    def initial_state(self) -> np.ndarray:
        momentum = self._velocity
        if momentum.any():
            momentum = (self._current_layout.mass * momentum.T).T
        return np.concatenate([self._layout.gap.ravel(), momentum.ravel()])

    def metadata(self) -> dict[str, Any]:
        return self._current_layout.to_metadata()

    @cached_property
    def _current_layout(self) -> Layout:
        """The layout with the parts' values, which `parameters=` may have replaced."""
        layout, values = self._layout, ph.parameters(self)
        arrays: dict[str, Any] = {
            name: np.full(len(getattr(layout, name)), values[name], float)
            for name in values.keys() & {"mass", "rest", "weight"}
        }
        return replace(layout, **arrays)

    def _keep(self, **arguments: Any) -> None:
        """Keep the constructor's arguments as attributes that can be read but not changed."""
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
