"""Half a conservative step, a whole step of damping, inputs and noise, and half a conservative one.

The middle step is the implicit trapezoidal rule, which has weak order 2 for additive noise even
where the damping is not linear. The halves are kick-drift and drift-kick if each group of states
is driven by the other alone, and the implicit midpoint rule if not.

Power is booked at the two ends of the whole step. The states between lie half a conservative kick
off the path, so a model that a steady force holds at rest would seem to dissipate there.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..expressions.expr import ONE, ZERO, Expr, ordered
from ..kernels.schedule import Update
from ..plan.flow import Point
from ..plan.split import moving_second
from .implicit import solving
from .phases import Explicit, Phase
from .problem import Problem, Scheme, choose, over


def _step(problem: Problem) -> list[Phase]:
    plan, dt = problem.plan, problem.dt
    before, after = _conservative_halves(problem)
    noise = problem.update(energy=problem.noise_terms())
    kick = plan.noise.kick
    if not plan.noise.is_additive:  # Itô's kick is fixed at the start, even if the step is divided
        kick = np.where([v is ZERO for v in kick], kick, problem.fields("kick"))
        noise.assign.update(zip(kick, plan.noise.kick, strict=True))

    def remainder(x: np.ndarray) -> np.ndarray:
        point = Point(plan, x)
        return point.remainder(problem.inputs(x)) + point(plan.noise.correction)

    def trapezoid(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        h, end = dt * fraction, plan.x + z

        def commit() -> Update:
            integrands = plan.integrands + Point(plan, end)(plan.integrands)
            return problem.update(end, integrals=h / 2 * integrands)

        return h / 2 * (remainder(plan.x) + remainder(end)) + fraction * kick, commit

    book = Explicit(problem.update(energy=over(dt / 2, problem.flow())))
    return [book, before, Explicit(noise), solving(problem, trapezoid), after, book]


def _conservative_halves(problem: Problem) -> tuple[Phase, Phase]:
    plan, half = problem.plan, problem.dt / 2
    second = moving_second(problem.snapshot)

    def rate(x: np.ndarray) -> np.ndarray:
        return Point(plan, x).conservative()

    def kicked(x: np.ndarray) -> np.ndarray:
        return choose(second, x, x + half * rate(x))

    def drifted(x: np.ndarray) -> np.ndarray:
        return choose(second, x + half * rate(x), x)

    def midpoint(z: np.ndarray, fraction: Expr) -> tuple[np.ndarray, Callable[[], Update]]:
        return half * fraction * rate(plan.x + z / 2), lambda: problem.update(plan.x + z)

    if all(_drives_not_itself(plan.x, rate(plan.x), second, other) for other in (ZERO, ONE)):
        halves = drifted(kicked(plan.x)), kicked(drifted(plan.x))
        return Explicit(problem.update(halves[0])), Explicit(problem.update(halves[1]))
    both = solving(problem, midpoint)
    return both, both


def _drives_not_itself(x: np.ndarray, rate: np.ndarray, second: np.ndarray, other: Any) -> bool:
    group = [k for k, mark in enumerate(second) if mark is not other and rate[k] is not ZERO]
    return set(x[group]).isdisjoint(ordered(rate[group]))


SPLITTING = Scheme("splitting", _step, order=2, hold=0.5)
