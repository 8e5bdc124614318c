"""Where a kernel's fields, constants and index tables lie.

Code holds only what does not depend on the size of a network. Counts, offsets and the addresses
of tables stand in a context, an array of 64-bit words that every function receives.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import Domain, Expr
from ..expressions.slots import Slots
from .gathers import LANES
from .records import HEADER

#: A larger domain is taken in stretches, which threads can share. Its tallies are folded: summed
#: over each stretch, into one block of cells. The last block of members is a stretch of its own.
MOST_TALLIES, STRETCH = 4096, 512

#: For the domains that are not kept in their own order: where each member lies.
Places = dict[Domain, np.ndarray]


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 7)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip + size]


def padded(count: int) -> int:
    """Rounded up to whole vectors, unless it is one number."""
    return count if count == 1 else -(-count // LANES) * LANES


class Memory:
    """The cells of one path's working memory. With paths in the lanes, each cell holds eight.

    Each of the `fields` gets its cells, unless it has its one cell in the header, as `fixed` says.
    """

    def __init__(self, fields: Iterable[Expr], fixed: dict[Expr, int], places: Places) -> None:
        self.offsets, self.places = dict(fixed), places
        rest = [place for place in dict.fromkeys(fields) if place not in fixed]
        at = HEADER
        #: The first cells: the header, and the fields that are one number.
        self.singles = HEADER + sum(map(is_single, rest))
        for place in sorted(rest, key=_count):
            size = padded(_cells(place))
            if size > 1:
                at = -(-at // LANES) * LANES
                # Arrays a multiple of 4 kB apart would compete for the same lines of the cache.
                size += (72 - size) % 512 if size > 512 else 0
            self.offsets[place] = at
            at += size
        self.size = at + 2 * LANES  # a gather may read past its source
        #: Cells that a path can take over from the one before, so that they are never cleared.
        self.reserved = range(0)

    def reserve(self, cells: int) -> None:
        self.reserved = range(self.size, self.size + cells)
        self.size += cells

    def cells(self, place: Expr) -> np.ndarray:
        """A field's cell for each member, or the cells whose sum is a folded tally."""
        if place.domain in self.places and not is_folded(place):
            return self.offsets[place] + self.places[place.domain]
        return self.offsets[place] + np.arange(_cells(place))

    def laid_out(self, fields: Iterable[Expr], slots: Slots) -> np.ndarray:
        """The cell of each entry of a flat vector."""
        return slots.join(list(map(self.cells, fields))).astype(np.int64)


def _count(node: Expr) -> int:
    return node.domain.count if node.domain else 1


def is_single(node: Expr) -> bool:
    """Whether it is one number for a path. Such a field's place is written into the code."""
    return _count(node) == 1


def is_large(domain: Domain | None) -> bool:
    return domain is not None and domain.count > MOST_TALLIES


def is_folded(place: Expr) -> bool:
    return place.op == "tally" and is_large(place.domain)


def stretches(count: int) -> int:
    """How many a large domain with so many members has."""
    return -(-(padded(count) - LANES) // STRETCH) + 1


def _cells(place: Expr) -> int:
    count = _count(place)
    return LANES * stretches(count) + count - padded(count) if is_folded(place) else count


class Context:
    """Words, numbered in the order in which the code first asks for them.

    Those that hold a fixed expression stay open until `bind` is given the parameters' values.
    """

    def __init__(self) -> None:
        self._slots: dict[Hashable, int] = {}
        self._words: list[int] = []
        self._tables: list[np.ndarray] = []
        self._open: dict[Expr, int] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def slot(self, key: Hashable, value: Any = None) -> int:
        """The place of an integer, of the address of an array, or of a fixed expression."""
        if key not in self._slots:
            if isinstance(value, np.ndarray):
                self._tables.append(_table(value))
                value = self._tables[-1].ctypes.data
            elif isinstance(value, Expr):
                self._open[value], value = len(self._words), 0
            self._slots[key] = len(self._words)
            self._words.append(value)
        return self._slots[key]

    @cached_property
    def _evaluate(self) -> Evaluator:
        return Evaluator(self._open)

    def bind(self, values: Values, places: Places) -> Binding:
        words, tables = np.array(self._words, np.int64), list(self._tables)
        numbers = words.view(float)
        for (node, slot), value in zip(self._open.items(), self._evaluate(values), strict=True):
            if is_single(node):
                numbers[slot] = np.ravel(value)[0] if type(value) is np.ndarray else value
            else:
                tables.append(aligned(padded(_count(node))))
                tables[-1][:] = np.ravel(value)[-1]
                tables[-1][places.get(node.domain, slice(_count(node)))] = value  # type: ignore[arg-type]
                words[slot] = tables[-1].ctypes.data
        return Binding(words, tables)


@dataclass(frozen=True, eq=False)
class Binding:
    """The data for one use of a program's code: its context, and the tables that this points to."""

    words: np.ndarray
    tables: list[np.ndarray]

    @property
    def address(self) -> int:
        return int(self.words.ctypes.data)


def _table(array: np.ndarray) -> np.ndarray:
    """As the code reads it: floats that start on a cache line, or integers of 32 bits."""
    if array.dtype.kind != "f":
        assert np.abs(array).max(initial=0) < 2**31
        return array.astype(np.int32)
    kept = aligned(len(array))
    kept[:] = array
    return kept
