"""Whether a system is linear, as other packages need to know."""

from __future__ import annotations

import numpy as np

from ..expressions.expr import ZERO
from ..plan.snapshot import Snapshot


def nonlinearity(snapshot: Snapshot) -> str | None:
    """Why the system without its noise is not linear, if it is not."""
    plan = snapshot.plan
    for group in plan.groups:
        part, where = group.part, f"in {plan.describe(group)}"
        if snapshot.degree([part.H]) > 2:
            return f"{where}, H is not quadratic"
        if any(entry is not ZERO for entry in (*part.law, *part.source)):
            return f"{where}, a port has a law or a source"
        if part.constraints("zero") or part.constraints("along"):
            return f"{where}, there are constraints"
        if part.events:
            return f"{where}, there are events"
        if ("E", "") in part.results:
            return f"{where}, there is a matrix E, which only a lone model can pass on"
        for name in "JRgPSN":
            if snapshot.degree(getattr(part, name).values) > 0:
                return f"{where}, {name} depends on the state"
    if snapshot.gradient(np.zeros(plan.states.size)).any():
        return "∇H is not zero at x = 0"
    return None
