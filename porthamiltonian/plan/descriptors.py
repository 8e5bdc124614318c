"""Parts of the form  E dx = (J − R) Q x dt + ...,  whose rates are unknowns.

If E is singular, some states are algebraic. Each has a column of the matrix "free", a null vector
of E. Its unknown is not its rate, but how far x must move along that vector to meet the equations.
Where those moves cannot meet an equation, a row of "bonds" has the constraint that is left.
"""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from ..expressions.expr import ZERO, Expr, vector
from ..expressions.matrix import Matrix
from ..expressions.solution import like
from .blocks import Blocks


class Descriptors:
    def __init__(self, plan: Blocks) -> None:
        #: By slot, the part of each state that is in this form.
        self.groups = {
            i: group
            for group, span in zip(plan.groups, plan.states.spans, strict=True)
            if ("E", "") in group.part.results
            for i in range(span.start, span.stop)
        }
        if self.groups and len(plan.wiring.free):
            raise ModelError(
                f"{plan.describe(next(iter(self.groups.values())))} has a matrix E, so it cannot "
                "be in a network with bare junctions, or with parts that are wired as drawn."
            )
        for i in (i for i in self.groups if plan.interactions.acts_on(slice(i, i + 1))):
            raise ModelError(
                f"{plan.describe(self.groups[i])} has a matrix E, so an Interaction cannot act on "
                "it. Couple it through a port."
            )

        def block(name: str) -> Matrix:
            blocks = (
                (part.results[name, ""], span.start, span.start)
                for part, span in zip(plan.parts, plan.states.spans, strict=True)
                if (name, "") in part.results
            )
            return Matrix.of_blocks(plan.J.shape, blocks)

        self._E, self._Q, free, bonds = map(block, ("E", "Q", "free", "bonds"))
        self._slots, self._leaves = list(self.groups), vector([ZERO] * len(plan.x))
        self._leaves[self._slots] = like(plan.x[self._slots])
        self.algebraic = sorted({j for _, j, _ in free.chains()})
        #: What takes the states to where the algebraic equations hold.
        self.shift = free @ self._leaves
        self.bonds = {i: zero for i, zero in enumerate(bonds @ plan.x) if zero is not ZERO}
        self._solved = [i for i in self._slots if i not in self.bonds]
        self.unknowns: list[Expr] = list(self._leaves[self._solved])
        self.multipliers: list[Expr] = list(self._leaves[list(self.bonds)])

    def effort(self, gradient: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Q x, in place of ∇H."""
        if not self._slots:
            return gradient
        found = gradient.copy()
        found[self._slots] = (self._Q @ (x + self.shift))[self._slots]
        return found

    def rate(self, right: np.ndarray) -> tuple[np.ndarray, list[Expr]]:
        """dx/dt, and the residuals of E dx/dt = right."""
        if not self._slots:
            return right, []
        rate = right.copy()
        rate[self._slots] = self._leaves[self._slots]
        rate[self.algebraic] = ZERO
        return rate, list((self._E @ rate - right)[self._solved])
