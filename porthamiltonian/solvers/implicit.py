"""A phase that solves an equation for the change of the state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..expressions.evaluate import Evaluator
from ..expressions.expr import ONE, ZERO, Expr, field, ordered
from ..expressions.round_off import magnitudes
from ..expressions.sparse_jacobian import SparseJacobian
from ..kernels import routines
from ..kernels.program import STEP_FRACTION, Program
from ..kernels.records import NEWTON, UNIT, Record
from ..kernels.schedule import Update
from .elimination import Elimination
from .phases import Explicit, Linked, Phase
from .problem import Problem

#: From a guess of the change z, and the share of the step that is being taken: the change that
#: this guess implies, and the update to make once the two agree.
Equation = Callable[[np.ndarray, Expr], tuple[np.ndarray, Callable[[], Update]]]


def solving(problem: Problem, equation: Equation) -> Phase:
    """The phase that solves z = change(z)."""
    z = problem.fields("change")
    moving = [k for k, change in enumerate(equation(z, ONE)[0]) if change is not ZERO]
    z[np.setdiff1d(np.arange(len(z)), moving)] = ZERO
    change, _ = equation(z, ONE)
    if set(z[moving]).isdisjoint(ordered(change)):
        return Explicit(equation(change, ONE)[1]())
    return Implicit(problem, equation, z, moving)


class Implicit:
    """If the Jacobian is constant, one solve with a matrix that is factorised once is enough."""

    def __init__(
        self, problem: Problem, equation: Equation, z: np.ndarray, moving: list[int]
    ) -> None:
        plan = self._plan = problem.plan
        self._z, self._x = z[moving], plan.x[moving]
        self._values = problem.snapshot.values
        self._inexact = bool(plan.slow)
        domains = [plan.states.domains[k] for k in moving]
        ends = np.cumsum([0, *(domain.count for domain in domains)])
        rows = list(map(np.arange, ends[:-1], ends[1:]))
        for fraction in (ONE, STEP_FRACTION):
            change, commit = equation(z, fraction)
            residuals = self._z - change[moving]
            outputs = list(zip(residuals, domains, rows, strict=True))
            self._jacobian = SparseJacobian(outputs, dict(zip(self._z, rows, strict=True)))
            self._linear = all(entry.value.known for entry in self._jacobian.entries)
            self._linear = self._linear and not _calls_python(residuals)
            if self._linear:
                break
        self._commit = commit()
        self._residuals = [field("residual", domain) for domain in domains]
        self._bounds = [] if self._linear else [field("bound", domain) for domain in domains]
        self._slopes = {
            (entry.value, entry.domain): field("slope", entry.domain)
            for entry in self._jacobian.entries
            if not entry.value.known
        }
        self._evaluate = Update(dict(zip(self._residuals, residuals, strict=True)))
        if not self._linear:
            self._evaluate.assign.update(zip(self._bounds, magnitudes(residuals), strict=True))
            self._evaluate.assign.update({p: value for (value, _), p in self._slopes.items()})

    def updates(self, name: str) -> dict[str, Update]:
        return {f"{name}_equation": self._evaluate, f"{name}_commit": self._commit}

    def fields(self) -> list[Expr]:
        return [*self._z, *self._residuals]

    def link(self, program: Program, context: int, name: str, workspace: int) -> Linked:
        def cells(fields: Any) -> np.ndarray:
            return np.concatenate([np.zeros(0, int), *map(program.memory.cells, fields)])

        rows, columns, weights, entry_cells = self._entries(program)
        unknowns = self._jacobian.rows
        size = unknowns if self._linear else unknowns + self._jacobian.added
        order = Elimination(rows, columns, size, self._plan.wiring.K)
        record = Record(
            NEWTON,
            context=context,
            evaluate=program.address(f"{name}_equation"),
            commit=program.address(f"{name}_commit"),
            is_linear=self._linear,
            is_inexact=self._inexact,
            unknowns=unknowns,
            unknown_cells=cells(self._z),
            state_cells=cells(self._x),
            residual_cells=cells(self._residuals),
            bound_cells=cells(self._bounds),
            places=order.places,
            size=size,
            row_starts=order.row_starts,
            diagonals=order.diagonals,
            columns=order.columns,
            entries=len(rows),
            entry_places=order.find(rows, columns),
            entry_cells=entry_cells,
            entry_weights=weights,
            workspace=workspace,
        )
        scale = (workspace + 1,) * self._inexact  # the largest state so far
        needed = 2 + size + len(order.columns)
        return Linked(routines.address("newton"), record.address, needed, record, scale)

    def _entries(self, program: Program) -> list[np.ndarray]:
        """The matrix: entry (rows[k], columns[k]) gains weights[k] times the cell cells[k]."""
        entries = self._jacobian.entries
        if self._linear:
            matrix = self._jacobian.reduced(
                Evaluator(e.value for e in entries)(self._values)
            ).tocoo()
            return [matrix.row, matrix.col, matrix.data, np.full(matrix.nnz, UNIT)]
        pieces = []
        for e in entries:
            if e.value.known:
                weights = (
                    e.weights
                    * np.broadcast_to(Evaluator([e.value])(self._values)[0], e.domain.count)[
                        e.members
                    ]
                )
                pieces.append((e.rows, e.columns, weights, np.full(len(weights), UNIT)))
            else:
                cells = program.memory.cells(self._slopes[e.value, e.domain])[e.members]
                pieces.append((e.rows, e.columns, e.weights, cells))
        return [np.concatenate(piece) for piece in zip(*pieces, strict=True)]


def _calls_python(outputs: np.ndarray) -> bool:
    return any(node.op == "call" for node in ordered(outputs))
