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

#: A larger domain has its tallies summed in the loop, into `_FOLD` cells and the last block's.
MOST_TALLIES = 4096
_FOLD = 64


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 7)
    skip = -spare.ctypes.data // 8 % 8
    return spare[skip : skip + size]


def padded(count: int) -> int:
    return count if count == 1 else -(-count // LANES) * LANES


class Memory:
    """The cells of one path's working memory. With paths in the lanes, each cell holds eight."""

    def __init__(self, fields: Iterable[Expr], fixed: dict[Expr, int]) -> None:
        self.offsets = dict(fixed)
        rest = [place for place in dict.fromkeys(fields) if place not in fixed]
        at = HEADER
        for place in sorted(rest, key=lambda place: not is_single(place)):
            size = _FOLD + LANES if is_folded(place) else padded(_count(place))
            if size > 1:
                at = -(-at // LANES) * LANES
                # Arrays a multiple of 4 kB apart would compete for the same lines of the cache.
                size += (72 - size) % 512 if size > 512 else 0
            self.offsets[place] = at
            at += size
        self.size = at + 2 * LANES  # a gather may read past its source

    def cells(self, place: Expr) -> np.ndarray:
        """A field's cell for each member, or the cells whose sum is a folded tally."""
        count = _count(place)
        if is_folded(place):
            count = _FOLD + count - (padded(count) - LANES)
        return self.offsets[place] + np.arange(count)

    def laid_out(self, fields: Iterable[Expr], slots: Slots) -> np.ndarray:
        """The cell of each entry of a flat vector."""
        return slots.join(list(map(self.cells, fields))).astype(np.int64)


def _count(node: Expr) -> int:
    return node.domain.count if node.domain else 1


def is_single(node: Expr) -> bool:
    """Whether it is one number for a path. Such a field's place is written into the code."""
    return _count(node) == 1


def is_folded(place: Expr) -> bool:
    return place.op == "tally" and place.domain is not None and place.domain.count > MOST_TALLIES


def folding(domain: Domain) -> tuple[int, int, int]:
    """(mask, last, cell): the block at member i adds at i & mask, but the last one at `cell`."""
    last = padded(domain.count) - LANES
    return (_FOLD - 1, last, _FOLD) if domain.count > MOST_TALLIES else (-1, last, last)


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

    def bind(self, values: Values) -> Binding:
        words, tables = np.array(self._words, np.int64), list(self._tables)
        numbers = words.view(float)
        for (node, slot), value in zip(self._open.items(), self._evaluate(values), strict=True):
            if is_single(node):
                numbers[slot] = np.ravel(value)[0] if type(value) is np.ndarray else value
            else:
                tables.append(aligned(padded(_count(node))))
                tables[-1][: _count(node)], tables[-1][_count(node) :] = value, np.ravel(value)[-1]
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
    if array.dtype.kind != "f":
        assert np.abs(array).max(initial=0) < 2**31
        return array.astype(np.int32)
    kept = aligned(len(array))
    kept[:] = array
    return kept
