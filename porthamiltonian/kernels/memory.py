"""Where a kernel's fields, constants and index tables lie.

Code holds only what does not depend on the size of a network. Counts, offsets and the addresses
of tables stand in a context, an array of 64-bit words that every function receives.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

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
        for place in sorted(rest, key=lambda place: not self.is_static(place)):
            assert place.domain is not None
            size = _FOLD + LANES if is_folded(place) else padded(place.domain.count)
            if size > 1:
                at = -(-at // LANES) * LANES
                # Arrays a multiple of 4 kB apart would compete for the same lines of the cache.
                size += (72 - size) % 512 if size > 512 else 0
            self.offsets[place] = at
            at += size
        self.size = at + 2 * LANES  # a gather may read past its source

    @staticmethod
    def is_static(place: Expr) -> bool:
        return place.domain is None or place.domain.count == 1

    def cells(self, place: Expr) -> np.ndarray:
        """A field's cell for each member, or the cells whose sum is a folded tally."""
        count = place.domain.count if place.domain else 1
        if is_folded(place):
            count = _FOLD + count - (padded(count) - LANES)
        return self.offsets[place] + np.arange(count)

    def laid_out(self, fields: Iterable[Expr], slots: Slots) -> np.ndarray:
        """The cell of each entry of a flat vector."""
        return slots.join(list(map(self.cells, fields))).astype(np.int64)


def is_folded(place: Expr) -> bool:
    return place.op == "tally" and place.domain is not None and place.domain.count > MOST_TALLIES


def folding(domain: Domain) -> tuple[int, int, int]:
    """(mask, last, cell): the block at member i adds at i & mask, but the last one at `cell`."""
    last = padded(domain.count) - LANES
    return (_FOLD - 1, last, _FOLD) if domain.count > MOST_TALLIES else (-1, last, last)


class Context:
    """Words, numbered in the order in which the code first asks for them."""

    def __init__(self) -> None:
        self._slots: dict[Hashable, int] = {}
        self._words: list[Any] = []
        self._kept: list[np.ndarray] = []

    def __contains__(self, key: Hashable) -> bool:
        return key in self._slots

    def slot(self, key: Hashable, value: Any = None) -> int:
        """The place of an integer, a float, or the address of an array."""
        if key not in self._slots:
            if isinstance(value, np.ndarray):
                value = self._keep(value).ctypes.data
            self._slots[key] = len(self._words)
            self._words.append(value)
        return self._slots[key]

    def _keep(self, array: np.ndarray) -> np.ndarray:
        if array.dtype.kind == "f":
            kept = aligned(len(array))
            kept[:] = array
        else:
            assert np.abs(array).max(initial=0) < 2**31
            kept = array.astype(np.int32)
        self._kept.append(kept)
        return kept

    def words(self) -> np.ndarray:
        words = np.array([0 if type(word) is float else word for word in self._words], np.int64)
        floats = [k for k, word in enumerate(self._words) if type(word) is float]
        words.view(float)[floats] = [self._words[k] for k in floats]
        return words
