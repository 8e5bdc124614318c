"""Sparse matrices of expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from .expr import ZERO, Expr, total, vector


@dataclass(frozen=True, eq=False)
class Matrix:
    shape: tuple[int, int]
    entries: dict[tuple[int, int], Expr]

    @classmethod
    def summing(cls, shape: tuple[int, int], terms: Iterable[tuple[int, int, Expr]]) -> Matrix:
        cells: dict[tuple[int, int], list[Expr]] = {}
        for i, j, term in terms:
            cells.setdefault((i, j), []).append(term)
        sums = {at: total(cell) for at, cell in cells.items()}
        return cls(shape, {at: value for at, value in sums.items() if value is not ZERO})

    def terms(self, down: int = 0, across: int = 0) -> list[tuple[int, int, Expr]]:
        return [(i + down, j + across, value) for (i, j), value in self.entries.items()]

    def map(self, function: Callable[[Expr], Expr]) -> Matrix:
        return Matrix.summing(self.shape, ((i, j, function(a)) for i, j, a in self.terms()))

    @property
    def T(self) -> Matrix:
        return Matrix(self.shape[::-1], {(j, i): a for i, j, a in self.terms()})

    @property
    def is_constant(self) -> bool:
        return all(value.fixed for value in self.entries.values())

    def rows(self) -> dict[int, dict[int, Expr]]:
        found: dict[int, dict[int, Expr]] = {}
        for i, j, value in self.terms():
            found.setdefault(i, {})[j] = value
        return found

    def __add__(self, other: Matrix) -> Matrix:
        return Matrix.summing(self.shape, self.terms() + other.terms()) if other.entries else self

    def __sub__(self, other: Matrix) -> Matrix:
        return self + other.map(lambda value: -value)

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        sums: list[list[Expr]] = [[] for _ in range(self.shape[0])]
        for (i, j), value in self.entries.items():
            sums[i].append(value * x[j])
        return vector(map(total, sums))

    def product(self, other: Matrix) -> Matrix:
        rows = other.rows()
        terms = ((i, k, a * b) for i, j, a in self.terms() for k, b in rows.get(j, {}).items())
        return Matrix.summing((self.shape[0], other.shape[1]), terms)
