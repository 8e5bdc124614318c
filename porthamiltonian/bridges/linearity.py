"""Whether a system is linear, as other packages need to know."""

from __future__ import annotations

import numpy as np

from ..expressions.expr import degree
from ..plan.plan import Plan


def nonlinearity(plan: Plan) -> str | None:
    """Why the system without its noise is not linear, if it is not."""
    for group in plan.groups:
        part, where = group.part, f"in {plan.describe(group)}"
        if degree([part.H], part.x) > 2:
            return f"{where}, H is not quadratic"
        for name in "JRgPSN":
            if degree(getattr(part, name).entries.values(), part.x) > 0:
                return f"{where}, {name} depends on the state"
    if plan.numeric.gradient(np.zeros(plan.states.size)).any():
        return "∇H is not zero at x = 0"
    return None
