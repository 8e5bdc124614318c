"""What a step reads that depends on time: a row of numbers for each leg, filled in by Python."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ..expressions.expr import ZERO, Domain, Expr, Weights, field, gather
from .driven import Driven
from .feeds import Signals

#: A leg that is divided as the run goes holds each signal as a polynomial through these points.
NODES = -np.cos(np.pi * (np.arange(8) + 0.5) / 8)
_FIT = np.linalg.inv(np.vander(NODES, increasing=True))


def polynomials(values: np.ndarray) -> np.ndarray:
    """From values at the `NODES`, along the first axis, to coefficients. A constant stays exact.

    Across a jump the first value is held. A polynomial would swing, say to a negative resistance.
    """
    coefficients = np.tensordot(_FIT, values - values[0], 1)
    coefficients *= np.abs(coefficients[-2:]).sum(axis=0) <= 2 * np.ptp(values, axis=0)
    coefficients[0] += values[0]
    return coefficients


class _Block(NamedTuple):
    signals: str  # the name in `Driven`
    share: float | None  # of the leg, at which they are read; None for their polynomials


class Timetable:
    """The layout of the rows. A scheme adds to it by asking for signals at a share of its step."""

    def __init__(self, is_divided: bool) -> None:
        self.width, self._is_divided = 0, is_divided
        self._blocks: dict[_Block, list[Expr]] = {}
        #: Columns that a scheme computes itself, from the times at which the legs begin.
        self.computed: dict[Hashable, Callable[[Driven, np.ndarray], np.ndarray]] = {}
        self.places: dict[Hashable, slice] = {}
        #: Where a step begins in a divided leg, and how long it is, as shares of the leg.
        self.time, self.length = field("time", None), field("length", None)

    def values(self, driven: Driven, name: str, x: np.ndarray, share: float) -> np.ndarray:
        """The "inputs", "parameters" or "clock" at the states x, after a share of the step."""
        signals: Signals = getattr(driven, name)
        if not signals.width:
            return signals.external(x, ZERO)
        block = _Block(name, None if self._is_divided else share)
        if block not in self._blocks:
            count = len(NODES) if self._is_divided else 1
            self._blocks[block] = [self._row(signals, block) for _ in range(count)]
        *lower, row = self._blocks[block]
        for coefficient in reversed(lower):
            row = coefficient + row * (2 * (self.time + share * self.length) - 1)
        return signals.external(x, row)

    def _row(self, signals: Signals, block: _Block) -> Expr:
        domain, is_first = signals.stream.domain, not self.width
        assert domain is not None
        picked = self.columns(np.arange(signals.width), domain, self.reserve(block, signals.width))
        return signals.stream if is_first and not self._is_divided else picked

    def reserve(self, name: Hashable, count: int) -> int:
        """Add columns to the rows, and return the first."""
        self.places[name] = slice(
            self.places.get(name, slice(self.width, 0)).start, self.width + count
        )
        self.width += count
        return self.width - count

    def columns(self, which: np.ndarray, domain: Domain, first: int) -> Expr:
        row = Domain("row", self.width)
        stream = Expr("stream", domain=row, value="inputs")
        return gather([(Weights.picking(first + which, domain, row), stream)])

    def rows(self, driven: Driven, count: int, times: Callable[[float], np.ndarray]) -> np.ndarray:
        """For `count` legs. `times(share)` says when that share of each has passed."""
        rows = np.zeros((count, self.width))
        for block in self._blocks:
            table = getattr(driven, block.signals).table
            if block.share is None:
                values = table(np.concatenate([times((node + 1) / 2) for node in NODES]))
                values = np.hstack(list(polynomials(values.reshape(len(NODES), count, -1))))
            else:
                values = table(times(block.share))
            rows[:, self.places[block]] = values
        for name, compute in self.computed.items():
            rows[:, self.places[name]] = compute(driven, times(0.0))
        return rows
