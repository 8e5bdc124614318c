"""Derivatives at the points where the pieces of a function meet.

There the argument of a comparison, or of sign or floor, lies exactly on a jump: a tie. Left alone,
each tie is broken its own way, and sign(x) |x| gets the slope 0 at 0. So all are broken as at one
point beside the given one. The result is the limit of the derivative from that side, and so the
true derivative of a smooth function. Away from ties no bit changes.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .expr import ZERO, Expr, apply, constant, downstream, gather, lift, ordered, rebuilt, total

_SMALL = 2.0**-100
#: These vanish with their first argument, and not in proportion to it.
_ROOTS = ("abs", "norm", "sqrt", "cbrt", "power")


def settled(
    derivatives: Sequence[Expr], *variables: Iterable[Expr], centred: bool = False
) -> list[Expr]:
    """The derivatives with their ties broken. Several lists of variables move as one.

    If `centred`, the two sides of a sign are averaged, so that a state can rest in the kink of |x|.
    Where a branch has no finite limit, as √x under np.where(x > 0, ...), the ties stay as they are.
    """
    order, lists = ordered(derivatives), [list(each) for each in variables]
    active = downstream(order, (v for each in lists for v in each))
    order = [node for node in order if node in active]
    jumps = {node.op for node in order if node.operation.beside}
    if not jumps:
        return list(derivatives)
    compared = set(ordered(node.args[0] for node in order if node.operation.beside))
    by_member = any(node.terms for node in compared & active)
    move = {v: _move(k, v, by_member) for each in lists for k, v in enumerate(each)}
    limits = _beside(derivatives, order, compared, move)
    if centred and "sign" in jumps:
        others = _beside(derivatives, order, compared, {v: -step for v, step in move.items()})
        limits = [a if a is b else 0.5 * (a + b) for a, b in zip(limits, others, strict=True)]
    risky = downstream(order, [n for n in order if n.operation.is_steep or n.operation.has_pole])
    risky &= downstream(order, [n for n in order if n.operation.beside and n.op != "sign"])
    return [
        apply("limit", d, limit) if limit is not d and d in risky else limit
        for d, limit in zip(derivatives, limits, strict=True)
    ]


def has_pieces(outputs: Iterable[Expr]) -> bool:
    """Whether they can have a kink or a jump. A test of a frozen value only guards a formula."""
    nodes = ordered(outputs, lambda node: node.known or node.op == "frozen")
    switches = (node for node in nodes if node.operation.beside or node.op in ("abs", "norm"))
    return any(node.args[0].op != "frozen" for node in switches)


def _move(k: int, variable: Expr, by_member: bool) -> Expr:
    """A small step for the k-th variable. No two are in a simple ratio, so all ties are left."""
    size = _SMALL * np.sqrt(k + np.pi)
    if by_member and variable.domain:
        return constant(size * np.sqrt(np.arange(variable.domain.count) + np.e), variable.domain)
    return lift(size)


def _beside(
    outputs: Sequence[Expr], order: list[Expr], compared: set[Expr], move: Mapping[Expr, Expr]
) -> list[Expr]:
    """The outputs, with every tie broken as it is after a small move of the variables."""
    image: dict[Expr, Expr] = {}
    change: dict[Expr, Expr] = {}
    for node in order:
        args = tuple(image.get(arg, arg) for arg in node.args)
        changes = [change.get(arg, ZERO) for arg in node.args]
        if node.op in ("nudge", "limit") and (changes[0] is not ZERO or node.op == "limit"):
            image[node], change[node] = args[0], changes[0]  # an earlier choice of side gives way
            continue
        is_same = args == node.args or (args[1:] == node.args[1:] and _is_extreme(node))
        y = image[node] = node if is_same else rebuilt(node, args)
        if node.operation.beside and changes[0] is not ZERO:
            image[node] = node.operation.beside(y, args[0], changes[0])
        elif node in compared and any(d is not ZERO for d in changes):
            change[node] = _change(node, y, args, changes)
        elif node in move:
            change[node] = move[node]
    return [image.get(output, output) for output in outputs]


def _is_extreme(node: Expr) -> bool:
    """Whether it is a maximum or a minimum, whose value does not depend on how a tie is broken."""
    if node.op != "where" or node.args[0].op not in ("positive", "nonnegative"):
        return False
    test, a, b = node.args
    return test.args[0] in (a - b, b - a)


def _change(node: Expr, y: Expr, args: tuple[Expr, ...], changes: list[Expr]) -> Expr:
    """The leading term of a node's change. It is of first order, except at a zero."""
    if node.terms:
        return gather(zip(node.value, changes, strict=True))
    if node.op == "where":
        return apply("where", args[0], *changes[1:])
    if node.op in ("multiply", "times"):
        return args[0] * changes[1] + changes[0] * (args[1] + changes[1])
    pairs = zip(node.operation.slopes, changes, strict=False)
    first = total(d * slope(y, *args) for slope, d in pairs if slope and d is not ZERO)
    if node.op in _ROOTS:
        return apply("where", args[0], first, apply(node.op, changes[0], *args[1:]))
    return first
