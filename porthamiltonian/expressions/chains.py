"""Linear maps within a large part, as products of constant matrices and diagonal ones."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from .derivatives import jacobian
from .expr import (
    Expr,
    Weights,
    downstream,
    gather,
    ordered,
)

#: The product of its factors, from left to right. An expression stands for a diagonal matrix.
Chain = tuple[Weights | Expr, ...]


def applied(chain: Chain, v: Expr) -> Expr:
    for factor in reversed(chain):
        v = factor * v if isinstance(factor, Expr) else gather([(factor, v)])
    return v


def transposed(chain: Chain) -> Chain:
    return tuple(factor if isinstance(factor, Expr) else factor.T for factor in reversed(chain))


def slopes(outputs: Iterable[Expr], variables: Sequence[Expr]) -> Iterator[tuple[int, int, Chain]]:
    """The terms of each ∂ outputs[i] / ∂ variables[j], after i and j."""
    outputs, index = list(outputs), {variable: j for j, variable in enumerate(variables)}
    order = ordered(outputs)
    active = downstream(order, variables)
    gathers = [node for node in order if node.terms and node in active]
    roots = [*outputs, *(source for node in gathers for source in node.args)]
    rows = dict(zip(roots, jacobian(roots, [*variables, *gathers]), strict=True))

    def terms(node: Expr) -> Iterator[tuple[int, Chain]]:
        for leaf, slope in rows[node].items():
            if leaf in index:
                yield index[leaf], (slope,)
            for weights, source in leaf.terms:
                yield from ((j, (slope, weights, *rest)) for j, rest in terms(source))

    for i, output in enumerate(outputs):
        yield from ((i, j, chain) for j, chain in terms(output))
