"""Exact sparse derivatives of expressions, by any leaves: states or parameters.

The chain rule alone fails at three kinds of point, and each has one remedy.

- Where pieces meet, it may take each factor from another piece. `ties.settled` mends the result.
- It gives NaN for zero times infinity. That product is zero if the zero comes from a branch that
  was not taken, as in √max(x, 0) below 0, or from a smooth factor, as in x √|x| at 0. There the
  sweeps multiply by `times`, whose first factor wins if it is zero.
- It loses the curvature of f(‖x‖) at 0, which `_curvature_at_zero` puts back.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from .expr import (
    ONE,
    ZERO,
    Expr,
    apply,
    call,
    downstream,
    gather,
    lift,
    on,
    ordered,
    times,
    total,
    where,
)
from .ties import settled

Partial = Callable[[Expr, int], Expr]
#: The nonzero derivatives of one node, by variable.
Row = dict[Expr, Expr]
#: Nested branches, each as its condition and its place among the arguments of "where".
Guard = tuple[tuple[Expr, int], ...]
#: A term of an adjoint, which counts only within some branches.
Share = tuple[Guard, Expr]
_DEEPEST = 8


def partial(node: Expr, index: int) -> Expr:
    """The derivative of a node by one of its arguments. A gather has `Weights` instead."""
    if node.callback:
        derived = node.callback.partial(index)
        return ZERO if derived is None else call(derived, node.args, node.value[1])
    slopes = node.operation.slopes
    slope = slopes[index] if slopes else None
    return lift(slope(node, *node.args)) if slope else ZERO


def gradient(output: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The derivatives of one expression, by a reverse sweep.

    For a variable with one value in each member, that is the derivative of the sum over the
    output's members. For one that all share, it is the derivative of each of those members.
    """
    found = settled(reverse(output, variables, partial), variables, centred=True)
    if any(node.terms for node in downstream(ordered([output]), variables)):
        pairs = zip(variables, found, strict=True)
        return [d if v.domain else directional([output], {v: ONE})[0] for v, d in pairs]
    return found


def jacobian(outputs: Iterable[Expr], variables: Collection[Expr]) -> list[Row]:
    """For each output, its nonzero derivatives by variable, by a forward sweep.

    A gather mixes the members of a variable, so it must then be among the variables itself.
    """
    rows = _forward(outputs, {v: {v: ONE} for v in variables}, lambda v: v.domain is None)
    entries = iter(settled([d for row in rows for d in row.values()], variables))
    return [{variable: next(entries) for variable in row} for row in rows]


def directional(outputs: Iterable[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """The derivatives of the outputs along one direction, given by variable."""
    seeds = {variable: {ONE: step} for variable, step in direction.items() if step is not ZERO}
    return settled([row.get(ONE, ZERO) for row in _forward(outputs, seeds, lambda _: True)], seeds)


def reverse(output: Expr, variables: Sequence[Expr], rule: Partial) -> list[Expr]:
    """The chain rule from the output down, with the partial derivatives that `rule` gives.

    Within a branch, the chain rule goes on as if it were taken, and the choice is made at the end.
    """
    order = ordered([output])
    active, steep = downstream(order, variables), _steep(order)
    shares: dict[Expr, list[Share]] = {output: [((), ONE)]}
    shut: set[Expr] = set()  # nodes whose adjoint can be a zero that wins
    entries: dict[Expr, dict[float, Expr]] = {}  # the adjoints of a product's entries
    for node in reversed(order):
        if node.op == "entry":
            entries.setdefault(node.args[0], {})[node.args[1].value] = _chosen(shares.pop(node, []))
        elif node in entries:
            table = node.args[0].value.T
            adjoints = [entries[node].get(k, ZERO) for k in range(table.matrix.shape[1])]
            for arg, share in zip(node.args[1:], table.times(adjoints), strict=True):
                shares.setdefault(arg, []).append(((), share))
        if not node.args or not (own := shares.pop(node, [])):
            continue
        guard = () if node.terms else _common(own)
        if (adjoint := _chosen(own, len(guard))) is ZERO:
            continue
        if any(len(each) > len(guard) for each, _ in own):
            shut.add(node)
        is_choice = node.op == "where" and rule is partial
        for index, arg in enumerate(node.args):
            is_mixed = node.op == "where" and not is_choice
            if node in shut or is_mixed or _is_damped(node, index, steep):
                shut.add(arg)
            if arg not in active or (is_choice and not index):
                continue
            if node.terms:
                share = gather([(node.terms[index][0].T, adjoint)])
            elif is_choice:
                share = adjoint
            elif is_mixed:
                share = times(rule(node, index), adjoint)
            elif node in shut or (guard and node.operation.is_steep):
                share = times(adjoint, rule(node, index))
            else:
                share = adjoint * rule(node, index)
            if node.op == "norm" and rule is partial:
                share = share + _curvature_at_zero(node, adjoint)
            inner = (*guard, (node.args[0], index)) if is_choice else guard
            shares.setdefault(arg, []).append((inner, share))
    return [on(variable.domain, _chosen(shares.get(variable, []))) for variable in variables]


def _common(shares: list[Share]) -> Guard:
    """The branches within which all lie, unless these are many."""
    guard = shares[0][0]
    for other, _ in shares:
        while other[: len(guard)] != guard:
            guard = guard[:-1]
    return guard if len(guard) < _DEEPEST else ()


def _chosen(shares: list[Share], depth: int = 0) -> Expr:
    """The sum of the shares whose branches are taken, if the first `depth` of these are."""
    terms = [share for guard, share in shares if len(guard) == depth]
    sides: dict[Expr, tuple[list[Share], list[Share]]] = {}
    for guard, share in shares:
        if len(guard) > depth:
            condition, index = guard[depth]
            sides.setdefault(condition, ([], []))[index - 1].append((guard, share))
    for condition, (yes, no) in sides.items():
        terms.append(where(condition, _chosen(yes, depth + 1), _chosen(no, depth + 1)))
    return total(terms)


def _forward(
    outputs: Iterable[Expr], rows: dict[Expr, Row], may_gather: Callable[[Expr], bool]
) -> list[Row]:
    """The chain rule from the variables up. `rows` starts with theirs."""
    outputs = list(outputs)
    order = ordered(outputs, rows.__contains__)
    steep = _steep(order)
    branched = downstream(order, [node for node in order if node.op == "where"])

    def term(node: Expr, index: int, slope: Expr, d: Expr) -> Expr:
        if _is_damped(node, index, steep) or (node.op == "times" and index):
            return times(slope, d)
        if node.op == "times" or (node.operation.is_steep and node in branched):
            return times(d, slope)
        return slope * d

    for node in order:
        inner = [rows.get(arg, {}) for arg in node.args]
        row: Row = {}
        if node.op == "where":
            _, yes, no = inner
            row = {k: where(node.args[0], yes.get(k, ZERO), no.get(k, ZERO)) for k in yes | no}
        elif node.terms:
            for k in dict.fromkeys(k for source in inner for k in source):
                assert may_gather(k), "a gather of a variable must be a variable itself"
                row[k] = gather((w, rows.get(arg, {}).get(k, ZERO)) for w, arg in node.terms)
        elif node.callback and not node.callback.in_python:
            for k in dict.fromkeys(k for source in inner for k in source):
                assert may_gather(k), "a solution that depends on a variable must be one itself"
                slopes = [source.get(k, ZERO) for source in inner]
                row[k] = node.callback.tangent(node.args, slopes)[node.value[1]]
        else:
            for index, derivatives in enumerate(inner):
                if derivatives and (slope := partial(node, index)) is not ZERO:
                    for k, d in derivatives.items():
                        row[k] = row.get(k, ZERO) + term(node, index, slope, d)
        rows[node] = row
    return [{k: d for k, d in rows[output].items() if d is not ZERO} for output in outputs]


def _steep(order: list[Expr]) -> set[Expr]:
    """The nodes whose derivative can be infinite where their value is finite."""
    return downstream(order, [n for n in order if n.operation.is_steep and not n.known])


def _is_damped(node: Expr, index: int, steep: set[Expr]) -> bool:
    """Whether a steep argument is multiplied by a smooth one, which may vanish."""
    if node.op != "multiply" or node.args[index] not in steep:
        return False
    other = node.args[1 - index]
    return other not in steep and not other.known


def _curvature_at_zero(norm: Expr, slope: Expr) -> Expr:
    """Where r = 0, the limit of f'(r) / 2r if it has one; elsewhere zero.

    The gradient of f(‖x‖) does not need it, being a multiple of x, but the Hessian does.
    """
    (curvature,) = directional([slope], {norm: ONE})
    if curvature is ZERO:
        return ZERO
    finite = where(apply("finite", curvature), 0.5 * curvature, 0)
    return apply("frozen", where(norm, 0, where(slope, 0, finite)))
