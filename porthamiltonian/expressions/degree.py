"""Whether expressions are constant, linear or quadratic in some variables."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .evaluate import Evaluator, Values
from .expr import Expr, frontier, ordered


def degree(
    outputs: Iterable[Expr], variables: Iterable[Expr], values: Values | None = None
) -> float:
    """The outputs' highest degree as polynomials in the variables; infinite if one is none.

    Given the `values`, a fixed factor that is zero removes its term.
    """
    outputs = list(outputs)
    fixed = frontier(outputs, lambda node: node.fixed)
    numbers = [] if values is None else Evaluator(fixed)(values)
    zeros = {node for node, v in zip(fixed, numbers, strict=False) if not np.any(v)}
    found: dict[Expr, float] = dict.fromkeys(fixed, 0) | dict.fromkeys(variables, 1)
    for node in ordered(outputs, found.__contains__):
        inner = [found[arg] for arg in node.args]
        if node.operation.is_linear:
            found[node] = max(inner)
        elif node.op == "multiply":
            found[node] = sum(inner) if zeros.isdisjoint(node.args) else 0
        else:
            found[node] = np.inf if any(inner) else 0
    return max((found[output] for output in outputs), default=0)
