"""A vector of expressions in the states, to first order."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import MINUS_ONE, Expr
from ..expressions.round_off import magnitudes
from ..expressions.slots import Slots
from ..expressions.sparse_jacobian import SparseJacobian
from ..plan.snapshot import Snapshot

_SIDES = 6


class Sized(NamedTuple):
    """Values, and the sizes of the terms that were summed to get them."""

    values: np.ndarray
    sizes: np.ndarray


class Expansion:
    def __init__(self, snapshot: Snapshot, vector: np.ndarray, slots: Slots) -> None:
        self._snapshot, self._vector, self._slots = snapshot, vector, slots

    @cached_property
    def _patterns(self) -> tuple[SparseJacobian, SparseJacobian]:
        """The Jacobian, and one that adds up the sizes of its terms."""
        sides = self._vector, self._slots, self._snapshot.plan.x, self._snapshot.plan.states
        signed, unsigned = SparseJacobian.of(*sides), SparseJacobian.of(*sides)
        for k, e in enumerate(signed.entries):
            on_diagonal = np.array_equal(e.rows - signed.rows, e.columns - signed.columns)
            defines_gather = e.value is MINUS_ONE and on_diagonal and np.all(e.rows >= signed.rows)
            unsigned.entries[k] = e._replace(
                weights=-e.weights if defines_gather else abs(e.weights)
            )
        return signed, unsigned

    @cached_property
    def _values(self) -> Evaluator:
        return _with_sizes(list(self._vector))

    @cached_property
    def _slopes(self) -> Evaluator:
        return _with_sizes([entry.value for entry in self._patterns[0].entries])

    def _joined(self, both: Sequence[Any], batch: tuple[int, ...] = ()) -> Sized:
        count = len(self._slots)
        values, sizes = (self._slots.join(half, batch) for half in (both[:count], both[count:]))
        return Sized(values, _at_least(sizes, values))

    def _reduced(self, both: Sequence[Any]) -> Sized:
        signed, unsigned = self._patterns
        values, bounds = both[: len(signed.entries)], both[len(signed.entries) :]
        A = signed.reduced(values).toarray()
        if signed.has_solutions:
            terms, r, c = abs(unsigned.whole(bounds)), signed.rows, signed.columns
            moved = np.vstack([np.eye(c), np.abs(signed.responses(signed.whole(values)))])
            carried = np.abs(signed.responses(signed.whole(values), terms[r:] @ moved))
            sizes = _at_least(terms[:r] @ moved + terms[:r, c:] @ carried, A)
        else:
            sizes = _at_least(unsigned.reduced(bounds).toarray(), A)
        A[np.abs(A) < 4 * np.finfo(float).eps * sizes] = 0
        return Sized(A, sizes)

    def values(self, x: np.ndarray, leaves: Values) -> Sized:
        """At one state or at an array of them."""
        return self._joined(self._snapshot.evaluate(self._values, x, leaves), x.shape[:-1])

    def slopes(self, x: np.ndarray, leaves: Values) -> Sized:
        """The derivative, with exact zeros where its terms cancel."""
        return _sparing(self._reduced(self._snapshot.evaluate(self._slopes, x, leaves)))

    def examined(self, x: np.ndarray, leaves: Values) -> tuple[Sized, Sized, np.ndarray]:
        """The values and slopes as limits, and the rows for which these depend on the side."""
        value, jumps = self._limit(self._values, self._joined, x, leaves)
        slopes, kinks = self._limit(self._slopes, self._reduced, x, leaves)
        if jumps.any():
            value = self.values(x, leaves)
        return value, _sparing(slopes), jumps | kinks.any(axis=1)

    def _limit(self, what: Evaluator, gather: Any, x: Any, leaves: Values) -> tuple[Sized, Any]:
        """The first finite limit of each entry, and whether another differs from it."""
        limits = self._snapshot.limits(what.outputs, x, leaves)
        plain = gather(limits.values)
        differs = np.zeros(plain.values.shape, bool)
        if not limits:
            return plain, differs
        first, sizes = np.full((2, *differs.shape), np.nan)
        for number in range(_SIDES):
            side = gather(limits.side(number))
            takes = np.isnan(first) & np.isfinite(side.values)
            first[takes], sizes[takes] = side.values[takes], side.sizes[takes]
            with np.errstate(invalid="ignore"):
                allowed = 1e-7 * abs(first) + 1e-13 * (sizes + side.sizes)
                differs |= np.isinf(side.values) | (abs(side.values - first) > allowed)
        kept = np.isnan(first) | (differs & ~np.isfinite(plain.values))
        return Sized(
            np.where(kept, plain.values, first), np.where(kept, plain.sizes, sizes)
        ), differs


def _with_sizes(outputs: list[Expr]) -> Evaluator:
    return Evaluator([*outputs, *magnitudes(outputs)])


def _at_least(sizes: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.maximum(np.where(np.isfinite(sizes), sizes, 0.0), np.abs(values))


def _sparing(slopes: Sized) -> Sized:
    return Sized(slopes.values, np.where(slopes.values != 0, slopes.sizes, 0.0))
