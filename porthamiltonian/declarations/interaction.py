"""An energy that two nodes share."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from .model import Model


class Ends(NamedTuple):
    """Typical states of the nodes at an edge's tail and at its head."""

    a: np.ndarray
    b: np.ndarray


class Interaction(Model):
    """On an edge a → b, a term of the network's H that depends on both nodes' states.

    A subclass defines `hamiltonian(self, a, b)`, of the two flat state vectors, and nothing else
    but its parameters. Its gradient adds to each node's ∇H, and so acts through that node's own
    J, R and ports. It has no state and no port of its own.
    """

    #: Set on the copy that is traced, which then counts as a model of the states (a, b).
    _ends: Ends | None = None

    @property
    def states(self) -> dict[str, int]:
        return {"a": len(self._ends.a), "b": len(self._ends.b)} if self._ends else {}

    def initial_state(self) -> np.ndarray:
        return np.concatenate(self._ends) if self._ends else np.zeros(0)

    def hamiltonian(self, a: Any, b: Any) -> Any:  # type: ignore[override]
        """The energy, at the states of the edge's tail and of its head."""
        raise ModelError(f"{type(self).__name__} needs a method `hamiltonian(self, a, b)`.")
