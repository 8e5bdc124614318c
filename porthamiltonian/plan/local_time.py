"""The energy that noise injects at a kink of H, where the curvature is a delta function.

By Tanaka's formula it is what the Taylor expansion misses when a kick crosses the kink. It is taken
from the kick, never from where the solver ends, so the solver's error stays in the residual.
"""

from __future__ import annotations

import numpy as np

from ..expressions.expr import ZERO, Expr, Substitution, dot, downstream, ordered, summed, where
from ..parts.part import Part


def at_kinks(part: Part, drift: np.ndarray, kick: np.ndarray, curvature: Expr) -> tuple[Expr, Expr]:
    """What is injected, and what has mean zero, in a move by `drift` and then by `kick`.

    `curvature` is kickᵀ ∇²H kick.
    """
    order = ordered([part.H])
    noisy = downstream(order, (x for x, v in zip(part.x, kick, strict=True) if v is not ZERO))
    nodes = [node for node in order if node in noisy]
    switches = [node.args[0].apply("sign") for node in nodes if node.op == "abs"]
    switches += [node for node in nodes if node.operation.beside]
    in_python = any(node.callback for node in nodes)
    if not switches and not in_python:
        return ZERO, ZERO
    start = part.x if in_python else part.x + drift  # in Python one more gradient costs too much
    drifted, kicked = (Substitution(zip(part.x, x, strict=True)) for x in (start, start + kick))
    work = dot(map(drifted, part.effort), kick)
    missed = kicked(part.H) - drifted(part.H) - work - 0.5 * curvature
    most = dot(map(kicked, part.effort), kick) - work - curvature
    if in_python:  # the pieces are hidden, but at a kink the force changes out of all proportion
        crosses = (most.apply("abs") - 4 * curvature.apply("abs")).apply("positive")
    else:
        crosses = summed((kicked(s) - drifted(s)).apply("abs") for s in switches)
    # A kink gives a share of what the jump of the force could. More would be a jump of H itself,
    # which no solver feels and the balance must show.
    share = missed / most
    injected = where(share.apply("positive"), where((1 - share).apply("positive"), missed, most), 0)
    late = work - dot(part.effort, kick)  # if the drift crosses, the kick meets another force
    drift_crosses = summed((drifted(s) - s).apply("abs") for s in switches)
    return where(crosses, injected, 0), where(
        drift_crosses, where(late.apply("finite"), late, 0), 0
    )
