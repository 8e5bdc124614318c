"""The matrices of a whole network at one state, with the wiring eliminated."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..declarations.port import Port
from ..errors import ModelError
from ..expressions.expr import ONE, ZERO
from ..expressions.matrix import Matrix
from ..expressions.pairs import refusal
from ..expressions.slots import Slots
from .plan import Plan

_NO_MATRICES = (
    "A system with {} has no matrices J and R of its own. Use its drift(x), or ph.linearize."
)


class Assembled:
    """With the parts' block-diagonal B = g − P, C = (g + P)ᵀ, D = S − N, and M = (I − K D)⁻¹ K,

    the network has  J − R = J₀ − R₀ + B M C  and  G = G₀ + B M F.
    """

    def __init__(
        self, plan: Plan, sparse: Callable[[Matrix, Slots, Slots], Any], only_pattern: bool
    ) -> None:
        """`sparse` gives a matrix's value at the state. In a pattern, a law has the slope 1."""
        coupling = plan.coupling
        if plan.pairs and not only_pattern:
            raise refusal("A matrix J, R, G or g of the whole network", "Use its drift(x).")
        if plan.constraints.descriptors.groups:
            raise ModelError(_NO_MATRICES.format("a matrix E"))
        if plan.constraints.declared or (coupling.has_laws and not only_pattern):
            raise ModelError(_NO_MATRICES.format("a law" if coupling.has_laws else "constraints"))
        self._plan = plan
        states, ports, channels = plan.states, plan.ports, plan.channels
        self._own_structure = lambda: sparse(plan.J - plan.R, states, states)
        self._own_noise = lambda: sparse(plan.G, states, channels)
        self._B = sparse(plan.B, states, ports)
        self._C = sparse(plan.C, ports, states)
        slopes = {(j, j): ONE for j, law in enumerate(plan.law) if law is not ZERO}
        self._D = sparse(plan.D + Matrix(plan.D.shape, slopes), ports, ports)
        self._F = sparse(plan.F, ports, channels)
        nothing = scipy.sparse.csr_array(self._D.shape)
        #: How u answers to an input, and how the free ports' y answers to y₀ and to an input.
        self._passed, self._free = scipy.sparse.eye_array(ports.size), [nothing, nothing]
        if not coupling.is_schematic:
            self._M = coupling.closed(self._D, only_pattern)
            return
        is_constant = not (coupling.varying.entries or coupling.has_laws)
        reduction = coupling.reduction
        if not (only_pattern and is_constant) and (not is_constant or reduction.inputs[2].shape[1]):
            reduction = coupling.reduced(self._D)
        if reduction.inputs[2].shape[1]:
            raise ModelError(_NO_MATRICES.format("junctions that cannot be eliminated"))
        (self._M, self._passed, _), self._free = reduction.inputs, reduction.outputs

    @cached_property
    def structure(self) -> Any:
        """J − R."""
        own, coupled = self._own_structure(), self._B @ self._M @ self._C
        return own + coupled if own.nnz else coupled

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
        self._plan.constraints.require_open(positions, "The port")
        inward = self._passed @ E + self._M @ (self._D @ E)
        outward = E.T + (E.T @ self._D) @ self._M + E.T @ self._free[0]
        through = self._D @ inward + self._free[0] @ (self._D @ E) + self._free[1] @ E
        return self._B @ inward, outward @ self._C, E.T @ through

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
