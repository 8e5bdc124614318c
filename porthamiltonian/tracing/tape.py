"""The record of what a function did to its arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..expressions.derivatives import gradient
from ..expressions.expr import ZERO, Domain, Expr, Substitution, apply, constant, field, lift

TapeStep = tuple[Any, ...]


class Tape:
    """A list of operations, each naming earlier ones by position. The inputs come first.

    The numbers that entered are kept apart, in `constants`. Two tapes with equal `steps` therefore
    differ in their parameters only, and share a kernel.
    """

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.steps: list[TapeStep] = []
        self.constants: list[Any] = []
        self.signals: list[tuple[Any, int]] = []  # entries of signals that were read at the time t
        self.timed = False  # whether the last input is that time
        self.fault: Exception | None = None  # kept, since the traced code may swallow it
        self.explorer: Any = None  # what makes the choices, while branching code is traced
        self.has_branched = False  # whether that was needed

    def record(self, *step: Any) -> int:
        self.steps.append(step)
        return self.inputs + len(self.steps) - 1

    def constant(self, value: Any, *opening: Any) -> int:
        """An open parameter has an `opening`, which names it, and `value` is one of its values."""
        self.constants.append(value)
        return self.record("constant", *opening)


def _apart(a: Expr) -> Expr:
    """A known value as a new node, which simplification cannot see into, as if it were a number."""
    return Expr("subtract", (a, ZERO), a.domain) if a.known and not a.is_number else a


def replay(
    steps: Sequence[TapeStep],
    constants: Sequence[Any],
    inputs: Sequence[Expr],
    domain: Domain,
    signals: Sequence[Expr] = (),
    keeps_tables: bool = False,
) -> list[Expr]:
    """The expression at each position of a tape. A constant is a number or an expression.

    Unless it `keeps_tables`, a product with a table is written out.
    """
    nodes, values = list(inputs), iter(constants)
    stands_for: dict[Expr, Expr] = {}
    slopes: dict[int, Expr] = {}
    products: dict[int, list[Expr]] = {}
    for op, *args in steps:
        if op == "constant":
            value = next(values)
            nodes.append(value if isinstance(value, Expr) else constant(value, domain))
        elif op == "apart":
            nodes.append(_apart(nodes[args[0]]))
        elif op == "require":  # a truth that the trace relies on
            nodes.append(nodes[args[0]])
        elif op == "literal":
            nodes.append(lift(args[0]))
        elif op == "signal":
            nodes.append(signals[args[0]])
        elif op == "integer_power":
            nodes.append(nodes[args[0]] ** args[1])
        elif op == "product":  # of a table and a vector
            times = args[0].times if keeps_tables else args[0].written_out
            products[len(nodes)] = times([nodes[at] for at in args[1]])
            nodes.append(ZERO)
        elif op == "entry":
            nodes.append(products[args[0]][args[1]])
        elif op == "variable":  # a value, held apart until a gradient has been taken by it
            nodes.append(field("variable", domain))
            stands_for[nodes[-1]] = nodes[args[0]]
        elif op == "gradient":
            variables = [nodes[at] for at in args[1]]
            put_back = Substitution({v: stands_for[v] for v in variables})
            slopes |= zip(args[1], map(put_back, gradient(nodes[args[0]], variables)), strict=True)
            nodes.append(put_back(nodes[args[0]]))
        elif op == "derivative":
            nodes.append(slopes[args[0]])
        else:
            nodes.append(apply(op, *(nodes[arg] for arg in args)))
    return nodes
