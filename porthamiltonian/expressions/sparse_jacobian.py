"""The Jacobian of a whole network's expressions, as a sparse matrix."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .derivatives import jacobian
from .expr import MINUS_ONE, Domain, Expr, ordered
from .pairs import no_jacobian
from .slots import Slots

Solve = Callable[[np.ndarray], np.ndarray]


class Entries(NamedTuple):
    """matrix[rows, columns] += weights * value[members]."""

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    value: Expr
    domain: Domain
    members: np.ndarray


class SparseJacobian:
    """Each gather counts as one more variable, with the equation  weights @ sources − gather = 0.

    So does each unknown of a `Solution`, with its own equation.
    Every entry is then a derivative within one part, and the matrix is as sparse as the graph.
    The added rows and columns follow the outputs' and the variables'.
    """

    def __init__(
        self,
        outputs: Sequence[tuple[Expr, Domain, np.ndarray]],
        variables: dict[Expr, np.ndarray],
    ) -> None:
        """Outputs and variables come with their rows and columns, one for each member."""
        self.rows = sum(len(at) for *_, at in outputs)
        self.columns = sum(map(len, variables.values()))
        self.added = 0
        columns, active, gathers = dict(variables), set(variables), []
        outputs = list(outputs)
        seen: set[Expr] = set()
        self.has_solutions = False

        def add(node: Expr, domain: Domain) -> np.ndarray:
            columns[node] = self.columns + self.added + np.arange(domain.count)
            self.added += domain.count
            return columns[node] - self.columns + self.rows

        def visit(roots: list[Expr]) -> None:
            for node in ordered(roots, seen.__contains__):
                if node in seen or active.isdisjoint(node.args):
                    continue
                active.add(node)
                seen.add(node)
                if node.sums_pairs:
                    raise no_jacobian()
                if node.terms:
                    add(node, node.value[0].target)
                    gathers.append(node)
                elif (solution := node.callback) and solution.is_solution:
                    self.has_solutions, nodes = True, solution.nodes(node.args)
                    active.update(nodes)
                    seen.update(nodes)
                    equations = solution.equations(node.args, nodes)
                    for own, equation, d in zip(nodes, equations, solution.targets, strict=True):
                        outputs.append((equation, d, add(own, d)))
                    visit(equations)

        visit([output for output, *_ in outputs])
        sources = [source for node in gathers for source in node.args]
        found = iter(jacobian([*(output for output, *_ in outputs), *sources], columns))
        self.entries: list[Entries] = []
        for _, domain, at in outputs:
            everyone, ones = np.arange(len(at)), np.ones(len(at))
            for variable, d in next(found).items():
                self.entries.append(Entries(at, columns[variable], ones, d, domain, everyone))
        for node in gathers:
            at, domain = columns[node] - self.columns + self.rows, node.value[0].target
            everyone, ones = np.arange(len(at)), np.ones(len(at))
            self.entries.append(Entries(at, columns[node], ones, MINUS_ONE, domain, everyone))
            for w in node.value:
                for variable, d in next(found).items():
                    across = columns[variable][w.columns]
                    self.entries.append(
                        Entries(at[w.rows], across, w.values, d, w.source, w.columns)
                    )

    @classmethod
    def of(cls, outputs: Any, slots: Slots, variables: Any, places: Slots) -> SparseJacobian:
        """That of one flat vector by another."""
        rows = list(zip(outputs, slots.domains, slots.positions, strict=True))
        return cls(rows, dict(zip(variables, places.positions, strict=True)))

    def whole(self, values: Sequence[Any]) -> Any:
        """The matrix with the added rows and columns, given the value of each of `entries`."""
        r, c, added = self.rows, self.columns, self.added
        triplets = [
            (e.rows, e.columns, e.weights * np.broadcast_to(value, e.domain.count)[e.members])
            for e, value in zip(self.entries, values, strict=True)
        ]
        return from_triplets(triplets, (r + added, c + added))

    def responses(self, whole: Any, right: Any = None) -> np.ndarray:
        """The dense derivatives of the added variables, or their answer to another `right` side."""
        r, c = self.rows, self.columns
        if not np.isfinite(whole.data).all():
            return np.full((self.added, c), np.nan)
        solve = factorized(whole[r:, c:])
        right = -whole[r:, :c].toarray() if right is None else right
        found = solve(right)
        for _ in range(2):
            found += solve(right - whole[r:, c:] @ found)
        return found

    def reduced(self, values: Sequence[Any], product: Any = operator.matmul) -> Any:
        """The Jacobian proper, given the value of each of `entries`."""
        r, c, added, whole = self.rows, self.columns, self.added, self.whole(values)
        if not added:
            return whole
        if self.has_solutions:
            return scipy.sparse.csr_array(whole[:r, :c] + whole[:r, c:] @ self.responses(whole))
        chain = whole[r:, c:] + scipy.sparse.eye_array(added, format="csr")  # nilpotent
        chain.eliminate_zeros()
        term = through = whole[r:, :c]
        while (term := product(chain, term)).nnz:
            through = through + term
        return whole[:r, :c] + product(whole[:r, c:], through)


def _equilibrated(A: Any) -> tuple[Any, np.ndarray, np.ndarray]:
    """With the factors of its rows and of its columns."""
    A, rows, columns = scipy.sparse.coo_array(A, copy=True), *np.ones((2, A.shape[0]))
    for scales, at in [(rows, A.row), (columns, A.col)] * 4:
        sums = np.bincount(at, np.abs(A.data), len(scales))
        factors = np.where(sums > 1e-300, sums, 1) ** -1.0
        scales *= factors
        A.data = A.data * factors[at]
    at = A.row.astype(np.int32), A.col.astype(np.int32)
    return scipy.sparse.csc_array((A.data, at), A.shape), rows, columns


def regular_factors(A: Any) -> Solve | None:
    """What solves A X = B, in any units, unless a pivot is lost to cancellation."""
    from scipy.sparse.linalg import splu

    A, rows, columns = _equilibrated(A)
    try:
        lu = splu(A)
    except RuntimeError:
        return None
    terms = np.ravel(abs(lu.L).multiply(abs(lu.U).T).sum(axis=1))
    if not np.all(np.abs(lu.U.diagonal()) > 1e-14 * terms):
        return None
    return lambda B: columns[:, None] * lu.solve(rows[:, None] * B)


def factorized(A: Any) -> Solve:
    """The same for any A. If it is singular, X is near one of the solutions."""
    from scipy.sparse.linalg import splu

    if solve := regular_factors(A):
        return solve
    A, rows, columns = _equilibrated(A)
    lu = splu(A + 1e-9 * scipy.sparse.eye_array(len(rows), format="csc"))
    return lambda B: columns[:, None] * lu.solve(rows[:, None] * B)


def from_triplets(triplets: Sequence[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Any:
    """A sparse array from (rows, columns, values), summing repeats."""
    if not triplets:
        return scipy.sparse.csr_array(shape)
    index = np.int32 if max(shape) < 2**31 else np.int64
    rows, columns, values = (
        np.concatenate(arrays, axis=None, dtype=kind, casting="unsafe")
        for arrays, kind in zip(zip(*triplets, strict=True), (index, index, None), strict=True)
    )
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
