"""Implicit phases by sweeps of generated code, which all cores can share.

Where a step is not stiff, z = change(z) is solved by repeating it, with no matrix. Where each part
is on its own, a sweep is a step of Newton's method, and eight paths can take it at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..expressions.derivatives import directional
from ..expressions.expr import (
    ONE,
    ZERO,
    Domain,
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
from ..solvers import local
from ..solvers.phases import ROUND_OFF, Implicit
from .records import Relaxation

_FEWEST = 12  # unknowns; a smaller matrix costs less than the sweeps do
#: The round-off of a secant over a vanishing step has no bound. This, times the state, caps it.
_LOOSEST = 1e6
_NEWTON_STEPS = 20


def pay_for(phase: Implicit) -> bool:
    """A constant matrix is factorised only once, but sweeps can use all cores."""
    if phase.is_local or phase.slack is None:
        return phase.is_local
    if phase.is_linear:
        return any(is_large(z.domain) for z in phase.unknowns)
    return phase.jacobian.rows >= _FEWEST


class Equation(NamedTuple):
    """The fields in which a phase's function "equation" leaves its values."""

    residuals: Sequence[Expr]
    bounds: Sequence[Expr]
    slopes: Sequence[Expr]  # or the fixed value, for each entry of the Jacobian


class Sweeps:
    """A sweep corrects every unknown, and adds what is still wrong to some tallies."""

    def __init__(self, phase: Implicit, name: str, equation: Equation) -> None:
        self._name, self._phase = name, phase
        #: Each tally, with the field for a correction that is too small to count.
        self._floors: dict[Expr, Expr] = {}
        start, sweep = (self._by_newton if phase.is_local else self._by_repeating)(equation)
        self.updates = {f"{name}_start": start, f"{name}_sweep": sweep}
        self.fields = list(self._floors.values())

    def _tally(self, domain: Domain | None) -> Expr:
        tally = Expr("tally", domain=domain, value="wrong")
        self._floors[tally] = field("floor", None)
        return tally

    def _by_newton(self, equation: Equation) -> tuple[Update, Update]:
        """A member that has settled is left alone, so its bits do not depend on the others."""
        z, (residuals, bounds, slopes) = list(self._phase.unknowns), equation
        settled = {v.domain: field("settled", v.domain) for v in z}
        corrections, sweep = local.solved(self._phase.jacobian, slopes, residuals), Update()
        is_met = dict.fromkeys(settled, ONE)
        for v, c, residual, bound in zip(z, corrections, residuals, bounds, strict=True):
            sweep.assign[v] = where(settled[v.domain], v, v - c)
            allowed = ROUND_OFF * where(apply("finite", bound), bound, 0) + 1e-290
            is_small = apply("nonnegative", allowed - apply("abs", residual))
            is_met[v.domain] *= is_small * apply("finite", c)
        for domain, flag in settled.items():
            sweep.assign[flag] = where(flag, 1, is_met[domain])
            sweep.add[self._tally(domain)] = 1 - sweep.assign[flag]
        return Update(dict.fromkeys([*z, *settled.values()], ZERO)), sweep

    def _by_repeating(self, equation: Equation) -> tuple[Update, Update]:
        phase, (residuals, bounds, _) = self._phase, equation
        z = list(phase.unknowns)
        tallies = [self._tally(v.domain) for v in z]
        sizes = [apply("abs", x) + apply("abs", v) for x, v in zip(phase.states, z, strict=True)]
        if phase.is_linear:  # its first change is kept, and a sweep adds only what z does to it
            at_zero = Substitution(dict.fromkeys(z, ZERO))
            first = [-at_zero(residual) for residual in phase.residuals]
            start = Update(dict(zip([*z, *residuals], first * 2, strict=True)))
            start.add = {t: apply("abs", b) for t, b in zip(tallies, first, strict=True)}
            slopes = _shortcut(directional(phase.residuals, dict(zip(z, z, strict=True))))
            corrections = [slope - b for slope, b in zip(slopes, residuals, strict=True)]
        else:
            start, corrections = Update(dict.fromkeys(z, ZERO)), list(residuals)
            sizes = [s + _least(b, _LOOSEST * s) for b, s in zip(bounds, sizes, strict=True)]
        sweep = Update({v: v - c for v, c in zip(z, corrections, strict=True)})
        for tally, c, size in zip(tallies, corrections, sizes, strict=True):
            allowed = phase.slack * size + self._floors[tally]
            is_small = apply("nonnegative", allowed - apply("abs", c))
            sweep.add[tally] = where(is_small, 0, apply("abs", c))
        return start, sweep

    def _cost(self, program: Program) -> float:
        """Of one sweep."""
        evaluation = 0 if self._phase.is_linear else program.cost(f"{self._name}_equation")
        return program.cost(f"{self._name}_sweep") + evaluation + 10 / program.lanes

    def cost(self, program: Program) -> float:
        sweeps = 4 if self._phase.is_local else 15
        return sweeps * self._cost(program) + program.cost(f"{self._name}_commit")

    def record(self, program: Program, context: int, solve: float = 0.0) -> Relaxation:
        """All but its way out. It gives up on sweeps that would cost more than such a `solve`."""
        memory, name, lanes = program.memory, self._name, program.lanes
        kinds = [
            (lanes * memory.offsets[t], lanes * len(memory.cells(t)), t.domain and t.domain.count)
            for t in self._floors
        ]
        floors = [lanes * memory.offsets[floor] for floor in self._floors.values()]
        most = int(np.clip(solve / self._cost(program), 20, 500))
        return Relaxation(
            context=context,
            start=program.address(f"{name}_start"),
            evaluate=0 if self._phase.is_linear else program.address(f"{name}_equation"),
            sweep=program.address(f"{name}_sweep"),
            commit=program.address(f"{name}_commit"),
            lanes=lanes,
            kinds=np.column_stack([np.array(kinds, np.int64), floors]),
            kind_count=len(kinds),
            most=_NEWTON_STEPS if self._phase.is_local else most,
            rate=1.0 if self._phase.is_local else most / (most + 50),  # so many reach round-off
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
