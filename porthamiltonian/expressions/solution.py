"""Unknowns that equations determine, as nodes of the expression graph.

Such a node can stand wherever any other can. Its derivatives follow from the equations, NumPy
evaluates it by Newton's method, and a kernel adds it to the unknowns of an implicit phase.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from .callback import Callback
from .derivatives import directional
from .expr import ZERO, Domain, Expr, Substitution, call, downstream, field, frontier, ordered
from .roots import Roots

_SHARED = Domain("shared", 1)


class Solution(Callback):
    """The `unknowns` that make the `residuals` zero, as a function of the leaves `given`."""

    is_solution, in_python = True, False

    def __init__(self, unknowns: list[Expr], given: list[Expr], residuals: list[Expr]) -> None:
        sources, targets = ([leaf.domain or _SHARED for leaf in own] for own in (given, unknowns))
        super().__init__(lambda values: self._roots(values), sources, targets)
        self._unknowns, self._given, self._residuals = unknowns, given, residuals
        self._tangents: dict[tuple[Expr, ...], list[Expr]] = {}

    @cached_property
    def _roots(self) -> Roots:
        return Roots(self._unknowns, self._given, self._residuals)

    def nodes(self, args: Sequence[Expr]) -> list[Expr]:
        return [call(self, args, k) for k in range(len(self._unknowns))]

    def _at(self, args: Sequence[Expr], unknowns: Sequence[Expr]) -> Substitution:
        return Substitution(zip([*self._given, *self._unknowns], [*args, *unknowns], strict=True))

    def equations(self, args: Sequence[Expr], unknowns: Sequence[Expr]) -> list[Expr]:
        """The residuals, in other arguments and unknowns."""
        return list(map(self._at(args, unknowns), self._residuals))

    def tangent(self, args: Sequence[Expr], slopes: Sequence[Expr]) -> list[Expr]:
        """How fast the unknowns change, if the arguments do so at these slopes."""
        if (key := (*args, *slopes)) not in self._tangents:
            steps = like(self._unknowns)
            direction = dict(zip([*self._given, *self._unknowns], [*slopes, *steps], strict=True))
            linear = map(self._at(args, self.nodes(args)), directional(self._residuals, direction))
            self._tangents[key] = solution(steps, list(linear))
        return self._tangents[key]


def like(leaves: Iterable[Expr]) -> list[Expr]:
    return [field("unknown", leaf.domain) for leaf in leaves]


def solution(unknowns: Sequence[Expr], residuals: Sequence[Expr]) -> list[Expr]:
    """Nodes for the leaves `unknowns`. Residual k has the domain of unknown k.

    Where equations repeat each other, the nodes have one of the values that satisfy them.
    """
    active = downstream(ordered(residuals), unknowns)
    args = frontier(residuals, lambda node: node not in active and node.op != "literal") or [ZERO]
    given = [field("given", arg.domain) for arg in args]
    apart = Substitution((a, leaf) for a, leaf in zip(args, given, strict=True) if a is not ZERO)
    return Solution(list(unknowns), given, list(map(apart, residuals))).nodes(args)


def solutions_in(outputs: Iterable[Expr]) -> list[tuple[Solution, tuple[Expr, ...]]]:
    """Each with its arguments, and after any that these hold."""
    calls = ((node.callback, node.args) for node in ordered(outputs) if node.callback)
    return [each for each in dict.fromkeys(calls) if each[0].is_solution]


def solved(unknowns: Sequence[Expr], residuals: Sequence[Expr], outputs: np.ndarray) -> np.ndarray:
    """The outputs, with the solution in place of the unknowns."""
    nodes = solution(unknowns, residuals) if len(unknowns) else []
    return np.array(list(map(Substitution(zip(unknowns, nodes, strict=True)), outputs)), object)
