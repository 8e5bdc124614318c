"""The energies that read the states of other parts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from ..expressions.expr import Substitution, vector
from ..expressions.matrix import Matrix
from ..expressions.slots import Routes, Slots
from ..parts.part import Part


class Interactions:
    """Each is traced as a part with the states (a, b), which are copies of some of the network's.

    `slots` has those copies, with an empty span for every other group.
    """

    def __init__(self, parts: list[Part], reads: list[np.ndarray], states: Slots) -> None:
        self._parts, self._states = parts, states
        starts = np.cumsum([0, *(at.size for at in reads)])
        self.slots = Slots(
            (part.domain, start + np.arange(at.size).reshape(at.shape))
            for part, at, start in zip(parts, reads, starts, strict=False)
        )
        columns = np.concatenate([at.ravel() for at in reads])
        copying = scipy.sparse.csr_array(
            (np.ones(len(columns)), (np.arange(len(columns)), columns)),
            shape=(len(columns), states.size),
        )
        #: From a vector over the states to one over the copies, and back by summing.
        self.read, self.spread = (
            Routes(copying, self.slots, states),
            Routes(copying.T, states, self.slots),
        )

    def __bool__(self) -> bool:
        return bool(self.slots.size)

    def acts_on(self, span: slice) -> bool:
        """Whether any reads one of these slots of the states."""
        return any(self.spread.into[span])

    def by_group(self, v: np.ndarray) -> list[np.ndarray]:
        """For each group, the entries of a vector over the states that its H depends on."""
        copies = self.read @ v
        pairs = zip(self._parts, self._states.spans, self.slots.spans, strict=True)
        return [copies[read] if part.form.is_interaction else v[own] for part, own, read in pairs]

    def at(self, x: np.ndarray) -> list[Substitution]:
        """For each group, what puts a state of the network into its expressions."""
        pairs = zip(self._parts, self.by_group(x), strict=True)
        return [Substitution(zip(part.x, own, strict=True)) for part, own in pairs]

    def stacked(self, each: list[Any], of_interactions: bool) -> np.ndarray:
        """Some groups' vectors in a row: over the copies, or else over the states."""
        pairs = zip(self._parts, each, strict=True)
        return vector(
            e for part, v in pairs if part.form.is_interaction == of_interactions for e in v
        )

    def summed(self, each: list[Any]) -> np.ndarray:
        """The transpose of `by_group`."""
        own = self.stacked(each, False)
        return own + self.spread @ self.stacked(each, True) if self else own


def without_states(part: Part, at: Substitution) -> Part:
    """An interaction as the network has it: only an H, of other parts' states."""
    nothing = {name: Matrix((0, 0), {}) for name in "JRGgP"}
    return replace(part, x=vector([]), H=at(part.H), **nothing)  # type: ignore[arg-type]
