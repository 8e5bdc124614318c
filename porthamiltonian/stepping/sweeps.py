"""Solving z = change(z) by repeating it. Where a step is not stiff, that needs no matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..expressions.derivatives import directional
from ..expressions.expr import (
    ZERO,
    Expr,
    Substitution,
    Weights,
    apply,
    field,
    gather,
    ordered,
    where,
)
from ..kernels.memory import is_large
from ..kernels.program import Program
from ..kernels.schedule import Update
from ..solvers.phases import Implicit
from .records import Relaxation

_FEWEST = 12  # unknowns; a smaller matrix costs less than the sweeps do
#: The round-off of a secant over a vanishing step has no bound. This, times the state, caps it.
_LOOSEST = 1e6


def pay_for(phase: Implicit) -> bool:
    """A constant matrix is factorised only once, but sweeps can use all cores."""
    if phase.slack is None:
        return False
    if phase.is_linear:
        return any(is_large(z.domain) for z in phase.unknowns)
    return phase.jacobian.rows >= _FEWEST


class Sweeps:
    """A sweep corrects every unknown, and sums the corrections that are more than round-off.

    If the equation is not linear, the sweep reads the `residuals` and `bounds` that Newton's
    method would.
    """

    def __init__(
        self, phase: Implicit, name: str, residuals: Sequence[Expr], bounds: Sequence[Expr]
    ) -> None:
        self._name, self._is_linear, z = name, phase.is_linear, list(phase.unknowns)
        self._floors = [field("floor", None) for _ in z]
        self._tallies = [Expr("tally", domain=each.domain, value="correction") for each in z]
        sizes = [apply("abs", x) + apply("abs", v) for x, v in zip(phase.states, z, strict=True)]
        if phase.is_linear:
            at_zero = Substitution(dict.fromkeys(z, ZERO))
            first = [-at_zero(residual) for residual in phase.residuals]
            start = Update(dict(zip([*z, *residuals], first * 2, strict=True)))
            start.add = {t: apply("abs", b) for t, b in zip(self._tallies, first, strict=True)}
            slopes = _shortcut(directional(phase.residuals, dict(zip(z, z, strict=True))))
            corrections = [slope - b for slope, b in zip(slopes, residuals, strict=True)]
        else:
            start, corrections = Update(dict.fromkeys(z, ZERO)), list(residuals)
            sizes = [s + _least(b, _LOOSEST * s) for b, s in zip(bounds, sizes, strict=True)]
        sweep = Update({v: v - c for v, c in zip(z, corrections, strict=True)})
        for tally, c, size, floor in zip(
            self._tallies, corrections, sizes, self._floors, strict=True
        ):
            is_small = apply("nonnegative", phase.slack * size + floor - apply("abs", c))
            sweep.add[tally] = where(is_small, 0, apply("abs", c))
        self.updates = {f"{name}_start": start, f"{name}_sweep": sweep}

    def cost(self, program: Program) -> float:
        """Of one sweep."""
        evaluation = 0 if self._is_linear else program.cost(f"{self._name}_equation")
        return program.cost(f"{self._name}_sweep") + evaluation + 10

    def record(self, program: Program, context: int, solve: float) -> Relaxation:
        """All but its way out. It gives up on sweeps that would cost more than such a `solve`."""
        memory, name = program.memory, self._name
        kinds = [
            (
                memory.offsets[t],
                len(memory.cells(t)),
                t.domain and t.domain.count,
                memory.offsets[f],
            )
            for t, f in zip(self._tallies, self._floors, strict=True)
        ]
        most = int(np.clip(solve / self.cost(program), 20, 500))
        return Relaxation(
            context=context,
            start=program.address(f"{name}_start"),
            evaluate=0 if self._is_linear else program.address(f"{name}_equation"),
            sweep=program.address(f"{name}_sweep"),
            commit=program.address(f"{name}_commit"),
            kinds=np.array(kinds, np.int64),
            kind_count=len(kinds),
            most=most,
            rate=most / (most + 50),  # so many of which reach round-off
        )


def _shortcut(values: list[Expr]) -> list[Expr]:
    """A gather of a gather, as from nodes to like links and back, is one over fewer terms."""
    joined = {}
    for node in ordered(values):
        if len(node.terms) == 1 and len(node.args[0].terms) == 1:
            (outer,), ((inner, source),) = node.value, node.args[0].terms
            products = np.bincount(inner.rows, minlength=inner.target.count)[outer.columns].sum()
            if products <= len(inner.rows) + len(outer.rows):
                both = Weights.of(outer.matrix @ inner.matrix, outer.target, inner.source)
                joined[node] = gather([(both, source)])
    return list(map(Substitution(joined), values))


def _least(a: Expr, b: Expr) -> Expr:
    """b if a is NaN."""
    return where(apply("positive", b - a), a, b)
