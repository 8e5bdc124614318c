"""Sparse matrices of expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .chains import Chain, applied, transposed
from .expr import MINUS_ONE, ZERO, Expr, total, vector

Link = tuple[int, int, Chain]


@dataclass(frozen=True, eq=False)
class Matrix:
    """An entry acts on each member alone. The `links` of a large part are matrices themselves."""

    shape: tuple[int, int]
    entries: dict[tuple[int, int], Expr]
    links: tuple[Link, ...] = ()

    @classmethod
    def summing(
        cls,
        shape: tuple[int, int],
        terms: Iterable[tuple[int, int, Expr]],
        links: Iterable[Link] = (),
    ) -> Matrix:
        cells: dict[tuple[int, int], list[Expr]] = {}
        for i, j, term in terms:
            cells.setdefault((i, j), []).append(term)
        sums = {at: total(cell) for at, cell in cells.items()}
        kept = tuple(link for link in links if ZERO not in link[2])
        return cls(shape, {at: value for at, value in sums.items() if value is not ZERO}, kept)

    @classmethod
    def of_blocks(cls, shape: tuple[int, int], blocks: Iterable[tuple[Matrix, int, int]]) -> Matrix:
        """Each block comes with its first row and column. They do not overlap."""
        entries, links = {}, []
        for block, down, across in blocks:
            entries.update({(i + down, j + across): a for (i, j), a in block.entries.items()})
            links += [(i + down, j + across, chain) for i, j, chain in block.links]
        return cls(shape, entries, tuple(links))

    def terms(self, down: int = 0, across: int = 0) -> list[tuple[int, int, Expr]]:
        assert not self.links, "use chains()"
        return [(i + down, j + across, value) for (i, j), value in self.entries.items()]

    def _terms(self) -> list[tuple[int, int, Expr]]:
        return [(i, j, value) for (i, j), value in self.entries.items()]

    def chains(self) -> list[Link]:
        """The entries, and then the links."""
        return [*((i, j, (value,)) for i, j, value in self._terms()), *self.links]

    @property
    def values(self) -> list[Expr]:
        """All expressions in the `chains`."""
        in_links = (f for _, _, chain in self.links for f in chain if isinstance(f, Expr))
        return [*self.entries.values(), *in_links]

    def map(self, function: Callable[[Expr], Expr]) -> Matrix:
        links = (
            (i, j, tuple(function(f) if isinstance(f, Expr) else f for f in chain))
            for i, j, chain in self.links
        )
        return Matrix.summing(self.shape, ((i, j, function(a)) for i, j, a in self._terms()), links)

    @property
    def T(self) -> Matrix:
        links = tuple((j, i, transposed(chain)) for i, j, chain in self.links)
        return Matrix(self.shape[::-1], {(j, i): a for i, j, a in self._terms()}, links)

    @property
    def is_constant(self) -> bool:
        return all(value.fixed for value in self.values)

    def rows(self) -> dict[int, dict[int, Expr]]:
        found: dict[int, dict[int, Expr]] = {}
        for i, j, value in self.terms():
            found.setdefault(i, {})[j] = value
        return found

    def __bool__(self) -> bool:
        return bool(self.entries or self.links)

    def __add__(self, other: Matrix) -> Matrix:
        if not other:
            return self
        return Matrix.summing(self.shape, self._terms() + other._terms(), self.links + other.links)

    def __sub__(self, other: Matrix) -> Matrix:
        links = ((i, j, (MINUS_ONE, *chain)) for i, j, chain in other.links)
        return self + Matrix.summing(other.shape, ((i, j, -a) for i, j, a in other._terms()), links)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        sums: list[list[Expr]] = [[] for _ in range(self.shape[0])]
        for (i, j), value in self.entries.items():
            sums[i].append(value * x[j])
        for i, j, chain in self.links:
            sums[i].append(applied(chain, x[j]))
        return vector(map(total, sums))

    def product(self, other: Matrix) -> Matrix:
        shape = self.shape[0], other.shape[1]
        rows = Matrix(other.shape, other.entries).rows()
        terms = ((i, k, a * b) for i, j, a in self._terms() for k, b in rows.get(j, {}).items())
        pairs = [(self.links, other.chains()), (Matrix(shape, self.entries).chains(), other.links)]
        links = (
            (i, k, a + b)
            for left, right in pairs
            for i, j, a in (left if right else ())
            for m, k, b in right
            if j == m
        )
        return Matrix.summing(shape, terms, links)
