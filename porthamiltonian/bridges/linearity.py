"""Whether a system is linear, as other packages need to know."""

from __future__ import annotations

import numpy as np

from ..plan.snapshot import Snapshot


def nonlinearity(snapshot: Snapshot) -> str | None:
    """Why the system without its noise is not linear, if it is not."""
    plan = snapshot.plan
    for group in plan.groups:
        part, where = group.part, f"in {plan.describe(group)}"
        if snapshot.degree([part.H]) > 2:
            return f"{where}, H is not quadratic"
        for name in "JRgPSN":
            if snapshot.degree(getattr(part, name).entries.values()) > 0:
                return f"{where}, {name} depends on the state"
    if snapshot.gradient(np.zeros(plan.states.size)).any():
        return "∇H is not zero at x = 0"
    return None
