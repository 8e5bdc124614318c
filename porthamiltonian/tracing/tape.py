"""The record of what a function did to its arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..expressions.expr import Domain, Expr, apply, constant, lift

Step = tuple[Any, ...]


class Tape:
    """A list of operations, each naming earlier ones by position. The inputs come first.

    The numbers that entered are kept apart, in `constants`. Two tapes with equal `steps` therefore
    differ in their parameters only, and share a kernel.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.steps: list[Step] = []
        self.constants: list[Any] = []
        self.signals: list[tuple[Any, int]] = []  # entries of signals that were read at the time t
        self.timed = False  # whether the last input is that time
        self.fault: Exception | None = None  # kept, since the traced code may swallow it

    def record(self, *step: Any) -> int:
        self.steps.append(step)
        return self.inputs + len(self.steps) - 1

    def constant(self, value: Any) -> int:
        self.constants.append(value)
        return self.record("constant")


def replay(
    steps: Sequence[Step],
    constants: Sequence[Any],
    inputs: Sequence[Expr],
    domain: Domain,
    signals: Sequence[Expr] = (),
) -> list[Expr]:
    """The expression at each position of a tape."""
    nodes, values = list(inputs), iter(constants)
    for op, *args in steps:
        if op == "constant":
            nodes.append(constant(next(values), domain))
        elif op == "literal":
            nodes.append(lift(args[0]))
        elif op == "signal":
            nodes.append(signals[args[0]])
        elif op == "integer_power":
            nodes.append(nodes[args[0]] ** args[1])
        else:
            nodes.append(apply(op, *(nodes[arg] for arg in args)))
    return nodes
