"""An equation that the states of a model keep."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition that a multiplier λ enforces. A run holds λ under the constraint's name.

        def constraints(self, x):
            return {"rod": ph.Constraint(x[:3] @ x[:3] - 1), "blade": ph.Constraint(along=b)}

    `zero` is c in c(x) = 0, a number or an array; λ ∇c is added to ∇H, in the ports too.
    `along` is b in bᵀ∇H = 0, a vector or (states, constraints); b λ is added to the drift.
    """

    zero: Any = None
    _: KW_ONLY
    along: Any = None
