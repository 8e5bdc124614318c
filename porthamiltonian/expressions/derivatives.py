"""Exact sparse derivatives of expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from .expr import MINUS_ONE, ONE, ZERO, Expr, apply, call, ordered, rebuilt, times, total, where

_GAUSS = 2 / math.sqrt(math.pi)

#: For each operation, the derivative of the result y by its argument a.
_UNARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "sin": lambda y, a: apply("cos", a),
    "cos": lambda y, a: -apply("sin", a),
    "tan": lambda y, a: 1 + y * y,
    "sinh": lambda y, a: apply("cosh", a),
    "cosh": lambda y, a: apply("sinh", a),
    "tanh": lambda y, a: 1 - y * y,
    "arcsin": lambda y, a: 1 / apply("sqrt", 1 - a * a),
    "arccos": lambda y, a: -1 / apply("sqrt", 1 - a * a),
    "arctan": lambda y, a: 1 / (1 + a * a),
    "arcsinh": lambda y, a: 1 / apply("sqrt", a * a + 1),
    "arccosh": lambda y, a: 1 / apply("sqrt", a * a - 1),
    "arctanh": lambda y, a: 1 / (1 - a * a),
    "exp": lambda y, a: y,
    "expm1": lambda y, a: apply("exp", a),
    "log": lambda y, a: 1 / a,
    "log1p": lambda y, a: 1 / (1 + a),
    "erf": lambda y, a: _GAUSS * apply("exp", -a * a),
    "erfc": lambda y, a: -_GAUSS * apply("exp", -a * a),
    "cbrt": lambda y, a: 1 / (3 * y * y),
    "sqrt": lambda y, a: 0.5 / y,
    "norm": lambda y, a: where(apply("nonzero", a), 0.5 / y, 0),
    "abs": lambda y, a: apply("slope", a),
}
_FLAT = {"floor", "rint", "sign", "slope", "side", "positive", "nonnegative", "nonzero", "frozen"}
_STEEP = {"sqrt", "cbrt", "power", "arcsin", "arccos", "arccosh"}  # finite where the slope is not

Partial = Callable[[Expr, int], Expr]


def partial(node: Expr, index: int) -> Expr:
    """The derivative of a node by one of its arguments."""
    op, args = node.op, node.args
    if op == "add":
        return ONE
    if op == "subtract":
        return MINUS_ONE if index else ONE
    if op == "multiply" or op == "times":
        return args[1 - index]
    if op in _UNARY:
        return _UNARY[op](node, args[0])
    if op in _FLAT:
        return ZERO
    if op == "where":
        return (ZERO, where(args[0], 1, 0), where(args[0], 0, 1))[index]
    if op == "call":
        derived = node.value[0].partial(index)
        return ZERO if derived is None else call(derived, args, node.value[1])
    a, b = args
    if op == "divide":
        return -node / b if index else 1 / b
    if op == "power":
        if index:
            return times(node, apply("log", a))
        return b * apply("power", a, where(b, b - 1, 0) if b.known else b - 1)
    assert op == "arctan2", op
    return (-a if index else b) / (a * a + b * b)


def gradient(output: Expr, variables: Sequence[Expr], rule: Partial = partial) -> list[Expr]:
    """The gradient of one expression, by a reverse sweep that takes its partials from `rule`."""
    order = ordered([output])
    active = set(variables)
    for node in order:
        if not active.isdisjoint(node.args):
            active.add(node)
    shares: dict[Expr, list[Expr]] = {output: [ONE]}
    in_branch: set[Expr] = set()  # may be NaN where their branch is not taken
    for node in reversed(order):
        if node not in shares or not node.args:
            continue
        adjoint = total(shares.pop(node))
        guarded = node in in_branch
        if guarded or node.op == "where":
            in_branch.update(node.args)
        for index, arg in enumerate(node.args):
            if arg in active and adjoint is not ZERO:
                slope = rule(node, index)
                if node.op == "where" and not guarded:
                    share = times(slope, adjoint)
                else:
                    share = times(adjoint, slope) if guarded else adjoint * slope
                if node.op == "norm" and rule is partial:
                    share = share + _limit_at_zero(node, adjoint)
                shares.setdefault(arg, []).append(share)
    return [total(shares.get(variable, ())) for variable in variables]


def _limit_at_zero(norm: Expr, slope: Expr) -> Expr:
    """Where r = 0, the limit of f'(r) / 2r if it has one; elsewhere zero.

    The gradient of f(‖x‖) does not need it, being a multiple of x, but the Hessian does.
    """
    (curvature,) = directional([slope], {norm: ONE})
    if curvature is ZERO:
        return ZERO
    finite = where(apply("positive", 1e308 - apply("abs", curvature)), 0.5 * curvature, 0)
    return apply("frozen", where(norm, 0, where(slope, 0, finite)))


def jacobian(outputs: Iterable[Expr], variables: Collection[Expr]) -> list[dict[Expr, Expr]]:
    """For each output, its nonzero derivatives by variable. Other gathers count as constants."""
    return _forward(outputs, {variable: {variable: ONE} for variable in variables})


def directional(outputs: Iterable[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """The derivatives of the outputs along one direction, given by variable."""
    seeds = {variable: {ONE: step} for variable, step in direction.items() if step is not ZERO}
    return [row.get(ONE, ZERO) for row in _forward(outputs, seeds)]


def _forward(outputs: Iterable[Expr], rows: dict[Expr, dict[Expr, Expr]]) -> list[dict[Expr, Expr]]:
    outputs = list(outputs)
    # With the slope of |x| at 0 taken from one side, cosh |x| has its true curvature there.
    sided: dict[Expr, Expr] = {}
    steep: set[Expr] = set()
    branched: set[Expr] = set()
    for node in ordered(outputs, lambda node: node in rows or node.op == "gather"):
        twin = node
        if node.op == "slope":
            twin = sided[node] = apply("side", *node.args)
        elif sided and not sided.keys().isdisjoint(node.args):
            twin = sided[node] = rebuilt(node, tuple(sided.get(arg, arg) for arg in node.args))
        if node.op not in _FLAT and not rows.keys().isdisjoint(node.args):
            args = [sided.get(arg, arg) for arg in node.args]
            inner = [rows.get(arg, {}) for arg in node.args]
            is_steep = [arg in steep for arg in node.args]
            is_branched = not branched.isdisjoint(node.args)
            rows[node] = _chain(node, twin, args, inner, is_steep, is_branched)
            if node.op in _STEEP or any(is_steep):
                steep.add(node)
            if node.op == "where" or is_branched:
                branched.add(node)
    return [{k: d for k, d in rows.get(out, {}).items() if d is not ZERO} for out in outputs]


def _chain(
    node: Expr,
    twin: Expr,
    args: list[Expr],
    inner: list[dict[Expr, Expr]],
    is_steep: list[bool],
    is_branched: bool,
) -> dict[Expr, Expr]:
    """Zero times an infinite slope is zero in x √|x| at 0, and in √max(x, 0) below 0."""
    if node.op == "where":
        _, yes, no = inner
        return {k: where(args[0], yes.get(k, ZERO), no.get(k, ZERO)) for k in yes | no}
    row: dict[Expr, Expr] = {}
    for index, derivatives in enumerate(inner):
        if not derivatives:
            continue
        if node.op == "abs":
            slope = apply("side", args[0])
        elif node.op in ("multiply", "times"):
            slope = args[1 - index]
        else:
            slope = partial(twin if twin.op == node.op else node, index)
        if slope is ONE and not row:
            row = dict(derivatives)
            continue
        for key, d in derivatives.items():
            if node.op == "times":
                term = times(slope, d) if index else times(d, slope)
            elif (
                node.op == "multiply"
                and is_steep[index]
                and not is_steep[1 - index]
                and not slope.known
            ):
                term = times(slope, d)
            elif node.op in _STEEP and is_branched:
                term = times(d, slope)
            else:
                term = slope * d
            row[key] = row.get(key, ZERO) + term
    return row
