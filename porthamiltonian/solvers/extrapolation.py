"""Two rules of order 2, whose results the step control extrapolates to an order of up to 7.

Both look at the drift at the two ends of a step, so that no kink can pass unseen.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..expressions.expr import Expr
from ..kernels.schedule import Update
from ..plan.flow import Point
from . import lobatto
from .discrete_gradient import DISCRETE_GRADIENT
from .implicit import solving
from .phases import Explicit, Phase
from .problem import Problem, Scheme, over

_DIAGONAL, _WEIGHT = 1 - math.sqrt(0.5), math.sqrt(0.125)


def _summed(
    problem: Problem, end: np.ndarray, h: Expr, *stages: tuple[np.ndarray, float]
) -> Update:
    """Move to `end`. Each stage, a state and its share of the step, counts for a time h."""
    amounts = [over(h, problem.flow(x, share=share)) for x, share in stages]
    energy = {term: sum(each[term] for each in amounts) for term in amounts[0]}
    integrands = sum(Point(problem.plan, x)(problem.plan.integrands) for x, _ in stages)
    return problem.update(end, energy, h * integrands)  # type: ignore[arg-type]


def _heun(problem: Problem) -> list[Phase]:
    x, dt = problem.plan.x, problem.dt
    guess = x + dt * (first := problem.flow(share=0.0).rate)
    end = x + dt / 2 * (first + problem.flow(guess, share=1.0).rate)
    return [Explicit(_summed(problem, end, dt / 2, (x, 0.0), (guess, 1.0)))]


def _trapezoid_and_backward(problem: Problem) -> list[Phase]:
    """TR-BDF2, which damps a mode that decays much faster than the step."""
    x, inner = problem.plan.x, 2 * _DIAGONAL

    def trapezoid(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h, stages = problem.dt * fraction, ((x, 0.0), (x + z, inner))
        rates = problem.flow(share=0.0).rate + problem.flow(x + z, share=inner).rate
        end = x + _WEIGHT / _DIAGONAL * z
        return _DIAGONAL * h * rates, lambda: _summed(problem, end, _WEIGHT * h, *stages)

    def backward(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h, end = _DIAGONAL * problem.dt * fraction, x + z
        return h * problem.flow(end, share=1.0).rate, lambda: _summed(problem, end, h, (end, 1.0))

    return [solving(problem, trapezoid), solving(problem, backward)]


def _implicit(problem: Problem) -> list[Phase]:
    """Laws and curved constraints each need their own rule."""
    if lobatto.takes_lobatto(problem.plan):
        return lobatto.step(problem, is_resolved=True)
    if problem.plan.constraints.is_curved:
        return DISCRETE_GRADIENT.step(problem)
    return _trapezoid_and_backward(problem)


EXTRAPOLATION = Scheme("extrapolation", _heun, 2, is_extrapolated=True)
IMPLICIT_EXTRAPOLATION = Scheme(
    "implicit_extrapolation", _implicit, 2, hold=0.5, is_extrapolated=True
)
