"""The Jacobian of a whole network's expressions, as a sparse matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .derivatives import jacobian
from .expr import MINUS_ONE, Domain, Expr, ordered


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
        for node in ordered(output for output, *_ in outputs):
            if not active.isdisjoint(node.args):
                active.add(node)
                if node.terms:
                    count = node.value[0].target.count
                    columns[node] = self.columns + self.added + np.arange(count)
                    gathers.append(node)
                    self.added += count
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

    def reduced(self, values: Sequence[Any]) -> Any:
        """The Jacobian proper, given the value of each of `entries`."""
        r, c, added = self.rows, self.columns, self.added
        triplets = [
            (e.rows, e.columns, e.weights * np.broadcast_to(value, e.domain.count)[e.members])
            for e, value in zip(self.entries, values, strict=True)
        ]
        whole = from_triplets(triplets, (r + added, c + added))
        if not added:
            return whole
        chain = whole[r:, c:] + scipy.sparse.eye_array(added, format="csr")  # nilpotent
        chain.eliminate_zeros()
        term = through = whole[r:, :c]
        while (term := chain @ term).nnz:
            through = through + term
        return whole[:r, :c] + whole[:r, c:] @ through


def from_triplets(triplets: Sequence[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Any:
    """A sparse array from (rows, columns, values), summing repeats."""
    if not triplets:
        return scipy.sparse.csr_array(shape)
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*triplets, strict=True))
    return scipy.sparse.csr_array((values, (rows, columns)), shape=shape)
