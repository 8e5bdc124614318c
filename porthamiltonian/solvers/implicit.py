"""A phase that solves an equation for the change of the state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..expressions.expr import ONE, ZERO, Expr, calls_python, ordered
from ..expressions.sparse_jacobian import SparseJacobian
from ..kernels.program import STEP_FRACTION
from ..kernels.schedule import Update
from .phases import Explicit, Implicit, Phase
from .problem import Problem

#: From a guess of the change z, and the share of the step that is being taken: the change that
#: this guess implies, and the update to make once the two agree.
Equation = Callable[[np.ndarray, Expr], tuple[np.ndarray, Callable[[], Update]]]


def solving(problem: Problem, equation: Equation) -> Phase:
    """The phase that solves z = change(z)."""
    plan, z = problem.plan, problem.fields("change")
    moving = [k for k, change in enumerate(equation(z, ONE)[0]) if change is not ZERO]
    z[np.setdiff1d(np.arange(len(z)), moving)] = ZERO
    change, _ = equation(z, ONE)
    if set(z[moving]).isdisjoint(ordered(change)):
        return Explicit(equation(change, ONE)[1]())
    domains = [plan.states.domains[k] for k in moving]
    ends = np.cumsum([0, *(domain.count for domain in domains)])
    rows = list(map(np.arange, ends[:-1], ends[1:]))
    for fraction in (ONE, STEP_FRACTION):  # a linear solve never fails, so it takes the whole
        change, commit = equation(z, fraction)
        residuals = z[moving] - change[moving]
        outputs = list(zip(residuals, domains, rows, strict=True))
        jacobian = SparseJacobian(outputs, dict(zip(z[moving], rows, strict=True)))
        is_linear = all(entry.value.known for entry in jacobian.entries)
        if is_linear := is_linear and not calls_python(residuals):
            break
    return Implicit(z[moving], plan.x[moving], residuals, jacobian, is_linear, commit())
