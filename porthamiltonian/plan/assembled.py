"""The matrices of a whole network at one state, with the wiring eliminated."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.port import Port
from ..expressions.matrix import Matrix
from ..expressions.slots import Slots
from .plan import Plan


class Assembled:
    """With the parts' block-diagonal B = g − P, C = (g + P)ᵀ, D = S − N, and M = (I − K D)⁻¹ K,

    the network has  J − R = J₀ − R₀ + B M C  and  G = G₀ + B M F.
    """

    def __init__(self, plan: Plan, sparse: Callable[[Matrix, Slots, Slots], Any]) -> None:
        """`sparse` gives the value of a matrix at the state."""
        self._plan = plan
        states, ports, channels = plan.states, plan.ports, plan.channels
        self._own_structure = lambda: sparse(plan.J - plan.R, states, states)
        self._own_noise = lambda: sparse(plan.G, states, channels)
        self._B = sparse(plan.B, states, ports)
        self._C = sparse(plan.C, ports, states)
        self._D = sparse(plan.D, ports, ports)
        self._F = sparse(plan.F, ports, channels)
        self._M = plan.coupling.closed(self._D)

    @cached_property
    def structure(self) -> Any:
        """J − R."""
        return self._own_structure() + self._B @ self._M @ self._C

    @property
    def J(self) -> Any:
        return _tidy((self.structure - self.structure.T) / 2)

    @property
    def R(self) -> Any:
        return _tidy((self.structure + self.structure.T) / -2)

    @property
    def G(self) -> Any:
        return _tidy(self._own_noise() + self._B @ (self._M @ self._F))

    def between(self, positions: np.ndarray) -> tuple[Any, Any, Any]:
        """B, C and D of the whole system, seen from some entries of u and y."""
        count = len(positions)
        shape = self._plan.ports.size, count
        E = scipy.sparse.csr_array((np.ones(count), (positions, np.arange(count))), shape=shape)
        inward, outward = E + self._M @ (self._D @ E), E.T + (E.T @ self._D) @ self._M
        return self._B @ inward, outward @ self._C, E.T @ self._D @ inward

    def ports(self) -> dict[str, Port]:
        found = {}
        for name, positions in self._plan.wiring.exposed.items():
            B, C, D = self.between(positions)
            g, P, S, N = (B + C.T) / 2, (C.T - B) / 2, (D + D.T) / 2, (D.T - D) / 2
            found[name] = Port(_tidy(g), _tidy(S), P=_tidy(P), N=_tidy(N))
        return found


def _tidy(matrix: Any) -> Any:
    matrix = scipy.sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return matrix
