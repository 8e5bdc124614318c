"""The `stop_when` argument."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import ModelError
from ..expressions.expr import Domain, Expr, field
from ..plan.plan import Plan
from ..plan.planning import warn_once
from .functions import Attached, Function


def stop_condition(stop_when: Any, x0: np.ndarray) -> Function:
    if not callable(stop_when):
        raise ModelError(f"stop_when must be a function of x, not {stop_when!r:.60}.")
    condition = Function(stop_when, "stop_when", x0, timed=False)
    value = np.asarray(stop_when(x0.copy()))
    if value.size != 1:
        raise ModelError(
            f"stop_when returned shape {value.shape}, not one truth value. Use np.any or np.all."
        )
    if value.dtype != bool:
        raise ModelError(
            f"stop_when returned the number {value.item()!r}, not True or False. "
            "Write a comparison, as in lambda x: x[0] > 1."
        )
    if condition.slow:
        warn_once(stop_when, condition.slow)
    return condition


def stop_flag(condition: Function, plan: Plan) -> tuple[Expr, Expr]:
    """A field for the driver to watch, and its value."""
    attached = Attached(condition, plan, Domain("stop", 1))
    return field("stop", attached.slots.domains[0]), attached(plan.x)[0]
