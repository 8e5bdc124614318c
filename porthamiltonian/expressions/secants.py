"""Discrete gradients: g with f(b) − f(a) = g · (b − a), found by the chain rule for secants.

Each operation contributes a divided difference that does not cancel, so g stays accurate however
close a and b are. It is symmetric in a and b, and is ∇f((a + b)/2) when f is quadratic.
"""

from __future__ import annotations

from collections.abc import Sequence

from .derivatives import gradient, partial
from .expr import ZERO, Expr, Substitution, apply, dot, rebuilt, total, where

_ROUND_OFF = 4.5e-16
_NODES = 0.5 - 12**-0.5, 0.5 + 12**-0.5  # Gauss-Legendre on [0, 1]


def discrete_gradient(
    output: Expr, variables: Sequence[Expr], start: Substitution, end: Substitution
) -> list[Expr]:
    found: dict[Expr, list[Expr]] = {}

    def rule(node: Expr, index: int) -> Expr:
        if node.op in ("add", "subtract"):
            return partial(node, index)
        if node not in found:
            a, b = [start(arg) for arg in node.args], [end(arg) for arg in node.args]
            found[node] = _secants(node, a, b, start(node), end(node))
        return found[node][index]

    return gradient(output, variables, rule)


def _mean(a: Expr, b: Expr) -> Expr:
    return a if a is b else 0.5 * (a + b)


def _secants(node: Expr, a: list[Expr], b: list[Expr], fa: Expr, fb: Expr) -> list[Expr]:
    if node.op in ("multiply", "times"):
        return [_mean(a[1], b[1]), _mean(a[0], b[0])]
    if node.op == "divide":
        return [_mean(1 / a[1], 1 / b[1]), -_mean(a[0], b[0]) / (a[1] * b[1])]
    if node.op in ("sqrt", "norm"):
        return [where(apply("positive", fa + fb), 1 / (fa + fb), 0)]
    if node.op == "where":
        return _branch(a, b, fb - fa)
    return _corrected(node, a, b, fa, fb)


def _branch(a: list[Expr], b: list[Expr], change: Expr) -> list[Expr]:
    """Secants of c yes + (1 − c) no. If a branch is undefined at one end, c takes the change."""
    flip, share = b[0] - a[0], _mean(a[0], b[0])
    gap = _mean(a[1] - a[2], b[1] - b[2])
    defined = apply("positive", 1e308 - apply("abs", gap))
    by_condition = where(flip, where(defined, gap, change * flip), 0)
    both = where(flip, defined, 1)
    return [by_condition, both * share, both * (1 - share)]


def _corrected(node: Expr, a: list[Expr], b: list[Expr], fa: Expr, fb: Expr) -> list[Expr]:
    """The mean derivative by quadrature, plus what it misses once that exceeds round-off."""
    steps = [q - p for p, q in zip(a, b, strict=True)]
    numerical = node.op == "call"
    inside = [
        rebuilt(node, tuple(p + s * h for p, h in zip(a, steps, strict=True)))
        for s in ((0.5,) if numerical else _NODES)
    ]
    mean = [
        ZERO if h is ZERO else total(_slope(point, i) for point in inside) / len(inside)
        for i, h in enumerate(steps)
    ]
    missed = fb - fa - dot(mean, steps)
    real = apply("abs", missed) - _ROUND_OFF * (apply("abs", fa) + apply("abs", fb))
    length = dot(steps, steps)
    needed = apply("positive", real) * apply("positive", length)
    extra = [where(needed, missed * h / length, 0) for h in steps]
    return [m + apply("frozen", e) for m, e in zip(mean, extra, strict=True)]


def _slope(node: Expr, index: int) -> Expr:
    return ZERO if node.known else partial(node, index)
