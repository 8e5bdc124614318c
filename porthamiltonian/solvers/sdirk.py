"""Two backward steps, which together have order 2 and damp whatever is much faster than the step.

    z₁ = γ dt f(x + z₁),    x₁ = x + (1 − γ)/γ z₁,    x′ = x₁ + γ dt f(x′),    γ = 1 − √½

The drift is only ever taken at the end of an implicit stage, so a diode that shuts does not ring.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..errors import ModelError
from ..expressions.expr import ZERO, Expr
from ..kernels.schedule import Update
from ..plan.flow import Point
from .implicit import solving
from .phases import Phase
from .problem import Problem, Scheme, over

_DIAGONAL = 1 - math.sqrt(0.5)


def _step(problem: Problem) -> list[Phase]:
    plan = problem.plan
    if any(v is not ZERO for v in plan.noise.kick):
        raise ModelError(
            'The method "sdirk" takes no noise. Use "splitting", or leave method= out.'
        )

    def stage(share: float, weight: float) -> Phase:
        def equation(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
            h, flow = problem.dt * fraction, problem.flow_at(plan.x + z, share)
            integrals = weight * h * Point(plan, plan.x + z)(plan.integrands)
            end = plan.x + weight / _DIAGONAL * z
            return _DIAGONAL * h * flow.rate, lambda: problem.update(
                end, over(weight * h, flow), integrals
            )

        return solving(problem, equation)

    return [stage(_DIAGONAL, 1 - _DIAGONAL), stage(1.0, _DIAGONAL)]


SDIRK = Scheme("sdirk", _step, order=2, hold=0.5)
