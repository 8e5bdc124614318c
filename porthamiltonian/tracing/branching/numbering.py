"""Telling which positions on a tape hold the same value."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from ...expressions.ops import OPERATIONS
from ..tape import Tape

_COMPARISONS = ("positive", "nonnegative", "nonzero")
_TOTAL = {"add", "subtract", "multiply", "integer_power", "abs", "norm", "where", "floor", "rint"}
_TOTAL |= {"sign", "sin", "cos", "tanh", "exp", "apart", *_COMPARISONS}


class Numbering:
    """Each position stands for the first one that has the same formula and the same numbers."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._first = list(range(tape.inputs))
        self._found: dict[Hashable, int] = {}
        self._constants = 0
        #: For such first positions: the operation and its arguments; the number, if it is plain.
        self.formulas: dict[int, tuple[Any, ...]] = {}
        self.numbers: dict[int, float] = {}
        #: Those that can be NaN though the inputs are of ordinary size; those that read no input.
        self.partial: set[int] = set()
        self.constant: set[int] = set()
        #: Those that are 0 or 1.
        self.truths: set[int] = set()

    def __call__(self, at: int) -> int:
        while len(self._first) <= at:
            own = len(self._first)
            self._first.append(self._found.setdefault(self._key(own), own))
        return self._first[at]

    def formula(self, first: int) -> tuple[Any, ...]:
        return self.formulas.get(first, ("leaf",))

    def _key(self, at: int) -> Hashable:
        op, *args = step = self.tape.steps[at - self.tape.inputs]
        if op in ("constant", "literal"):
            self.constant.add(at)
            value = args[0] if op == "literal" else self.tape.constants[self._constants]
            self._constants += op == "constant"
            if op == "constant" and args:  # an open parameter
                return step
            if type(value) is not float:
                return value.tobytes()
            self.numbers[at] = value
            self.truths.update([at] * (value in (0, 1)))
            self.partial.update([at] * (value != value))
            return "number", value
        if op == "signal":
            return self.tape.signals[args[0]]
        if op == "product" or not (op in OPERATIONS or op in _TOTAL):
            return at
        count = 1 if op in ("integer_power", "entry") else len(args)
        operands = [self._first[arg] for arg in args[:count]]
        if self.constant.issuperset(operands):
            self.constant.add(at)
        if op in _COMPARISONS or (op == "where" and self.truths.issuperset(operands)):
            self.truths.add(at)
        is_total = op in _TOTAL or (op == "divide" and operands[1] in self.constant)
        if not is_total or not self.partial.isdisjoint(operands):
            self.partial.add(at)
        self.formulas[at] = op, *operands, *args[count:]
        return self.formulas[at]
