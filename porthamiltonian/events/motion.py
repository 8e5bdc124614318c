"""How fast a function of the states changes, by the drift and by the noise."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from ..expressions.derivatives import directional
from ..expressions.expr import ZERO, Expr, Substitution, dot, ordered, total, vector
from ..expressions.matrix import Matrix
from ..solvers import structure
from ..solvers.problem import Problem

#: The nonzero derivatives of a function of one part's states, by slot.
Slopes = Mapping[int, Expr]


class Kinematics:
    """At the end of a step, with the inputs and the parameters of that moment."""

    def __init__(self, problem: Problem) -> None:
        self._problem, plan = problem, problem.plan
        self._is_noisy = structure.has_noise(problem.snapshot)
        self._tuning = problem.tuning(1.0).assign
        #: Reads the parameters from their signals, where a held value is exact.
        self.tuned = Substitution(self._tuning)
        kicks = zip(plan.x, plan.noise.kick, strict=True) if self._is_noisy else ()
        self._kicked = {x for x, kick in kicks if kick is not ZERO}

    @cached_property
    def _rates(self) -> dict[Expr, Expr]:
        problem, timetable = self._problem, self._problem.timetable
        rates = dict(zip(problem.plan.x, problem.flow(share=1.0).drift, strict=True))
        rates[timetable.time] = timetable.length / problem.dt
        changes = directional(self._tuning.values(), rates)
        return rates | dict(zip(self._tuning, changes, strict=True))

    def rates(self, functions: list[Expr]) -> list[Expr]:
        return directional(functions, self._rates)

    def is_kicked(self, function: Expr) -> bool:
        """Whether it reads a state that noise acts on directly."""
        return not self._kicked.isdisjoint(ordered([function]))

    @cached_property
    def _factors(self) -> list[tuple[dict[int, dict[int, Expr]], ...]]:
        noise = self._problem.plan.noise
        if noise.is_sampled or not self._is_noisy:
            return []
        small = ([Matrix(M.shape, M.entries) for M in pair] for pair in noise.factors)
        return [(A.rows(), A.T.rows(), weighted.rows()) for A, weighted in small]

    def _in_channels(self, slopes: Slopes) -> list[tuple[Matrix, np.ndarray, np.ndarray]] | None:
        """For a large part: each A of the noise's factors, with Aᵀ and (A W)ᵀ times the slopes."""
        plan = self._problem.plan
        if not (self._factors and any(plan.is_large[slot] for slot in slopes)):
            return None
        v = vector(slopes.get(slot, ZERO) for slot in range(len(plan.x)))
        return [(A, A.T @ v, weighted.T @ v) for A, weighted in plan.noise.factors]

    def variance(self, slopes: Slopes, read: Callable[[Expr], Expr] = lambda e: e) -> Expr:
        """For each unit of time. `read` brings the part's expressions to the slopes' domain."""
        if large := self._in_channels(slopes):
            return total(dot(left, right) for _, left, right in large)
        terms = []
        for rows, _, weighted in self._factors:
            left, right = (_product(slopes, each, read) for each in (rows, weighted))
            terms += [value * right[k] for k, value in left.items() if k in right]
        return total(terms)

    def covariances(self, slopes: Slopes) -> np.ndarray:
        """Of each state with the function, for each unit of time."""
        found = np.full(len(self._problem.plan.x), ZERO, object)
        if large := self._in_channels(slopes):
            return np.asarray(found + sum(A @ right for A, _, right in large))
        for _, columns, weighted in self._factors:
            for slot, value in _product(_product(slopes, weighted), columns).items():
                found[slot] += value
        return found


def _product(
    row: Slopes, matrix: Mapping[int, Slopes], read: Callable[[Expr], Expr] = lambda e: e
) -> dict[int, Expr]:
    terms: dict[int, list[Expr]] = {}
    for i, weight in row.items():
        for k, entry in matrix.get(i, {}).items():
            terms.setdefault(k, []).append(weight * read(entry))
    return {k: total(each) for k, each in terms.items()}
