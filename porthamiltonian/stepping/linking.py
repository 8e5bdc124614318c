"""From a phase's algebra to a function that the driver calls, and the data that it needs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import Expr, field
from ..expressions.round_off import magnitudes
from ..expressions.ties import has_pieces
from ..kernels import routines as generic
from ..kernels.matmul import matmul
from ..kernels.program import Program
from ..kernels.records import PAGE, UNIT, Record
from ..kernels.schedule import Update
from ..solvers.phases import Explicit, Gaussian, Implicit, Phase
from ..solvers.problem import Problem
from . import routines, sweeps
from .condensing import condensed
from .elimination import Elimination, Pivoting
from .records import HISTORY, PIVOTING_ARRAYS, DampedNewton, Draw, Newton


class Link(NamedTuple):
    """A function with the signature of `PHASE`, and its first argument."""

    function: int
    argument: int
    cells: int = 0  # of workspace
    record: Record | None = None  # keeps the argument alive
    lasting: range = range(0)  # cells of workspace on which later steps depend
    cost: float = 0.0  # in rough nanoseconds


class Linker:
    """`updates` are the functions to generate, and `fields` must be in memory besides theirs."""

    def __init__(self, phase: Any, problem: Problem, name: str) -> None:
        self._phase, self._problem, self._name = phase, problem, name
        self.updates: dict[str, Update] = {}
        self.fields: list[Expr] = []

    def link(self, program: Program, context: int, values: Values, workspace: int) -> Link:
        """`workspace` is the first cell that nothing else uses."""
        return Link(program.address(self._name), context, cost=program.cost(self._name))


def linker(phase: Phase, problem: Problem, name: str, may_retry: bool) -> Linker:
    """With `may_retry`, a solve that fails is taken again on parts of its step."""
    if isinstance(phase, Implicit):
        kind = _Damping if phase.is_algebraic else _Solving
        return kind(condensed(phase), problem, name, may_retry and phase.is_divisible)
    if isinstance(phase, Gaussian):
        return _Drawing(phase, problem, name)
    assert isinstance(phase, Explicit)
    found = Linker(phase, problem, name)
    found.updates[name] = phase.update
    return found


def _cells(program: Program, fields: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0, np.int64), *map(program.memory.cells, fields)])


class _Solving(Linker):
    def __init__(self, phase: Implicit, problem: Problem, name: str, may_retry: bool) -> None:
        super().__init__(phase, problem, name)
        self._least_fraction = 2.0**-20 if may_retry else 1.0
        entries, domains = phase.jacobian.entries, [z.domain for z in phase.unknowns]
        self._residuals = [field("residual", domain) for domain in domains]
        self._bounds = [] if phase.is_linear else [field("bound", domain) for domain in domains]
        changing = [entry for entry in entries if not entry.value.fixed]
        self._slopes = {(e.value, e.domain): field("slope", e.domain) for e in changing}
        self._fixed = Evaluator(entry.value for entry in entries if entry.value.fixed)
        evaluate = Update(dict(zip(self._residuals, phase.residuals, strict=True)))
        if self._bounds:
            evaluate.assign.update(zip(self._bounds, magnitudes([*phase.residuals]), strict=True))
        evaluate.assign.update({place: value for (value, _), place in self._slopes.items()})
        self.updates = {f"{name}_equation": evaluate, f"{name}_commit": phase.commit}
        self.fields = [*phase.unknowns, *self._residuals, *phase.memory]
        self._sweeps = None
        if sweeps.pay_for(phase):
            slopes = [self._slopes.get((e.value, e.domain), e.value) for e in entries]
            equation = sweeps.Equation(self._residuals, self._bounds, slopes)
            self._sweeps = sweeps.Sweeps(phase, name, equation)
            self.fields += self._sweeps.fields
            self.updates |= self._sweeps.updates
        self._has_pieces = not phase.is_linear and has_pieces(phase.residuals)
        self._order: tuple[bytes, Elimination, np.ndarray] | None = None

    def _common(self, program: Program, context: int, workspace: int) -> dict[str, Any]:
        """The fields that both kinds of Newton's method have."""
        phase, dt = self._phase, self._problem.dt
        return {
            "context": context,
            "evaluate": program.address(f"{self._name}_equation"),
            "commit": program.address(f"{self._name}_commit"),
            "is_linear": phase.is_linear,
            "is_inexact": bool(self._problem.plan.slow),
            "dt_cell": UNIT if dt.fixed else program.memory.offsets[dt],
            "least_fraction": self._least_fraction,
            "unknowns": phase.jacobian.rows,
            "unknown_cells": _cells(program, phase.unknowns),
            "residual_cells": _cells(program, self._residuals),
            "bound_cells": _cells(program, self._bounds),
            "workspace": workspace,
        }

    def link(self, program: Program, context: int, values: Values, workspace: int) -> Link:
        if self._sweeps is None:
            return self._by_factors(program, context, values, workspace)
        relax, cost = routines.address("relax"), self._sweeps.cost(program)
        if program.lanes > 1:
            record = self._sweeps.record(program, context)
            return Link(relax, record.address, 0, record, cost=cost)
        newton = self._by_factors(program, context, values, workspace)
        record = self._sweeps.record(program, context, newton.cost)
        record.newton, record.newton_argument = newton.function, newton.argument
        record.hold(newton)
        return Link(relax, record.address, newton.cells, record, cost=min(cost, newton.cost))

    def _by_factors(self, program: Program, context: int, values: Values, workspace: int) -> Link:
        phase, is_inexact = self._phase, bool(self._problem.plan.slow)
        rows, columns, weights, entry_cells = self._entries(program, values)
        size = phase.jacobian.rows + phase.jacobian.added * (not self._is_reduced)
        pattern, known = rows.tobytes() + columns.tobytes(), self._order
        if known is None or known[0] != pattern:
            order = Elimination(rows, columns, size, self._problem.plan.wiring.K)
            known = self._order = pattern, order, order.find(rows, columns)
        _, order, places = known
        record = Newton(
            **self._common(program, context, workspace),
            has_pieces=self._has_pieces,
            state_cells=_cells(program, phase.states),
            places=order.places,
            size=size,
            row_starts=order.row_starts,
            diagonals=order.diagonals,
            columns=order.columns,
            entries=len(rows),
            entry_places=places,
            entry_cells=entry_cells,
            entry_weights=weights,
        )
        scale = range(workspace + 1, workspace + 1 + is_inexact)  # the largest state so far
        needed = (
            2 + size + len(order.columns) + HISTORY * phase.jacobian.rows * (not phase.is_linear)
        )
        cost = self._cost(program, 2 * size + len(order.columns))
        if not order.is_complete:
            record.krylov = routines.address("krylov")
            record.entry_rows, record.krylov_workspace = order.places[rows], workspace + needed
            needed, cost = needed + 5 * size, 30 * cost
        return Link(routines.address("newton"), record.address, needed, record, scale, cost)

    def _cost(self, program: Program, factorisation: float) -> float:
        iteration = program.cost(f"{self._name}_equation") + 10 + factorisation
        return iteration * (1 if self._phase.is_linear else 8) + program.cost(
            f"{self._name}_commit"
        )

    @property
    def _is_reduced(self) -> bool:
        """Whether the matrix is all numbers, so that the gathers can be eliminated from it now."""
        return bool(self._phase.is_linear and not self._slopes)

    def _entries(self, program: Program, values: Values) -> list[np.ndarray]:
        """The matrix: entry (rows[k], columns[k]) gains weights[k] times the cell cells[k]."""
        numbers = self._fixed(values)
        if self._is_reduced and self._phase.jacobian.added:
            matrix = self._phase.jacobian.reduced(numbers, matmul).tocoo()
            return [matrix.row, matrix.col, matrix.data, np.full(matrix.nnz, UNIT)]
        pieces, number = [], iter(numbers)
        for e in self._phase.jacobian.entries:
            if e.value.fixed:
                weights = e.weights * np.broadcast_to(next(number), e.domain.count)[e.members]
                pieces.append((e.rows, e.columns, weights, np.full(len(weights), UNIT)))
            else:
                cells = program.memory.cells(self._slopes[e.value, e.domain])[e.members]
                pieces.append((e.rows, e.columns, e.weights, cells))
        return [np.concatenate(piece) for piece in zip(*pieces, strict=True)]


class _Damping(_Solving):
    _pivoting: tuple[bytes, Pivoting] | None = None

    def link(self, program: Program, context: int, values: Values, workspace: int) -> Link:
        phase = self._phase
        rows, columns, weights, entry_cells = self._entries(program, values)
        unknowns, size = phase.jacobian.rows, phase.jacobian.rows + phase.jacobian.added
        pattern, known = rows.tobytes() + columns.tobytes(), self._pivoting
        if known is None or known[0] != pattern:
            K = self._problem.plan.wiring.K
            known = self._pivoting = pattern, Pivoting(rows, columns, size, K)
        order, varies = known[1], entry_cells != UNIT
        record = DampedNewton(
            **self._common(program, context, workspace),
            is_curved=self._problem.plan.constraints.is_curved,
            has_jumps=bool(self._problem.plan.coupling.jumps),
            changes=sum(state.domain.count for state in phase.states),
            order=order.order,
            size=size,
            column_starts=order.column_starts,
            rows=order.rows,
            capacity=order.capacity,
            constants=np.bincount(order.places, weights * ~varies, len(order.rows)).astype(float),
            entries=varies.sum(),
            entry_places=order.places[varies],
            entry_cells=entry_cells[varies],
            entry_weights=weights[varies],
        )
        own = 1 + 4 * unknowns
        needed = own + PIVOTING_ARRAYS * (size + 1) + len(order.rows) + 2 * order.capacity
        pivots = range(workspace + own, workspace + own + size + 1)
        cost = self._cost(program, 0.7 * order.capacity)
        return Link(routines.address("damped_newton"), record.address, needed, record, pivots, cost)

    @property
    def _is_reduced(self) -> bool:
        return False


class _Drawing(Linker):
    def __init__(self, phase: Gaussian, problem: Problem, name: str) -> None:
        super().__init__(phase, problem, name)
        self.fields = [*phase.mean, *phase.kick]

    def link(self, program: Program, context: int, values: Values, workspace: int) -> Link:
        plan, phase, memory = self._problem.plan, self._phase, program.memory
        law, n = phase.law, plan.states.size + plan.integrals.size

        def cells(fields: Any) -> np.ndarray:
            states, integrals = fields[: len(plan.x)], fields[len(plan.x) :]
            return np.concatenate(
                [memory.laid_out(states, plan.states), memory.laid_out(integrals, plan.integrals)]
            )

        def by_columns(matrix: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(matrix.T)

        forms = law.forms + law.forms.transpose(0, 2, 1)
        forms[:, np.arange(n + 1), np.arange(n + 1)] /= 2
        forms[:, n, n] += law.offsets
        record = Draw(
            size=n,
            cells=cells(phase.z),
            mean_cells=cells(phase.mean),
            kick_cells=cells(phase.kick),
            flow=by_columns(law.flow[:n]),
            channels=plan.wiring.channels,
            response=by_columns(law.response[:n]),
            rank=law.root.shape[1],
            root=by_columns(law.root[:n]),
            normals=generic.address("normals"),
            forms=len(forms),
            form_cells=np.array([memory.cells(t)[member] for t, member in phase.tallies], np.int64),
            form_weights=by_columns(forms[(slice(None), *np.tril_indices(n + 1))]),
            forcing=phase.forcing,
            workspace=workspace,
        )
        needed = 3 * (n + 1) + len(forms) + PAGE
        return Link(routines.address("transition"), record.address, needed, record, cost=30 + n * n)
