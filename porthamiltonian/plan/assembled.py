"""The matrices of a whole network at one state, with the wiring eliminated."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import scipy.sparse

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

    the network has  J − R = J₀ − R₀ + B M C.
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
        states, ports = plan.states, plan.ports
        self._own_structure = lambda: sparse(plan.J - plan.R, states, states)
        self._B = sparse(plan.B, states, ports)
        self._C = sparse(plan.C, ports, states)
        slopes = {(j, j): ONE for j, law in enumerate(plan.law) if law is not ZERO}
        self._D = sparse(plan.D + Matrix(plan.D.shape, slopes), ports, ports)
        if not coupling.is_schematic:
            self._M = coupling.closed(self._D, only_pattern)
            return
        is_constant = not (coupling.varying.entries or coupling.has_laws)
        reduction = coupling.reduction
        if not (only_pattern and is_constant) and (not is_constant or reduction.inputs[2].shape[1]):
            reduction = coupling.reduced(self._D)
        if reduction.inputs[2].shape[1]:
            raise ModelError(_NO_MATRICES.format("junctions that cannot be eliminated"))
        self._M = reduction.inputs[0]

    @cached_property
    def structure(self) -> Any:
        """J − R."""
        own, coupled = self._own_structure(), self._B @ self._M @ self._C
        return own + coupled if own.nnz else coupled

    @property
    def J(self) -> Any:
        return tidy((self.structure - self.structure.T) / 2)

    @property
    def R(self) -> Any:
        return tidy((self.structure + self.structure.T) / -2)


def tidy(matrix: Any) -> Any:
    matrix = scipy.sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    return matrix
