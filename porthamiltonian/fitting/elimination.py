"""Linear equations solved as expressions, such as Kirchhoff's laws with a free resistance."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError
from ..expressions.degree import degree
from ..expressions.derivatives import jacobian
from ..expressions.evaluate import Evaluator, Values
from ..expressions.expr import ONE, ZERO, Expr, Substitution, total

MOST_UNKNOWNS = 100


def eliminated(unknowns: list[Expr], residuals: list[Expr], probe: Values) -> list[Expr]:
    """By Gaussian elimination, with the pivots that suit the leaves' values in `probe`."""
    if degree(residuals, unknowns) > 1:
        raise ModelError(
            "A law must be solved for at a junction or in a loop, and such a model cannot be "
            "fitted. Give that junction a capacitance or a mass."
        )
    if (n := len(unknowns)) > MOST_UNKNOWNS:
        raise ModelError(
            f"A fit solves for {MOST_UNKNOWNS} unknowns of junctions and loops at most, and this "
            f"model has {n:,}. Free fewer resistances, or fit a part of the system."
        )
    index, at_zero = (
        {v: j for j, v in enumerate(unknowns)},
        Substitution(dict.fromkeys(unknowns, ZERO)),
    )
    rows = [{index[v]: a for v, a in row.items()} for row in jacobian(residuals, index)]
    right, A = [-at_zero(residual) for residual in residuals], np.zeros((n, n))
    for i, row in enumerate(rows):
        A[i, list(row)] = [np.ravel(value)[0] for value in Evaluator(row.values())(probe)]
    A /= np.abs(A).max(axis=1, keepdims=True) + 1e-300
    sizes, waiting, pivots = np.abs(A), list(range(n)), []
    for j in range(n):
        i = max(waiting, key=lambda i: abs(A[i, j]))
        if not abs(A[i, j]) > 1e-12 * sizes[i, j]:
            raise ModelError(
                "The equations of the junctions or loops have no unique solution at the model's "
                "values, so it cannot be fitted. Start from resistances above zero."
            )
        waiting.remove(i)
        pivots.append((j, i, inverse := ONE / rows[i].pop(j)))
        for k in (k for k in waiting if j in rows[k]):
            share, number = rows[k].pop(j) * inverse, A[k, j] / A[i, j]
            rows[k] |= {m: rows[k].get(m, ZERO) - share * a for m, a in rows[i].items()}
            right[k] = right[k] - share * right[i]
            A[k], sizes[k] = A[k] - number * A[i], sizes[k] + abs(number) * sizes[i]
    found = [ZERO] * n
    for j, i, inverse in reversed(pivots):
        found[j] = inverse * (right[i] - total(a * found[m] for m, a in rows[i].items()))
    return found
