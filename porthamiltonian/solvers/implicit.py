"""A phase that solves an equation for the change of the state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..expressions.exponents import lifted
from ..expressions.expr import (
    ONE,
    ZERO,
    Expr,
    Substitution,
    calls_python,
    downstream,
    ordered,
    vector,
)
from ..expressions.solution import like, solutions_in
from ..expressions.sparse_jacobian import SparseJacobian
from ..expressions.ties import has_pieces
from ..kernels.program import STEP_FRACTION
from ..kernels.schedule import Update
from . import local
from .phases import ROUND_OFF, Explicit, Implicit, Phase
from .problem import Problem

#: From a guess of the change z, and the share of the step that is being taken: the change that
#: this guess implies, and the update to make once the two agree.
Equation = Callable[[np.ndarray, Expr], tuple[np.ndarray, Callable[[], Update]]]


def solving(
    problem: Problem, equation: Equation, stages: int = 1, slack: float = ROUND_OFF
) -> Phase:
    """The phase that solves z = change(z). For each of its `stages`, z has a change of x."""
    plan, z = problem.plan, np.concatenate([problem.fields("change") for _ in range(stages)])
    moving = [k for k, change in enumerate(equation(z, ONE)[0]) if change is not ZERO]
    z[np.setdiff1d(np.arange(len(z)), moving)] = ZERO
    change, _ = equation(z, ONE)
    if set(z[moving]).isdisjoint(ordered(change)):
        return Explicit(equation(change, ONE)[1]())
    for fraction in (ONE, STEP_FRACTION):  # a linear solve never fails, so it takes the whole
        change, commit = equation(z, fraction)
        residuals = z[moving] - change[moving]
        jacobian = _jacobian(z[moving], residuals)
        is_linear = all(entry.value.known for entry in jacobian.entries)
        if is_linear := is_linear and not calls_python(residuals):
            break
    states = np.tile(plan.x, stages)[moving]
    has_laws = plan.coupling.has_laws
    is_plain = not (has_laws or plan.slow or calls_python(residuals))
    is_local = is_plain and local.is_local(jacobian, list(z[moving]))
    if is_local and is_linear:
        first = list(map(Substitution(dict.fromkeys(z[moving], ZERO)), change[moving]))
        z[moving] = local.solved(jacobian, [entry.value for entry in jacobian.entries], first)
        return Explicit(equation(z, ONE)[1]())
    phase = Implicit(z[moving], states, residuals, jacobian, is_linear, commit(), has_laws)
    phase.is_local = is_local and not has_pieces(residuals)
    phase.slack = slack if is_plain and stages == 1 else None
    return phase


def with_solutions(phase: Phase) -> list[Phase]:
    """The same phase without a `Solution` in it.

    Their unknowns join those of an implicit phase. Before an explicit one, each is solved for.
    """
    if isinstance(phase, Implicit):
        return [_joined(phase, phase.commit)]
    if not isinstance(phase, Explicit):
        return [phase]
    update, before = phase.update, []
    while len(found := solutions_in([*update.assign.values(), *update.add.values()])) > 1:
        nodes = found[0][0].nodes(found[0][1])
        fields = like(nodes)
        before.append(_joined(phase, Update(dict(zip(fields, nodes, strict=True)))))
        update = update.map(Substitution(zip(nodes, fields, strict=True)))
    return [*before, _joined(phase, update)]


def _joined(phase: Explicit | Implicit, commit: Update) -> Phase:
    own = phase if isinstance(phase, Implicit) else None
    changes, residuals = (list(own.unknowns), list(own.residuals)) if own else ([], [])
    unknowns: list[Expr] = []
    while found := solutions_in([*residuals, *commit.assign.values(), *commit.add.values()]):
        solution, args = found[-1]
        nodes = solution.nodes(args)
        fields = like(nodes)
        put = Substitution(zip(nodes, fields, strict=True))
        residuals = [*map(put, residuals), *solution.equations(args, fields)]
        commit, unknowns = commit.map(put), unknowns + fields
    exponents, residuals, put = lifted(changes + unknowns, residuals)
    commit, unknowns = commit.map(put), unknowns + exponents
    if not unknowns:
        return phase
    jacobian, memory = _jacobian(changes + unknowns, residuals), like(unknowns)
    is_linear = all(e.value.known for e in jacobian.entries) and not calls_python(residuals)
    varying = downstream(order := ordered(residuals), changes + unknowns)
    is_linear &= not any(node.operation.beside for node in order if node in varying)  # as a relay
    if not is_linear:
        values = {leaf: last + leaf for leaf, last in zip(unknowns, memory, strict=True)}
        put = Substitution(values)
        residuals, commit = list(map(put, residuals)), commit.map(put)
        commit.assign.update(zip(memory, values.values(), strict=True))
        jacobian = _jacobian(changes + unknowns, residuals)
    return Implicit(
        vector(changes + unknowns),
        own.states if own else vector([]),
        vector(residuals),
        jacobian,
        is_linear,
        commit,
        is_algebraic=True,
        is_divisible=bool(own and not own.is_linear),
        memory=() if is_linear else tuple(memory),
    )


def _jacobian(unknowns: Any, residuals: Any) -> SparseJacobian:
    domains = [unknown.domain for unknown in unknowns]
    ends = np.cumsum([0, *(domain.count for domain in domains)])
    rows = list(map(np.arange, ends[:-1], ends[1:]))
    outputs = list(zip(residuals, domains, rows, strict=True))
    return SparseJacobian(outputs, dict(zip(unknowns, rows, strict=True)))
