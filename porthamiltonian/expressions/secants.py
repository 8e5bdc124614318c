"""Discrete gradients: g with f(b) − f(a) = g · (b − a), found by the chain rule for secants.

Each operation contributes a divided difference that does not cancel, so g stays accurate however
close a and b are. It is symmetric in a and b, and is ∇f((a + b)/2) when f is quadratic.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

from .derivatives import partial, reverse
from .expr import ZERO, Expr, Substitution, apply, multiply, rebuilt, total, where
from .ties import settled

_ROUND_OFF = 4.5e-16
_NODES = 0.5 - 12**-0.5, 0.5 + 12**-0.5  # Gauss-Legendre on [0, 1]


def discrete_gradient(
    output: Expr, variables: Sequence[Expr], start: Substitution, end: Substitution
) -> list[Expr]:
    found: dict[Expr, list[Expr]] = {}

    @functools.cache
    def mean(node: Expr) -> Expr:
        """Of its two ends. In a large part a matrix is applied once, to the mean of its source."""
        a, b = start(node), end(node)
        is_scaled = node.op == "multiply" and any(arg.known for arg in node.args)
        if a is not b and (node.operation.is_linear or is_scaled):
            return rebuilt(node, tuple(map(mean, node.args)))
        return a if a is b else 0.5 * (a + b)

    def rule(node: Expr, index: int) -> Expr:
        if node.operation.is_linear:
            return partial(node, index)
        if node.op == "multiply" and node.domain and node.domain.whole:
            return mean(node.args[1 - index])
        if node not in found:
            ends = list(map(start, node.args)), list(map(end, node.args)), start(node), end(node)
            secants = _jump if node.operation.beside else node.operation.secants
            found[node] = secants(*ends) if secants else _corrected(node, *ends)
        return found[node][index]

    slopes = reverse(output, variables, rule)
    return settled(slopes, map(start, variables), map(end, variables), centred=True)


def _jump(a: list[Expr], b: list[Expr], fa: Expr, fb: Expr) -> list[Expr]:
    return [where(fb - fa, (fb - fa) / apply("exact", b[0] - a[0]), 0)]


def _corrected(node: Expr, a: list[Expr], b: list[Expr], fa: Expr, fb: Expr) -> list[Expr]:
    """The mean derivative by quadrature, plus what it misses once that exceeds round-off."""
    steps = [q - p for p, q in zip(a, b, strict=True)]
    inside = [
        tuple(p + s * h for p, h in zip(a, steps, strict=True))
        for s in ((0.5,) if node.callback else _NODES)
    ]
    mean = [
        ZERO if h is ZERO else total(_slope(node, point, i) for point in inside) / len(inside)
        for i, h in enumerate(steps)
    ]
    missed = fb - fa - total(map(multiply, mean, steps))
    real = apply("abs", missed) - _ROUND_OFF * (apply("abs", fa) + apply("abs", fb))
    length = total(map(multiply, steps, steps))
    needed = apply("positive", apply("frozen", real)) * apply("positive", apply("frozen", length))
    extra = [where(needed, missed * h / length, 0) for h in steps]
    return [m + apply("frozen", e) for m, e in zip(mean, extra, strict=True)]


def _slope(node: Expr, args: tuple[Expr, ...], index: int) -> Expr:
    """The node's partial derivative at other arguments."""
    there = rebuilt(node, args)
    return partial(there if there.args == args else Expr(node.op, args, node.domain), index)
