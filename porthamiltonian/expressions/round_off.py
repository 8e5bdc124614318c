"""How much round-off an expression can carry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .derivatives import partial
from .expr import ZERO, Expr, apply, gather, ordered, times, total, where


def magnitudes(outputs: Sequence[Expr]) -> list[Expr]:
    """For each output, m such that its rounding error is a small multiple of eps m.

    This is first-order running error analysis. Comparing a residual with it tells convergence in
    any units, and however much the residual's terms cancel.
    """
    bound: dict[Expr, Expr] = {}
    for node in ordered(outputs):
        inner = [bound[arg] for arg in node.args]
        if (
            not inner
            or node.known
            or node.callback
            or node.op == "exact"
            or node.args[0].op == "stream"
        ):
            bound[node] = apply("abs", node)
        elif node.terms:
            sizes = (replace(weights, values=abs(weights.values)) for weights in node.value)
            bound[node] = gather(zip(sizes, inner, strict=True))
        elif node.operation.is_linear or node.op == "frozen":
            bound[node] = total(inner)
        elif node.op == "where":
            bound[node] = where(node.args[0], inner[1], inner[2])
        elif node.op == "limit":
            bound[node] = where(apply("finite", node.args[1]), inner[1], inner[0])
        elif node.op == "multiply" and node.args[0].known:
            bound[node] = inner[0] * inner[1]
        else:
            slopes = [ZERO if arg.known else partial(node, k) for k, arg in enumerate(node.args)]
            carried = [times(m, apply("abs", s)) for m, s in zip(inner, slopes, strict=True)]
            if node.op == "times":
                carried = [where(node.args[0], total(carried), 0)]
            bound[node] = total([apply("abs", node), *carried])
    return [bound[output] for output in outputs]
