"""Solving the wiring:  u = K y + external,  y = y₀ + D u."""

from __future__ import annotations

import functools
import graphlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import ModelError
from ..expressions.callback import Callback
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import ZERO, Substitution, call, total, vector
from ..expressions.matrix import Matrix
from ..expressions.slots import Routes, Slots
from ..expressions.sparse_jacobian import from_triplets
from ..labels import Labels
from .blocks import Blocks, Group
from .loops import solved, solved_once


class Coupling:
    """Most wiring can be evaluated in some order. Loops are eliminated now, if D is constant."""

    def __init__(self, blocks: Blocks, values: Values) -> None:
        K, ports, D = blocks.wiring.K, blocks.ports, blocks.D
        self._K, self._ports, self._D, self._values = K, ports, D, values
        self._blame = functools.partial(_loop_error, blocks.groups, blocks.wiring.labels)
        self.direct = self._routes = Routes(K, ports, ports)
        self._eliminated, self._explicit = Matrix(D.shape, {}), D
        self._order = _order(self._routes, D)
        self._is_numeric = self._order is None or bool(blocks.F.entries)
        if self._order is None:
            self._eliminated, self._explicit = self._constant, self.varying
            self._routes = Routes(self.through_constant, ports, ports)
            self._order = _order(self._routes, self._explicit)
        self.calls_python = self._order is None
        self.slow = [
            "Feedthrough that varies forms an algebraic loop, which cannot be compiled; "
            "give one part in the loop a constant S, or a state."
        ] * self.calls_python

    def premises(self, values: Values) -> list[bytes]:
        """The numbers that `through_constant` is made from, if the equations hold that matrix."""
        entries = self._constant.entries.values() if self._is_numeric else ()
        return [np.asarray(value).tobytes() for value in Evaluator(entries)(values)]

    @cached_property
    def _constant(self) -> Matrix:
        return Matrix(self._D.shape, {at: d for at, d in self._D.entries.items() if d.fixed})

    @cached_property
    def varying(self) -> Matrix:
        """The entries of D that depend on the state, the time or the path."""
        return Matrix(self._D.shape, {at: d for at, d in self._D.entries.items() if not d.fixed})

    @cached_property
    def through_constant(self) -> Any:
        """M in u = M y₀, counting the constant feedthrough only."""
        values = Evaluator(self._constant.entries.values())(self._values)
        return self.closed(sparse_of(self._constant, values, self._ports, self._ports))

    def closed(self, D: Any) -> Any:
        """M = (I − K D)⁻¹ K, for a numeric D."""
        K, entries = self._K, D.tocoo()
        fed = np.unique(np.concatenate([entries.row, entries.col])[np.tile(entries.data != 0, 2)])
        if not len(fed):
            return K
        D, into = D[fed][:, fed], K[fed]
        into = solved(into[:, fed], D, into, lambda at, fault: self._blame(fed[at], fault))
        # The sum holds for every row, but in those of a strong loop its terms cancel.
        rest = scipy.sparse.diags_array(np.isin(np.arange(K.shape[0]), fed, invert=True) * 1.0) @ K
        placed = scipy.sparse.eye_array(K.shape[0], format="csc")[:, fed] @ into
        return scipy.sparse.csr_array(placed + rest + rest[:, fed] @ (D @ into))

    def solve(self, y0: np.ndarray, external: np.ndarray, at: Substitution) -> np.ndarray:
        """The inputs u, with D taken where `at` says."""
        if self._order is None:
            return self._solve_in_python(y0, external, self._D.map(at))
        free, rows = y0 + self._eliminated @ external, self._explicit.map(at).rows()
        u = vector([ZERO] * len(y0))
        for slot in self._order:
            y = {
                j: free[j] + total(d * u[k] for k, d in rows.get(j, {}).items())
                for _, j in self._routes.into[slot]
            }
            u[slot] = self._routes.entry(slot, y) + external[slot]
        return u

    def _solve_in_python(self, y0: np.ndarray, external: np.ndarray, D: Matrix) -> np.ndarray:
        ports, count = self._ports, len(y0)

        def solve(values: list[np.ndarray]) -> list[np.ndarray]:
            y, given = ports.join(values[:count]), ports.join(values[count : 2 * count])
            numbers = sparse_of(D, values[2 * count :], ports, ports)
            return ports.split(solved_once(self._K, numbers, self._K @ y + given))

        sources = [*ports.domains, *ports.domains, *(ports.domains[i] for i, _ in D.entries)]
        callback = Callback(solve, sources, ports.domains)
        arguments = [*y0, *external, *D.entries.values()]
        return vector(call(callback, arguments, slot) for slot in range(count))


def _loop_error(groups: list[Group], labels: Labels, ports: np.ndarray, fault: str) -> ModelError:
    named = [
        group.describe(labels, member)
        for group in groups
        for member in np.flatnonzero(np.isin(group.positions.ports, ports).any(axis=1))[:6]
    ]
    return ModelError(
        f"The feedthrough of {', '.join(named[:8])} forms an algebraic loop that {fault}. "
        "Put a part with a state and no feedthrough between them."
    )


def sparse_of(matrix: Matrix, values: Sequence[Any], rows: Slots, columns: Slots) -> Any:
    """A matrix over slots as a SciPy matrix, given the values of its entries."""
    triplets = [
        (rows.positions[i], columns.positions[j], np.broadcast_to(value, rows.domains[i].count))
        for (i, j), value in zip(matrix.entries, values, strict=True)
    ]
    return from_triplets(triplets, (rows.size, columns.size))


def _order(routes: Routes, D: Matrix) -> list[int] | None:
    """An order in which each input needs only earlier ones, if there is one."""
    rows = D.rows()
    needs = {i: [k for _, j in into for k in rows.get(j, ())] for i, into in enumerate(routes.into)}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError:
        return None
