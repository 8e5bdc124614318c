"""The base class of every model."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..declarations.model import Model, is_network
from ..declarations.states import declared_states, one_state, start_of
from ..display.summary import as_html, as_text, brief
from ..parts.gradients import tape_of, traced_gradient
from ..plan.planning import snapshot_of
from ..plan.validation import validate
from ..plan.visits import energy_snapshot_at, snapshot_at


class StochasticPHS(Model):
    """dx = [(J(x) − R(x)) ∇H(x) + g(x) u] dt + G(x) dW,    y = g(x)ᵀ ∇H(x) + S(x) u.

    A subclass declares `states` and `hamiltonian`, and whichever other hooks it needs, in plain
    NumPy. A matrix is nested lists, an array or a SciPy sparse matrix.
    """

    def gradient(self, x: Any) -> np.ndarray:
        """∇H at one state, or at each of an array of states. Other hooks may call it."""
        if not is_network(self) and (tape := tape_of(x)):
            one_state(np.zeros(len(x)), declared_states(self), "x")
            return traced_gradient(self, x, tape)
        return energy_snapshot_at(self, x).gradient(x)

    def hessian(self, x: Any) -> np.ndarray:
        """∇²H at one state."""
        return energy_snapshot_at(self, x).hessian(x)

    def drift(self, x: Any) -> np.ndarray:
        """The Itô drift with zero input, at one state or at each of an array of states."""
        return snapshot_at(self, x).drift(x)

    def diffusion(self, x: Any) -> np.ndarray:
        """The noise matrix at one state, with a column for every channel, the ports' included."""
        return snapshot_at(self, x).diffusion(x)

    def validate(self) -> None:
        """Raise `ModelError` unless shapes, skewness and semidefiniteness hold at sample states."""
        validate(snapshot_of(self), start_of(self), is_start=False)

    def __repr__(self) -> str:
        return brief(self)

    def __str__(self) -> str:
        return as_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return as_html(self)
