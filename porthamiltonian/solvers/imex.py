"""The paper's scheme, for any model, and Euler-Maruyama.

    first'  = first  + drift(first,  second) dt + G dW
    second' = second + drift(first', second) dt

Euler-Maruyama is the case in which no state moves second.
"""

from __future__ import annotations

import numpy as np

from ..expressions.expr import ZERO, vector
from ..plan.flow import Point
from ..plan.split import moving_second
from .phases import Explicit, Phase
from .problem import Problem, Scheme, choose, over


def _step(problem: Problem, second: np.ndarray, integrate_late: bool) -> list[Phase]:
    plan, dt = problem.plan, problem.dt
    x, kick, start = plan.x, plan.noise.kick, problem.flow()
    halfway = choose(second, x, x + (dt * start.drift + kick))
    end = choose(second, x + (dt * problem.flow(halfway).drift + kick), halfway)
    integrands = Point(plan, halfway)(plan.integrands) if integrate_late else plan.integrands
    update = problem.update(end, over(dt, start) | problem.noise_terms(), dt * integrands)
    return [Explicit(update)]


IMEX = Scheme("imex", lambda problem: _step(problem, moving_second(problem.snapshot), True), 1)
EULER = Scheme(
    "euler", lambda problem: _step(problem, vector([ZERO] * len(problem.plan.x)), False), 1
)
