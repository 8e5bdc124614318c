"""What the choices made so far imply, so that no impossible way through the code is taken.

After `if x < 0: ... elif x >= 0: ...` there is no third case, in which a variable has no value.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...expressions.ops import NUMPY
from .numbering import Numbering

_TESTS = {"positive": np.greater, "nonnegative": np.greater_equal, "nonzero": np.not_equal}
_MOST_CASES = 4096
_DEEPEST = 20
#: A position, or two of them, which stand for their difference.
Quantity = tuple[int, ...]


class Facts:
    """Each quantity is tried at and beside the numbers that it is compared with."""

    def __init__(self, numbering: Numbering) -> None:
        self._numbering = numbering
        self.assumed: list[tuple[int, bool]] = []
        self._thresholds: dict[int, dict[Quantity, set[float]]] = {}

    def implied(self, truth: int) -> bool | None:
        """Its value, or None if it may have either."""
        for known, outcome in self.assumed:
            if known == truth:
                return outcome
        own = self._compared(truth)
        related = [f for f in self.assumed if not own.keys().isdisjoint(self._compared(f[0]))]
        if not related and len(own) == 1 and self._numbering.formula(truth)[0] in _TESTS:
            return None
        every: dict[Quantity, set[float]] = {}
        for each in (truth, *(known for known, _ in related)):
            for quantity, thresholds in self._compared(each).items():
                every.setdefault(quantity, set()).update(thresholds)
        cases = [self._cases(*item) for item in every.items()]
        if len(cases) > 8 or math.prod(map(len, cases)) > _MOST_CASES:
            return None
        values = dict(zip(every, np.meshgrid(*cases), strict=True))
        found, possible = self._value(truth, lambda q, _: values[q]) != 0, np.True_
        for known, outcome in related:
            possible = possible & ((self._value(known, lambda q, _: values[q]) != 0) == outcome)
        can_hold, can_fail = bool(np.any(found & possible)), bool(np.any(~found & possible))
        return None if can_hold and can_fail else can_hold

    def _cases(self, quantity: Quantity, thresholds: set[float]) -> list[float]:
        beside = {math.nextafter(t, end) for t in thresholds for end in (-math.inf, math.inf)}
        can_be_nan = not self._numbering.partial.isdisjoint(quantity)
        return [*thresholds | beside] + [math.nan] * can_be_nan

    def _compared(self, truth: int) -> dict[Quantity, set[float]]:
        if truth not in self._thresholds:
            found = self._thresholds[truth] = {}

            def note(quantity: Quantity, threshold: float) -> float:
                found.setdefault(quantity, set()).update((threshold, -threshold))
                return 0.0

            self._value(truth, note)
        return self._thresholds[truth]

    def _value(self, truth: int, read: Any) -> Any:
        """Zero or not. read(quantity, threshold) gives the values of what is compared."""

        @functools.cache
        def value(at: int, depth: int) -> Any:
            if depth > _DEEPEST:
                return read((at,), 0.0)
            return self._one(at, read, lambda arg: value(arg, depth + 1))

        return value(truth, 0)

    def _one(self, at: int, read: Any, value: Callable[[int], Any]) -> Any:
        numbers, formula = self._numbering.numbers, self._numbering.formula
        op, *args = formula(at)
        if at in numbers:
            return np.float64(numbers[at])
        if op == "where":
            return NUMPY["where"](*map(value, args))
        if op not in _TESTS:
            return read((at,), 0.0)
        kind, *sides = formula(args[0])
        if op == "nonnegative" and kind == "subtract" and self._is_negation(*sides):
            return 1.0 * (value(sides[1]) == 0)
        if kind != "subtract":
            return 1.0 * _TESTS[op](self._side(args[0], 0.0, read), 0)
        left, right = sides
        if right in numbers:
            return 1.0 * _TESTS[op](self._side(left, numbers[right], read), numbers[right])
        if left in numbers:
            return 1.0 * _TESTS[op](numbers[left], self._side(right, numbers[left], read))
        return 1.0 * _TESTS[op](read(tuple(sorted(sides)), 0.0) * np.sign(right - left), 0)

    def _side(self, at: int, threshold: float, read: Any) -> Any:
        op, *args = self._numbering.formula(at)
        return abs(read((args[0],), threshold)) if op == "abs" else read((at,), threshold)

    def _is_negation(self, left: int, right: int) -> bool:
        return self._numbering.numbers.get(left) == 0 and right in self._numbering.truths
