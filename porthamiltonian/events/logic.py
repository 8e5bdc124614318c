"""Truth values as expressions, which are 1 or 0."""

from __future__ import annotations

from functools import reduce

from ..expressions.expr import ONE, ZERO, Expr, where


def both(*truths: Expr) -> Expr:
    return reduce(lambda a, b: where(a, b, ZERO), truths, ONE)


def either(*truths: Expr) -> Expr:
    return reduce(lambda a, b: where(a, ONE, b), truths, ZERO)


def no(number: Expr) -> Expr:
    return where(number, ZERO, ONE)


def above(a: Expr, b: Expr | float = 0.0) -> Expr:
    return (a - b).apply("positive")


def finite_or(a: Expr, other: float) -> Expr:
    return a if a is ZERO else where(a.apply("finite"), a, other)
